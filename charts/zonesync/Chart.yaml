apiVersion: v2
name: zonesync
description: Makes a Kubernetes cluster a DNS secondary
type: application
version: 0.1.0
appVersion: 0.1.0
# For sidecar containers.
kubeVersion: ">=1.29.0-0"
keywords: [dns, coredns, secondary, axfr, ixfr]
