# Alerts show on Alertmanager's own page. Give the receiver a channel to have them sent on.
route:
  receiver: desk
  group_by: [alertname, symbol]
  group_wait: 1s

receivers:
  - name: desk
