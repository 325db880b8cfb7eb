# Written by: dot16 compose demo --duration=forever
# After `docker compose up`, Grafana is at http://127.0.0.1:3000 and the run's page at http://127.0.0.1:8016.

x-dot16: &dot16
  image: "${DOT16_IMAGE:-dot16:0.1.0}"
  environment:
    DOT16_CHANNEL: "tcp://channel:5816"
    DOT16_METRICS: "0.0.0.0:9116"
    DOT16_TOKEN_FILE: "/tokens/run"
    DOT16_API_TOKEN_FILE: "/tokens/api"
  healthcheck:
    test: ["CMD", "dot16", "health", "9116"]
    interval: "5s"
    timeout: "6s"
    retries: 3
    start_period: "30s"
  read_only: true
  cap_drop: ["ALL"]
  stop_grace_period: "5s"
  logging:
    driver: "json-file"
    options:
      max-size: "1m"
      max-file: "2"
  pull_policy: "never"
  depends_on: ["channel"]
  volumes: ["tokens:/tokens"]
  restart: "unless-stopped"

services:
  channel:
    <<: *dot16
    pull_policy: "build"
    depends_on: []
    command: ["channel", "--bind", "tcp://0.0.0.0:5816"]
    build:
      context: "."
      args:
        RUST_IMAGE: "${RUST_IMAGE:-rust:1.95.0-slim-bookworm}"
        BASE_IMAGE: "${BASE_IMAGE:-scratch}"
  orchestrator:
    <<: *dot16
    healthcheck:
      test: ["CMD", "dot16", "health", "8016"]
      interval: "5s"
      timeout: "6s"
      retries: 3
      start_period: "30s"
    volumes: ["tokens:/tokens", "results:/results"]
    restart: "no"
    command:
      - "run"
      - "demo"
      - "--duration=forever"
      - "--channel=tcp://channel:5816"
      - "--listen=0.0.0.0:8016"
      - "--out=/results"
      - "--realtime"
    ports: ["127.0.0.1:${DOT16_PORT:-8016}:8016"]
  bs-west:
    <<: *dot16
    command: ["bs", "west"]
  bs-east:
    <<: *dot16
    command: ["bs", "east"]
  bs-north:
    <<: *dot16
    command: ["bs", "north"]
  rs-hill:
    <<: *dot16
    command: ["rs", "hill"]
  ms-car:
    <<: *dot16
    command: ["ms", "car"]
  ms-walker:
    <<: *dot16
    command: ["ms", "walker"]
  ms-farm:
    <<: *dot16
    command: ["ms", "farm"]
  prometheus:
    image: "${DOT16_PROMETHEUS_IMAGE:-prom/prometheus:v3.13.2}"
    logging:
      driver: "json-file"
      options:
        max-size: "1m"
        max-file: "2"
    command:
      - "--config.file=/etc/prometheus/prometheus.yml"
      - "--storage.tsdb.path=/prometheus"
      - "--storage.tsdb.retention.size=1GB"
    healthcheck:
      test: ["CMD", "wget", "-q", "-O", "-", "http://127.0.0.1:9090/-/ready"]
      interval: "5s"
      timeout: "6s"
      retries: 3
      start_period: "30s"
    volumes:
      - "./deploy/prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro"
      - "./deploy/prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro"
    ports: ["127.0.0.1:${DOT16_PROMETHEUS_PORT:-9090}:9090"]
    restart: "unless-stopped"
  grafana:
    image: "${DOT16_GRAFANA_IMAGE:-grafana/grafana:13.2.3}"
    logging:
      driver: "json-file"
      options:
        max-size: "1m"
        max-file: "2"
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: "Viewer"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: "/etc/grafana/dashboards/overview.json"
    healthcheck:
      test: ["CMD", "wget", "-q", "-O", "-", "http://127.0.0.1:3000/api/health"]
      interval: "5s"
      timeout: "6s"
      retries: 3
      start_period: "30s"
    volumes:
      - "./deploy/grafana/provisioning/datasources/prometheus.yml:/etc/grafana/provisioning/datasources/prometheus.yml:ro"
      - "./deploy/grafana/provisioning/dashboards/dot16.yml:/etc/grafana/provisioning/dashboards/dot16.yml:ro"
      - "./deploy/grafana/dashboards/overview.json:/etc/grafana/dashboards/overview.json:ro"
      - "./deploy/grafana/dashboards/traffic.json:/etc/grafana/dashboards/traffic.json:ro"
      - "./deploy/grafana/dashboards/cell.json:/etc/grafana/dashboards/cell.json:ro"
      - "./deploy/grafana/dashboards/mobile.json:/etc/grafana/dashboards/mobile.json:ro"
      - "./deploy/grafana/dashboards/relay.json:/etc/grafana/dashboards/relay.json:ro"
      - "./deploy/grafana/dashboards/handover.json:/etc/grafana/dashboards/handover.json:ro"
      - "./deploy/grafana/dashboards/health.json:/etc/grafana/dashboards/health.json:ro"
    ports: ["127.0.0.1:${DOT16_GRAFANA_PORT:-3000}:3000"]
    restart: "unless-stopped"

volumes:
  tokens: {}
  results: {}
