apiVersion: v1
kind: Service
metadata:
  {{- include "zonesync.metadata" (list . "dns") | nindent 2 }}
  annotations:
    {{- /* When a rollback takes this off, the operator knows that the list of Zones did not go by accident. */}}
    zonesync.dev/managed: "true"
    {{- with .Values.coredns.service.annotations }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  {{- with .Values.coredns.service.clusterIP }}
  clusterIP: {{ . | quote }}
  {{- end }}
  selector:
    {{- include "zonesync.selector" (list . "dns") | nindent 4 }}
  ports:
    - {name: dns-udp, protocol: UDP, port: 53, targetPort: dns-udp}
    - {name: dns-tcp, protocol: TCP, port: 53, targetPort: dns-tcp}
    {{- /* Cluster DNS tries each address of a forward only twice, which a replica that has just died can use up. */}}
    {{- range list 1 2 3 }}
    - {name: retry-{{ . }}, protocol: TCP, port: {{ add 5300 . }}, targetPort: dns-tcp}
    {{- end }}
    {{- /* A replica's CoreDNS asks here while its own loader is down. Any one try may come back to that loader. */}}
    {{- range $port := list 1054 1055 1056 1057 }}
    - {name: loader-{{ $port }}-udp, protocol: UDP, port: {{ $port }}, targetPort: 1054}
    - {name: loader-{{ $port }}-tcp, protocol: TCP, port: {{ $port }}, targetPort: 1054}
    {{- end }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "zonesync.metadata" (list . "notify") | nindent 2 }}
  annotations:
    {{- toYaml .Values.notify.service.annotations | nindent 4 }}
spec:
  {{- include "zonesync.operatorService" (list . .Values.notify.service) | nindent 2 }}
{{- with .Values.transfers }}
{{- if .enabled }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "zonesync.metadata" (list $ "transfers") | nindent 2 }}
  annotations:
    {{- toYaml .service.annotations | nindent 4 }}
spec:
  {{- include "zonesync.operatorService" (list $ .service) | nindent 2 }}
    {{- if .tls.secretName }}
    - name: dns-tls
      protocol: TCP
      port: {{ .tls.port }}
      targetPort: dns-tls
      {{- if and .tls.nodePort (ne .service.type "ClusterIP") }}
      nodePort: {{ .tls.nodePort }}
      {{- end }}
    {{- end }}
{{- else if .tls.secretName }}
{{- fail "transfers.tls.secretName needs transfers.enabled=true" }}
{{- end }}
{{- if and (or .tls.verifyClients .tls.only) (not .tls.secretName) }}
{{- fail "transfers.tls.verifyClients and transfers.tls.only need transfers.tls.secretName" }}
{{- end }}
{{- end }}
