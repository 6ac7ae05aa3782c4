apiVersion: 1
providers:
  - name: gatetrail
    folder: gatetrail
    type: file
    options:
      path: /etc/grafana/dashboards
