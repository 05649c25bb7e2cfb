{{/* Short enough for the longest suffix, and for the pods of a Job. */}}
{{- define "zonesync.name" -}}
{{- $usual := ternary .Release.Name (printf "%s-zonesync" .Release.Name) (contains "zonesync" .Release.Name) -}}
{{- default $usual .Values.fullnameOverride | trunc 45 | trimSuffix "-" -}}
{{- end -}}

{{/* For objects outside the release's namespace, where another release may have the same name. */}}
{{- define "zonesync.globalName" -}}
{{ include "zonesync.name" . }}:{{ .Release.Namespace }}
{{- end -}}

{{/* Takes (list $ COMPONENT). */}}
{{- define "zonesync.selector" -}}
app.kubernetes.io/name: zonesync
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end -}}

{{/* Takes (list $ COMPONENT MORE_LABELS...). Later labels win, but none over those that selectors and Helm go by. */}}
{{- define "zonesync.labels" -}}
{{- $root := first . -}}
{{- $labels := dict "app.kubernetes.io/version" $root.Chart.AppVersion -}}
{{- $fixed := include "zonesync.selector" (slice . 0 2) | fromYaml -}}
{{- $_ := set $fixed "app.kubernetes.io/managed-by" $root.Release.Service -}}
{{- range concat (list $root.Values.commonLabels) (slice . 2) (list $fixed) -}}
{{- range $key, $value := . -}}
{{- $_ := set $labels $key $value -}}
{{- end -}}
{{- end -}}
{{- omit $labels "pod-template-hash" | toYaml -}}
{{- end -}}

{{/* The name, namespace and labels of a component's objects. Takes (list $ COMPONENT MORE_LABELS...). */}}
{{- define "zonesync.metadata" -}}
name: {{ include "zonesync.name" (first .) }}-{{ index . 1 }}
namespace: {{ (first .).Release.Namespace | quote }}
labels:
  {{- include "zonesync.labels" . | nindent 2 }}
{{- end -}}

{{/* Helm reads a long number as a float, and would print it with an exponent. */}}
{{- define "zonesync.text" -}}
{{ kindIs "float64" . | ternary (int64 .) . }}
{{- end -}}

{{/* Takes (list IMAGE_VALUES DEFAULT_TAG). A digest decides what is pulled, and the tag is then only for the reader. */}}
{{- define "zonesync.image" -}}
{{- $image := first . -}}
{{- $tag := kindIs "invalid" $image.tag | ternary "" (include "zonesync.text" $image.tag) | default (last .) -}}
{{- list (list $image.repository $tag | compact | join ":") $image.digest | compact | join "@" | quote -}}
{{- end -}}

{{- define "zonesync.container" -}}
image: {{ include "zonesync.image" (list .Values.image .Chart.AppVersion) }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
terminationMessagePolicy: FallbackToLogsOnError
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end -}}

{{/*
Every pod's labels and annotations. Takes (list $ COMPONENT VALUES OWN_ANNOTATIONS). A service mesh is kept out: its
proxy starts after the loader and so holds a DNS pod in Init, hides a primary's address, and outlives a Job.
*/}}
{{- define "zonesync.podMetadata" -}}
{{- $root := first . -}}
{{- $values := index . 2 -}}
{{- $labels := include "zonesync.labels" (list $root (index . 1) $root.Values.podLabels $values.podLabels) | fromYaml -}}
labels:
  {{- mergeOverwrite (dict "sidecar.istio.io/inject" "false") $labels | toYaml | nindent 2 }}
annotations:
  {{- mergeOverwrite (dict "linkerd.io/inject" "disabled") (last .) (default dict $values.podAnnotations) | toYaml | nindent 2 }}
{{- end -}}

{{/* What every pod's spec has. Takes (list $ COMPONENT VALUES). */}}
{{- define "zonesync.pod" -}}
{{- $root := first . -}}
serviceAccountName: {{ include "zonesync.name" $root }}-{{ index . 1 }}
enableServiceLinks: false
securityContext:
  {{- toYaml $root.Values.podSecurityContext | nindent 2 }}
{{- with $root.Values.imagePullSecrets }}
imagePullSecrets:
  {{- toYaml . | nindent 2 }}
{{- end }}
nodeSelector:
  {{- mergeOverwrite (dict "kubernetes.io/os" "linux") (default dict (last .).nodeSelector) | toYaml | nindent 2 }}
{{- range $key, $value := pick (last .) "tolerations" "affinity" "priorityClassName" }}
{{- with $value }}
{{ $key }}:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}
{{- end -}}

