# Every duration here is wall time.
groups:
  - name: emulator
    rules:
      - alert: ProcessUnreachable
        expr: up{job="dot16"} == 0
        for: 15s
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.process }} does not answer scrapes"
      - alert: NodeMissing
        expr: dot16_node_missing > 0
        for: 15s
        labels:
          severity: critical
        annotations:
          summary: "No process runs {{ $labels.node }}"
      - alert: RunStalled
        expr: rate(dot16_emulated_seconds_total[30s]) == 0 and dot16_paused == 0
        for: 15s
        labels:
          severity: critical
        annotations:
          summary: Emulated time stands still, and the run is not paused

  - name: network
    rules:
      - alert: PacketsLost
        expr: delta(dot16_flow_lost_packets[1m]) / (increase(dot16_flow_sent_packets_total[1m]) > 0) > 0.02
        for: 30s
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.flow }} loses over 2% of its packets"
      - alert: NoService
        expr: >-
          sum by (node) ({__name__=~"dot16_(mobile|relay)_problem", problem!="none"}) > 0
          and on () dot16_paused == 0
        for: 30s
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.node }} has no service; the report names the cause"
      - alert: HandoversFail
        expr: >-
          sum(increase(dot16_handovers_total{outcome="failed"}[5m]))
          / (sum(increase(dot16_handovers_total[5m])) >= 5) > 0.2
        labels:
          severity: warning
        annotations:
          summary: Over a fifth of handovers fail
