{{- $self := list . "operator" }}
{{- $tls := and .Values.transfers.enabled .Values.transfers.tls.secretName }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "zonesync.metadata" $self | nindent 2 }}
spec:
  replicas: {{ .Values.operator.replicas }}
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels:
      {{- include "zonesync.selector" $self | nindent 6 }}
  template:
    metadata:
      {{- include "zonesync.podMetadata" (list . "operator" .Values.operator dict) | nindent 6 }}
    spec:
      {{- include "zonesync.pod" (list . "operator" .Values.operator) | nindent 6 }}
      {{- include "zonesync.spread" (list . "operator" .Values.operator) | nindent 6 }}
      containers:
        - name: operator
          {{- include "zonesync.container" . | nindent 10 }}
          args:
            - operator
            - --namespace={{ .Release.Namespace }}
            - --leader-elect
            - --dns-port=1053
            - --http-port=8080
            - --dns-service={{ include "zonesync.name" . }}-dns
            - --loader-port=8080
            - --log-level={{ .Values.logLevel }}
            - --zone-list={{ include "zonesync.name" . }}-zones
            - --zone-set={{ include "zonesync.zoneSet" . }}
            - --uninstall-guard={{ include "zonesync.guard" . }}
            - --uninstall-job={{ include "zonesync.name" . }}-{{ include "zonesync.helmHook" . }}
            {{- with .Values.clusterDns }}
            - --settle={{ int .settleSeconds }}
            - --cluster-dns={{ .platform }}
            - --cluster-domain={{ .domain }}
            {{- with .networks }}
            - {{ printf "--cluster-networks=%s" (join "," .) | quote }}
            {{- end }}
            {{- if .allowClusterNames }}
            - --allow-cluster-names
            {{- end }}
            {{- if not (include "zonesync.annotatesPods" $) }}
            - --no-pod-annotations
            {{- end }}
            {{- /* `helm upgrade --reuse-values` from an earlier chart leaves these out. */}}
            {{- if eq (toString .copyDirectives) "false" }}
            - --no-copy-directives
            {{- end }}
            {{- if eq (toString .coverSearchDomains) "false" }}
            - --no-search-domains
            {{- end }}
            {{- end }}
            {{- with .Values.operator.zoneSelector }}
            - {{ printf "--zone-selector=%s" . | quote }}
            {{- end }}
            {{- with .Values.operator.primaryNetworks }}
            - {{ printf "--primary-networks=%s" (join "," .) | quote }}
            {{- end }}
            {{- range $name, $value := .Values.operator.limits }}
            - --{{ kebabcase $name }}={{ int64 $value }}
            {{- end }}
            {{- if $tls }}
            - --tls-port=1853
            - --tls-secret={{ .Values.transfers.tls.secretName }}
            - --tls-verify-clients={{ .Values.transfers.tls.verifyClients }}
            - --tls-only={{ .Values.transfers.tls.only }}
            {{- end }}
          env:
            - name: POD_IP
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
          ports:
            - {name: dns-udp, containerPort: 1053, protocol: UDP}
            - {name: dns-tcp, containerPort: 1053, protocol: TCP}
            - {name: http, containerPort: 8080, protocol: TCP}
            {{- if $tls }}
            - {name: dns-tls, containerPort: 1853, protocol: TCP}
            {{- end }}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 1
            failureThreshold: 120
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 3
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 10
            failureThreshold: 6
          resources:
            {{- include "zonesync.resources" .Values.operator.resources | nindent 12 }}
