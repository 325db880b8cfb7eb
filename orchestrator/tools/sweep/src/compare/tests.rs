//! Comparisons of reports that the tests write.

use std::fs;
use std::path::Path;

use clap::Parser;
use serde_json::json;
use tempfile::TempDir;

use super::*;

#[derive(Parser)]
struct Cli {
    #[command(flatten)]
    args: CompareArgs,
}

fn report(seed: u64, total: Value) -> Value {
    json!({
        "format": 1, "scenario": "town", "seed": seed, "emulated_s": 2.0, "complete": true,
        "ms": {"car": {}}, "total": total,
    })
}

fn with(mut report: Value, key: &str, value: Value) -> Value {
    report[key] = value;
    report
}

fn run(report: &Value) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("report.json"), report.to_string()).unwrap();
    folder
}

/// A sweep of one combination, with a goodput for each seed from `first_seed` on.
fn sweep(setting: &str, first_seed: u64, goodputs: &[f64]) -> TempDir {
    let (folder, (key, value)) = (tempfile::tempdir().unwrap(), setting.split_once('=').unwrap());
    let mut table = format!("{key},seed,passed,report\n");
    for (seed, mbps) in (first_seed..).zip(goodputs) {
        let text = report(seed, json!({"goodput_mbps": mbps})).to_string();
        fs::write(folder.path().join(format!("{seed}.json")), text).unwrap();
        table += &format!("{value},{seed},true,{seed}.json\n");
    }
    fs::write(folder.path().join("sweep.csv"), table).unwrap();
    folder
}

fn compared(old: impl AsRef<Path>, new: impl AsRef<Path>, flags: &str) -> Result<Comparison> {
    let words = ["compare", old.as_ref().to_str().unwrap(), new.as_ref().to_str().unwrap()];
    compare(&Cli::try_parse_from(words.into_iter().chain(flags.split_whitespace()))?.args)
}

fn verdicts(comparison: &Comparison) -> Vec<String> {
    let figures = comparison.json["figures"].as_array().unwrap().iter();
    figures
        .map(|it| format!("{} {}", it["path"].as_str().unwrap(), it["verdict"].as_str().unwrap()))
        .collect()
}

#[test]
fn each_figure_is_judged_in_its_own_direction() {
    let total = |more: f64, lost: u64| json!({"sent": 9.0 * more, "lost": lost, "goodput_mbps": 2.0 * more, "latency_ms": {"p95": 10.0 * more}});
    let (old, new) = (run(&report(1, total(1.0, 0))), run(&report(1, total(1.1, 1))));
    let comparison = compared(&old, &new, "").unwrap();
    assert_eq!(
        verdicts(&comparison),
        ["total.lost worse", "total.goodput_mbps better", "total.latency_ms.p95 worse"]
    );
    assert!(!comparison.passed && comparison.summary.contains("+10.0%"), "{}", comparison.summary);
    assert!(compared(&old, &new, "--tolerance 11% --only total.latency_ms").unwrap().passed);
    assert!(compared(&old, &old, "--tolerance 0").unwrap().passed);
}

