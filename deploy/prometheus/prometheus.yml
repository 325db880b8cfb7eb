global:
  scrape_interval: 2s
  scrape_timeout: 2s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  # The orchestrator lists every process of the run, itself included.
  - job_name: dot16
    http_sd_configs:
      - url: http://orchestrator:8016/targets
        refresh_interval: 2s
    relabel_configs:
      # A process that comes back at another address continues its series.
      - source_labels: [process]
        target_label: instance
