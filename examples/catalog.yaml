# One Zone for every zone that the primary lists in its catalog. See docs/catalogs.md.
apiVersion: zonesync.dev/v1alpha1
kind: Zone
metadata:
  name: catalog.example.com
spec:
  primaries:
    - address: 192.0.2.53
  tsig:
    secretName: corp-transfer
  maxShrinkPercent: 20
  catalog:
    allow:
      - example.com
      - 10.in-addr.arpa
    groups:
      - name: lab
        primaries:
          - address: 192.0.2.54
        onExpire: withdraw