#[test]
fn a_lost_value_and_a_failed_check_are_worse_at_any_tolerance() {
    let side = |latency: Value, up: Value, passed: bool| {
        let total = json!({"latency_ms": {"p95": latency}, "ul_mbps": up});
        run(&with(
            report(1, total),
            "checks",
            json!({"fast": {"passed": passed, "failures": u8::from(!passed)}}),
        ))
    };
    let (old, new) = (side(json!(8.0), json!(0.0), true), side(Value::Null, Value::Null, false));
    let junit = old.path().join("compare.xml");
    let comparison = compared(&old, &new, &format!("--tolerance 500% --junit {}", junit.display())).unwrap();
    assert_eq!(
        verdicts(&comparison),
        ["checks.fast.passed worse", "total.latency_ms.p95 worse", "total.ul_mbps same"]
    );
    let xml = fs::read_to_string(junit).unwrap();
    assert!(xml.contains(r#"tests="3" failures="2""#) && xml.contains("went from 8 ms to null"), "{xml}");
}

#[test]
fn groups_stand_for_their_members_and_decibels_are_judged_as_power() {
    let side = |db: f64| {
        let members = with(report(1, json!({})), "ms", json!({"car-1": {"dl_sinr_db": db}}));
        run(&with(members, "group", json!({"car": {"dl_sinr_db": {"p50": db}}})))
    };
    assert_eq!(verdicts(&compared(side(0.05), side(-0.05), "").unwrap()), ["group.car.dl_sinr_db.p50 same"]);
    assert_eq!(
        verdicts(&compared(side(30.0), side(29.5), "--only ms.*").unwrap()),
        ["ms.car-1.dl_sinr_db worse"]
    );
}

#[test]
fn pairs_of_seeds_show_a_loss_that_the_spread_of_seeds_would_hide() {
    let (before, after) = ([10.0, 14.0, 6.0, 12.0], [9.0, 12.9, 5.1, 11.0]);
    let old = sweep("x=1", 1, &before);
    assert_eq!(verdicts(&compared(&old, sweep("x=1", 1, &after), "").unwrap()), ["total.goodput_mbps worse"]);

    let unpaired = compared(&old, sweep("x=1", 11, &after), "").unwrap();
    assert!(unpaired.passed && unpaired.summary.contains("not paired"), "{}", unpaired.summary);
    let noisy = compared(&old, sweep("x=1", 1, &[12.0, 8.0, 7.0, 11.0, 50.0]), "").unwrap();
    assert_eq!(verdicts(&noisy), ["total.goodput_mbps chance"]);
    assert!(noisy.passed && noisy.summary.contains("Only the 4 seeds"), "{}", noisy.summary);
}

#[test]
fn what_is_left_out_is_named() {
    let old = run(&report(1, json!({"delivered": 100, "goodput_mbps": 1.0})));
    let new = run(&with(
        report(1, json!({"delivered": 50, "goodput_mbps": 1.0, "mos": 4.0})),
        "emulated_s",
        json!(1.0),
    ));
    let Comparison { summary, passed, .. } = compared(old, new, "").unwrap();
    assert!(passed && summary.contains("lasted 2 s and 1 s, so counts are left out"), "{summary}");
    assert!(summary.contains("Only the new results have total.mos."), "{summary}");
}

#[test]
fn results_that_cannot_be_compared_are_refused_with_the_cause() {
    let town = report(1, json!({"goodput_mbps": 1.0}));
    let other = |key: &str, value: Value| run(&with(town.clone(), key, value));
    let (one, many) = (run(&town), sweep("x=1", 1, &[1.0]));
    for (old, new, flags, cause) in [
        (&one, other("ms", json!({"bus": {}})), "", "different scenarios"),
        (&one, other("complete", json!(false)), "", "did not complete"),
        (&one, other("format", json!(99)), "", "has format 99"),
        (&one, other("total", json!(7)), "", "no figure in common"),
        (&one, run(&json!([1])), "", "not a report of dot16"),
        (&one, tempfile::tempdir().unwrap(), "", "holds neither"),
        (&one, sweep("x=1", 1, &[1.0]), "", "compare two runs, or two sweeps"),
        (&one, run(&town), "--only total.godput", "matches no figure"),
        (&one, run(&town), "--tolerance 5", "such as 5%"),
        (&one, run(&town), "--tolerance -1%", "0 or more"),
        (&many, sweep("y=1", 1, &[1.0]), "", "varies x, but"),
        (&many, sweep("x=2", 1, &[1.0]), "", "no combination in common"),
        (&many, sweep("x=1", 1, &[]), "", "lists no run"),
    ] {
        let error = format!("{:#}", compared(old, new, flags).expect_err(cause));
        assert!(error.contains(cause), "{error}");
    }
    assert!(compared(&one, one.path().join("gone"), "").unwrap_err().to_string().contains("no folder"));
}