{{/* By default a wish and not a rule, so that one node can run it all. Takes (list $ COMPONENT VALUES). */}}
{{- define "zonesync.spread" -}}
{{- $given := default (first .).Values.topologySpreadConstraints (last .).topologySpreadConstraints -}}
{{- $usual := list -}}
{{- range $key := list "kubernetes.io/hostname" "topology.kubernetes.io/zone" -}}
{{- $usual = append $usual (dict "topologyKey" $key "maxSkew" 1 "whenUnsatisfiable" "ScheduleAnyway") -}}
{{- end -}}
{{- $selector := dict "matchLabels" (include "zonesync.selector" (slice . 0 2) | fromYaml) -}}
{{- $ownPods := dict "labelSelector" $selector "matchLabelKeys" (list "pod-template-hash") -}}
topologySpreadConstraints:
  {{- range default $usual $given }}
  - {{ hasKey . "labelSelector" | ternary . (merge (deepCopy .) $ownPods) | toYaml | indent 4 | trim }}
  {{- end }}
{{- end -}}

{{/* The spec of a Service in front of the operators, up to its last port. Takes (list $ SERVICE_VALUES). */}}
{{- define "zonesync.operatorService" -}}
{{- $service := last . -}}
type: {{ $service.type }}
{{- with $service.clusterIP }}
clusterIP: {{ . | quote }}
{{- end }}
{{- if and (gt (len (default list $service.ipFamilies)) 1) (not (contains "Dual" (default "" $service.ipFamilyPolicy))) }}
{{- fail "a Service with two ipFamilies needs ipFamilyPolicy: PreferDualStack or RequireDualStack" }}
{{- end }}
{{- range $key, $value := pick $service "ipFamilyPolicy" "ipFamilies" }}
{{- with $value }}
{{ $key }}: {{ toJson . }}
{{- end }}
{{- end }}
{{- if ne $service.type "ClusterIP" }}
externalTrafficPolicy: {{ $service.externalTrafficPolicy }}
{{- end }}
{{- if eq $service.type "LoadBalancer" }}
{{- range $key, $value := pick $service "loadBalancerIP" "loadBalancerClass" "loadBalancerSourceRanges" }}
{{- with $value }}
{{ $key }}: {{ toJson . }}
{{- end }}
{{- end }}
{{- end }}
selector:
  {{- include "zonesync.selector" (list (first .) "operator") | nindent 2 }}
ports:
  {{- /* `helm upgrade --reuse-values` from an earlier chart leaves the protocols out. */}}
  {{- range $protocol := default (list "UDP" "TCP") $service.protocols }}
  - name: dns-{{ lower $protocol }}
    protocol: {{ $protocol }}
    port: {{ $service.port }}
    targetPort: dns-{{ lower $protocol }}
    {{- if and $service.nodePort (ne $service.type "ClusterIP") }}
    nodePort: {{ $service.nodePort }}
    {{- end }}
  {{- end }}
{{- end -}}

{{/* Names that the operator and the hooks must agree on. */}}
{{- define "zonesync.zoneSet" -}}
{{ .Release.Namespace }}/{{ .Release.Name }}
{{- end -}}

{{- define "zonesync.guard" -}}
{{ include "zonesync.globalName" . }}:uninstall
{{- end -}}

{{/*
Helm 4's uninstall hook. An install leaves a finished Job of this name, and with it an Event, so the name must not
say "uninstall". An earlier chart's did, and keeps its name until an operator has deleted it.
*/}}
{{- define "zonesync.helmHook" -}}
{{- $earlier := lookup "batch/v1" "Job" .Release.Namespace (printf "%s-uninstall" (include "zonesync.name" .)) -}}
{{ dig "spec" "completions" 1 $earlier | int | eq 0 | ternary "uninstall" "helm-hook" }}
{{- end -}}

{{/* Not empty unless it is turned off. `helm upgrade --reuse-values` from an earlier chart leaves the value out. */}}
{{- define "zonesync.annotatesPods" -}}
{{- if ne (toString .Values.clusterDns.annotatePods) "false" }}true{{ end -}}
{{- end -}}

{{/* The same for the CoreDNS in each DNS pod. */}}
{{- define "zonesync.hasCoreDns" -}}
{{- if ne (toString .Values.coredns.enabled) "false" }}true{{ end -}}
{{- end -}}

{{- define "zonesync.dnsReadiness" -}}
readinessProbe:
  httpGet: {path: /readyz, port: 8080}
  periodSeconds: 2
  timeoutSeconds: 3
  failureThreshold: 3
{{- end -}}
