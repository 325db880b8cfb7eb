//! `dot16 sweep`, `capacity` and `compare` on real networks.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::released::RELEASED;

fn dot16(folder: &Path, arguments: &[&str]) -> String {
    ending_with(0, folder, arguments)
}

#[track_caller]
fn ending_with(status: i32, folder: &Path, arguments: &[&str]) -> String {
    let output =
        Command::new(env!("CARGO_BIN_EXE_dot16")).current_dir(folder).args(arguments).output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert_eq!(output.status.code(), Some(status), "{text}");
    text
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

#[test]
fn a_run_is_compared_with_one_of_the_first_release() {
    let folder = tempfile::tempdir().unwrap();
    let (folder, old) = (folder.path(), format!("{RELEASED}/run"));
    let scenario = format!("{old}/scenario.resolved.toml");
    dot16(folder, &["run", &scenario, "--in-process", "--out", "same"]);
    let text = dot16(folder, &["compare", &old, "same", "--only", "*.*.goodput_mbps", "--only", "checks"]);
    assert!(text.contains("Of 2 figures, 0 got worse"), "{text}");

    dot16(folder, &["run", &scenario, "--in-process", "--set", "flow.film.rate=250kbps", "--out", "half"]);
    let text = ending_with(1, folder, &["compare", &old, "half", "--junit", "compare.xml"]);
    assert!(text.lines().any(|line| line.starts_with("WORSE") && line.contains("total.dl_mbps")), "{text}");
    let junit = fs::read_to_string(folder.join("compare.xml")).unwrap();
    assert!(junit.contains("<failure message=\"total.dl_mbps went from 0.5113 Mbit/s to 0.2"), "{junit}");

    dot16(
        folder,
        &["run", "handover", "--in-process", "--duration", "20ms", "--set", "checks={}", "--out", "other"],
    );
    assert!(ending_with(2, folder, &["compare", &old, "other"]).contains("different scenarios"));
}

#[test]
fn a_sweep_is_compared_with_one_of_the_first_release() {
    let folder = tempfile::tempdir().unwrap();
    let (town, old) = (format!("{RELEASED}/town.toml"), format!("{RELEASED}/sweep"));
    for (out, latency, status) in [("same", "1ms", 0), ("slow", "30ms", 1)] {
        let set = format!("backhaul.latency={latency}");
        let vary = "flow.film.rate=500kbps";
        dot16(folder.path(), &["sweep", &town, "--vary", vary, "--seeds", "3", "--set", &set, "--out", out]);
        let only = "total.latency_ms.mean";
        let text =
            ending_with(status, folder.path(), &["compare", &old, out, "--only", only, "--tolerance", "50%"]);
        assert!(text.contains(&format!("Of 1 figures, {status} got worse")), "{text}");
    }
}

#[test]
fn a_capacity_passes_as_a_run_and_the_next_value_tried_fails() {
    let folder = tempfile::tempdir().unwrap();
    let (town, check) = (format!("{RELEASED}/town.toml"), "checks.quick=flow.film.latency_ms.p95 < 40");
    let range = "flow.film.rate=1Mbps..33Mbps";
    let search = ["capacity", &town, "--set", check, "--vary", range, "--precision", "4Mbps", "--json"];
    let found: Value = serde_json::from_str(&dot16(folder.path(), &search)).unwrap();
    for (key, status) in [("capacity", 0), ("fails_at", 1)] {
        let rate = format!("flow.film.rate={}Mbps", found[key]);
        ending_with(status, folder.path(), &["run", &town, "--in-process", "--set", check, "--set", &rate]);
    }
}
