# An Active Directory domain is two zones, and Kubernetes refuses the second one's name, so that goes in `origin`.
# Each controller counts its own serials, so list one.
apiVersion: zonesync.dev/v1alpha1
kind: Zone
metadata:
  name: ad.example.com
spec:
  primaries:
    - address: 192.0.2.10
---
apiVersion: zonesync.dev/v1alpha1
kind: Zone
metadata:
  name: msdcs.ad.example.com
spec:
  origin: _msdcs.ad.example.com
  primaries:
    - address: 192.0.2.10
