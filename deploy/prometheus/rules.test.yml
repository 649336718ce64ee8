# promtool test rules deploy/prometheus/rules.test.yml
rule_files: [market.rules.yml, service.rules.yml]

tests:
  - name: SystemStress for all follows the service
    interval: 1m
    input_series:
      - { series: 'aftershock_alert_active{name="SystemStress", market="all"}', values: 0 1 1 0 }
    alert_rule_test:
      - { alertname: SystemStress, eval_time: 0m }
      - alertname: SystemStress
        eval_time: 1m
        exp_alerts:
          - exp_labels: { name: SystemStress, market: all, severity: critical }
            exp_annotations:
              summary: Jump risk across all markets is far above normal; review the whole book.
      - { alertname: SystemStress, eval_time: 3m }
  - name: LargeMove for SPX follows the service
    interval: 1m
    input_series:
      - { series: 'aftershock_alert_active{name="LargeMove", market="SPX"}', values: 0 1 1 0 }
    alert_rule_test:
      - { alertname: LargeMove, eval_time: 0m }
      - alertname: LargeMove
        eval_time: 1m
        exp_alerts:
          - exp_labels: { name: LargeMove, market: SPX, severity: warning }
            exp_annotations:
              summary: There is a large move in SPX since its previous close; review exposure.
      - { alertname: LargeMove, eval_time: 3m }
  - name: JumpCluster for SPX follows the service
    interval: 1m
    input_series:
      - { series: 'aftershock_alert_active{name="JumpCluster", market="SPX"}', values: 0 1 1 0 }
    alert_rule_test:
      - { alertname: JumpCluster, eval_time: 0m }
      - alertname: JumpCluster
        eval_time: 1m
        exp_alerts:
          - exp_labels: { name: JumpCluster, market: SPX, severity: warning }
            exp_annotations:
              summary: Jumps are clustering in SPX; expect more large moves, and review exposure.
      - { alertname: JumpCluster, eval_time: 3m }
  - name: Contagion for SPX follows the service
    interval: 1m
    input_series:
      - { series: 'aftershock_alert_active{name="Contagion", market="SPX"}', values: 0 1 1 0 }
    alert_rule_test:
      - { alertname: Contagion, eval_time: 0m }
      - alertname: Contagion
        eval_time: 1m
        exp_alerts:
          - exp_labels: { name: Contagion, market: SPX, severity: warning }
            exp_annotations:
              summary: Stress is spreading to SPX; review it even if it has not moved.
      - { alertname: Contagion, eval_time: 3m }
  - name: VarBreachCluster for SPX follows the service
    interval: 1m
    input_series:
      - { series: 'aftershock_alert_active{name="VarBreachCluster", market="SPX"}', values: 0 1 1 0 }
    alert_rule_test:
      - { alertname: VarBreachCluster, eval_time: 0m }
      - alertname: VarBreachCluster
        eval_time: 1m
        exp_alerts:
          - exp_labels: { name: VarBreachCluster, market: SPX, severity: warning }
            exp_annotations:
              summary: Breaches of VaR are clustering in SPX; treat its VaR as too low.
      - { alertname: VarBreachCluster, eval_time: 3m }
  - name: ActivityBurst for SPX follows the service
    interval: 1m
    input_series:
      - { series: 'aftershock_alert_active{name="ActivityBurst", market="SPX"}', values: 0 1 1 0 }
    alert_rule_test:
      - { alertname: ActivityBurst, eval_time: 0m }
      - alertname: ActivityBurst
        eval_time: 1m
        exp_alerts:
          - exp_labels: { name: ActivityBurst, market: SPX, severity: warning }
            exp_annotations:
              summary: Trading in SPX is far above its norm; look for news or a large order.
      - { alertname: ActivityBurst, eval_time: 3m }
  - name: FeedStale for all follows the service
    interval: 1m
    input_series:
      - { series: 'aftershock_alert_active{name="FeedStale", market="all"}', values: 0 1 1 0 }
    alert_rule_test:
      - { alertname: FeedStale, eval_time: 0m }
      - alertname: FeedStale
        eval_time: 1m
        exp_alerts:
          - exp_labels: { name: FeedStale, market: all, severity: critical }
            exp_annotations:
              summary: Market data has stopped, so stress reads too low; check Kafka and what writes to it.
      - { alertname: FeedStale, eval_time: 3m }
  - name: FeedStale for SPX follows the service
    interval: 1m
    input_series:
      - { series: 'aftershock_alert_active{name="FeedStale", market="SPX"}', values: 0 1 1 0 }
    alert_rule_test:
      - { alertname: FeedStale, eval_time: 0m }
      - alertname: FeedStale
        eval_time: 1m
        exp_alerts:
          - exp_labels: { name: FeedStale, market: SPX, severity: warning }
            exp_annotations:
              summary: Data for SPX is overdue, so its stress reads too low.
      - { alertname: FeedStale, eval_time: 3m }
  - name: ModelStale for all follows the service
    interval: 1m
    input_series:
      - { series: 'aftershock_alert_active{name="ModelStale", market="all"}', values: 0 1 1 0 }
    alert_rule_test:
      - { alertname: ModelStale, eval_time: 0m }
      - alertname: ModelStale
        eval_time: 1m
        exp_alerts:
          - exp_labels: { name: ModelStale, market: all, severity: warning }
            exp_annotations:
              summary: The model is old; see why the nightly run gives none.
      - { alertname: ModelStale, eval_time: 3m }
  - name: one failed scrape is let pass
    interval: 1m
    input_series:
      - { series: 'up{job="aftershock"}', values: 1 0 1 0 0 0 1 }
    alert_rule_test:
      - { alertname: AftershockDown, eval_time: 1m }
      - alertname: AftershockDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: { job: aftershock, severity: critical }
            exp_annotations:
              summary: Aftershock does not answer, so no market alert can fire.
      - { alertname: AftershockDown, eval_time: 6m }
  - name: a short backlog is let pass
    interval: 1m
    input_series:
      - { series: 'aftershock_watermark_delay_seconds', values: 2 90 2 90 150 210 2 }
    alert_rule_test:
      - { alertname: AftershockBehind, eval_time: 1m }
      - alertname: AftershockBehind
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: Aftershock is over a minute behind Kafka, or cannot reach it.
      - { alertname: AftershockBehind, eval_time: 6m }
  - name: a gap is reported for a quarter of an hour
    interval: 1m
    input_series:
      - { series: 'aftershock_offset_gaps_total{reason="expired"}', values: 0 0 1x30 }
    alert_rule_test:
      - { alertname: AftershockMissedMessages, eval_time: 1m }
      - alertname: AftershockMissedMessages
        eval_time: 3m
        exp_alerts:
          - exp_labels: { reason: expired, severity: critical }
            exp_annotations:
              summary: A saved offset was of no use (expired), so jumps may have been missed.
      - { alertname: AftershockMissedMessages, eval_time: 20m }
  - name: a few rejections are let pass
    interval: 1m
    input_series:
      - { series: 'aftershock_events_total{type="trade"}', values: 0+100x60 }
      - { series: 'aftershock_rejected_total{reason="bad_value"}', values: 0+1x20 70+50x10 570x30 }
    alert_rule_test:
      - { alertname: AftershockRejecting, eval_time: 19m }
      - alertname: AftershockRejecting
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: Over one event is rejected for every twenty applied; the log has examples.
      - { alertname: AftershockRejecting, eval_time: 55m }
  - name: one failed attempt is let pass
    interval: 1m
    input_series:
      - { series: 'aftershock_receiver_up{receiver="desk"}', values: 1 0 1 0 0 0 1 }
    alert_rule_test:
      - { alertname: AftershockReceiverDown, eval_time: 1m }
      - alertname: AftershockReceiverDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: { receiver: desk, severity: critical }
            exp_annotations:
              summary: Alerts are not reaching desk.
      - { alertname: AftershockReceiverDown, eval_time: 6m }
  - name: a dropped alert is reported
    interval: 1m
    input_series:
      - { series: 'aftershock_alerts_dropped_total{receiver="desk"}', values: 0 0 1x30 }
    alert_rule_test:
      - { alertname: AftershockAlertsDropped, eval_time: 1m }
      - alertname: AftershockAlertsDropped
        eval_time: 3m
        exp_alerts:
          - exp_labels: { receiver: desk, severity: warning }
            exp_annotations:
              summary: Alerts for desk were given up.
      - { alertname: AftershockAlertsDropped, eval_time: 20m }
  - name: failed saves are reported until they end
    interval: 1m
    input_series:
      - { series: 'aftershock_save_failures_total', values: 0 0 12 24x20 }
    alert_rule_test:
      - { alertname: AftershockCannotSave, eval_time: 1m }
      - alertname: AftershockCannotSave
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: The checkpoint or archive cannot be written; check the disk.
      - { alertname: AftershockCannotSave, eval_time: 10m }
  - name: a fallback is reported across the restart
    interval: 1m
    input_series:
      - { series: 'aftershock_checkpoint_fallbacks_total', values: 0 0 _ _ 1x70 }
    alert_rule_test:
      - { alertname: AftershockCheckpointDamaged, eval_time: 1m }
      - alertname: AftershockCheckpointDamaged
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: The service resumed from an older checkpoint, because the last was damaged.
      - { alertname: AftershockCheckpointDamaged, eval_time: 70m }
  - name: a symbol on two partitions is named while that lasts
    interval: 1m
    input_series:
      - { series: 'aftershock_symbol_split{market="IBM"}', values: _ 1 1 stale }
    alert_rule_test:
      - alertname: AftershockSymbolSplit
        eval_time: 2m
        exp_alerts:
          - exp_labels: { market: IBM, severity: warning }
            exp_annotations:
              summary: The ticks of IBM come on two partitions, so its bars and activity are wrong.
      - { alertname: AftershockSymbolSplit, eval_time: 4m }
  - name: a target that has gone is down
    interval: 1m
    input_series:
      - { series: 'up{job="other"}', values: 1x5 }
    alert_rule_test:
      - alertname: AftershockDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { job: aftershock, severity: critical }
            exp_annotations:
              summary: Aftershock does not answer, so no market alert can fire.
