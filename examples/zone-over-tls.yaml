# Transfers over TLS, with a client certificate and a verified digest.
# A Secret that cert-manager writes has ca.crt, tls.crt and tls.key, so one can serve as both.
apiVersion: zonesync.dev/v1alpha1
kind: Zone
metadata:
  name: private.example.com
spec:
  primaries:
    - address: 192.0.2.53
      tls:
        serverName: ns1.example.com
        caSecretName: transfer-tls
        clientSecretName: transfer-tls
  zonemd: verify
