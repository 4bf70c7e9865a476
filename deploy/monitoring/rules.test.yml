# promtool test rules rules.test.yml
rule_files: [rules.yml]

tests:
  - name: a quiet proxy is quiet though all its calls fail
    interval: 1m
    input_series:
      - series: 'gateway_uptime_seconds{instance="a"}'
        values: 0+60x40
      - series: 'gateway_requests_total{instance="a"}'
        values: 0+2x40
      - series: 'gateway_blocks_total{instance="a",control="unavailable"}'
        values: 0+2x40
      - series: 'gateway_cost_usd_total{instance="a"}'
        values: 0x30 0+0.01x9
      - series: 'gateway_request_duration_seconds_bucket{instance="a",control="total",le="0.5"}'
        values: 0+0x40
      - series: 'gateway_request_duration_seconds_bucket{instance="a",control="total",le="1.0"}'
        values: 0+2x40
      - series: 'gateway_request_duration_seconds_bucket{instance="a",control="total",le="+Inf"}'
        values: 0+2x40
      - series: 'gateway_request_duration_seconds_count{instance="a",control="total"}'
        values: 0+2x40
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 40m
        exp_samples: []

  - name: steady spending since a recent start is no spike
    interval: 1m
    input_series:
      - series: 'gateway_uptime_seconds{instance="a"}'
        values: 0+60x40
      - series: 'gateway_cost_usd_total{instance="a"}'
        values: 0+1x40
    alert_rule_test:
      - {eval_time: 16m, alertname: ChaperoneCostSpike, exp_alerts: []}
      - {eval_time: 40m, alertname: ChaperoneCostSpike, exp_alerts: []}

  - name: an upstream that fails is an error rate
    interval: 1m
    input_series:
      - series: 'gateway_uptime_seconds{instance="a"}'
        values: 0+60x40
      - series: 'gateway_requests_total{instance="a"}'
        values: 0+100x40
      - series: 'gateway_blocks_total{instance="a",control="unavailable"}'
        values: 0x40
      - series: 'gateway_upstream_errors_total{instance="a",kind="5xx"}'
        values: 0+6x40
      - series: 'gateway_request_duration_seconds_bucket{instance="a",control="total",le="0.5"}'
        values: 0+100x40
      - series: 'gateway_request_duration_seconds_bucket{instance="a",control="total",le="1.0"}'
        values: 0+100x40
      - series: 'gateway_request_duration_seconds_bucket{instance="a",control="total",le="+Inf"}'
        values: 0+100x40
      - series: 'gateway_request_duration_seconds_count{instance="a",control="total"}'
        values: 0+100x40
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="ChaperoneErrorRate"}', value: 1}

  - name: every rule can fire
    interval: 1m
    input_series:
      - series: 'gateway_uptime_seconds{instance="a"}'
        values: 0+60x40
      - series: 'up{instance="a",job="chaperone"}'
        values: 0x40
      - series: 'gateway_requests_total{instance="a"}'
        values: 0+100x40
      - series: 'gateway_blocks_total{instance="a",control="unavailable"}'
        values: 0+6x40
      - series: 'gateway_blocks_total{instance="a",control="rate_limiting"}'
        values: 0+50x40
      - series: 'process_resident_memory_bytes{instance="a"}'
        values: 91+0x40
      - series: 'gateway_memory_limit_bytes{instance="a"}'
        values: 100+0x40
      - series: 'gateway_findings_total{instance="a",type="PROMPT_INJECTION"}'
        values: 0x38 1 1
      - series: 'gateway_auth_failures_total{instance="a"}'
        values: 0+5x40
      - series: 'gateway_cost_usd_total{instance="a"}'
        values: 0x30 0+1x9
      - series: 'gateway_anomalies_total{instance="a",type="probing"}'
        values: 0x38 1 1
      - series: 'gateway_store_errors_total{instance="a"}'
        values: 0+1x40
      - series: 'gateway_audit_errors_total{instance="a"}'
        values: 0+1x40
      - series: 'gateway_reload_failed{instance="a"}'
        values: 1+0x40
      - series: 'gateway_alert_deliveries_total{instance="a",channel="ops",outcome="failed"}'
        values: _x38 1 1
      - series: 'gateway_request_duration_seconds_bucket{instance="a",control="total",le="0.5"}'
        values: 0+97x40
      - series: 'gateway_request_duration_seconds_bucket{instance="a",control="total",le="1.0"}'
        values: 0+100x40
      - series: 'gateway_request_duration_seconds_bucket{instance="a",control="total",le="+Inf"}'
        values: 0+100x40
      - series: 'gateway_request_duration_seconds_count{instance="a",control="total"}'
        values: 0+100x40
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="ChaperoneDown"}', value: 1}
          - {labels: '{alertname="ChaperoneErrorRate"}', value: 1}
          - {labels: '{alertname="ChaperoneSlowDecisions"}', value: 1}
          - {labels: '{alertname="ChaperoneMemory"}', value: 1}
          - {labels: '{alertname="ChaperoneBlockRate"}', value: 1}
          - {labels: '{alertname="ChaperoneInjection"}', value: 1}
          - {labels: '{alertname="ChaperoneFailedSignIns"}', value: 1}
          - {labels: '{alertname="ChaperoneCostSpike"}', value: 1}
          - {labels: '{alertname="ChaperoneRateLimits"}', value: 1}
          - {labels: '{alertname="ChaperoneAnomaly"}', value: 1}
          - {labels: '{alertname="ChaperoneStoreErrors"}', value: 1}
          - {labels: '{alertname="ChaperoneAuditErrors"}', value: 1}
          - {labels: '{alertname="ChaperoneReloadFailed"}', value: 1}
          - {labels: '{alertname="ChaperoneAlertsUndelivered"}', value: 1}
