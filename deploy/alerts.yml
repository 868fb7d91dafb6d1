groups:
  - name: liverank
    rules:
      - alert: LiverankDown
        expr: up{job="liverank"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
      - alert: LiverankNotReady
        expr: liverank_ready == 0 or on (instance) liverank_store_ready == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has not caught up, or waits for another role or for NATS."
      - alert: LiverankStoreStuck
        expr: liverank_store_lag_entries != 0 and changes(liverank_store_position[2m]) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The {{ $labels.store }} at {{ $labels.instance }} is stuck or cut off."
      - alert: LiverankStoreLags
        expr: liverank_store_lag_entries > 1000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.store }} at {{ $labels.instance }} stays behind the writers."
      - alert: LiverankSnapshotsFail
        expr: increase(liverank_snapshot_failures_total[10m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "Snapshots fail at {{ $labels.instance }}, so the log grows. Check the disk."
      - alert: LiverankWalksRegrow
        expr: increase(liverank_walk_growths_total[30m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps losing its place in the change feed."
      # AwaitChanges is a long poll, which runs out whenever nothing is written.
      - alert: LiverankCallsFail
        expr: |
          sum by (instance) (rate(liverank_rpc_seconds_count{code=~"Unavailable|DeadlineExceeded|Internal|DataLoss|ResourceExhausted", method!="AwaitChanges"}[5m]))
            / sum by (instance) (rate(liverank_rpc_seconds_count[5m])) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Over 5% of the calls to {{ $labels.instance }} fail."
      - alert: LiverankSyncKeepsWal
        expr: liverank_sync_wal_kept_bytes > 5e9
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The slot of {{ $labels.instance }} keeps over 5 GB of WAL, and the database's disk may fill."
      - alert: LiverankSyncLags
        expr: liverank_sync_following == 0 or liverank_sync_lag_seconds > 60
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The sync at {{ $labels.instance }} is cut off, still copying, or behind its table."
