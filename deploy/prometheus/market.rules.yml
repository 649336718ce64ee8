# The service's own alerts, passed on. Leave this file out if the service sends them to Alertmanager
# itself, or each comes twice. docs/on-call.md says what to do about each.
groups:
  - name: aftershock-markets
    rules:
      - alert: SystemStress
        expr: aftershock_alert_active{name="SystemStress"} == 1
        labels: { severity: critical }
        annotations:
          summary: Jump risk across all markets is far above normal; review the whole book.
      - alert: LargeMove
        expr: aftershock_alert_active{name="LargeMove"} == 1
        labels: { severity: warning }
        annotations:
          summary: There is a large move in {{ $labels.market }} since its previous close; review exposure.
      - alert: JumpCluster
        expr: aftershock_alert_active{name="JumpCluster"} == 1
        labels: { severity: warning }
        annotations:
          summary: Jumps are clustering in {{ $labels.market }}; expect more large moves, and review exposure.
      - alert: Contagion
        expr: aftershock_alert_active{name="Contagion"} == 1
        labels: { severity: warning }
        annotations:
          summary: Stress is spreading to {{ $labels.market }}; review it even if it has not moved.
      - alert: VarBreachCluster
        expr: aftershock_alert_active{name="VarBreachCluster"} == 1
        labels: { severity: warning }
        annotations:
          summary: Breaches of VaR are clustering in {{ $labels.market }}; treat its VaR as too low.
      - alert: ActivityBurst
        expr: aftershock_alert_active{name="ActivityBurst"} == 1
        labels: { severity: warning }
        annotations:
          summary: Trading in {{ $labels.market }} is far above its norm; look for news or a large order.
      - alert: FeedStale
        expr: aftershock_alert_active{name="FeedStale", market="all"} == 1
        labels: { severity: critical }
        annotations:
          summary: Market data has stopped, so stress reads too low; check Kafka and what writes to it.
      - alert: FeedStale
        expr: aftershock_alert_active{name="FeedStale", market!="all"} == 1
        labels: { severity: warning }
        annotations:
          summary: Data for {{ $labels.market }} is overdue, so its stress reads too low.
      - alert: ModelStale
        expr: aftershock_alert_active{name="ModelStale"} == 1
        labels: { severity: warning }
        annotations:
          summary: The model is old; see why the nightly run gives none.
