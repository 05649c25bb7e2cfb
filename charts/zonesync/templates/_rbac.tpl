{{/*
A role and its binding. Takes a dict: root, name, accounts (components), rules (YAML text), and a namespace unless
the role is cluster-wide.
*/}}
{{- define "zonesync.grant" -}}
{{- $kind := .namespace | empty | ternary "ClusterRole" "Role" -}}
{{- range $object := list $kind (printf "%sBinding" $kind) }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $object }}
metadata:
  name: {{ $.name | quote }}
  {{- with $.namespace }}
  namespace: {{ . | quote }}
  {{- end }}
  labels:
    {{- include "zonesync.labels" (list $.root (first $.accounts)) | nindent 4 }}
{{- if eq $object $kind }}
rules:
  {{- trim $.rules | nindent 2 }}
{{- else }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ $.name | quote }}}
subjects:
  {{- range $.accounts }}
  - {kind: ServiceAccount, name: {{ include "zonesync.name" $.root }}-{{ . }}, namespace: {{ $.root.Release.Namespace | quote }}}
  {{- end }}
{{- end }}
{{- end }}
{{- end -}}

{{- define "zonesync.rules.operator" }}
- {apiGroups: [""], resources: [configmaps], verbs: [get, list, watch, create, update, patch, delete]}
- {apiGroups: [""], resources: [secrets], verbs: [get, list, watch]}
- {apiGroups: [""], resources: [services], resourceNames: [{{ include "zonesync.name" . }}-dns], verbs: [get, list, watch, patch]}
- {apiGroups: [""], resources: [events], verbs: [create, patch]}
- {apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list, watch]}
- {apiGroups: [batch], resources: [jobs], resourceNames: [{{ include "zonesync.name" . }}-{{ include "zonesync.helmHook" . }}], verbs: [get, list, watch, delete]}
- {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [get, create, update]}
{{- end }}

{{- define "zonesync.rules.operator.cluster" }}
{{- /* Catalogs create, update and delete their members. */}}
- {apiGroups: [zonesync.dev], resources: [zones], verbs: [get, list, watch, create, update, patch, delete]}
- {apiGroups: [zonesync.dev], resources: [zones/status], verbs: [patch]}
- {apiGroups: [networking.k8s.io], resources: [servicecidrs], verbs: [list]}
{{- end }}

{{- /* Without `escalate` and `bind`, this gives no right that its holder lacks. */}}
{{- define "zonesync.rules.guard" }}
- {apiGroups: [rbac.authorization.k8s.io], resources: [clusterroles], resourceNames: [{{ include "zonesync.guard" . | quote }}], verbs: [get, list, watch, create, patch, delete]}
{{- end }}

{{- define "zonesync.rules.events" }}
- {apiGroups: [""], resources: [events], verbs: [create, patch]}
{{- end }}

{{- define "zonesync.rules.dns" }}
- {apiGroups: [""], resources: [configmaps], verbs: [get, list, watch]}
- {apiGroups: [""], resources: [services], resourceNames: [{{ include "zonesync.name" . }}-dns], verbs: [get]}
{{- end }}

{{- define "zonesync.rules.dns.cluster" }}
- {apiGroups: [zonesync.dev], resources: [zones], verbs: [get]}
{{- end }}

{{- define "zonesync.rules.hooks" }}
- {apiGroups: [""], resources: [services], resourceNames: [{{ include "zonesync.name" . }}-dns], verbs: [get, patch]}
{{- end }}

{{- define "zonesync.rules.hooks.cluster" }}
- {apiGroups: [zonesync.dev], resources: [zones], verbs: [get, list, create, patch, delete]}
{{- end }}

{{/*
A ConfigMap that may not exist yet is created by server-side apply, which RBAC can limit by name.
Any platform may have a cache on each node, whose Corefile is read, and which takes its stub domains from kube-dns.
*/}}
{{- define "zonesync.rules.kube-system" }}
{{- $platform := .Values.clusterDns.platform }}
{{- if ne $platform "none" }}
{{- $rke2 := "rke2-coredns-rke2-coredns" }}
{{- $access := get (dict
  "auto" (dict "edit" (list "coredns" $rke2) "own" (list "coredns-custom"))
  "coredns" (dict "read" (list "coredns-custom") "edit" (list "coredns"))
  "rke2" (dict "read" (list "coredns-custom") "edit" (list $rke2))
  "coredns-custom" (dict "read" (list "coredns") "own" (list "coredns-custom"))
) $platform | default dict }}
{{- $always := dict "read" (list "node-local-dns" "nodelocaldns") "own" (list "kube-dns") }}
{{- range $level, $verbs := dict "read" "get, list, watch" "edit" "get, list, watch, patch" "own" "get, list, watch, patch, create, delete" }}
{{- with concat (get $access $level | default list) (get $always $level | default list) }}
- {apiGroups: [""], resources: [configmaps], resourceNames: {{ toJson . }}, verbs: [{{ $verbs }}]}
{{- end }}
{{- end }}
{{- /* Only a block in a Corefile can be asked for, and hurried. Never `pods`, which could swap a system pod's image. */}}
{{- if $access }}
- {apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list, watch]}
{{- if include "zonesync.annotatesPods" . }}
- {apiGroups: [""], resources: [pods/status], verbs: [patch]}
{{- end }}
{{- end }}
{{- end }}
{{- end }}

{{- define "zonesync.rules.openshift" }}
- {apiGroups: [operator.openshift.io], resources: [dnses], resourceNames: [default], verbs: [get, list, watch, patch]}
{{- end }}
