//! Searches over an emulator whose checks are simple arithmetic on the plan.

use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};

use clap::Parser;
use dot16_scenario::Plan;

use super::*;

const TOWN: &str = "bs = [{ name = 'tower' }]\nms = [{ name = 'car', position = [300, 0], count = 1 }]\n\
    flow = [{ name = 'film', ms = 'car', rate = '100kbps' }]";
const CHECKS: &str = "\nchecks = { rate = 'total.goodput_mbps <= 7.77', crowd = 'total.flows <= 40' }";

#[derive(Parser)]
struct Cli {
    #[command(flatten)]
    args: CapacityArgs,
}

fn prepare(scenario: &str, out: &Path, flags: &str) -> Result<Search> {
    let words =
        ["capacity", "-q", "--out", out.to_str().unwrap()].into_iter().chain(flags.split_whitespace());
    Search::new(Source::text("town", scenario), Overrides::default(), Cli::try_parse_from(words)?.args)
}

fn search(out: &Path, flags: &str) -> Result<Finding, SearchError> {
    prepare(&format!("{TOWN}{CHECKS}"), out, flags).unwrap().run(&report)
}

/// Each further seed carries one mobile fewer.
fn report(plan: &Plan) -> Result<Value> {
    let mbps = f64::from(plan.flows[0].config.rate_bps.unwrap()) / 1e6;
    let crowd = plan.flows.len() as u64 + plan.seed - 1;
    Ok(json!({"checks": {
        "rate": {"passed": mbps <= 7.77, "value": mbps},
        "crowd": {"passed": crowd <= 40, "value": crowd, "path": "total.flows", "condition": "total.flows <= 40"},
    }}))
}

#[test]
fn a_count_is_found_exactly_and_must_hold_on_every_seed() {
    let out = tempfile::tempdir().unwrap();
    let Finding { json, summary } = search(out.path(), "--vary ms.car.count=1..200 --seeds 3").unwrap();
    assert_eq!(
        [&json["key"], &json["capacity"], &json["fails_at"]],
        [&json!("ms.car.count"), &json!(38), &json!(39)]
    );
    assert!(
        summary.contains("39 breaks crowd (total.flows <= 40): on seed 3, total.flows is 41"),
        "{summary}"
    );
    assert!(json["tried"].as_array().unwrap().len() <= 2 + 8);
    let plot = std::fs::read_to_string(out.path().join("capacity.svg")).unwrap();
    assert!(plot.contains("crowd: total.flows &lt;= 40") && plot.contains("limit"));
}

#[test]
fn a_quantity_is_found_to_its_precision_in_the_unit_of_the_upper_end() {
    for (flags, precision) in [
        ("500kbps..20Mbps", 0.02 * 7.77),
        ("1..900Mbps", 0.1 + 0.02 * 7.77),
        ("7Mbps..8Mbps", 0.01),
        ("1Mbps..20Mbps --precision 1kbps", 0.001),
    ] {
        let out = tempfile::tempdir().unwrap();
        let json = search(out.path(), &format!("--vary flow.film.rate={flags}")).unwrap().json;
        let [capacity, fails_at] = ["capacity", "fails_at"].map(|key| json[key].as_f64().unwrap());
        assert!(capacity <= 7.77 && 7.77 < fails_at && fails_at - capacity <= precision + 1e-9, "{json}");
        assert!(json["unit"] == "Mbps" && json["breaks"][0]["check"] == "rate");
    }
}

#[test]
fn a_search_that_broke_goes_on_where_it_was() {
    let (out, runs) = (tempfile::tempdir().unwrap(), AtomicUsize::new(0));
    let flaky = |plan: &Plan| match runs.fetch_add(1, Ordering::Relaxed) {
        4 => Err(anyhow!("out of luck")),
        _ => report(plan),
    };
    let attempt =
        || prepare(&format!("{TOWN}{CHECKS}"), out.path(), "--vary ms.car.count=1..64").unwrap().run(&flaky);
    assert!(matches!(attempt(), Err(SearchError::Broken(_))));
    let json = attempt().unwrap().json;
    assert_eq!(json["capacity"], 40);
    assert_eq!(runs.into_inner(), json["tried"].as_array().unwrap().len() + 1);
}

#[test]
fn a_range_that_misses_the_capacity_says_so() {
    let out = tempfile::tempdir().unwrap();
    let Finding { json, summary } = search(out.path(), "--vary ms.car.count=1..10").unwrap();
    assert!(
        json["capacity"] == 10 && json["fails_at"].is_null() && summary.contains("at least"),
        "{summary}"
    );
    let Err(SearchError::BadInput(error)) = search(out.path(), "--vary ms.car.count=50..60") else {
        panic!()
    };
    assert!(
        error.to_string().contains("no value in the range passes: its lowest, ms.car.count=50, breaks crowd")
    );
    let Err(SearchError::BadInput(error)) =
        prepare(&format!("{TOWN}{CHECKS}"), out.path(), "--vary bs.tower.antennas=2..8")
            .unwrap()
            .run(&|plan| Ok(json!({"checks": {"few": {"passed": plan.world.radios[0].antennas < 8}}})))
    else {
        panic!()
    };
    assert!(error.to_string().contains("does not take every value"), "{error}");
}

#[test]
fn a_wrong_search_is_refused_before_it_makes_its_folder() {
    let out = tempfile::tempdir().unwrap().path().join("new");
    for (flags, cause) in [
        ("--vary ms.car.count=1,2", "KEY=LOW..HIGH"),
        ("--vary ms.car.count=9..2", "must rise"),
        ("--vary ms.car.count=few..many", "not a number"),
        ("--vary ms.car.cuont=1..2", "unknown key"),
        ("--vary flow.film.rate=1..9", "no unit"),
        ("--vary flow.film.rate=1ms..9Mbps", "cannot be written in Mbps"),
        ("--vary ms.car.count=1..9 --precision 0", "above 0"),
    ] {
        let error = format!("{:#}", prepare(&format!("{TOWN}{CHECKS}"), &out, flags).err().expect(flags));
        assert!(error.contains(cause) && !out.exists(), "{error}");
    }
    assert!(
        prepare(TOWN, &out, "--vary ms.car.count=1..9").err().unwrap().to_string().contains("no [checks]")
    );
}
