//! What can be seen in the text. `suites/compose` has Compose itself read it.

use std::fs;

use clap::Parser;

use super::*;
use crate::services::{BUILD_ARGS, GRAFANA_FILES, PROMETHEUS_FILES};

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../..");

#[derive(Parser)]
struct Cli {
    #[command(flatten)]
    args: ComposeArgs,
}

fn written(scenario: &str, overrides: &Overrides, flags: &[&str]) -> String {
    let args = Cli::parse_from(["compose"].iter().chain(flags)).args;
    compose(&Source::find(scenario).unwrap(), overrides, &args).unwrap()
}

#[test]
fn the_committed_file_is_the_demos() {
    let expected =
        written("demo", &Overrides { duration: Some("forever".into()), ..Overrides::default() }, &[]);
    let path = Path::new(ROOT).join("compose.yaml");
    if std::env::var_os("DOT16_UPDATE").is_some() {
        fs::write(&path, &expected).unwrap();
    }
    assert!(
        fs::read_to_string(path).unwrap() == expected,
        "run `DOT16_UPDATE=1 cargo test -p dot16-compose`"
    );
}

#[test]
fn every_mounted_file_exists_and_every_dashboard_is_mounted() {
    let deploy = Path::new(ROOT).join("deploy");
    assert!(PROMETHEUS_FILES.iter().all(|file| deploy.join("prometheus").join(file).is_file()));
    assert!(GRAFANA_FILES.iter().all(|file| deploy.join("grafana").join(file).is_file()));
    let mounted = GRAFANA_FILES.iter().filter(|file| file.starts_with("dashboards/")).count();
    assert_eq!(fs::read_dir(deploy.join("grafana/dashboards")).unwrap().count(), mounted);
}

#[test]
fn build_arguments_have_the_dockerfiles_defaults() {
    let dockerfile = fs::read_to_string(Path::new(ROOT).join("Dockerfile")).unwrap();
    let declared: Vec<_> =
        dockerfile.lines().filter_map(|line| line.strip_prefix("ARG ")?.split_once('=')).collect();
    assert_eq!(declared, BUILD_ARGS);
}

#[test]
fn a_site_and_a_group_are_a_service_each() {
    let text = written(
        "bench-8",
        &Overrides { set: vec!["bs.tower.sectors=3".into()], ..Overrides::default() },
        &[],
    );
    let commands: Vec<_> = text
        .lines()
        .filter(|line| line.contains("[\"bs\"") || line.contains("[\"ms\""))
        .map(str::trim)
        .collect();
    assert_eq!(commands, [r#"command: ["bs", "tower"]"#, r#"command: ["ms", "user"]"#]);
    assert!(!text.contains("--realtime"));
}

#[test]
fn a_stack_places_each_mixer_with_an_even_share_of_the_nodes() {
    let stack = |flags| written("bench-8", &Overrides::default(), flags);
    let text = stack(&["--swarm", "--mixers=2"]);
    let lines: Vec<_> = text.lines().map(str::trim).collect();
    let placed =
        lines.iter().enumerate().filter(|(_, line)| line.starts_with("constraints:")).map(|(at, line)| {
            let command = lines[at..].iter().find(|line| line.starts_with("command:")).unwrap();
            format!("{command} {line}").replace(['"', ','], "")
        });
    let expected = [
        ("channel --join tcp://channel:5816", 2),
        ("channel --join tcp://channel:5816", 1),
        ("bs tower", 2),
        ("ms user-1 user-2 user-3 user-4", 2),
        ("ms user-5 user-6 user-7 user-8", 1),
    ];
    let line =
        |(command, other)| format!("command: [{command}] constraints: [node.labels.dot16.mixer != {other}]");
    assert_eq!(placed.collect::<Vec<_>>(), expected.map(line));
    for flags in [&["--swarm", "--mixers=1"][..], &["--mixers=2"]] {
        assert!(!stack(flags).contains("placement") && stack(flags).contains(r#"["ms", "user"]"#));
    }
}

#[test]
fn a_stack_publishes_ports_only_when_asked() {
    let stack = |flags| written("handover", &Overrides::default(), flags);
    assert!(!stack(&["--swarm"]).contains("ports:"));
    assert_eq!(stack(&["--swarm", "--publish"]).matches("ports:").count(), 3);
}

#[test]
fn an_edited_scenario_is_another_config_of_the_swarm() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("town.toml");
    let config = |name: &str| {
        fs::write(&file, format!("bs = [{{ name = '{name}' }}]")).unwrap();
        let stack = written(file.to_str().unwrap(), &Overrides::default(), &["--swarm"]);
        stack.lines().rfind(|line| line.contains("file-1-")).unwrap().to_owned()
    };
    assert!(config("a") == config("a") && config("a") != config("b"));
}
