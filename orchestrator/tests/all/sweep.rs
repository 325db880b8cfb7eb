//! `dot16 sweep` on real networks.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

fn dot16(folder: &Path, arguments: &[&str]) -> String {
    let output =
        Command::new(env!("CARGO_BIN_EXE_dot16")).current_dir(folder).args(arguments).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn a_row_of_a_sweep_is_the_run_of_its_resolved_scenario() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let town = "duration = '50ms'\nbs = [{ name = 'tower' }]\nms = [{ name = 'car', position = [300, 0] }]";
    fs::write(folder.join("town.toml"), town).unwrap();
    let sweep = ["sweep", "town.toml", "--vary", "channel.fading=none,veh-a", "--seeds", "2", "--out", "."];
    assert!(dot16(folder, &sweep).contains("4 runs, 0 of them from before"));
    assert!(dot16(folder, &sweep).contains("4 runs, 4 of them from before"));

    let table = fs::read_to_string(folder.join("sweep.csv")).unwrap();
    let [header, last] = [table.lines().next(), table.lines().last()].map(|row| row.unwrap().split(','));
    let row: std::collections::BTreeMap<_, _> = header.zip(last).collect();
    assert_eq!((row["channel.fading"], row["seed"]), ("veh-a", "2"));
    dot16(
        folder,
        &["run", &row["report"].replace("report.json", "scenario.resolved.toml"), "--out", "again"],
    );
    let report: Value = serde_json::from_slice(&fs::read(folder.join("again/report.json")).unwrap()).unwrap();
    assert_eq!(report["digest"], row["digest"]);
}
