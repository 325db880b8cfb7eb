//! Runs scenarios for tests: here in one process, and in [`process`] as a user does.

pub mod bench;
pub mod process;

use dot16_scenario::{Overrides, Plan, Source};
use serde_json::Value;

/// The results of a run.
#[derive(Debug, PartialEq)]
pub struct Outcome {
    /// `report.json`, with a null `host`.
    pub report: Value,
    /// The lines of `events.jsonl`.
    pub events: Vec<Value>,
}

/// Loads a built-in scenario, or a scenario's text. Each of `set` is as for `--set`.
fn plan(scenario: &str, set: &[&str]) -> Plan {
    let source = if scenario.contains('\n') {
        Source::text("test", scenario)
    } else {
        Source::find(scenario).unwrap()
    };
    let overrides =
        Overrides { set: set.iter().map(|pair| pair.to_string()).collect(), ..Overrides::default() };
    dot16_scenario::load(&source, &overrides).unwrap_or_else(|error| panic!("{error}"))
}

/// Runs a built-in scenario, or a scenario's text, on this thread. Each of `set` is as for `--set`.
pub fn run(scenario: &str, set: &[&str]) -> Outcome {
    let plan = plan(scenario, set);
    let dot16::Outcome { report, events } = dot16::run_in_process(&plan).unwrap();
    Outcome { report, events }
}

impl Outcome {
    /// The report's value at a path such as `ms.car.serving`.
    #[track_caller]
    pub fn value(&self, path: &str) -> &Value {
        let value = path.split('.').try_fold(&self.report, |value, key| value.get(key));
        value.unwrap_or_else(|| panic!("the report has no {path}"))
    }

    /// The report's number at a path such as `flow.video.lost`.
    #[track_caller]
    pub fn number(&self, path: &str) -> f64 {
        let value = self.value(path);
        value.as_f64().unwrap_or_else(|| panic!("{path} is {value}, not a number"))
    }

    /// The events of one kind at one node, in order.
    pub fn events_of(&self, node: &str, event: &str) -> Vec<&Value> {
        self.events.iter().filter(|line| line["node"] == node && line["event"] == event).collect()
    }

    /// Panics unless the scenario has checks and they all hold.
    #[track_caller]
    pub fn assert_passed(&self) {
        let checks = self.value("checks").as_object().unwrap();
        let failed: Vec<_> = checks.iter().filter(|(_, check)| check["passed"] != true).collect();
        assert!(!checks.is_empty() && failed.is_empty(), "failed: {failed:?}");
    }
}
