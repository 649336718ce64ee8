# Faults of the service. docs/on-call.md says what to do about each.
groups:
  - name: aftershock-service
    rules:
      - alert: AftershockDown
        expr: up{job="aftershock"} == 0 or absent(up{job="aftershock"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Aftershock does not answer, so no market alert can fire.
      - alert: AftershockBehind
        expr: aftershock_watermark_delay_seconds > 60
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Aftershock is over a minute behind Kafka, or cannot reach it.
      - alert: AftershockMissedMessages
        expr: increase(aftershock_offset_gaps_total[15m]) > 0
        labels: { severity: critical }
        annotations:
          summary: A saved offset was of no use ({{ $labels.reason }}), so jumps may have been missed.
      - alert: AftershockRejecting
        expr: sum without (reason) (increase(aftershock_rejected_total[15m]))
          > 0.05 * sum without (type) (increase(aftershock_events_total[15m]))
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Over one event is rejected for every twenty applied; the log has examples.
      - alert: AftershockReceiverDown
        expr: aftershock_receiver_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Alerts are not reaching {{ $labels.receiver }}.
      - alert: AftershockAlertsDropped
        expr: increase(aftershock_alerts_dropped_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: Alerts for {{ $labels.receiver }} were given up.
      - alert: AftershockCannotSave
        expr: increase(aftershock_save_failures_total[5m]) > 0
        labels: { severity: critical }
        annotations:
          summary: The checkpoint or archive cannot be written; check the disk.
      - alert: AftershockCheckpointDamaged
        expr: increase(aftershock_checkpoint_fallbacks_total[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: The service resumed from an older checkpoint, because the last was damaged.
      - alert: AftershockSymbolSplit
        expr: aftershock_symbol_split == 1
        labels: { severity: warning }
        annotations:
          summary: The ticks of {{ $labels.market }} come on two partitions, so its bars and activity are wrong.
