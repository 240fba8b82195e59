# Alerts about the service. Alerts about the market come from the service itself.
groups:
  - name: aftershock
    rules:
      - alert: AftershockDown
        expr: up{job="aftershock"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: AftershockNotReady
        expr: aftershock_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not ready: /readyz says why"

      # A wide market's state is saved every 10 s or so, and its alerts at once.
      - alert: AftershockLagging
        expr: aftershock_lag_seconds > 30
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is {{ $value | humanizeDuration }} behind its input"

      # Prometheus knows no trading hours: mute these two in Alertmanager while your markets are shut.
      - alert: AftershockFeedSilent
        expr: sum(rate(aftershock_events_total[2m])) == 0 and sum(aftershock_symbols) > 0
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: No events have come for five minutes

      - alert: AftershockExchangeSilent
        expr: sum by (feed) (rate(aftershock_feed_events_total[2m])) == 0
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.feed }} feed has sent no events for five minutes"

      - alert: AftershockFeedDisconnected
        expr: max by (feed) (aftershock_feed_connected) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The {{ $labels.feed }} feed is not connected"

      # Rejections on arrival. The cleaning rules set aside much of any ordinary feed.
      - record: aftershock:rejected:rate5m
        expr: >-
          sum(rate(aftershock_rejections_total{reason=~"malformed|bad_(symbol|time|price|size|news)|crossed_quote|too_.*"}[5m]))

      - alert: AftershockRejecting
        expr: aftershock:rejected:rate5m / (aftershock:rejected:rate5m + sum(rate(aftershock_events_total[5m]))) > 0.2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of events are rejected: see /v1/rejections"

      - alert: AftershockSymbolsUnpriced
        expr: sum(aftershock_symbols_unpriced) > 0
        labels: {severity: warning}
        annotations:
          summary: "The ticks of {{ $value }} symbols mostly set no price: see the data_quality alerts"

      - alert: AftershockRefitFailing
        expr: sum(increase(aftershock_refits_total{outcome="failed"}[30m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "A fit of the contagion graph failed: see the data_quality alerts"

      - alert: AftershockDeliveryFailing
        expr: max by (output) (aftershock_output_blocked) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Alerts cannot be delivered to {{ $labels.output }}"

      - alert: AftershockDeliveryRefused
        expr: sum by (output) (increase(aftershock_deliveries_total{outcome="refused"}[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.output }} refused an alert, which was passed over"
