//! The services of a run, and what Compose and Swarm each need around them.

use dot16_scenario::Plan;
use serde_json::{Map, Value, json};

use crate::ComposeArgs;
use crate::processes::{Process, processes};

const IMAGE: &str = concat!("${DOT16_IMAGE:-dot16:", env!("CARGO_PKG_VERSION"), "}");
const PROMETHEUS_IMAGE: &str = "${DOT16_PROMETHEUS_IMAGE:-prom/prometheus:v3.13.2}";
const GRAFANA_IMAGE: &str = "${DOT16_GRAFANA_IMAGE:-grafana/grafana:13.2.3}";
const CHANNEL: &str = "tcp://channel:5816";
/// The label by which a machine of a swarm is given to one mixer and its receivers.
const MIXER_LABEL: &str = "node.labels.dot16.mixer";
/// Characters of a node's name in its service's, which must fit a DNS label after the project's.
const SLUG_CHARS: usize = 24;

/// The Dockerfile's arguments, and their defaults there.
pub(crate) const BUILD_ARGS: [(&str, &str); 2] =
    [("RUST_IMAGE", "rust:1.95.0-slim-bookworm"), ("BASE_IMAGE", "scratch")];
/// Each file under `deploy/prometheus`, which Prometheus finds under `/etc/prometheus`.
pub(crate) const PROMETHEUS_FILES: [&str; 2] = ["prometheus.yml", "alerts.yml"];
/// Each file under `deploy/grafana`, which Grafana finds under `/etc/grafana`.
pub(crate) const GRAFANA_FILES: [&str; 9] = [
    "provisioning/datasources/prometheus.yml",
    "provisioning/dashboards/dot16.yml",
    "dashboards/overview.json",
    "dashboards/traffic.json",
    "dashboards/cell.json",
    "dashboards/mobile.json",
    "dashboards/relay.json",
    "dashboards/handover.json",
    "dashboards/health.json",
];

/// All that the file is made from.
pub(crate) struct Stack<'a> {
    pub plan: &'a Plan,
    pub args: &'a ComposeArgs,
    pub clone: String,
    /// The scenario and its overrides, as arguments of `dot16 run`.
    pub run: &'a [String],
    /// What the orchestrator reads, each at the same path as on the host.
    pub files: &'a [String],
    pub working_dir: Option<String>,
}

/// Swarm's configs: the files that it carries to the machines that need them.
type Configs = Map<String, Value>;

/// A user's text, safe from Compose's substitution of variables.
fn literal(text: &str) -> String {
    text.replace('$', "$$")
}

fn merged(mut base: Value, more: Value) -> Value {
    if let (Value::Object(base), Value::Object(more)) = (&mut base, more) {
        base.extend(more);
    }
    base
}

fn logging() -> Value {
    json!({"driver": "json-file", "options": {"max-size": "1m", "max-file": "2"}})
}

/// Swarm cannot change a config, so a file's name as one follows its content. A file that cannot be read from
/// here is one of the clone's, which changes with the version.
fn config_name(number: usize, file: &str) -> String {
    let content = std::fs::read(file).unwrap_or_else(|_| env!("CARGO_PKG_VERSION").into());
    format!("file-{number}-{:08x}", xxhash_rust::xxh3::xxh3_64(&content) >> 32)
}

fn health_check(test: &[&str]) -> Value {
    json!({"test": test, "interval": "5s", "timeout": "6s", "retries": 3, "start_period": "30s"})
}

