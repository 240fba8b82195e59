# Alerts show on Alertmanager's own page. Give the receiver a channel to have them sent on.
route:
  receiver: desk
  # Each alert is a group of its own. One that joined a group would wait for group_interval.
  group_by: ["..."]
  group_wait: 1s

receivers:
  - name: desk
