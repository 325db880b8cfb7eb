# Run by `promtool test rules alerts.test.yml`. Each rule is seen firing, and silent in a case close to it.
rule_files:
  - alerts.yml
evaluation_interval: 5s

tests:
  - interval: 5s
    input_series:
      - { series: 'up{job="dot16", process="west"}', values: "1 1 0x10" }
      - { series: 'up{job="dot16", process="east"}', values: "1 1 0 0 1x8" }
      - { series: 'dot16_node_missing{node="west"}', values: "0 0 1x10" }
      - { series: 'dot16_node_missing{node="east"}', values: "0 0 1 1 0x8" }
    alert_rule_test:
      - { eval_time: 15s, alertname: ProcessUnreachable }
      - eval_time: 30s
        alertname: ProcessUnreachable
        exp_alerts:
          - exp_labels: { severity: critical, job: dot16, process: west }
            exp_annotations: { summary: west does not answer scrapes }
      - { eval_time: 15s, alertname: NodeMissing }
      - eval_time: 30s
        alertname: NodeMissing
        exp_alerts:
          - exp_labels: { severity: critical, node: west }
            exp_annotations: { summary: No process runs west }

  - interval: 5s
    input_series:
      - { series: dot16_emulated_seconds_total, values: "0+1x5 5x40" }
      - { series: dot16_paused, values: "0x5 1x20 0x20" }
    alert_rule_test:
      - { eval_time: 20s, alertname: RunStalled }
      - { eval_time: 2m, alertname: RunStalled }
      - eval_time: 3m
        alertname: RunStalled
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "Emulated time stands still, and the run is not paused" }

  - interval: 5s
    input_series:
      - { series: 'dot16_flow_sent_packets_total{flow="video"}', values: "0+100x30" }
      - { series: 'dot16_flow_lost_packets{flow="video"}', values: "0+3x30" }
      - { series: 'dot16_flow_sent_packets_total{flow="call"}', values: "0+100x30" }
      - { series: 'dot16_flow_lost_packets{flow="call"}', values: "0+1x30" }
    alert_rule_test:
      - eval_time: 2m
        alertname: PacketsLost
        exp_alerts:
          - exp_labels: { severity: warning, flow: video }
            exp_annotations: { summary: video loses over 2% of its packets }

  - interval: 1m
    input_series:
      - { series: 'dot16_handovers_total{outcome="completed"}', values: "0x5 0+2x10" }
      - { series: 'dot16_handovers_total{outcome="failed"}', values: "0 0 1 1 1 1 1+1x10" }
    alert_rule_test:
      - { eval_time: 5m, alertname: HandoversFail }
      - eval_time: 14m
        alertname: HandoversFail
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: Over a fifth of handovers fail }

  - interval: 5s
    input_series:
      - { series: dot16_paused, values: "0x20" }
      - { series: 'dot16_mobile_problem{node="car", problem="no_signal"}', values: "0 1 1 1 1 0x15" }
      - { series: 'dot16_mobile_problem{node="car", problem="interference"}', values: "0x4 1x15" }
      - { series: 'dot16_mobile_problem{node="bus", problem="contention"}', values: "0 1 1 0x17" }
      - { series: 'dot16_relay_problem{node="hill", problem="none"}', values: "1x20" }
    alert_rule_test:
      - { eval_time: 20s, alertname: NoService }
      - eval_time: 40s
        alertname: NoService
        exp_alerts:
          - exp_labels: { severity: warning, node: car }
            exp_annotations: { summary: car has no service; the report names the cause }
