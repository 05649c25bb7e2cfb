# Prometheus rules. The chart puts the release's namespace in place of $NAMESPACE.
#
# Only the leader exports the gauges of zones and primaries, so they are absent while another takes over. Until it has
# settled, each rule goes by the gauge's last value. A gap would restart the rule's `for`, or resolve its alert.
groups:
  - name: zonesync
    rules:
      - alert: ZonesyncNoLeader
        expr: absent(zonesync_leader{namespace="$NAMESPACE"} == 1)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No zonesync operator leads, so zones are served but not updated.
      - alert: ZonesyncPrimaryDown
        expr: >-
          (max by (namespace, primary) (zonesync_primary_up{namespace="$NAMESPACE"})
          or (max by (namespace, primary) (last_over_time(zonesync_primary_up{namespace="$NAMESPACE"}[10m]))
          unless on (namespace) zonesync_unreconciled_zones{namespace="$NAMESPACE"} == 0)) == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Primary {{ $labels.primary }} does not answer, so its zones may be stale: see kubectl get zones."
      - alert: ZonesyncZoneNotReady
        expr: >-
          (max by (namespace, zone) (zonesync_zone_ready{namespace="$NAMESPACE"})
          or (max by (namespace, zone) (last_over_time(zonesync_zone_ready{namespace="$NAMESPACE"}[10m]))
          unless on (namespace) zonesync_unreconciled_zones{namespace="$NAMESPACE"} == 0)) == 0
          unless on (namespace, zone) max_over_time(zonesync_zone_cut_off{namespace="$NAMESPACE"}[10m]) == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Zone {{ $labels.zone }} is not ready: see kubectl describe zone {{ $labels.zone }}."
      - alert: ZonesyncZoneNotServed
        expr: >-
          (max by (namespace, zone) (zonesync_zone_served{namespace="$NAMESPACE"})
          or (max by (namespace, zone) (last_over_time(zonesync_zone_served{namespace="$NAMESPACE"}[10m]))
          unless on (namespace) zonesync_unreconciled_zones{namespace="$NAMESPACE"} == 0)) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "No replica serves Zone {{ $labels.zone }}: see the DNS pods, and kubectl describe zone {{ $labels.zone }}."
      - alert: ZonesyncZoneDegraded
        expr: >-
          (max by (namespace, zone) (zonesync_zone_degraded{namespace="$NAMESPACE"})
          or (max by (namespace, zone) (last_over_time(zonesync_zone_degraded{namespace="$NAMESPACE"}[10m]))
          unless on (namespace) zonesync_unreconciled_zones{namespace="$NAMESPACE"} == 0)) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A replica does not serve the stored version of Zone {{ $labels.zone }}: see its Degraded condition."
      - alert: ZonesyncZoneNotForwarded
        expr: >-
          (max by (namespace, zone) (zonesync_zone_forwarded{namespace="$NAMESPACE"})
          or (max by (namespace, zone) (last_over_time(zonesync_zone_forwarded{namespace="$NAMESPACE"}[10m]))
          unless on (namespace) zonesync_unreconciled_zones{namespace="$NAMESPACE"} == 0)) == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Cluster DNS does not forward Zone {{ $labels.zone }}: see its ClusterDNS condition."
      - alert: ZonesyncZoneNotSynced
        expr: >-
          (max by (namespace, zone) (zonesync_zone_synced{namespace="$NAMESPACE"})
          or (max by (namespace, zone) (last_over_time(zonesync_zone_synced{namespace="$NAMESPACE"}[10m]))
          unless on (namespace) zonesync_unreconciled_zones{namespace="$NAMESPACE"} == 0)) == 0
          unless on (namespace, zone) max_over_time(zonesync_zone_cut_off{namespace="$NAMESPACE"}[10m]) == 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "The checks of Zone {{ $labels.zone }} fail, so what is served may be stale."
      - alert: ZonesyncZonePinned
        expr: >-
          (max by (namespace, zone) (zonesync_zone_pinned{namespace="$NAMESPACE"})
          or (max by (namespace, zone) (last_over_time(zonesync_zone_pinned{namespace="$NAMESPACE"}[10m]))
          unless on (namespace) zonesync_unreconciled_zones{namespace="$NAMESPACE"} == 0)) == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Zone {{ $labels.zone }} is pinned, and takes no change until you run zonesync resume {{ $labels.zone }}."
      - alert: ZonesyncZoneExpiresSoon
        expr: >-
          0 < (max by (namespace, zone) (zonesync_zone_expiry_seconds{namespace="$NAMESPACE"})
          or (max by (namespace, zone) (last_over_time(zonesync_zone_expiry_seconds{namespace="$NAMESPACE"}[10m]))
          unless on (namespace) zonesync_unreconciled_zones{namespace="$NAMESPACE"} == 0)) < 86400
          and (max by (namespace, zone) (zonesync_zone_synced{namespace="$NAMESPACE"})
          or (max by (namespace, zone) (last_over_time(zonesync_zone_synced{namespace="$NAMESPACE"}[10m]))
          unless on (namespace) zonesync_unreconciled_zones{namespace="$NAMESPACE"} == 0)) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Zone {{ $labels.zone }} expires in {{ $value | humanizeDuration }}, unless a primary answers."
      - alert: ZonesyncZoneExpired
        expr: >-
          (max by (namespace, zone) (zonesync_zone_expired{namespace="$NAMESPACE"})
          or (max by (namespace, zone) (last_over_time(zonesync_zone_expired{namespace="$NAMESPACE"}[10m]))
          unless on (namespace) zonesync_unreconciled_zones{namespace="$NAMESPACE"} == 0)) == 1
        labels: { severity: critical }
        annotations:
          summary: "Zone {{ $labels.zone }} has expired, and is served stale or withdrawn."
      - alert: ZonesyncSignaturesExpireSoon
        expr: >-
          (max by (namespace, zone) (zonesync_zone_signature_expiry_seconds{namespace="$NAMESPACE"})
          or (max by (namespace, zone) (last_over_time(zonesync_zone_signature_expiry_seconds{namespace="$NAMESPACE"}[10m]))
          unless on (namespace) zonesync_unreconciled_zones{namespace="$NAMESPACE"} == 0)) > 0
          and (max by (namespace, zone) (zonesync_zone_signatures_expiring{namespace="$NAMESPACE"})
          or (max by (namespace, zone) (last_over_time(zonesync_zone_signatures_expiring{namespace="$NAMESPACE"}[10m]))
          unless on (namespace) zonesync_unreconciled_zones{namespace="$NAMESPACE"} == 0)) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A signature in Zone {{ $labels.zone }} expires in {{ $value | humanizeDuration }}, and has not been renewed."
      - alert: ZonesyncSignaturesExpired
        expr: >-
          (max by (namespace, zone) (zonesync_zone_signature_expiry_seconds{namespace="$NAMESPACE"})
          or (max by (namespace, zone) (last_over_time(zonesync_zone_signature_expiry_seconds{namespace="$NAMESPACE"}[10m]))
          unless on (namespace) zonesync_unreconciled_zones{namespace="$NAMESPACE"} == 0)) <= 0
        labels: { severity: critical }
        annotations:
          summary: "A signature in Zone {{ $labels.zone }} has expired, so validating clients fail."
      - alert: ZonesyncDelegationFailing
        expr: >-
          max by (namespace, zone) (zonesync_loader_failing_delegations{namespace="$NAMESPACE"}) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "No name server of a delegation in Zone {{ $labels.zone }} answers: see status.replicas."
      - alert: ZonesyncQueriesShed
        expr: >-
          sum by (namespace, zone) (rate(zonesync_loader_shed_queries_total{namespace="$NAMESPACE"}[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Queries for Zone {{ $labels.zone }} are shed: find the client in the loader's log, or add replicas."
      - alert: ZonesyncFolderNotWritten
        expr: >-
          max by (namespace, pod) (zonesync_loader_unsaved_zones{namespace="$NAMESPACE"}) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The loader in {{ $labels.pod }} cannot write its folder: free the node's disk, or delete the pod."
      - alert: ZonesyncNotifyRefused
        expr: >-
          sum by (namespace, zone) (increase(zonesync_notifies_total{namespace="$NAMESPACE", zone!="", result="refused"}[1h])) > 0
          unless sum by (namespace, zone) (increase(zonesync_notifies_total{namespace="$NAMESPACE", result="accepted"}[1h])) > 0
        for: 15m
        labels: { severity: info }
        annotations:
          summary: "Every NOTIFY for Zone {{ $labels.zone }} is refused: see status.lastRefusedNotify."
