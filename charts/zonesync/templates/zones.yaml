{{- /*
Helm cannot create a resource in the release that brings its CRD, and would delete and recreate one that is a hook.
So the Zones go in a ConfigMap, and a Job applies them.
*/}}
{{- $name := printf "%s-zones" (include "zonesync.name" .) }}
{{- $args := list "apply-zones" (printf "--set=%s/%s" .Release.Namespace .Release.Name) }}
{{- if include "zonesync.hasZones" . }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "zonesync.metadata" (list . "zones") | nindent 2 }}
data:
  zones.json: {{ toJson .Values.zones | quote }}
---
{{ include "zonesync.hook" (dict "root" . "name" "apply-zones" "events" "post-install,post-upgrade,post-rollback" "weight" 0 "args" (append $args "--file=/config/zones.json") "configMap" $name) }}
---
{{ include "zonesync.hook" (dict "root" . "name" "delete-zones" "events" "pre-delete" "weight" 1 "args" (append $args "--empty")) }}
{{- end }}
