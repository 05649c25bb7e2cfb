{{/* The pods of cluster DNS on the usual distributions, as NetworkPolicy peers. */}}
{{- define "zonesync.clusterDnsPods" -}}
- namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: kube-system}}
  podSelector: {matchExpressions: [{key: k8s-app, operator: In, values: [kube-dns, coredns]}]}
- namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: openshift-dns}}
  podSelector: {matchLabels: {dns.operator.openshift.io/daemonset-dns: default}}
{{- end -}}

{{/* A rule for these peers on any port, or with none, for any address on these ports. Takes (list PEERS PORTS). */}}
{{- define "zonesync.peersOrPorts" -}}
{{- if first . -}}
to: {{ first . | toJson }}
{{- else -}}
ports:
  {{- range last . }}
  - {port: {{ . }}, protocol: UDP}
  - {port: {{ . }}, protocol: TCP}
  {{- end }}
{{- end -}}
{{- end -}}

{{/* What our pods may reach. Takes (list $ EGRESS_VALUES CLUSTER_DNS_PEERS). */}}
{{- define "zonesync.egressPolicies" -}}
{{- $root := first . -}}
{{- $egress := index . 1 -}}
{{- $operators := include "zonesync.selector" (list $root "operator") | fromYaml -}}
{{- $dns := include "zonesync.selector" (list $root "dns") | fromYaml }}
---
{{/* For every pod of the release, those of the hooks too. */ -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "zonesync.metadata" (list $root "egress") | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{ omit $dns "app.kubernetes.io/component" | toJson }}
  policyTypes: [Egress]
  egress:
    - ports:
        {{- range default (list 443 6443) $egress.apiServerPorts }}
        - {port: {{ int . }}, protocol: TCP}
        {{- end }}
      {{- with $egress.apiServer }}
      to: {{ toJson . }}
      {{- end }}
    {{- /* A policy sees the pods' own port, which is not 53 everywhere. */}}
    - to: {{ last . | toJson }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "zonesync.metadata" (list $root "operator-egress") | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{ toJson $operators }}
  policyTypes: [Egress]
  egress:
    - ports: [{port: 8080, protocol: TCP}]
      to:
        - podSelector: {matchLabels: {{ toJson $operators }} }
        - podSelector: {matchLabels: {{ toJson $dns }} }
    - {{ include "zonesync.peersOrPorts" (list $egress.transfersTo (list 53 853)) | indent 6 | trim }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "zonesync.metadata" (list $root "dns-egress") | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{ toJson $dns }}
  policyTypes: [Egress]
  egress:
    - ports: [{port: 1054, protocol: UDP}, {port: 1054, protocol: TCP}]
      to:
        - podSelector: {matchLabels: {{ toJson $dns }} }
    - {{ include "zonesync.peersOrPorts" (list $egress.resolvers (list 53)) | indent 6 | trim }}
{{- end -}}
