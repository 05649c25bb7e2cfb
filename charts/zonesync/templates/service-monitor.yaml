{{- with .Values.monitoring.serviceMonitor }}
{{- if .enabled }}
{{- range $component, $port := dict "operator" "http" "dns" "metrics" }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "zonesync.metadata" (list $ (printf "%s-metrics" $component)) | nindent 2 }}
spec:
  clusterIP: None
  selector:
    {{- include "zonesync.selector" (list $ $component) | nindent 4 }}
  ports:
    {{- if or (eq $component "operator") (include "zonesync.hasCoreDns" $) }}
    - {name: metrics, port: 9090, targetPort: {{ $port }}}
    {{- end }}
    {{- /* The loader is a sidecar, and not every release of Kubernetes finds a sidecar's port by its name. */}}
    {{- if eq $component "dns" }}
    - {name: loader, port: 9091, targetPort: 8080}
    {{- end }}
{{- end }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "zonesync.metadata" (list $ "metrics" .labels) | nindent 2 }}
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: zonesync
      app.kubernetes.io/instance: {{ $.Release.Name | quote }}
  endpoints:
    - {port: metrics, interval: {{ .interval }}}
    - {port: loader, interval: {{ .interval }}}
{{- end }}
{{- end }}
