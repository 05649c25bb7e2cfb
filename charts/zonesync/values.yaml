# No image is published: build one from the Dockerfile, and push it where the cluster can pull it.
image:
  repository: zonesync
  tag: "" # the chart's appVersion
  digest: "" # such as sha256:0123...; it overrides the tag
  pullPolicy: IfNotPresent
imagePullSecrets: []

# Zones to create. One that is taken off this list is deleted, and so are all of them on uninstall.
#   - name: corp.example.com
#     spec:
#       primaries: [{address: 192.0.2.53}]
zones: []

# auto: Helm runs hooks, and `helm template` prints none, so that its output is safe to apply.
# true: print them as Jobs, for a tool that runs Helm's hooks itself (Argo CD 3.3 and later). false: never.
hooks: auto

# What the names of objects begin with, in place of the release's name. Choose it at install: it cannot change.
fullnameOverride: ""
# For every object, and for every pod. Neither replaces app.kubernetes.io/name, instance, component or managed-by.
commonLabels: {}
podLabels: {}
# For both Deployments. If empty, they prefer to spread over nodes and zones.
# A constraint with no labelSelector counts the Deployment's own pods.
topologySpreadConstraints: []

# For a parent chart, whose dependency has `condition: zonesync.enabled`. Nothing is read from `global`.
enabled: true
global: {}

logLevel: info

clusterDns:
  # auto, none, coredns-custom (k3s, AKS), coredns (kubeadm, EKS), rke2, kube-dns (GKE) or openshift.
  # Naming it narrows what the operator may read and change in kube-system, and none needs nothing there.
  platform: auto
  # Counts only if neither the pods' resolv.conf nor a Corefile tells it.
  domain: cluster.local
  # Copies the directives of your Corefile, such as hosts, rewrite, acl and log, into the block that forwards the zones.
  copyDirectives: true
  # Keeps look-ups quick while the nodes' resolver is down, though pods try the nodes' search domains first.
  coverSearchDomains: true
  # Every Service and pod network, as CIDRs. Reverse zones inside them are refused.
  networks: []
  # Accepts Zones for the root, the cluster domain, and the reverse names of Services and pods.
  allowClusterNames: false
  # Annotates the pods of cluster DNS after a change, so that they load it in seconds and not in about two minutes.
  # It needs `patch` on `pods/status` in kube-system: docs/cluster-dns.md says what that allows.
  annotatePods: true
  # How long uninstall waits for a cluster DNS that cannot be seen to load a change.
  settleSeconds: 150

operator:
  replicas: 2
  # A label selector, to split Zones among releases. Give each release its own namespace.
  zoneSelector: ""
  # The networks that primaries may be in. If empty, any but link-local and metadata addresses.
  primaryNetworks: []
  # maxRecords, maxBytes, maxStoredBytes, maxTransfers, maxTransfersPerPrimary, maxTransfersOut and maxConnections.
  # `zonesync operator --help` has the defaults.
  limits: {}
  # A full transfer is staged in memory, up to maxBytes (384 MiB). Raise the two together.
  resources:
    requests: { cpu: 50m, memory: 256Mi }
    limits: { memory: 1Gi }
  podAnnotations: {}
  podLabels: {} # added to the common ones
  topologySpreadConstraints: [] # in place of the common ones
  nodeSelector: {} # added to kubernetes.io/os: linux
  tolerations: []
  affinity: {}
  priorityClassName: ""

# The DNS pods.
coredns:
  # With false, each pod has only the loader, which answers for every zone. That is faster, and takes less memory.
  # The values below still apply to the pods, but for image and resources.
  enabled: true
  image:
    repository: coredns/coredns
    tag: 1.15.0
    digest: ""
    pullPolicy: IfNotPresent
  # While a loader restarts, another replica answers for it. With one replica, queries fail for that time.
  replicas: 2
  # Resolvers for spec.fallthrough, and for delegations whose servers do not answer. If empty, the node's.
  # Never cluster DNS itself.
  upstreams: []
  # How long a replica goes on answering once it is told to stop, while nodes learn that it is going.
  # It takes up to 6 s to turn unready.
  lameduckSeconds: 15
  service:
    clusterIP: "" # fix it if you configure cluster DNS by hand
    annotations: {}
  # CoreDNS holds only a few small zones, so this does not grow with the zones.
  resources:
    requests: { cpu: 50m, memory: 96Mi }
    limits: { memory: 512Mi }
  podAnnotations: {}
  podLabels: {} # added to the common ones
  topologySpreadConstraints: [] # in place of the common ones
  nodeSelector: {} # added to kubernetes.io/os: linux
  tolerations: []
  affinity: {}
  priorityClassName: ""

