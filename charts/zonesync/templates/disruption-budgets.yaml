{{- if .Values.podDisruptionBudget.enabled }}
{{- range $component := list "operator" "dns" }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "zonesync.metadata" (list $ $component) | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "zonesync.selector" (list $ $component) | nindent 6 }}
{{- end }}
{{- end }}
