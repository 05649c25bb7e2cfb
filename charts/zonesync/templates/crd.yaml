{{- if include "zonesync.installsCrd" (list . "sha256:0cb34bf52ec7d0764d81d5a39e0b12ff2c98ccc5102c789d91e51f24b3947e4a") }}
# Generated from src/api by `npm run crds`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  labels:
    {{- include "zonesync.labels" (list . "crd") | nindent 4 }}
  annotations:
    helm.sh/resource-policy: keep
    zonesync.dev/digest: sha256:0cb34bf52ec7d0764d81d5a39e0b12ff2c98ccc5102c789d91e51f24b3947e4a
  name: zones.zonesync.dev
spec:
  group: zonesync.dev
  scope: Cluster
  names:
    kind: Zone
    listKind: ZoneList
    plural: zones
    singular: zone
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Serial
          type: integer
          jsonPath: .status.serial
        - name: Records
          type: integer
          jsonPath: .status.records
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Forwarded
          type: string
          jsonPath: .status.conditions[?(@.type=="ClusterDNS")].status
        - name: Synced
          type: string
          jsonPath: .status.syncSummary
        - name: Last transfer
          type: date
          jsonPath: .status.lastTransfer.time
        - name: By
          type: string
          jsonPath: .status.lastTransfer.kind
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: Pinned
          type: integer
          jsonPath: .status.pinnedSerial
        - name: Origin
          type: string
          jsonPath: .status.origin
          priority: 1
        - name: Expires
          type: string
          jsonPath: .status.expiresAt
          priority: 1
        - name: Signatures expire
          type: string
          jsonPath: .status.signaturesExpireAt
          priority: 1
        - name: Message
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].message
          priority: 1
      schema:
        openAPIV3Schema:
          description: A DNS zone that the cluster keeps a copy of, as a secondary of its primaries.
          type: object
          required:
            - spec
          properties:
            apiVersion:
              type: string
            kind:
              type: string
            metadata:
              type: object
            spec:
              type: object
              properties:
                origin:
                  description: The zone's name, if Kubernetes refuses that as the name of the Zone. It cannot be changed.
                  type: string
                  maxLength: 1010
                  x-kubernetes-validations:
                    - rule: self.matches(r'^(\.|([!-\-/-\[\]-~]|\\[ -~])+(\.([!-\-/-\[\]-~]|\\[ -~])+)*\.?)$')
                      message: must be a domain name in ASCII with no empty label; write other bytes as \DDD, or use Punycode
                primaries:
                  minItems: 1
                  maxItems: 16
                  type: array
                  items:
                    type: object
                    properties:
                      address:
                        type: string
                        maxLength: 254
                        x-kubernetes-validations:
                          - rule: self.matches(r'^(((25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)\.){3}(25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)|[0-9A-Fa-f]{0,4}:[0-9A-Fa-f]{0,4}:[0-9A-Fa-f:.]*|([A-Za-z0-9_]([-A-Za-z0-9_]{0,61}[A-Za-z0-9_])?\.)*[-A-Za-z0-9_]*[A-Za-z][-A-Za-z0-9_]*\.?)$')
                            message: must be an IP address or a host name, with the port in `port`
                        description: An IPv4 address, an IPv6 address or a host name.
                      port:
                        default: 53
                        description: The primary's port. With tls, 53 stands for 853.
                        type: integer
                        minimum: 1
                        maximum: 65535
                        format: int64
                      tsig:
                        description: This primary's own TSIG key, instead of the Zone's.
                        type: object
                        properties:
                          secretName:
                            type: string
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                            description: "A Secret in the operator's namespace: a key file under any name, or the keys name, algorithm and secret."
                          fallbackSecretName:
                            description: A second key, for a rotation. It is tried when a primary refuses the first, and may sign NOTIFY too.
                            type: string
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                        required:
                          - secretName
                      tls:
                        description: Makes every request to this primary use TLS 1.3 (RFC 9103).
                        type: object
                        properties:
                          serverName:
                            description: The name that the primary's certificate must have. Defaults to the address.
                            type: string
                            maxLength: 254
                            x-kubernetes-validations:
                              - rule: self.matches(r'^(((25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)\.){3}(25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)|[0-9A-Fa-f]{0,4}:[0-9A-Fa-f]{0,4}:[0-9A-Fa-f:.]*|([A-Za-z0-9_]([-A-Za-z0-9_]{0,61}[A-Za-z0-9_])?\.)*[-A-Za-z0-9_]*[A-Za-z][-A-Za-z0-9_]*\.?)$')
                                message: must be an IP address or a host name, with the port in `port`
                          caSecretName:
                            description: A Secret whose ca.crt holds the trusted authorities. Defaults to the public ones that Node.js trusts.
                            type: string
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                          clientSecretName:
                            description: A Secret whose tls.crt and tls.key are our client certificate.
                            type: string
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      transfer:
                        description: This primary's own kind of transfer, instead of the Zone's.
                        type: string
                        enum:
                          - ixfr
                          - axfr
                          - ixfr-only
                          - duxfr
                      udp:
                        description: This primary's own choice of UDP, instead of the Zone's.
                        type: boolean
                      strict:
                        description: Discards a reply to IXFR whose first message has only a newer SOA, instead of waiting for more.
                        type: boolean
                    required:
                      - address
                  description: The servers to transfer from, in order of preference.
                independentSerials:
                  description: Whether each primary counts its own serials, as domain controllers do. The Zone then stays with one while it answers, and switches by a full transfer.
                  type: boolean
                tsig:
                  description: The TSIG key for queries, transfers and NOTIFY.
                  type: object
                  properties:
                    secretName:
                      type: string
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      description: "A Secret in the operator's namespace: a key file under any name, or the keys name, algorithm and secret."
                    fallbackSecretName:
                      description: A second key, for a rotation. It is tried when a primary refuses the first, and may sign NOTIFY too.
                      type: string
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                  required:
                    - secretName
                transfer:
                  default: ixfr
                  description: How changes are fetched. The first load is always AXFR.
                  type: string
                  enum:
                    - ixfr
                    - axfr
                    - ixfr-only
                    - duxfr
                udp:
                  default: false
                  description: Whether SOA queries and IXFR try UDP before TCP.
                  type: boolean
                ixfrOnly:
                  description: Settings for IXFR-ONLY, towards primaries and secondaries.
                  default: {}
                  type: object
                  properties:
                    fallback:
                      default: true
                      description: Whether a full zone is taken when no primary has an increment.
                      type: boolean
                    queryType:
                      default: 65280
                      description: The query type of IXFR-ONLY.
                      type: integer
                      minimum: 256
                      maximum: 65535
                      format: int64
                    cannotIxfrCode:
                      default: 3841
                      description: The extended RCODE CannotIXFR.
                      type: integer
                      minimum: 17
                      maximum: 4095
                      format: int64
                notify:
                  description: Who may send NOTIFY.
                  type: object
                  properties:
                    allowFrom:
                      description: Networks whose NOTIFY is accepted, besides the primaries and anyone who signs with the zone's key.
                      maxItems: 64
                      type: array
                      items:
                        type: string
                        maxLength: 49
                        x-kubernetes-validations:
                          - rule: self.matches(r'^(((25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)\.){3}(25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)(/(3[0-2]|[12]?\d))?|[0-9A-Fa-f]{0,4}:[0-9A-Fa-f]{0,4}:[0-9A-Fa-f:.]*(/(12[0-8]|1[01]\d|[1-9]?\d))?)$')
                            message: must be an IP address, or a network such as 192.0.2.0/24
                timers:
                  description: Bounds on the SOA's timers.
                  default: {}
                  type: object
                  properties:
                    minRefreshSeconds:
                      default: 2
                      description: The lower bound on the SOA's refresh.
                      type: integer
                      minimum: 1
                      maximum: 2147483647
                      format: int64
                    maxRefreshSeconds:
                      default: 86400
                      description: The upper bound on the SOA's refresh.
                      type: integer
                      minimum: 1
                      maximum: 2147483647
                      format: int64
                    minRetrySeconds:
                      default: 2
                      description: The first wait after a failure. It doubles up to the SOA's retry.
                      type: integer
                      minimum: 1
                      maximum: 2147483647
                      format: int64
                    maxRetrySeconds:
                      default: 3600
                      description: The upper bound on the SOA's retry.
                      type: integer
                      minimum: 1
                      maximum: 2147483647
                      format: int64
                  x-kubernetes-validations:
                    - rule: "!has(self.minRefreshSeconds) || self.minRefreshSeconds <= self.maxRefreshSeconds"
                      message: minRefreshSeconds is above maxRefreshSeconds
                    - rule: "!has(self.minRetrySeconds) || self.minRetrySeconds <= self.maxRetrySeconds"
                      message: minRetrySeconds is above maxRetrySeconds
                timeouts:
                  description: How long to wait for a primary.
                  default: {}
                  type: object
                  properties:
                    connectSeconds:
                      default: 5
                      description: For a connection, and for the reply to an SOA query.
                      type: integer
                      minimum: 1
                      maximum: 60
                      format: int64
                    idleSeconds:
                      default: 20
                      description: For the first message of a transfer, and for each 4 KiB more.
                      type: integer
                      minimum: 1
                      maximum: 600
                      format: int64
                    transferSeconds:
                      default: 900
                      description: For a whole transfer.
                      type: integer
                      minimum: 1
                      maximum: 7200
                      format: int64
                suspend:
                  default: false
                  description: Stops refreshes and transfers. The stored version is still served.
                  type: boolean
                onExpire:
                  default: serve
                  description: Whether an expired zone is served stale, or withdrawn.
                  type: string
                  enum:
                    - serve
                    - withdraw
                maxShrinkPercent:
                  description: The largest share of its records, or of a catalog's members, that the zone may lose in one transfer.
                  type: integer
                  minimum: 0
                  maximum: 100
                  format: int64
                requiredNames:
                  description: Names that must have a record, such as www or www.example.com. A version that lacks one is held.
                  maxItems: 64
                  type: array
                  items:
                    type: string
                    maxLength: 1010
                    x-kubernetes-validations:
                      - rule: self.matches(r'^(\.|([!-\-/-\[\]-~]|\\[ -~])+(\.([!-\-/-\[\]-~]|\\[ -~])+)*\.?)$')
                        message: must be a domain name in ASCII with no empty label; write other bytes as \DDD, or use Punycode
                historyLimit:
                  default: 5
                  description: How many earlier versions are kept at least, however old. 0 keeps none at all.
                  type: integer
                  minimum: 0
                  maximum: 50
                  format: int64
                historySeconds:
                  description: For how long every version is kept. Defaults to a day.
                  type: integer
                  minimum: 0
                  maximum: 2592000
                  format: int64
                pin:
                  description: Serves this version, and stops following the primaries until it is removed.
                  type: object
                  properties:
                    serial:
                      type: integer
                      minimum: 0
                      maximum: 4294967295
                      description: The serial of the current version, or of a kept one.
                      format: int64
                    version:
                      description: "Which one, if several versions have that serial: its id in the history. Defaults to the newest."
                      type: string
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                  required:
                    - serial
                zonemd:
                  description: Whether a ZONEMD digest is ignored (off), checked when there is one (verify), or required (require).
                  default: "off"
                  enum:
                    - "off"
                    - verify
                    - require
                    - false
                  x-kubernetes-preserve-unknown-fields: true
                fallthrough:
                  default: false
                  description: Sends names that the zone lacks to the upstream resolver.
                  type: boolean
                secondaries:
                  description: Servers that are notified of changes, and may transfer the zone.
                  maxItems: 128
                  type: array
                  items:
                    type: object
                    properties:
                      address:
                        type: string
                        maxLength: 254
                        x-kubernetes-validations:
                          - rule: self.matches(r'^(((25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)\.){3}(25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)|[0-9A-Fa-f]{0,4}:[0-9A-Fa-f]{0,4}:[0-9A-Fa-f:.]*|([A-Za-z0-9_]([-A-Za-z0-9_]{0,61}[A-Za-z0-9_])?\.)*[-A-Za-z0-9_]*[A-Za-z][-A-Za-z0-9_]*\.?)$')
                            message: must be an IP address or a host name, with the port in `port`
                        description: An IPv4 address, an IPv6 address or a host name.
                      port:
                        default: 53
                        description: Where it listens for NOTIFY.
                        type: integer
                        minimum: 1
                        maximum: 65535
                        format: int64
                      tsig:
                        description: "Signs NOTIFY, and must sign its requests: the address alone is then not enough."
                        type: object
                        properties:
                          secretName:
                            type: string
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                            description: "A Secret in the operator's namespace: a key file under any name, or the keys name, algorithm and secret."
                        required:
                          - secretName
                    required:
                      - address
                allowTransfer:
                  description: Others who may transfer the zone, and are not notified.
                  maxItems: 64
                  type: array
                  items:
                    type: object
                    properties:
                      network:
                        description: Where requests may come from. Anywhere, if only a key is given.
                        type: string
                        maxLength: 49
                        x-kubernetes-validations:
                          - rule: self.matches(r'^(((25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)\.){3}(25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)(/(3[0-2]|[12]?\d))?|[0-9A-Fa-f]{0,4}:[0-9A-Fa-f]{0,4}:[0-9A-Fa-f:.]*(/(12[0-8]|1[01]\d|[1-9]?\d))?)$')
                            message: must be an IP address, or a network such as 192.0.2.0/24
                      tsig:
                        description: The key that must sign them.
                        type: object
                        properties:
                          secretName:
                            type: string
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                            description: "A Secret in the operator's namespace: a key file under any name, or the keys name, algorithm and secret."
                        required:
                          - secretName
                    x-kubernetes-validations:
                      - rule: has(self.network) || has(self.tsig)
                        message: needs a network, a key or both
                catalog:
                  description: "Makes this a catalog zone (RFC 9432): not served, but each member is a Zone."
                  type: object
                  properties:
                    allow:
                      minItems: 1
                      maxItems: 64
                      type: array
                      items:
                        type: string
                        maxLength: 1010
                        x-kubernetes-validations:
                          - rule: self.matches(r'^(\.|([!-\-/-\[\]-~]|\\[ -~])+(\.([!-\-/-\[\]-~]|\\[ -~])+)*\.?)$')
                            message: must be a domain name in ASCII with no empty label; write other bytes as \DDD, or use Punycode
                      description: A member must be one of these names, or lie below one. Others are skipped.
                    groups:
                      description: Settings for the members of a group. The first entry that a member's groups match applies.
                      maxItems: 16
                      type: array
                      items:
                        type: object
                        properties:
                          name:
                            type: string
                            minLength: 1
                            maxLength: 255
                            description: The value of the group property.
                          primaries:
                            description: Replaces the catalog's primaries.
                            minItems: 1
                            maxItems: 16
                            type: array
                            items:
                              type: object
                              properties:
                                address:
                                  type: string
                                  maxLength: 254
                                  x-kubernetes-validations:
                                    - rule: self.matches(r'^(((25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)\.){3}(25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)|[0-9A-Fa-f]{0,4}:[0-9A-Fa-f]{0,4}:[0-9A-Fa-f:.]*|([A-Za-z0-9_]([-A-Za-z0-9_]{0,61}[A-Za-z0-9_])?\.)*[-A-Za-z0-9_]*[A-Za-z][-A-Za-z0-9_]*\.?)$')
                                      message: must be an IP address or a host name, with the port in `port`
                                  description: An IPv4 address, an IPv6 address or a host name.
                                port:
                                  default: 53
                                  description: The primary's port. With tls, 53 stands for 853.
                                  type: integer
                                  minimum: 1
                                  maximum: 65535
                                  format: int64
                                tsig:
                                  description: This primary's own TSIG key, instead of the Zone's.
                                  type: object
                                  properties:
                                    secretName:
                                      type: string
                                      maxLength: 253
                                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                                      description: "A Secret in the operator's namespace: a key file under any name, or the keys name, algorithm and secret."
                                    fallbackSecretName:
                                      description: A second key, for a rotation. It is tried when a primary refuses the first, and may sign NOTIFY too.
                                      type: string
                                      maxLength: 253
                                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                                  required:
                                    - secretName
                                tls:
                                  description: Makes every request to this primary use TLS 1.3 (RFC 9103).
                                  type: object
                                  properties:
                                    serverName:
                                      description: The name that the primary's certificate must have. Defaults to the address.
                                      type: string
                                      maxLength: 254
                                      x-kubernetes-validations:
                                        - rule: self.matches(r'^(((25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)\.){3}(25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)|[0-9A-Fa-f]{0,4}:[0-9A-Fa-f]{0,4}:[0-9A-Fa-f:.]*|([A-Za-z0-9_]([-A-Za-z0-9_]{0,61}[A-Za-z0-9_])?\.)*[-A-Za-z0-9_]*[A-Za-z][-A-Za-z0-9_]*\.?)$')
                                          message: must be an IP address or a host name, with the port in `port`
                                    caSecretName:
                                      description: A Secret whose ca.crt holds the trusted authorities. Defaults to the public ones that Node.js trusts.
                                      type: string
                                      maxLength: 253
                                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                                    clientSecretName:
                                      description: A Secret whose tls.crt and tls.key are our client certificate.
                                      type: string
                                      maxLength: 253
                                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                                transfer:
                                  description: This primary's own kind of transfer, instead of the Zone's.
                                  type: string
                                  enum:
                                    - ixfr
                                    - axfr
                                    - ixfr-only
                                    - duxfr
                                udp:
                                  description: This primary's own choice of UDP, instead of the Zone's.
                                  type: boolean
                                strict:
                                  description: Discards a reply to IXFR whose first message has only a newer SOA, instead of waiting for more.
                                  type: boolean
                              required:
                                - address
                          independentSerials:
                            description: Replaces the catalog's independentSerials.
                            type: boolean
                          tsig:
                            description: Replaces the catalog's key.
                            type: object
                            properties:
                              secretName:
                                type: string
                                maxLength: 253
                                pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                                description: "A Secret in the operator's namespace: a key file under any name, or the keys name, algorithm and secret."
                              fallbackSecretName:
                                description: A second key, for a rotation. It is tried when a primary refuses the first, and may sign NOTIFY too.
                                type: string
                                maxLength: 253
                                pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                            required:
                              - secretName
                          transfer:
                            description: Replaces the catalog's kind of transfer.
                            type: string
                            enum:
                              - ixfr
                              - axfr
                              - ixfr-only
                              - duxfr
                          udp:
                            description: Replaces the catalog's choice of UDP.
                            type: boolean
                          onExpire:
                            description: Replaces the catalog's onExpire.
                            type: string
                            enum:
                              - serve
                              - withdraw
                          zonemd:
                            description: Replaces the catalog's zonemd.
                            enum:
                              - "off"
                              - verify
                              - require
                              - false
                            x-kubernetes-preserve-unknown-fields: true
                          maxShrinkPercent:
                            description: Replaces the catalog's maxShrinkPercent.
                            type: integer
                            minimum: 0
                            maximum: 100
                            format: int64
                          fallthrough:
                            description: Replaces the catalog's fallthrough.
                            type: boolean
                        required:
                          - name
                  required:
                    - allow
              required:
                - primaries
              x-kubernetes-validations:
                - rule: has(self.origin) == has(oldSelf.origin) && (!has(self.origin) || self.origin == oldSelf.origin)
                  message: "origin cannot be changed: delete the Zone and create another"
            status:
              type: object
              properties:
                observedGeneration:
                  type: integer
                  minimum: 0
                  format: int64
                conditions:
                  type: array
                  items:
                    type: object
                    properties:
                      type:
                        type: string
                      status:
                        type: string
                        enum:
                          - "True"
                          - "False"
                          - Unknown
                      reason:
                        type: string
                      message:
                        type: string
                      observedGeneration:
                        type: integer
                        minimum: 0
                        format: int64
                      lastTransitionTime:
                        type: string
                        format: date-time
                    required:
                      - type
                      - status
                      - reason
                      - message
                      - observedGeneration
                      - lastTransitionTime
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
                syncSummary:
                  description: "The reason of Synced, or Expired once the zone has: the SYNCED column."
                  type: string
                origin:
                  description: The name of the zone in DNS, with its final dot.
                  type: string
                serial:
                  description: The serial of the stored version.
                  type: integer
                  minimum: 0
                  maximum: 4294967295
                  format: int64
                pinnedSerial:
                  description: That serial again, while spec.pin holds the zone there.
                  type: integer
                  minimum: 0
                  maximum: 4294967295
                  format: int64
                announcedSerials:
                  description: Newer serials that we have heard of, and are still asking for.
                  type: array
                  items:
                    type: integer
                    minimum: 0
                    maximum: 4294967295
                    format: int64
                records:
                  description: Its records, the SOA included.
                  type: integer
                  minimum: 0
                  format: int64
                foreignRecords:
                  description: "Records outside the zone or of another class: stored, never served."
                  type: integer
                  minimum: 0
                  format: int64
                withheldRecords:
                  description: Always 0, since every record of the zone is answered.
                  type: integer
                  minimum: 0
                  format: int64
                namespace:
                  description: The namespace of the operator, and so of the zone's ConfigMaps.
                  type: string
                configMap:
                  description: The head ConfigMap.
                  type: string
                parts:
                  description: How many more ConfigMaps hold a large zone.
                  type: integer
                  minimum: 0
                  format: int64
                history:
                  description: How far back the history reaches.
                  type: object
                  properties:
                    oldestSerial:
                      type: integer
                      minimum: 0
                      maximum: 4294967295
                      format: int64
                    since:
                      type: string
                      format: date-time
                      description: When that version was stored.
                  required:
                    - oldestSerial
                    - since
                zonemd:
                  description: The result of the digest check of the stored version.
                  type: string
                primaries:
                  type: array
                  items:
                    type: object
                    properties:
                      address:
                        type: string
                        description: The address, with the port unless that is 53.
                      result:
                        type: string
                        description: Transferred, UpToDate, NotAsked, or the reason of its last failure.
                      message:
                        description: What failed, and what to do.
                        type: string
                      serial:
                        description: The serial that it last had.
                        type: integer
                        minimum: 0
                        maximum: 4294967295
                        format: int64
                      tsigSecretName:
                        description: The Secret whose key it took at that refresh.
                        type: string
                      lastCheck:
                        type: string
                        format: date-time
                      downSince:
                        description: Since when it has not answered, for any zone.
                        type: string
                        format: date-time
                      lacks:
                        description: What it turned out not to support. Each is tried again in an hour.
                        type: array
                        items:
                          type: string
                    required:
                      - address
                      - result
                lastTransfer:
                  type: object
                  properties:
                    time:
                      type: string
                      format: date-time
                    kind:
                      type: string
                      description: AXFR, IXFR, IXFR-ONLY or DUXFR.
                    transport:
                      type: string
                      description: TCP, UDP or TLS.
                    primary:
                      type: string
                    fallbackReason:
                      description: Why it was not the kind that the Zone asks for.
                      type: string
                    fromSerial:
                      type: integer
                      minimum: 0
                      maximum: 4294967295
                      format: int64
                    toSerial:
                      type: integer
                      minimum: 0
                      maximum: 4294967295
                      format: int64
                    recordsAdded:
                      type: integer
                      minimum: 0
                      format: int64
                    recordsRemoved:
                      type: integer
                      minimum: 0
                      format: int64
                    bytes:
                      type: integer
                      minimum: 0
                      description: What the primary sent.
                      format: int64
                    milliseconds:
                      type: integer
                      minimum: 0
                      description: From the start of the refresh until the version was stored.
                      format: int64
                  required:
                    - time
                    - kind
                    - transport
                    - primary
                    - toSerial
                    - recordsAdded
                    - recordsRemoved
                    - bytes
                    - milliseconds
                lastNotify:
                  description: The last NOTIFY that was accepted.
                  type: object
                  properties:
                    time:
                      type: string
                      format: date-time
                    from:
                      type: string
                    serial:
                      description: The serial that it hinted at.
                      type: integer
                      minimum: 0
                      maximum: 4294967295
                      format: int64
                    tsigSecretName:
                      description: The Secret whose key signed it.
                      type: string
                    message:
                      description: Why it was refused.
                      type: string
                  required:
                    - time
                    - from
                lastRefusedNotify:
                  type: object
                  properties:
                    time:
                      type: string
                      format: date-time
                    from:
                      type: string
                    serial:
                      description: The serial that it hinted at.
                      type: integer
                      minimum: 0
                      maximum: 4294967295
                      format: int64
                    tsigSecretName:
                      description: The Secret whose key signed it.
                      type: string
                    message:
                      description: Why it was refused.
                      type: string
                  required:
                    - time
                    - from
                lastSuccess:
                  description: When a primary last confirmed the serial. Up to ten minutes behind.
                  type: string
                  format: date-time
                nextRefresh:
                  description: When the next refresh is due. Up to ten minutes behind.
                  type: string
                  format: date-time
                expiresAt:
                  description: When the zone expires, unless a primary confirms it first.
                  type: string
                  format: date-time
                signaturesExpireAt:
                  description: When the first RRSIG of the stored version expires.
                  type: string
                  format: date-time
                lastHandledReconcile:
                  description: The last value of zonesync.dev/reconcile that was acted on.
                  type: string
                lastHandledRetransfer:
                  description: The last value of zonesync.dev/retransfer that succeeded.
                  type: string
                replicas:
                  description: What each DNS replica serves.
                  type: array
                  items:
                    type: object
                    properties:
                      name:
                        type: string
                        description: The pod.
                      serial:
                        description: The serial that it answers with.
                        type: integer
                        minimum: 0
                        maximum: 4294967295
                        format: int64
                      message:
                        description: Why that is not the stored version.
                        type: string
                      answeredBy:
                        description: Which program of the pod answers for the zone.
                        type: string
                        enum:
                          - coredns
                          - loader
                      reason:
                        description: Why that is not CoreDNS.
                        type: string
                      warning:
                        description: A limit on how the zone is served.
                        type: string
                      failingDelegations:
                        description: Up to ten delegations whose name servers all fail.
                        type: array
                        items:
                          type: string
                    required:
                      - name
                clusterDnsWarnings:
                  description: What cluster DNS did for the zone's names and no longer does, and what an outage would still slow.
                  type: array
                  items:
                    type: string
                secondaries:
                  type: array
                  items:
                    type: object
                    properties:
                      address:
                        type: string
                      message:
                        description: Why it is neither notified nor served.
                        type: string
                      lastNotify:
                        type: object
                        properties:
                          time:
                            type: string
                            format: date-time
                          serial:
                            type: integer
                            minimum: 0
                            maximum: 4294967295
                            format: int64
                          result:
                            type: string
                            description: For NOTIFY, how it was answered; for a transfer, its kind.
                        required:
                          - time
                          - serial
                          - result
                      lastTransfer:
                        type: object
                        properties:
                          time:
                            type: string
                            format: date-time
                          serial:
                            type: integer
                            minimum: 0
                            maximum: 4294967295
                            format: int64
                          result:
                            type: string
                            description: For NOTIFY, how it was answered; for a transfer, its kind.
                        required:
                          - time
                          - serial
                          - result
                    required:
                      - address
                catalog:
                  type: object
                  properties:
                    members:
                      type: integer
                      minimum: 0
                      format: int64
                    ready:
                      type: integer
                      minimum: 0
                      format: int64
                    failing:
                      type: integer
                      minimum: 0
                      description: Members that are stalled, or whose last refresh failed.
                      format: int64
                    skipped:
                      type: integer
                      minimum: 0
                      format: int64
                    skippedMembers:
                      description: The first 20 skipped members, each with the reason.
                      type: array
                      items:
                        type: string
                  required:
                    - members
                    - ready
                    - failing
                    - skipped
              default:
                observedGeneration: 0
{{- end }}
