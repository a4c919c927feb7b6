apiVersion: 1
providers:
  - name: windtwin
    type: file
    folder: windtwin
    # They are generated, so an upgrade would discard any change.
    allowUiUpdates: false
    updateIntervalSeconds: 30
    options:
      path: /etc/grafana/dashboards