# The container that holds every zone, and answers for all that CoreDNS does not.
loader:
  # The most zones that CoreDNS serves from files. With 0, the loader answers for all.
  maxFiles: 16
  # A version that would not fit the memory limit is kept out. docs/install.md has the sizes.
  # `auto` is 1Gi, which serves a million records, or CoreDNS's limit if that is higher.
  resources:
    requests: { cpu: 100m, memory: 192Mi }
    limits: { memory: auto }

# Where primaries send NOTIFY. docs/install.md says what each type and policy does to the sender's address.
notify:
  service:
    type: ClusterIP
    port: 53
    # Many load balancers take only one of the two. Knot sends NOTIFY over TCP, and other primaries over UDP.
    protocols: [UDP, TCP]
    ipFamilyPolicy: "" # SingleStack, PreferDualStack or RequireDualStack
    ipFamilies: [] # such as [IPv6, IPv4]
    externalTrafficPolicy: Local
    loadBalancerSourceRanges: []
    annotations: {}

# A second Service, for secondaries that transfer from this cluster. Each Zone says who may.
transfers:
  enabled: false
  service:
    type: LoadBalancer
    port: 53
    # Transfers need TCP. The port for TLS is there whatever this says.
    protocols: [UDP, TCP]
    ipFamilyPolicy: ""
    ipFamilies: []
    externalTrafficPolicy: Local
    loadBalancerSourceRanges: []
    annotations: {}
  tls:
    # A Secret with tls.crt and tls.key turns on transfers over TLS.
    secretName: ""
    port: 853
    # Requires a client certificate from the ca.crt in that Secret.
    verifyClients: false
    # Refuses SOA queries and transfers in clear text.
    only: false

crds:
  # Turn it off in every release but one.
  install: true

podDisruptionBudget:
  enabled: true

# On OpenShift, which assigns them, set runAsUser and runAsGroup to null.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  seccompProfile: { type: RuntimeDefault }

# Limits what may reach the pods, and what they may reach. Each list holds NetworkPolicy peers.
# docs/network.md has every flow.
# The DNS pods may always reach each other on port 1054, where one loader stands in for another.
networkPolicy:
  enabled: false
  # Primaries and secondaries. If empty, anyone.
  transfersFrom: []
  # Prometheus. If empty, no one.
  metricsFrom: []
  # The API server, through which `zonesync trace` asks each replica. If empty, trace goes by status alone.
  traceFrom: []
  # By default any pod may ask our DNS Service, and so go round an `acl` in cluster DNS.
  queries:
    # Admits only cluster DNS, and the peers in `from`.
    restrict: false
    from: []
  # More of cluster DNS than the usual pods in kube-system and openshift-dns. For a cache on each node, list the
  # nodes' network and the cache's address as ipBlocks.
  clusterDns: []
  # For a namespace that denies all egress.
  egress:
    enabled: false
    # The API server's own addresses: kubectl get endpointslices -l kubernetes.io/service-name=kubernetes
    # If empty, any address.
    apiServer: []
    apiServerPorts: [443, 6443]
    # Primaries and secondaries, on any port. If empty, any address on ports 53 and 853.
    transfersTo: []
    # The nodes' resolvers and the servers of delegations, on any port. If empty, any address on port 53.
    resolvers: []

# The first two need the Prometheus Operator's CRDs. The dashboard is a ConfigMap for Grafana's sidecar.
monitoring:
  serviceMonitor:
    enabled: false
    interval: 30s
    labels: {}
  alerts:
    enabled: false
    labels: {}
  dashboard:
    enabled: false
    labels: { grafana_dashboard: "1" }
