//! Runs without an end: their files stay bounded, and a full disk leaves their results readable.

use std::process::Command;

use serde_json::Value;

use super::{SMALL, paused_run};
use crate::support::process::Sandbox;

/// Its mobile enters again and again, which makes events and log lines quickly.
fn restless() -> Sandbox {
    Sandbox::new(&format!(
        "{SMALL}[[event]]\nat = '150ms'\nevery = '150ms'\ndo = 'power-off'\nnode = 'car'\n\
         [[event]]\nat = '155ms'\nevery = '150ms'\ndo = 'power-on'\nnode = 'car'\n"
    ))
}

fn whole_lines(text: &str) -> Vec<Value> {
    assert!(text.ends_with('\n'), "{text}");
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn events_and_logs_are_rotated_and_the_latest_are_kept() {
    let sandbox = restless();
    let (mut run, api) = paused_run(&sandbox, "--rotate-at 10kB");
    api.act("step", r#"{"frames": 399}"#);
    api.act("stop", "");
    run.expect(0);
    for (file, limit) in [("events.jsonl", 10_000), ("logs/car.log", 10_000 / 32)] {
        for name in [format!("out/{file}"), format!("out/{file}.1")] {
            let text = sandbox.read(&name);
            assert!(text.len() <= limit && text.ends_with('\n'), "{name}: {text}");
        }
    }
    let kept = whole_lines(&(sandbox.read("out/events.jsonl.1") + &sandbox.read("out/events.jsonl")));

    sandbox.expect(0, "run test.toml --out out --duration 2s --in-process");
    let all = sandbox.results("out").0.events;
    assert!(all.len() > kept.len() && all.ends_with(&kept));
    assert!(!sandbox.path("out/events.jsonl.1").exists() && !sandbox.path("out/logs/car.log.1").exists());
}

#[test]
fn a_file_that_can_grow_no_more_ends_the_run_with_whole_lines_and_a_partial_report() {
    let sandbox = restless();
    // The limit is in blocks of 512 bytes.
    let script = r#"ulimit -f 100; exec "$0" run test.toml --out out --duration forever --in-process"#;
    let mut shell = Command::new("/bin/sh");
    let output = shell
        .args(["-c", script, env!("CARGO_BIN_EXE_dot16")])
        .current_dir(sandbox.path(""))
        .output()
        .unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(3) && said.contains("events.jsonl: File too large"), "{said}");
    assert!(whole_lines(&sandbox.read("out/events.jsonl")).len() > 100);
    let report = sandbox.results("out").0.report;
    assert!(report["complete"] == false && report["ms"]["car"]["entries"].as_u64() > Some(1));
}
