# The proxy's own default alerts, and those that it cannot send about itself.
# No text here quotes the `endpoint` label, which an agent may have chosen.
groups:
  - name: chaperone
    rules:
      - alert: ChaperoneDown
        expr: up{job="chaperone"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Chaperone cannot be scraped"

      - alert: ChaperoneErrorRate
        expr: |
          (
            sum by (instance) (increase(gateway_blocks_total{control="unavailable"}[5m]))
            + (
              sum by (instance) (increase(gateway_upstream_errors_total[5m]))
              or 0 * sum by (instance) (gateway_uptime_seconds)
            )
          ) / (sum by (instance) (increase(gateway_requests_total[5m])) >= 50) > 0.05
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Over 5% of the calls are failing"

      - alert: ChaperoneSlowDecisions
        expr: |
          histogram_quantile(0.99, sum by (instance, le) (
            rate(gateway_request_duration_seconds_bucket{control="total"}[5m])
          )) > 0.5
          and sum by (instance) (increase(gateway_request_duration_seconds_count{control="total"}[5m])) >= 100
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The 99th percentile of the time to decide is above 500 ms"

      - alert: ChaperoneMemory
        expr: process_resident_memory_bytes / gateway_memory_limit_bytes > 0.9
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Memory is above 90% of its limit"

      - alert: ChaperoneBlockRate
        expr: |
          sum by (instance) (increase(gateway_blocks_total[5m]))
          / (sum by (instance) (increase(gateway_requests_total[5m])) >= 50) > 0.5
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Over half of the calls are refused"

      - alert: ChaperoneInjection
        expr: increase(gateway_findings_total{type="PROMPT_INJECTION"}[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A prompt injection was found"

      - alert: ChaperoneFailedSignIns
        expr: increase(gateway_auth_failures_total[5m]) > 20
        labels: {severity: warning}
        annotations:
          summary: "Many sign-ins are failing"

      - alert: ChaperoneCostSpike
        expr: |
          (sum by (instance) (increase(gateway_cost_usd_total[15m])) >= 1)
          > 5 * (
            sum by (instance) (increase(gateway_cost_usd_total[6h] offset 15m))
            * 900 / clamp_max(sum by (instance) (gateway_uptime_seconds offset 15m), 21600)
            or 0 * sum by (instance) (gateway_uptime_seconds offset 15m)
          )
          and on (instance) gateway_uptime_seconds >= 1800
        labels: {severity: warning}
        annotations:
          summary: "Spending is over five times that of the last six hours"

      - alert: ChaperoneRateLimits
        expr: increase(gateway_blocks_total{control="rate_limiting"}[5m]) > 50
        labels: {severity: warning}
        annotations:
          summary: "Rate limits are often hit"

      - alert: ChaperoneAnomaly
        expr: increase(gateway_anomalies_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "An agent behaves unusually ({{ $labels.type }})"

      - alert: ChaperoneStoreErrors
        expr: increase(gateway_store_errors_total[5m]) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The store is failing"

      - alert: ChaperoneAuditErrors
        expr: increase(gateway_audit_errors_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "The audit log is losing records"

      - alert: ChaperoneReloadFailed
        expr: gateway_reload_failed == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The files have errors, and the old policy is still in force"

      - alert: ChaperoneAlertsUndelivered
        expr: |
          gateway_alert_deliveries_total{outcome!="delivered"}
          > (
            gateway_alert_deliveries_total offset 30m
            or 0 * gateway_alert_deliveries_total
          )
        labels: {severity: warning}
        annotations:
          summary: "Alerts are not reaching {{ $labels.channel }}"
