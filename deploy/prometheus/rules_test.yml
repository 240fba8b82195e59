# promtool test rules rules_test.yml. All is well for ten minutes, and then each fault begins.
rule_files: [rules.yml]

tests:
  - name: a process in trouble
    interval: 1m
    input_series:
      - {series: 'up{job="aftershock", instance="a"}', values: 1x10 0x10}
      - {series: 'aftershock_ready{instance="b"}', values: 1x10 0x10}
      - {series: 'aftershock_lag_seconds{instance="b"}', values: 0 0 0 0 60 0x5 90x10}
      - {series: 'aftershock_feed_connected{instance="a", feed="binance"}', values: 0x20}
      - {series: 'aftershock_feed_connected{instance="b", feed="binance"}', values: 1x10 0x10}
      - {series: 'aftershock_feed_events_total{feed="alpaca"}', values: 0+9x9 81x10}
      - {series: 'aftershock_feed_events_total{feed="coinbase"}', values: 0+9x20}
      - {series: 'aftershock_output_blocked{output="desk"}', values: 0 0 0 1 0x6 1x10}
      - {series: 'aftershock_deliveries_total{output="desk", outcome="refused"}', values: 0x10 1x10}
      - {series: 'aftershock_symbols_unpriced{instance="a"}', values: 0x10 1x10}
      - {series: 'aftershock_symbols_unpriced{instance="b"}', values: 0x10 2x10}
      - {series: 'aftershock_refits_total{outcome="failed"}', values: 0x10 1x10}
    promql_expr_test:
      - {expr: 'max_over_time(ALERTS{alertstate="firing"}[10m])', eval_time: 10m, exp_samples: []}
    alert_rule_test:
      - alertname: AftershockDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, job: aftershock, instance: a}
            exp_annotations: {summary: a does not answer}
      - alertname: AftershockNotReady
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, instance: b}
            exp_annotations: {summary: "b is not ready: /readyz says why"}
      - alertname: AftershockLagging
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, instance: b}
            exp_annotations: {summary: b is 1m 30s behind its input}
      - alertname: AftershockFeedDisconnected
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, feed: binance}
            exp_annotations: {summary: The binance feed is not connected}
      - alertname: AftershockExchangeSilent
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, feed: alpaca}
            exp_annotations: {summary: The alpaca feed has sent no events for five minutes}
      - alertname: AftershockSymbolsUnpriced
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "The ticks of 3 symbols mostly set no price: see the data_quality alerts"
      - alertname: AftershockRefitFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "A fit of the contagion graph failed: see the data_quality alerts"
      - alertname: AftershockDeliveryFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, output: desk}
            exp_annotations: {summary: Alerts cannot be delivered to desk}
      - alertname: AftershockDeliveryRefused
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, output: desk}
            exp_annotations: {summary: "desk refused an alert, which was passed over"}

  - name: a feed that stops, in a service that was empty at first
    interval: 1m
    input_series:
      - {series: 'aftershock_events_total{type="trade"}', values: 0x7 60+60x2 180x10}
      - {series: aftershock_symbols, values: 0x7 3x13}
    alert_rule_test:
      - {alertname: AftershockFeedSilent, eval_time: 7m, exp_alerts: []}
      - alertname: AftershockFeedSilent
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: No events have come for five minutes}

  - name: rejections count, and cleaning does not
    interval: 1m
    input_series:
      - {series: 'aftershock_events_total{type="trade"}', values: 0+600x30}
      - {series: 'aftershock_rejections_total{reason="bad_print"}', values: 0+600x30}
      - {series: 'aftershock_rejections_total{reason="bad_price"}', values: 0x10 600+600x19}
    alert_rule_test:
      - {alertname: AftershockRejecting, eval_time: 10m, exp_alerts: []}
      - alertname: AftershockRejecting
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "50% of events are rejected: see /v1/rejections"}
