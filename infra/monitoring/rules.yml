# What the platform cannot report by itself. docs/operations.md says what to do.
groups:
  - name: fleetbid
    rules:
      - alert: ProcessDown
        expr: up{job="fleetbid"} == 0 or absent(up{job="fleetbid"})
        for: 2m
      - alert: DatabaseDown
        expr: min(fleetbid_database_up) == 0
        for: 1m
      - alert: ScheduleStalled
        expr: max(fleetbid_schedule_lag_seconds) > 180
      - alert: OutboxStalled
        expr: max(fleetbid_outbox_age_seconds) > 60
      - alert: ConsumerLagging
        expr: sum by (service) (fleetbid_consumer_lag_events) > 1000
        for: 5m
      - alert: GateAnsweredLate
        expr: sum by (market) (increase(fleetbid_gate_seconds_left_bucket{le=~"300(.0)?"}[15m])) > 0
      - alert: LogLinesLost
        expr: increase(fleetbid_log_lines_lost_total[15m]) > 0
      - alert: PlatformAlert
        expr: max by (kind, severity) (fleetbid_alerts_active) > 0
