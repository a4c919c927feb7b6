route:
  receiver: operators
  group_by: [alertname, service]
  routes:
    # The twin's alerts on the structures. A storm over the whole farm is one notification, and
    # since they stay open for weeks, a reminder comes only daily.
    - matchers: ['source="windtwin"']
      group_by: [farm, alertname]
      repeat_interval: 24h

receivers:
  # Nobody is told until this has email_configs, webhook_configs or the like. To reach one through
  # the host's proxy, give it `http_config: {proxy_from_environment: true}`.
  - name: operators
