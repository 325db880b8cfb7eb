apiVersion: 1
providers:
  - name: dot16
    type: file
    options:
      path: /etc/grafana/dashboards
