//! Sweeps over an emulator whose report is simple arithmetic on the plan.

use std::fs;
use std::path::Path;
use std::sync::Mutex;

use anyhow::anyhow;
use clap::Parser;
use dot16_scenario::{Plan, load};
use serde_json::{Value, json};

use super::*;
use crate::figures::{Mean, student_t};

const TOWN: &str = "bs = [{ name = 'tower' }]\nms = [{ name = 'car', position = [300, 0] }]";

#[derive(Parser)]
struct Cli {
    #[command(flatten)]
    args: SweepArgs,
}

fn sweep(out: &Path, flags: &str) -> Result<Sweep> {
    let words =
        ["sweep", "--quiet", "--out", out.to_str().unwrap()].into_iter().chain(flags.split_whitespace());
    Sweep::new(Source::text("town", TOWN), Overrides::default(), Cli::try_parse_from(words)?.args)
}

fn report(plan: &Plan) -> Result<Value> {
    let car = &plan.world.radios[1];
    let goodput = car.position[0] + car.power_dbm + plan.seed as f64;
    let checks = json!({"near": {"passed": car.position[0] < 500.0}});
    Ok(
        json!({"seed": plan.seed, "total": {"goodput_mbps": goodput}, "name": "=1+1", "list": [1], "checks": checks}),
    )
}

fn rows(path: &Path) -> Vec<Vec<String>> {
    let reader = csv::ReaderBuilder::new().has_headers(false).from_path(path).unwrap();
    reader.into_records().map(|row| row.unwrap().iter().map(str::to_owned).collect()).collect()
}

#[test]
fn every_combination_runs_on_every_seed() {
    let out = tempfile::tempdir().unwrap();
    let flags = "--vary ms.car.power=-10dBm,20dBm --vary ms.car.position=[100,0],[900,0] --seeds 3";
    let outcome = sweep(out.path(), flags).unwrap().run(&report).unwrap();
    assert!(!outcome.passed && outcome.summary.contains("0/3     922.000 ± 2.484"), "{}", outcome.summary);

    let runs = rows(&out.path().join("sweep.csv"));
    assert_eq!(runs.len(), 13);
    let columns =
        "ms.car.power ms.car.position seed passed report total.goodput_mbps name checks.near.passed";
    assert_eq!(runs[0].join(" "), columns);
    assert_eq!(runs[6][..4], ["-10dBm", "[900,0]", "3", "false"]);
    assert_eq!(runs[6][5..7], ["893.0", "'=1+1"]);
    let again = Source::file(&out.path().join(&runs[6][4]).with_file_name("scenario.resolved.toml")).unwrap();
    assert_eq!(
        report(&load(&again, &Overrides::default()).unwrap()).unwrap()["total"]["goodput_mbps"],
        893.0
    );

    assert_eq!(
        rows(&out.path().join("summary.csv"))[1][..5],
        ["-10dBm", "[100,0]", "total.goodput_mbps", "3", "92"]
    );
    let plot = fs::read_to_string(out.path().join("total.goodput_mbps.svg")).unwrap();
    assert!(plot.contains("Power of car (dBm)") && plot.contains("ms.car.position=[900,0]"));
}

#[test]
fn a_sweep_resumes_with_the_runs_that_it_lacks() {
    let out = tempfile::tempdir().unwrap();
    let flaky = |plan: &Plan| if plan.seed == 2 { Err(anyhow!("out of luck")) } else { report(plan) };
    let error = format!("{:#}", sweep(out.path(), "--seeds 3").unwrap().run(&flaky).unwrap_err());
    assert!(error.contains("1 of 3 runs broke") && error.contains("seed=2: out of luck"), "{error}");
    assert_eq!(rows(&out.path().join("sweep.csv")).len(), 3);

    let seeds = Mutex::new(Vec::new());
    let counting = |plan: &Plan| {
        seeds.lock().unwrap().push(plan.seed);
        report(plan)
    };
    assert!(sweep(out.path(), "--seeds 4 --jobs 1").unwrap().run(&counting).unwrap().passed);
    assert_eq!(*seeds.lock().unwrap(), [2, 4]);
    assert_eq!(rows(&out.path().join("sweep.csv")).len(), 5);
}

#[test]
fn the_users_files_are_kept() {
    let out = tempfile::tempdir().unwrap();
    let plot = out.path().join("total.goodput_mbps.svg");
    fs::write(&plot, "mine").unwrap();
    for _ in 0..2 {
        sweep(out.path(), "").unwrap().run(&report).unwrap();
    }
    assert_eq!(fs::read_to_string(plot).unwrap(), "mine");
    assert!(
        out.path().join("total.goodput_mbps-2.svg").exists()
            && !out.path().join("total.goodput_mbps-3.svg").exists()
    );

    let _running = sweep(out.path(), "").unwrap();
    assert!(sweep(out.path(), "").err().unwrap().to_string().contains("another sweep"));
    let other = tempfile::tempdir().unwrap();
    fs::write(other.path().join("sweep.csv"), "mine").unwrap();
    assert!(sweep(other.path(), "").err().unwrap().to_string().contains("not from an earlier sweep"));
}

#[test]
fn a_wrong_sweep_is_refused_before_it_makes_its_folder() {
    let out = tempfile::tempdir().unwrap().path().join("new");
    for (flags, cause) in [
        ("--vary ms.car.speed=3km/h,60", "no unit"),
        ("--vary ms.car.speed", "KEY=A,B,C"),
        ("--vary ms.car.count=1,1", "given twice"),
        ("--vary ms.car.count=1 --vary ms.car.count=2", "varied twice"),
        ("--vary duration=1s,forever", "must end"),
        ("--vary ms.car.count=1,2 --seeds 50001", "limit of 100000 runs"),
        ("--plot total.godput_mbps", "did you mean `goodput_mbps`?"),
    ] {
        let error = format!("{:#}", sweep(&out, flags).err().expect(flags));
        assert!(error.contains(cause) && !out.exists(), "{error}");
    }
}

#[test]
fn intervals_follow_students_t() {
    for (freedom, published) in [(1, 12.706), (4, 2.776), (5, 2.571), (9, 2.262), (30, 2.042), (120, 1.980)] {
        assert!((student_t(freedom) - published).abs() < 1e-3, "{freedom}");
    }
    assert_eq!(Mean::of(&[4.0]), Some(Mean { runs: 1, value: 4.0, margin: None }));
    assert_eq!(Mean::of(&[1.0, 3.0]), Some(Mean { runs: 2, value: 2.0, margin: Some(12.706) }));
}
