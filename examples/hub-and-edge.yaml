# Apply the first Zone in the hub cluster, and the second in each edge cluster. See docs/secondaries.md.
apiVersion: zonesync.dev/v1alpha1
kind: Zone
metadata:
  name: corp.example.com
spec:
  primaries:
    - address: 192.0.2.53
  tsig:
    secretName: corp-transfer
  secondaries:
    # Notified at the edge's NOTIFY Service.
    - address: 203.0.113.10
      tsig:
        secretName: edge-transfer
  allowTransfer:
    # An edge's requests come from its nodes or its NAT gateway, and not from that Service.
    - network: 203.0.113.0/24
      tsig:
        secretName: edge-transfer
---
apiVersion: zonesync.dev/v1alpha1
kind: Zone
metadata:
  name: corp.example.com
spec:
  primaries:
    # The hub's Service for transfers.
    - address: 198.51.100.53
  tsig:
    secretName: edge-transfer
