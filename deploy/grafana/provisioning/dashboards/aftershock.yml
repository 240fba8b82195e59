apiVersion: 1
providers:
  - name: Aftershock
    folder: Aftershock
    type: file
    options: {path: /etc/grafana/dashboards}
