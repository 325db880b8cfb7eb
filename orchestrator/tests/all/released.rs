//! What the first release shipped and wrote still opens. `sweep.rs` compares its results with today's.

use std::process::Command;

use dot16_scenario::{Overrides, Source, load};
use serde_json::Value;

pub const RELEASED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cases/released");

#[test]
fn its_scenarios_load() {
    let files: Vec<_> = std::fs::read_dir(format!("{RELEASED}/scenarios")).unwrap().collect();
    assert_eq!(files.len(), 27);
    for file in files {
        let source = Source::find(file.unwrap().path().to_str().unwrap()).unwrap();
        load(&source, &Overrides::default()).unwrap_or_else(|error| panic!("{error}"));
    }
}

#[test]
fn its_recording_is_decoded() {
    let meta = format!("{RELEASED}/tower.sigmf-meta");
    let output =
        Command::new(env!("CARGO_BIN_EXE_dot16")).args(["decode", "--json", &meta]).output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    let cell: Value = serde_json::from_str(text.lines().next().unwrap()).unwrap();
    assert!(cell["event"] == "cell" && cell["frame"] == 4 && cell["bandwidth_mhz"] == 5, "{text}");
}
