{{- $self := list . "dns" }}
{{- $coredns := .Values.coredns }}
{{- $hasCoreDns := include "zonesync.hasCoreDns" . | empty | not }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "zonesync.metadata" $self | nindent 2 }}
spec:
  replicas: {{ $coredns.replicas }}
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels:
      {{- include "zonesync.selector" $self | nindent 6 }}
  template:
    metadata:
      {{- /* The volumes hold only copies, so they need not keep the autoscaler from draining a node. */}}
      {{- $annotations := dict
        "kubectl.kubernetes.io/default-container" "loader"
        "cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes" (ternary "zones,plain" "zones" $hasCoreDns)
      }}
      {{- include "zonesync.podMetadata" (list . "dns" $coredns $annotations) | nindent 6 }}
    spec:
      {{- include "zonesync.pod" (list . "dns" $coredns) | nindent 6 }}
      {{- include "zonesync.spread" (list . "dns" $coredns) | nindent 6 }}
      terminationGracePeriodSeconds: {{ add $coredns.lameduckSeconds 20 }}
      {{- /* Cluster DNS forwards to this pod, so it cannot also be its upstream. */}}
      {{- if $coredns.upstreams }}
      dnsPolicy: None
      dnsConfig:
        nameservers: {{ toJson $coredns.upstreams }}
      {{- else }}
      dnsPolicy: Default
      {{- end }}
      {{- /* As a sidecar: CoreDNS starts once there is a Corefile, and stops before the loader does. */}}
      {{ ternary "initContainers" "containers" $hasCoreDns }}:
        - name: loader
          {{- if $hasCoreDns }}
          restartPolicy: Always
          {{- end }}
          {{- include "zonesync.container" . | nindent 10 }}
          args:
            - loader
            - --namespace={{ .Release.Namespace }}
            - --dir=/zones
            - --dns-port=1053
            - --http-port=8080
            - --upstream=/etc/resolv.conf
            - --lameduck={{ $coredns.lameduckSeconds }}
            - --log-level={{ .Values.logLevel }}
            {{- /* With no CoreDNS of its own, it still stands in for the loaders of the pods that it replaces. */}}
            - --answer-port=1054
            {{- if $hasCoreDns }}
            - --metrics-port=9153
            - --dns-service={{ include "zonesync.name" . }}-dns
            {{- /* An older CoreDNS would not start on the Corefile that this makes. */}}
            {{- with regexFind `^v?\d+\.\d+\.\d+` (toString $coredns.image.tag) }}
            {{- if semverCompare ">=1.15.0" . }}
            - --failover-ms=1000
            {{- end }}
            {{- end }}
            {{- if not (kindIs "invalid" .Values.loader.maxFiles) }}
            - --max-files={{ int .Values.loader.maxFiles }}
            {{- end }}
            {{- else }}
            - --no-coredns
            {{- end }}
            - --memory=$(MEMORY_LIMIT)
          {{- /* With no limit, this is what the node has. */}}
          env:
            - name: MEMORY_LIMIT
              valueFrom:
                resourceFieldRef: {containerName: loader, resource: limits.memory}
          ports:
            - {name: loader, containerPort: 8080, protocol: TCP}
            - {name: answer-udp, containerPort: 1054, protocol: UDP}
            - {name: answer-tcp, containerPort: 1054, protocol: TCP}
            {{- if not $hasCoreDns }}
            - {name: dns-udp, containerPort: 1053, protocol: UDP}
            - {name: dns-tcp, containerPort: 1053, protocol: TCP}
            {{- end }}
          volumeMounts:
            - {name: zones, mountPath: /zones}
            {{- if $hasCoreDns }}
            - {name: plain, mountPath: /zones/plain}
            {{- end }}
          {{- if $hasCoreDns }}
          {{- /* kube-proxy keeps a UDP flow on a stopping pod for as long as it is ready. This fails /readyz. */}}
          lifecycle:
            preStop:
              exec: {command: [node, -e, "process.kill(1, 'SIGUSR2')"]}
          {{- else }}
          {{- include "zonesync.dnsReadiness" . | nindent 10 }}
          {{- end }}
          startupProbe:
            httpGet: {path: /healthz, port: 8080}
            periodSeconds: 1
            failureThreshold: 300
          livenessProbe:
            httpGet: {path: /healthz, port: 8080}
            timeoutSeconds: 10
            failureThreshold: 6
          resources:
            {{- include "zonesync.loaderResources" . | nindent 12 }}
      {{- if $hasCoreDns }}
      containers:
        - name: coredns
          image: {{ include "zonesync.image" (list $coredns.image "") }}
          imagePullPolicy: {{ $coredns.image.pullPolicy }}
          args: [-conf, /zones/Corefile]
          {{- /* Go collects garbage harder as it nears this. A million bytes for each MiB is 95% of the limit. */}}
          env:
            - name: LIMIT_MIB
              valueFrom:
                resourceFieldRef: {resource: limits.memory, divisor: 1Mi}
            - {name: GOMEMLIMIT, value: $(LIMIT_MIB)000000}
            {{- /* Its heap is so small that by default it would collect garbage many times a second under load. */}}
            - {name: GOGC, value: "300"}
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            {{- /* The stock binary has this as a file capability, and the kernel will not run it without. */}}
            capabilities: {drop: [ALL], add: [NET_BIND_SERVICE]}
          ports:
            - {name: dns-udp, containerPort: 1053, protocol: UDP}
            - {name: dns-tcp, containerPort: 1053, protocol: TCP}
            - {name: metrics, containerPort: 9153, protocol: TCP}
          volumeMounts:
            - {name: zones, mountPath: /zones, readOnly: true}
            - {name: plain, mountPath: /zones/plain, readOnly: true}
          {{- /* CoreDNS's own `ready` ignores zones. The loader says when each of them is served. */}}
          {{- include "zonesync.dnsReadiness" . | nindent 10 }}
          startupProbe:
            tcpSocket: {port: dns-tcp}
            periodSeconds: 1
            failureThreshold: 600
          livenessProbe:
            tcpSocket: {port: dns-tcp}
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            {{- include "zonesync.resources" $coredns.resources | nindent 12 }}
      {{- end }}
      volumes:
        - name: zones
          emptyDir: {}
        {{- if $hasCoreDns }}
        {{- /* CoreDNS's few small files. On a disk that turned read-only, it would serve their last versions for ever. */}}
        - name: plain
          emptyDir: {medium: Memory}
        {{- end }}
