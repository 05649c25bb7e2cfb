{{- with .Values.networkPolicy }}
{{- /* `helm upgrade --reuse-values` from an earlier chart leaves these out. */}}
{{- $queries := default dict .queries }}
{{- $egress := default dict .egress }}
{{- if and (not .enabled) (or $queries.restrict $egress.enabled) }}
{{- fail "networkPolicy.queries.restrict and networkPolicy.egress.enabled need networkPolicy.enabled=true" }}
{{- end }}
{{- if .enabled }}
{{- $clusterDns := concat (include "zonesync.clusterDnsPods" . | fromYamlArray) (default list .clusterDns) }}
{{- $operators := include "zonesync.selector" (list $ "operator") }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "zonesync.metadata" (list $ "operator") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- $operators | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 1053, protocol: UDP}, {port: 1053, protocol: TCP}, {port: 1853, protocol: TCP}]
      {{- with .transfersFrom }}
      from: {{ toJson . }}
      {{- end }}
    - ports: [{port: 8080, protocol: TCP}]
      from:
        - podSelector:
            matchLabels:
              {{- $operators | nindent 14 }}
        {{- range .metricsFrom }}
        - {{ toJson . }}
        {{- end }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "zonesync.metadata" (list $ "dns") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "zonesync.selector" (list $ "dns") | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    {{- /* By default from anywhere, since a node's own cache has no pod to select. */}}
    - ports: [{port: 1053, protocol: UDP}, {port: 1053, protocol: TCP}]
      {{- if $queries.restrict }}
      from: {{ concat $clusterDns (default list $queries.from) | toJson }}
      {{- end }}
    - ports: [{port: 8080, protocol: TCP}]
      from:
        - podSelector:
            matchLabels:
              {{- $operators | nindent 14 }}
        {{- range .traceFrom }}
        - {{ toJson . }}
        {{- end }}
    {{- /* While a replica's loader is down, its CoreDNS asks those of the others. */}}
    - ports: [{port: 1054, protocol: UDP}, {port: 1054, protocol: TCP}]
      from:
        - podSelector:
            matchLabels:
              {{- include "zonesync.selector" (list $ "dns") | nindent 14 }}
    {{- with .metricsFrom }}
    - ports: [{port: 9153, protocol: TCP}, {port: 8080, protocol: TCP}]
      from: {{ toJson . }}
    {{- end }}
{{- if $egress.enabled }}
{{- include "zonesync.egressPolicies" (list $ $egress $clusterDns) }}
{{- end }}
{{- end }}
{{- end }}
