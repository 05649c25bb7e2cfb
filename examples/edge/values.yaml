# The smallest set-up, for a site with one node: an operator, and one DNS pod with no CoreDNS.
#
#   helm install zonesync charts/zonesync -n zonesync --create-namespace -f examples/edge/values.yaml
#
# An upgrade starts the new DNS pod before it stops the old one. If that pod crashes, queries fail until it is back.
operator:
  replicas: 1
  resources:
    requests: { cpu: 10m, memory: 160Mi }

coredns:
  enabled: false
  replicas: 1

loader:
  resources:
    requests: { cpu: 50m, memory: 96Mi }
