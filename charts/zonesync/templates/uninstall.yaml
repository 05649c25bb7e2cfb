{{- /*
An uninstall must wait until cluster DNS is restored. But if no operator ever ran, as with a wrong image, there is
nothing to restore, and no pod of ours can start. Helm 3 and Helm 4 each have one way to tell the two apart.
*/}}
{{- $runner := include "zonesync.hookRunner" . }}
{{- $name := include "zonesync.name" . }}
{{- $guard := include "zonesync.guard" . }}
{{- $hasGuard := lookup "rbac.authorization.k8s.io/v1" "ClusterRole" "" $guard }}
{{- $hasOperator := lookup "apps/v1" "Deployment" .Release.Namespace (printf "%s-operator" $name) | dig "status" "readyReplicas" 0 }}
{{- $args := list "unwire"
  (printf "--namespace=%s" .Release.Namespace)
  (printf "--dns-service=%s-dns" $name)
  (printf "--cluster-dns=%s" .Values.clusterDns.platform)
  (printf "--cluster-domain=%s" .Values.clusterDns.domain)
  (printf "--settle=%d" (int .Values.clusterDns.settleSeconds))
  (printf "--zone-set=%s" (include "zonesync.zoneSet" .))
  (printf "--uninstall-guard=%s" $guard)
}}
{{- if not (include "zonesync.annotatesPods" .) }}
{{- $args = append $args "--no-pod-annotations" }}
{{- end }}
{{- $job := dict "root" . "name" "uninstall" "events" "pre-delete" "args" $args }}

{{- if eq $runner "helm4" }}
{{- /*
Helm 4 applies a hook over any object of that name. So the install leaves a Job that is complete, having had no pod
to run, and the first operator to start deletes it. Where it is still there, the uninstall finds its hook done.
With no controllers, which make the account `default`, even that Job would never complete.
*/}}
{{- $_ := set $job "name" (include "zonesync.helmHook" .) }}
{{- $isUnused := or .Release.IsInstall (lookup "batch/v1" "Job" .Release.Namespace (printf "%s-%s" $name $job.name)) }}
{{- if and $isUnused (not $hasGuard) (not $hasOperator) (lookup "v1" "ServiceAccount" "default" "default") }}
{{ include "zonesync.hook" (merge (dict "events" "pre-install,pre-upgrade" "deleted" "before-hook-creation" "isPlaceholder" true) $job) }}
{{- end }}
---
{{ include "zonesync.hook" (merge (dict "deleted" "hook-succeeded,hook-failed") $job) }}

{{- else if eq $runner "helm3" }}
{{- /*
Helm 3 deletes any object of a hook's name, and waits until it is gone. A running operator keeps such an object, and
lets it go once cluster DNS is restored.
*/}}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $guard | quote }}
  labels:
    {{- include "zonesync.labels" (list . "uninstall") | nindent 4 }}
  annotations:
    helm.sh/hook: pre-delete
    helm.sh/hook-weight: "1"
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
    {{- /* Helm 4 may be what uninstalls this revision, and does not wait. This conflict then stops it. */}}
    zonesync.dev/still-uninstalling-try-again: "false"
{{- /* An operator from an earlier chart keeps no guard, and goes on running if this upgrade fails. */}}
{{- if and $hasOperator (not $hasGuard) }}
---
{{ include "zonesync.hook" $job }}
{{- end }}

{{- else if $runner }}
{{ include "zonesync.hook" $job }}
{{- end }}
