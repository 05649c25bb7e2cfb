{{- /* For people who run export, history, diff and trace. The chart binds them to no one. */}}
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "zonesync.metadata" (list . "reader") | nindent 2 }}
rules:
  - {apiGroups: [""], resources: [configmaps], verbs: [get, list]}
  - {apiGroups: [""], resources: [pods], verbs: [list]}
  - {apiGroups: [""], resources: [pods/proxy], verbs: [get]}
---
{{/* Zones belong to no namespace, so a Role cannot grant them. */}}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ printf "%s:reader" (include "zonesync.globalName" .) | quote }}
  labels:
    {{- include "zonesync.labels" (list . "reader") | nindent 4 }}
rules:
  - {apiGroups: [zonesync.dev], resources: [zones], verbs: [get, list, watch]}
  {{- if ne .Values.clusterDns.platform "none" }}
  {{- /* For trace to tell whether cluster DNS answers a name itself. */}}
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: [coredns, coredns-custom, rke2-coredns-rke2-coredns]
    verbs: [get]
  {{- end }}
