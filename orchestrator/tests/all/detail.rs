//! `dot16 run --detail`. `suites/page` looks at what it draws.

use std::process::Command;

use serde_json::Value;

use crate::released::RELEASED;

#[test]
fn detail_changes_nothing_in_a_run_and_a_wrong_window_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let run = |flags: &str| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_dot16"));
        command.current_dir(&folder).args(["run", &format!("{RELEASED}/town.toml"), "--out", "out"]);
        command.args(flags.split_whitespace()).output().unwrap()
    };
    let [plain, detailed] = ["--in-process", "--detail car --detail-from 200ms"].map(|flags| {
        assert!(run(flags).status.success());
        let text = std::fs::read(folder.path().join("out/report.json")).unwrap();
        let mut report: Value = serde_json::from_slice(&text).unwrap();
        report["host"].take();
        report
    });
    assert_eq!(plain, detailed);
    for (flags, cause) in [
        ("--detail bus", "no node is named \"bus\""),
        ("--detail car --detail-for 3s", "2 s at most"),
        ("--detail car --detail-from 1s", "leave nothing"),
    ] {
        let refusal = run(flags);
        let text = String::from_utf8_lossy(&refusal.stderr);
        assert!(refusal.status.code() == Some(2) && text.contains(cause), "{text}");
    }
}