impl Stack<'_> {
    /// The keys that every dot16 service has, unless it says otherwise.
    pub fn shared(&self) -> Value {
        let tokens = if self.args.swarm { "/run/secrets/dot16-" } else { "/tokens/" };
        let common = json!({
            "image": IMAGE,
            "environment": {
                "DOT16_CHANNEL": CHANNEL,
                "DOT16_METRICS": "0.0.0.0:9116",
                "DOT16_TOKEN_FILE": format!("{tokens}run"),
                "DOT16_API_TOKEN_FILE": format!("{tokens}api"),
            },
            "healthcheck": health_check(&["CMD", "dot16", "health", "9116"]),
            "read_only": true,
            "cap_drop": ["ALL"],
            "stop_grace_period": "5s",
            "logging": logging(),
        });
        let own = match self.args.swarm {
            true => json!({"secrets": ["dot16-run"]}),
            // The channel's service builds the image. The processes themselves start in any order.
            false => {
                json!({"pull_policy": "never", "depends_on": ["channel"], "volumes": ["tokens:/tokens"]})
            }
        };
        merged(merged(common, own), self.restart(true))
    }

    /// The file's top-level sections.
    pub fn sections(&self) -> Value {
        let mut configs = Configs::new();
        let mut services = Map::new();
        let mut add = |name: &str, own: Value| {
            let mut names = (1..).map(|nth| if nth == 1 { name.to_owned() } else { format!("{name}-{nth}") });
            let free = names.find(|name| !services.contains_key(name)).unwrap_or_default();
            services.insert(free, merged(self.shared(), own));
        };
        add("channel", self.channel());
        for mixer in 1..=self.args.mixers {
            let service = json!({"command": ["channel", "--join", CHANNEL]});
            add(&format!("mixer-{mixer}"), merged(service, self.placement(mixer)));
        }
        add("orchestrator", self.orchestrator(&mut configs));
        for Process { role, group, names, mixer } in processes(self.plan, self.machines()) {
            let dashes = names.iter().any(|name| name.starts_with('-')).then_some("--");
            let command: Vec<_> = [role].into_iter().chain(dashes).chain(names).map(literal).collect();
            add(&service_name(role, group), merged(json!({"command": command}), self.placement(mixer)));
        }
        services.insert("prometheus".into(), self.prometheus(&mut configs));
        services.insert("grafana".into(), self.grafana(&mut configs));

        let external = json!({"external": true});
        let rest = match self.args.swarm {
            true => json!({
                "networks": {"default": {"attachable": true}},
                "secrets": {"dot16-run": external, "dot16-api": external},
                "configs": configs,
                "volumes": {"results": {}},
            }),
            false => json!({"volumes": {"tokens": {}, "results": {}}}),
        };
        let version = if self.args.swarm { json!({"version": "3.8"}) } else { json!({}) };
        [json!({"services": services}), rest].into_iter().fold(version, merged)
    }

    /// How many machines the nodes are divided among.
    fn machines(&self) -> u8 {
        if self.args.swarm { self.args.mixers.max(1) } else { 1 }
    }

    /// What keeps a service on the machine of `mixer`. It only rules out the others', so that a swarm without labels
    /// still runs it.
    fn placement(&self, mixer: u8) -> Value {
        if self.machines() == 1 {
            return json!({});
        }
        let others = (1..=self.machines()).filter(|other| *other != mixer);
        let mut keys = self.restart(true);
        keys["deploy"]["placement"] = json!({"constraints": others.map(|other| format!("{MIXER_LABEL} != {other}")).collect::<Value>()});
        keys
    }

    fn channel(&self) -> Value {
        let service = json!({"command": ["channel", "--bind", "tcp://0.0.0.0:5816"]});
        // Compose 1.29 would pass an unset variable on as an empty argument.
        let args: Value =
            BUILD_ARGS.iter().map(|(name, default)| (*name, format!("${{{name}:-{default}}}"))).collect();
        let build = json!({"context": literal(&self.clone), "args": args});
        if self.args.swarm {
            service
        } else {
            merged(service, json!({"build": build, "pull_policy": "build", "depends_on": []}))
        }
    }

    fn orchestrator(&self, configs: &mut Configs) -> Value {
        let mut command = vec!["run".to_owned()];
        command.extend(self.run.iter().map(|word| literal(word)));
        command.extend([
            format!("--channel={CHANNEL}"),
            "--listen=0.0.0.0:8016".into(),
            "--out=/results".into(),
        ]);
        command.extend((self.args.realtime || self.plan.duration.is_none()).then(|| "--realtime".into()));
        command.extend(self.plan.duration.map(|_| "--wait-for-scrape=${DOT16_SCRAPE_WAIT:-30s}".into()));
        command.extend((self.args.mixers > 0).then(|| format!("--mixers={}", self.args.mixers)));
        let mut service =
            json!({"command": command, "healthcheck": health_check(&["CMD", "dot16", "health", "8016"])});
        let volumes = if self.args.swarm {
            service["secrets"] = json!(["dot16-run", "dot16-api"]);
            vec!["results:/results"]
        } else {
            vec!["tokens:/tokens", "results:/results"]
        };
        if let Some(folder) = &self.working_dir {
            service["working_dir"] = literal(folder).into();
        }
        let files = self.files.iter().map(|file| (file.clone(), file.clone()));
        // A run that has ended stays ended, whether its checks held or not.
        [self.mounts(files, &volumes, configs), self.port("DOT16_PORT", 8016), self.restart(false)]
            .into_iter()
            .fold(service, merged)
    }

    fn prometheus(&self, configs: &mut Configs) -> Value {
        let service = json!({
            "image": PROMETHEUS_IMAGE,
            "logging": logging(),
            "command": ["--config.file=/etc/prometheus/prometheus.yml", "--storage.tsdb.path=/prometheus", "--storage.tsdb.retention.size=1GB"],
            "healthcheck": health_check(&["CMD", "wget", "-q", "-O", "-", "http://127.0.0.1:9090/-/ready"]),
        });
        let mounts = self.mounts(self.deployed("prometheus", &PROMETHEUS_FILES), &[], configs);
        [mounts, self.port("DOT16_PROMETHEUS_PORT", 9090), self.restart(true)]
            .into_iter()
            .fold(service, merged)
    }

    fn grafana(&self, configs: &mut Configs) -> Value {
        let service = json!({
            "image": GRAFANA_IMAGE,
            "logging": logging(),
            "environment": {
                "GF_AUTH_ANONYMOUS_ENABLED": "true",
                "GF_AUTH_ANONYMOUS_ORG_ROLE": "Viewer",
                "GF_AUTH_BASIC_ENABLED": "false",
                "GF_AUTH_DISABLE_LOGIN_FORM": "true",
                "GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION": "true",
                "GF_ANALYTICS_REPORTING_ENABLED": "false",
                "GF_ANALYTICS_CHECK_FOR_UPDATES": "false",
                // Else it fetches a newer Prometheus data source than the image's at each start.
                "GF_PLUGINS_PREINSTALL_DISABLED": "true",
                "GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES": "false",
                "GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH": "/etc/grafana/dashboards/overview.json",
            },
            "healthcheck": health_check(&["CMD", "wget", "-q", "-O", "-", "http://127.0.0.1:3000/api/health"]),
        });
        let mounts = self.mounts(self.deployed("grafana", &GRAFANA_FILES), &[], configs);
        [mounts, self.port("DOT16_GRAFANA_PORT", 3000), self.restart(true)].into_iter().fold(service, merged)
    }

    /// Where each of a tool's files is in the clone, and where the tool looks for it.
    fn deployed(&self, tool: &str, files: &[&str]) -> impl Iterator<Item = (String, String)> {
        files
            .iter()
            .map(move |file| (format!("{}/deploy/{tool}/{file}", self.clone), format!("/etc/{tool}/{file}")))
    }

    /// The keys that give a service its named `volumes`, and `files` from the host to read.
    fn mounts(
        &self,
        files: impl Iterator<Item = (String, String)>,
        volumes: &[&str],
        configs: &mut Configs,
    ) -> Value {
        let mut volumes: Vec<Value> = volumes.iter().map(|volume| json!(volume)).collect();
        let mut carried = Vec::new();
        for (file, target) in files {
            let (source, target) = (literal(&file), literal(&target));
            if self.args.swarm {
                let name = config_name(configs.len() + 1, &file);
                carried.push(json!({"source": name, "target": target}));
                configs.insert(name, json!({"file": source}));
            } else if source.contains(':') {
                volumes.push(json!({"type": "bind", "source": source, "target": target, "read_only": true}));
            } else {
                volumes.push(format!("{source}:{target}:ro").into());
            }
        }
        [("volumes", volumes), ("configs", carried)]
            .into_iter()
            .filter(|(_, list)| !list.is_empty())
            .collect()
    }

    fn port(&self, variable: &str, port: u16) -> Value {
        match (self.args.swarm, self.args.publish) {
            (false, _) => json!({"ports": [format!("127.0.0.1:${{{variable}:-{port}}}:{port}")]}),
            (true, true) => json!({"ports": [{"target": port, "published": port, "mode": "host"}]}),
            (true, false) => json!({}),
        }
    }

    fn restart(&self, on_failure: bool) -> Value {
        match (self.args.swarm, on_failure) {
            // Every process ends with the run, and must be there when the orchestrator of an endless one comes back.
            (false, true) if self.plan.duration.is_none() => json!({"restart": "unless-stopped"}),
            (false, true) => json!({"restart": "on-failure"}),
            (false, false) => json!({"restart": "no"}),
            // Without a virtual address, samples skip the load balancer, and each process knows its own address.
            (true, _) => json!({"deploy": {
                "endpoint_mode": "dnsrr",
                "restart_policy": {"condition": if on_failure { "on-failure" } else { "none" }, "delay": "1s"},
            }}),
        }
    }
}

/// A name that Docker and DNS take, such as `ms-car`.
fn service_name(role: &str, name: &str) -> String {
    let name = name.to_ascii_lowercase();
    let words: Vec<_> =
        name.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let slug: String = words.join("-").chars().take(SLUG_CHARS).collect();
    format!("{role}-{slug}").trim_end_matches('-').to_owned()
}
