# The least that a Zone needs: its name, and where to get it.
apiVersion: zonesync.dev/v1alpha1
kind: Zone
metadata:
  name: corp.example.com
spec:
  primaries:
    - address: 192.0.2.53
