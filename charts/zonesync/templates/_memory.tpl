{{/* A Kubernetes quantity, in whole MiB. */}}
{{- define "zonesync.mebibytes" -}}
{{- $units := dict "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "Ki" 1024 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 -}}
{{- $unit := regexFind "[a-zA-Z]+$" (toString .) -}}
{{- divf (mulf (trimSuffix $unit (toString .)) (default 1 (get $units $unit))) 1048576 | int64 -}}
{{- end -}}

{{/* A container's resources. Kubernetes refuses a request above the limit, which a default may be if only the limit is set. */}}
{{- define "zonesync.resources" -}}
{{- $resources := deepCopy (default dict .) -}}
{{- with dig "limits" "memory" "" $resources -}}
{{- $requested := include "zonesync.mebibytes" (dig "requests" "memory" "" $resources) | int64 -}}
{{- if gt $requested (include "zonesync.mebibytes" . | int64) -}}
{{- $_ := set $resources.requests "memory" . -}}
{{- end -}}
{{- end -}}
{{- toYaml $resources -}}
{{- end -}}

{{/*
The loader's resources. It needs less memory for a zone than CoreDNS did when that held them all, so `auto` follows
a limit that was raised for CoreDNS. So does 384Mi, an earlier default that `helm upgrade --reuse-values` carries along.
*/}}
{{- define "zonesync.loaderResources" -}}
{{- $resources := deepCopy (default dict .Values.loader.resources) -}}
{{- $own := dig "limits" "memory" "" $resources | toString -}}
{{- $coredns := dig "limits" "memory" "" (default dict .Values.coredns.resources) -}}
{{- $theirs := include "zonesync.mebibytes" $coredns | int64 -}}
{{- if or (eq $own "auto") (and (eq $own "384Mi") (or (not $coredns) (gt $theirs 512))) -}}
{{- if $coredns -}}
{{- $requested := include "zonesync.mebibytes" (dig "requests" "memory" "" $resources) | add1 -}}
{{- $_ := set $resources.limits "memory" (printf "%dMi" (max 1024 $theirs $requested)) -}}
{{- else -}}
{{- $_ := unset $resources.limits "memory" -}}
{{- end -}}
{{- end -}}
{{- include "zonesync.resources" $resources -}}
{{- end -}}
