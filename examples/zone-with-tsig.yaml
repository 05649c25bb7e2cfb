# Two primaries and a TSIG key. Make a key with `tsig-keygen corp-transfer`, and give the primaries the same one.
apiVersion: v1
kind: Secret
metadata:
  name: corp-transfer
  namespace: zonesync # the operator's namespace
stringData:
  name: corp-transfer
  algorithm: hmac-sha256
  secret: replace+this+with+the+keys+secret+in+base64=
---
apiVersion: zonesync.dev/v1alpha1
kind: Zone
metadata:
  name: signed.example.com
spec:
  primaries:
    - address: 192.0.2.53
    - address: ns2.example.com
  tsig:
    secretName: corp-transfer
  maxShrinkPercent: 50 # hold a version that has lost over half of the records
