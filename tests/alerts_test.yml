# For `promtool test rules`: a healthy store raises nothing, and each fault its own alert.
rule_files: [../deploy/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="liverank", instance="well"}', values: 1x20}
      - {series: 'liverank_store_ready{instance="well"}', values: 1x20}
      - {series: 'liverank_store_lag_entries{instance="well"}', values: 3x20}
      - {series: 'liverank_store_position{instance="well"}', values: 0+50x20}
      - {series: 'liverank_walk_growths_total{instance="well"}', values: 1x20}
      - {series: 'liverank_rpc_seconds_count{instance="well", code="Ok"}', values: 0+100x20}
      - {series: 'liverank_rpc_seconds_count{instance="well", code="NotFound"}', values: 0+100x20}
      - {series: 'liverank_rpc_seconds_count{instance="well", code="DeadlineExceeded", method="AwaitChanges"}', values: 0+100x20}
      - {series: 'liverank_ready{instance="well"}', values: 1x20}
      - {series: 'liverank_sync_wal_kept_bytes{instance="well"}', values: 2e7x20}
      - {series: 'liverank_sync_following{instance="well"}', values: 1x20}
      - {series: 'liverank_sync_lag_seconds{instance="well"}', values: 0.01x20}
      - {series: 'liverank_ready{instance="waiting"}', values: 0x20}
      - {series: 'liverank_rpc_seconds_count{instance="waiting", code="DeadlineExceeded", method="ListTop"}', values: 0+9x20}
      - {series: 'liverank_ready{instance="ill"}', values: 0x20}
      - {series: 'up{job="liverank", instance="ill"}', values: 0x20}
      - {series: 'liverank_store_ready{instance="ill"}', values: 0x20}
      - {series: 'liverank_store_lag_entries{instance="ill"}', values: 2000x20}
      - {series: 'liverank_store_position{instance="ill"}', values: 7x20}
      - {series: 'liverank_snapshot_failures_total{instance="ill"}', values: 0+5x20}
      - {series: 'liverank_walk_growths_total{instance="ill"}', values: 0+1x20}
      - {series: 'liverank_rpc_seconds_count{instance="ill", code="Unavailable"}', values: 0+9x20}
      - {series: 'liverank_sync_wal_kept_bytes{instance="ill"}', values: 6e9x20}
      - {series: 'liverank_sync_following{instance="ill"}', values: 0x20}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - {labels: '{instance="ill"}', value: 9}
          - {labels: '{instance="waiting"}', value: 2}
