{{/*
Who runs hooks: "helm3", "helm4", "other" for a tool that only renders the chart, or no one. A rendered hook may be applied as
an ordinary object, so by default there are none unless `lookup` has a cluster, where even an empty list is an answer.
*/}}
{{- define "zonesync.hookRunner" -}}
{{- $wanted := toString .Values.hooks -}}
{{- if eq $wanted "false" -}}
{{- else if lookup "v1" "ServiceAccount" .Release.Namespace "" -}}
{{ hasPrefix "v3." .Capabilities.HelmVersion.Version | ternary "helm3" "helm4" }}
{{- else if eq $wanted "true" -}}
other
{{- end -}}
{{- end -}}

{{/*
A Job that Helm waits for. Takes a dict: root, name, events and args; and if need be a configMap for /config, when it
is deleted, and isPlaceholder for one that runs no pod.
*/}}
{{- define "zonesync.hook" -}}
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "zonesync.metadata" (list .root .name) | nindent 2 }}
  annotations:
    helm.sh/hook: {{ .events }}
    helm.sh/hook-output-log-policy: hook-failed
    helm.sh/hook-delete-policy: {{ default "before-hook-creation,hook-succeeded" .deleted }}
spec:
  {{- /* Only an Indexed Job's count may change, as it does when the real hook is applied over its placeholder. */}}
  completionMode: Indexed
  completions: {{ .isPlaceholder | empty | ternary 1 0 }}
  parallelism: {{ .isPlaceholder | empty | ternary 1 0 }}
  backoffLimit: 0
  {{- /* Within Helm's default timeout, so that a pod that never starts is reported as that. */}}
  activeDeadlineSeconds: 290
  {{- if not .isPlaceholder }}
  {{- /* Helm may leave a failed hook behind, even on uninstall. */}}
  ttlSecondsAfterFinished: 3600
  {{- end }}
  template:
    metadata:
      {{- include "zonesync.podMetadata" (list .root .name dict dict) | nindent 6 }}
    spec:
      {{- include "zonesync.pod" (list .root "hooks" (omit .root.Values.operator "affinity")) | nindent 6 }}
      restartPolicy: Never
      containers:
        - name: {{ .name }}
          {{- include "zonesync.container" .root | nindent 10 }}
          args:
            {{- toYaml .args | nindent 12 }}
          resources:
            requests: {cpu: 20m, memory: 128Mi}
            limits: {memory: 256Mi}
      {{- with .configMap }}
          volumeMounts:
            - {name: config, mountPath: /config}
      volumes:
        - name: config
          configMap: {name: {{ . }}}
      {{- end }}
{{- end -}}
