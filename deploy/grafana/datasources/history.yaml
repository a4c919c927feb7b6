apiVersion: 1
datasources:
  - name: windtwin history
    # Fixed, because the dashboards refer to it.
    uid: windtwin-history
    type: grafana-postgresql-datasource
    access: proxy
    url: postgres:5432
    # Whoever may view a dashboard can send any SQL as this user. See ../../postgres/reader.sh.
    user: windtwin_reader
    editable: false
    secureJsonData:
      password: $__file{/run/secrets/reader_password}
    jsonData:
      database: windtwin
      # The connection stays within the stack's own network.
      sslmode: disable
      postgresVersion: 1500
      # Grafana's default of 100 could take every connection that the server has.
      maxOpenConns: 10
      maxIdleConns: 10
