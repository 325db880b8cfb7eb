//! What `dot16 run` does when its processes, its user or its disk end the run early.

use super::{SMALL, paused_run};
use crate::support::process::{Sandbox, Signal, eventually, is_alive, signal};

#[test]
fn a_dead_process_ends_the_run_with_its_name_its_log_and_a_partial_report() {
    for (victim, last_words) in
        [("car", "joined the run"), ("tower", "joined the run"), ("channel", "has joined")]
    {
        let sandbox = Sandbox::new(SMALL);
        let (mut run, api) = paused_run(&sandbox, "");
        let pids = api.pids();
        api.act("resume", "");
        signal(pids[victim], Signal::KILL);
        let said = run.expect(3).stderr();
        assert!(said.contains(&format!("the process of {victim} has ended (signal: 9")), "{said}");
        assert!(said.contains(last_words), "{said}");
        assert_eq!(sandbox.results("out").0.value("complete"), false);
        assert!(!pids.into_values().any(is_alive));
    }
}

#[test]
fn a_hung_process_is_named_and_killed() {
    let runs = ["car", "channel"].map(|victim| {
        let sandbox = Sandbox::new(SMALL);
        let (run, api) = paused_run(&sandbox, "--patience 3s");
        let pids = api.pids();
        signal(pids[victim], Signal::STOP);
        api.act("resume", "");
        (victim, run, pids, sandbox)
    });
    for (victim, mut run, pids, _sandbox) in runs {
        run.expect(3).says(&format!("the process of {victim} hangs"));
        assert!(!pids.into_values().any(is_alive));
    }
}

#[test]
fn a_short_pause_of_any_process_changes_nothing() {
    let sandbox = Sandbox::new(SMALL);
    let mut run = sandbox.start("run test.toml --out out --duration 100ms --listen 0 --paused");
    let api = run.api();
    api.act("pause", "");
    let pids = api.pids();
    pids.iter().filter(|(name, _)| *name != "orchestrator").for_each(|(_, pid)| signal(*pid, Signal::STOP));
    api.act("resume", "");
    for pid in pids.into_values().rev() {
        std::thread::sleep(std::time::Duration::from_millis(30));
        signal(pid, Signal::CONT);
    }
    run.expect(0);
    assert_eq!(sandbox.results("out").0, crate::support::run(SMALL, &["duration=100ms"]));
}

#[test]
fn ctrl_c_leaves_a_partial_report_and_no_process() {
    let sandbox = Sandbox::new(SMALL);
    let mut run = sandbox.start("run test.toml --out out --duration 1000s --listen 0 --pcap");
    let api = run.api();
    eventually("the start", || (api.json("/api/status")["state"] == "running").then_some(()));
    let pids = api.pids();
    run.signal(Signal::INT);
    run.expect(3);
    let (outcome, _) = sandbox.results("out");
    assert!(outcome.value("complete") == false && outcome.number("emulated_s") > 0.0);
    // Each block of a capture begins and ends with its length.
    let capture = std::fs::read(sandbox.path("out/mac.pcapng")).unwrap();
    let (last, end) = (&capture[capture.len() - 4..], capture.len());
    assert_eq!(&capture[end - u32::from_le_bytes(last.try_into().unwrap()) as usize + 4..][..4], last);
    assert!(pids.len() == 4 && !pids.into_values().any(is_alive));
}

#[test]
fn no_process_outlives_a_killed_orchestrator() {
    let sandbox = Sandbox::new(SMALL);
    let (run, api) = paused_run(&sandbox, "");
    let pids = api.pids();
    signal(pids["car"], Signal::STOP);
    run.signal(Signal::KILL);
    eventually("every process's end", || (!pids.values().copied().any(is_alive)).then_some(()));
}

#[test]
fn a_full_disk_is_reported_and_leaves_no_half_report() {
    let sandbox = Sandbox::new(SMALL);
    let (mut run, api) = paused_run(&sandbox, "");
    std::os::unix::fs::symlink("/dev/full", sandbox.path("out/.dot16-draft")).unwrap();
    api.act("stop", "");
    run.expect(3).says("report.json: No space left on device");
    assert!(!sandbox.path("out/report.json").exists());
}

#[test]
fn a_full_disk_is_no_fault_of_the_input() {
    let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
    let mut link = std::process::Command::new(env!("CARGO_BIN_EXE_dot16"));
    let output = link.args(["link", "cqich", "--snr=0", "--blocks=1"]).stdout(full).output().unwrap();
    assert_eq!(output.status.code(), Some(3));
    assert!(String::from_utf8_lossy(&output.stderr).contains("No space left on device"));
}

#[test]
fn a_paced_run_is_never_ahead_of_the_wall_clock() {
    let sandbox = Sandbox::new(SMALL);
    sandbox.expect(0, "run test.toml --out out --duration 200ms --realtime");
    assert!(sandbox.results("out").1["wall_s"].as_f64().unwrap() >= 0.2);
}
