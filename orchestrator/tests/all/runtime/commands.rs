//! Commands, their results and their exit statuses.

use std::collections::BTreeSet;
use std::fs;

use super::SMALL;
use crate::support::process::Sandbox;
use crate::support::run;

#[test]
fn every_grouping_of_processes_gives_the_same_results() {
    let scenario = format!(
        r#"{SMALL}
[[ms]]
name = "crowd"
position = [0, 0]
count = 2
radius = "200m"
[[event]]
at = "100ms"
do = "kill"
node = "crowd-1"
[[event]]
at = "150ms"
do = "restart"
node = "crowd-1"
[[event]]
at = "50ms"
do = "move"
node = "crowd-2"
position = [100, 100]
[checks]
data = "flow.video.delivered > 0"
"#
    );
    let expected = run(&scenario, &["channel.fading=ped-b"]);
    expected.assert_passed();

    // They run side by side, and must not disturb each other either.
    let sandbox = Sandbox::new(&scenario);
    let groupings = [("--quiet", 6), ("--processes 1 --mixers 2", 6), ("--in-process", 1)];
    let start = |(out, (flags, _))| {
        sandbox.start(&format!("run test.toml --set channel.fading=ped-b --out {out} {flags}"))
    };
    for (out, mut process) in
        groupings.into_iter().enumerate().map(start).collect::<Vec<_>>().into_iter().enumerate()
    {
        process.expect(0);
        let (outcome, host) = sandbox.results(&out.to_string());
        assert_eq!(outcome.report, expected.report, "{:?}", groupings[out]);
        assert_eq!(outcome.events, expected.events, "{:?}", groupings[out]);
        let pids: BTreeSet<_> =
            host["processes"].as_object().unwrap().values().map(|pid| pid.as_u64()).collect();
        assert_eq!(pids.len(), groupings[out].1);
    }
    assert_eq!(sandbox.read("0/logs/crowd-1.log").matches("joined the run").count(), 2, "a real restart");
}

#[test]
fn a_run_writes_its_results_in_a_new_folder_and_its_checks_set_the_status() {
    let sandbox = Sandbox::new(&format!("{SMALL}[checks]\nimpossible = \"ms.car.entries > 5\"\n"));
    let failed = sandbox.expect(1, "run test.toml --duration 20ms");
    assert!(failed.stdout().contains("impossible") && failed.stdout().contains("results/test-1"));
    assert_eq!(failed.stderr(), "", "progress is only for terminals");
    for file in
        ["report.json", "junit.xml", "report.html", "logs/tower.log", "logs/car.log", "logs/channel.log"]
    {
        assert_ne!(sandbox.read(&format!("results/test-1/{file}")), "", "{file}");
    }

    let again = sandbox.expect(1, "run results/test-1/scenario.resolved.toml --quiet --out again");
    assert_eq!(again.stdout(), "");
    let ((first, host), (second, _)) = (sandbox.results("results/test-1"), sandbox.results("again"));
    assert_eq!((first.value("complete"), first.number("emulated_s")), (&true.into(), 0.02));
    assert_eq!(first.value("digest"), second.value("digest"));
    let figure = |key: &str| host[key].as_f64().unwrap();
    assert!((figure("realtime_factor") * figure("wall_s") - 0.02).abs() < 1e-5);
    assert!(figure("cpu_s") > 0.0 && figure("peak_rss_mb") > 4.0);
}

#[test]
fn bad_input_is_refused_before_anything_starts() {
    let sandbox = Sandbox::new(&SMALL.replace("fading", "fadding"));
    fs::write(sandbox.path("good.toml"), SMALL).unwrap();
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    for (arguments, cause) in [
        ("run test.toml", "fading"),
        ("check test.toml", "fadding"),
        ("run nowhere.toml", "nowhere.toml"),
        ("run good.toml --set ms.bus.speed=3km/h", "bus"),
        ("run good.toml --duration soon", "soon"),
        ("run good.toml --out good.toml", "cannot write results in good.toml"),
        (&format!("run good.toml --listen {}", taken.local_addr().unwrap()), "cannot listen"),
        ("example nothing", "single-cell"),
        ("ms car --channel nonsense", "tcp://HOST:PORT"),
    ] {
        let said = sandbox.expect(2, arguments).stderr();
        assert!(said.contains(cause), "{arguments}: {said}");
    }
    assert!(!sandbox.path("results").exists());
}

#[test]
fn a_users_file_is_never_overwritten() {
    let sandbox = Sandbox::new(SMALL);
    fs::write(sandbox.path("report.json"), "mine").unwrap();
    sandbox.expect(2, "run test.toml --out .").says("report.json is not from an earlier run");
    assert_eq!(sandbox.read("report.json"), "mine");
}

#[test]
fn every_listed_example_can_be_saved_and_checked() {
    let sandbox = Sandbox::new("");
    let list = sandbox.expect(0, "example").stdout();
    assert!(list.contains("single-cell"));
    for name in list.lines().filter_map(|line| line.split(' ').next()) {
        fs::write(sandbox.path("saved.toml"), sandbox.expect(0, &format!("example {name}")).stdout())
            .unwrap();
        assert!(sandbox.expect(0, "check saved.toml").stdout().contains("is valid"), "{name}");
    }
}

#[test]
fn check_prints_the_link_budget() {
    // 130.19 dB at a kilometre, less the base station's 11 dBi.
    let table = Sandbox::new(&SMALL.replace("[200, 0]", "[1000, 0]")).expect(0, "check test.toml").stdout();
    let row: Vec<_> =
        table.lines().find(|line| line.starts_with("car")).unwrap().split_whitespace().collect();
    assert_eq!(row[..8], ["car", "ms", "tower", "1000,", "0", "23.0", "1000", "119.2"]);
}

#[test]
fn editors_and_shells_get_their_descriptions() {
    let sandbox = Sandbox::new("");
    let schema: serde_json::Value = serde_json::from_str(&sandbox.expect(0, "schema").stdout()).unwrap();
    assert!(schema["properties"]["ms"].is_object());
    assert!(sandbox.expect(0, "completions bash").stdout().contains("--realtime"));
    assert!(sandbox.expect(0, "run --help").stdout().contains("Examples:"));
}

#[test]
fn the_log_level_reaches_every_process() {
    let sandbox = Sandbox::new(SMALL);
    let log_at = |level: &str| {
        sandbox.expect(0, &format!("run test.toml --out out --log-level {level}"));
        sandbox.read("out/logs/car.log") + &sandbox.read("out/logs/orchestrator.log")
    };
    assert_eq!(log_at("warn"), "");
    let info = log_at("info");
    assert!(info.contains("] car: Connected") && info.contains("] Running at 0 s\n"), "{info}");
    assert!(!info.contains("MessageSent") && log_at("debug").contains("] debug: car: MessageSent"));
    sandbox.expect(2, "run test.toml --log-level loud").says("error, warn, info or debug");
}
