//! Live control and metrics.

use std::collections::BTreeSet;

use super::{SMALL, paused_run};
use crate::support::process::{Api, Sandbox};

#[test]
fn live_actions_replay_as_a_scenario() {
    let sandbox = Sandbox::new(SMALL);
    let (mut run, api) = paused_run(&sandbox, "");
    let ctl = |status, action: &str| sandbox.expect(status, &format!("ctl {action} --api {}", api.0));
    assert!(ctl(0, "step frames=9").stdout().contains("\"emulated_s\": 0.05,"));
    for action in ["move node=car position=[400,0]", "step", "restart node=car", "step frames=7"] {
        ctl(0, action);
    }
    ctl(2, "power-off node=bus").says("bus");
    api.act("resume", "");
    api.act("set-link", r#"{"between": ["tower", "car"], "loss": "100dB"}"#);
    api.act("step", r#"{"frames": 4}"#);
    assert!(ctl(0, "status").stdout().contains("\"paused\""));
    ctl(0, "idle node=car");
    ctl(0, "stop");
    run.expect(0);
    ctl(3, "status").says("no run answers");

    std::fs::copy(sandbox.path("out/replay.toml"), sandbox.path("test.toml")).unwrap();
    sandbox.expect(0, "run test.toml --out replayed");
    let ((live, _), (replayed, _)) = (sandbox.results("out"), sandbox.results("replayed"));
    assert_eq!(live.report, replayed.report);
    assert_eq!(replayed.events_of("car", "action").len(), 2);
    let duration = format!("duration={}s", live.number("emulated_s"));
    assert_ne!(live.value("digest"), crate::support::run(SMALL, &[&duration]).value("digest"));
}

#[test]
fn a_bad_request_gets_its_reason_and_the_run_goes_on() {
    let sandbox = Sandbox::new(SMALL);
    let (_run, api) = paused_run(&sandbox, "");
    for (line, header, body, status, reason) in [
        ("POST /api/step", "A: b", "{", 400, "JSON object"),
        ("POST /api/step", "A: b", "[1]", 400, "JSON object"),
        ("POST /api/step", "A: b", r#"{"frames": -1}"#, 400, "whole number"),
        ("POST /api/stop", "A: b", r#"{"now": true}"#, 400, "no keys"),
        ("POST /api/dance", "A: b", "", 400, "unknown action `dance`"),
        ("POST /api/hand-ovr", "A: b", r#"{"pace": 1}"#, 400, "did you mean `handover`"),
        ("POST /api/handover", "A: b", r#"{"pace": 1}"#, 400, "unknown key `pace`"),
        ("POST /api/handover", "A: b", r#"{"node": "car"}"#, 400, "to"),
        ("GET /api/stop", "A: b", "", 405, "POST"),
        ("DELETE /api/stop", "A: b", "", 405, "DELETE"),
        ("POST /metrics", "A: b", "", 405, "POST"),
        ("POST /nothing", "A: b", "", 405, "POST"),
        ("POST /api/report", "A: b", "", 400, "report"),
        ("POST /api/stop", "A: b", &" ".repeat(65_537), 413, "65536 bytes"),
        ("GET /nothing", "Origin: null", "", 403, "origin"),
        ("GET /nothing", "A: b", "", 404, "/metrics"),
        ("POST /api/stop", "Origin: http://elsewhere.example", "", 403, "origin"),
        ("POST /api/stop", "Origin: null", "", 403, "origin"),
        ("GET /api/report", "Host: elsewhere.example:80", "", 403, "localhost"),
    ] {
        let answer = api.request(line, &[header], body);
        assert!(answer.0 == status && answer.1.contains(reason), "{line} {header} {body}: {answer:?}");
    }
    assert_eq!(api.request("POST /api/step", &[&format!("Origin: http://{}", api.0)], "").0, 200);
    assert_eq!(api.json("/api/status")["emulated_s"], 0.01);
}

#[test]
fn an_action_is_judged_after_the_events_that_are_scripted_for_the_same_moment() {
    let sandbox = Sandbox::new(&format!("{SMALL}[[event]]\nat = '5ms'\ndo = 'power-off'\nnode = 'car'"));
    let (_run, api) = paused_run(&sandbox, "--in-process");
    assert_eq!(api.request("POST /api/power-off", &[], r#"{"node": "car"}"#).0, 400);
    api.act("power-on", r#"{"node": "car"}"#);
    api.step_until("/ms/car/state", |state| state == "connected");
}

#[test]
fn a_step_takes_actions_all_or_none_and_answers_with_the_observation() {
    let sandbox = Sandbox::new(SMALL);
    let (_run, api) = paused_run(&sandbox, "--in-process");
    let step = |body: &str| api.request("POST /api/step", &[], body);
    let early = step(r#"{"actions": [{"do": "handover", "node": "car", "to": "tower"}]}"#);
    assert!(early.0 == 400 && early.1.contains("`car` is not connected"), "{early:?}");
    api.step_until("/flow/video/delivered", |delivered| delivered.as_u64() > Some(0));

    let (before, next) = (api.json("/api/observation"), api.json("/api/events")["next"].clone());
    for (action, reason) in [
        (r#"{"do": "handover", "node": "car", "to": "tower"}"#, "is served by `tower` already"),
        (r#"{"do": "power-on", "node": "car"}"#, "action 2 of 2: `power-on` would have no effect"),
        ("3", "must be a list"),
    ] {
        let answer = step(&format!(
            r#"{{"actions": [{{"do": "set-weight", "node": "car", "weight": 2}}, {action}]}}"#
        ));
        assert!(answer.0 == 400 && answer.1.contains(reason), "{answer:?}");
    }
    assert_eq!(api.json("/api/observation"), before);

    let actions = r#"[{"do": "set-weight", "node": "car", "weight": 0}, {"do": "set-flow", "flow": "video", "rate": "9.6Mbps"}]"#;
    let answer = step(&format!(r#"{{"frames": 10, "observe": true, "actions": {actions}}}"#));
    let after = serde_json::from_str::<serde_json::Value>(&answer.1).unwrap()["observation"].take();
    assert_eq!(after, api.json("/api/observation"));
    assert_eq!(after["t_ms"].as_f64(), before["t_ms"].as_f64().map(|ms| ms + 50.0));
    let car = &after["ms"]["car"];
    assert!(
        car["serving"] == "tower" && (55_000..65_000).contains(&car["dl_backlog_bytes"].as_u64().unwrap()),
        "{car}"
    );
    let events = api.json(&format!("/api/events?after={next}"));
    let done: Vec<_> =
        events["events"].as_array().unwrap().iter().filter_map(|event| event["do"].as_str()).collect();
    assert_eq!(done, ["set-weight", "set-flow"]);
}

#[test]
fn only_actions_need_the_token() {
    let sandbox = Sandbox::new(SMALL);
    let (_run, api) = paused_run(&sandbox, "--api-token-file token");
    for path in ["/", "/metrics", "/targets", "/healthz", "/api/report"] {
        api.get(path);
    }
    assert_eq!(api.request("POST /api/stop", &[], "").0, 401);
    assert_eq!(api.request("POST /api/stop", &["Authorization: Bearer guess"], "").0, 401);
    sandbox.expect(2, &format!("ctl step --api {}", api.0)).says("--api-token-file");
    sandbox.expect(0, &format!("ctl step --api {} --api-token-file token", api.0));
    sandbox.expect(0, &format!("health {}", api.0));
}

/// The series that describe the network, and not the process that serves them.
fn network_series(metrics: &str) -> Vec<String> {
    let of_network = |line: &&str| {
        ["cell", "mobile", "flow"].iter().any(|kind| line.starts_with(&format!("dot16_{kind}_")))
    };
    metrics.lines().filter(of_network).map(String::from).collect()
}

#[test]
fn the_targets_together_serve_the_whole_runs_metrics_which_equal_the_report() {
    let sandbox = Sandbox::new(SMALL);
    let (_run, api) = paused_run(&sandbox, "");
    api.step_until("/flow/video/delivered", |delivered| delivered.as_u64() > Some(0));

    let (mut roles, mut served) = (BTreeSet::new(), Vec::new());
    for group in api.json("/targets").as_array().unwrap() {
        let path = group["labels"]["__metrics_path__"].as_str().unwrap_or("/metrics");
        served.extend(network_series(&Api(group["targets"][0].as_str().unwrap().into()).get(path)));
        roles.insert(group["labels"]["role"].as_str().unwrap().to_owned());
    }
    assert_eq!(Vec::from_iter(roles), ["bs", "channel", "ms", "orchestrator"]);
    let (metrics, report) = (api.get("/metrics"), api.json("/api/report"));
    let mut whole = network_series(&metrics);
    whole.sort();
    served.sort();
    assert_eq!(served, whole);
    for (series, value) in [
        ("dot16_flow_delivered_packets_total{flow=\"video\"}", &report["flow"]["video"]["delivered"]),
        ("dot16_flow_given_up_packets_total{flow=\"video\"}", &report["flow"]["video"]["lost"]),
        ("dot16_cell_assignments_total{node=\"tower\"}", &report["bs"]["tower"]["assignment_ies"]),
        ("dot16_entry_seconds_count{stage=\"registered\"}", &report["ms"]["car"]["entries"]),
    ] {
        assert!(metrics.contains(&format!("\n{series} {value}\n")), "{series} is not {value}");
    }
}

#[test]
fn labels_stay_bounded_and_names_stay_text() {
    let series = |count: usize| {
        let crowd = SMALL.replace(
            "name = \"car\"",
            &format!("name = \"car\"\ncount = {count}\nradius = \"100m\"\nstart = \"9s\""),
        );
        let sandbox = Sandbox::new(&crowd.replace("\"tower\"", r#"'a/"b" \ <é>'"#));
        let (_run, api) = paused_run(&sandbox, "");
        let metrics = api.get("/metrics");
        assert!(metrics.contains(r#"dot16_cell_connected{node="a/\"b\" \\ <é>"} 0"#), "{metrics}");
        assert!(sandbox.read("out/logs/a%2F%22b%22 %5C %3Cé%3E.log").contains("joined"));
        metrics.lines().filter(|line| !line.contains("peer=")).count()
    };
    assert_eq!(series(70), series(140));
}
