# Alerting rules to start from. List this file under `rule_files`.
groups:
  - name: wa-gateway
    rules:
      - alert: GatewayDown
        expr: absent(wa_gateway_build_info)
        for: 2m
        annotations:
          summary: The gateway or its database does not answer.
      - alert: GatewayHasNoWorker
        expr: wa_gateway_processes{role="worker"} == 0
        for: 2m
        annotations:
          summary: No worker runs, so nothing is delivered.
      - alert: GatewayJobStalled
        expr: wa_gateway_job_stalled == 1
        for: 1m
        annotations:
          summary: The job {{ $labels.kind }} has work and makes no progress.
      - alert: GatewayItemsSetAside
        expr: wa_gateway_set_aside > 0
        annotations:
          summary: The job {{ $labels.kind }} could not handle some items. Run wa-gateway doctor.
      - alert: GatewayQueueIsFailing
        expr: wa_gateway_problems{kind=~".+_failing"} > 0
        for: 15m
        annotations:
          summary: The problem {{ $labels.kind }} has lasted for 15 minutes. Run wa-gateway doctor.
      - alert: GatewayAccountDown
        expr: wa_gateway_account_down == 1
        for: 10m
        annotations:
          summary: Account {{ $labels.account_id }} is not connected.
      - alert: GatewayDeliveriesAreLate
        expr: wa_gateway_delivery_backlog_age_seconds > 900 and wa_gateway_webhook_active == 1
        annotations:
          summary: Webhook {{ $labels.webhook_id }} has a delivery older than 15 minutes.
      - alert: GatewayDeliveriesGivenUp
        expr: increase(wa_gateway_delivery_attempts_total{status="dead"}[15m]) > 0
        annotations:
          summary: Deliveries to {{ $labels.webhook_id }} used up their retries. Recover them.
      - alert: GatewayHasUndeliveredEvents
        expr: wa_gateway_deliveries_undelivered > 0
        for: 5m
        annotations:
          summary: Webhook {{ $labels.webhook_id }} has undelivered events. Recover or dismiss them.
      - alert: GatewaySendsAreLate
        expr: wa_gateway_send_queue_age_seconds > 3600
        annotations:
          summary: Account {{ $labels.account_id }} has had a send queued for an hour.
      - alert: GatewayBackupIsOld
        expr: time() - wa_gateway_last_backup_timestamp_seconds > 2 * 86400
        annotations:
          summary: There has been no backup for two days.
