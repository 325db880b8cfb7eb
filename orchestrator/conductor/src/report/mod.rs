//! `report.json`, and what is made from it.

mod checks;
mod flows;
mod junit;
mod nodes;
mod summary;
mod table;

use serde_json::{Map, Value, json};

pub use checks::{failed, passed};
pub use junit::junit;
pub use summary::summary;
pub use table::table;

use crate::Conductor;
use crate::json::{merge, tidy};

/// Rises when a field of the report changes its meaning or goes.
const FORMAT: u32 = 1;

impl Conductor {
    /// The report of the run so far, with its checks.
    pub fn report(&self, digest: &str, complete: bool, host: Value) -> Value {
        let head = json!({
            "format": FORMAT,
            "scenario": self.plan.name,
            "seed": self.plan.seed,
            "emulated_s": self.plan.seconds(self.now),
            "complete": complete,
            "digest": digest,
            "host": host,
        });
        let mut report = merge(head, tidy(merge(nodes::sections(self), flows::sections(self)), 6));
        report["handovers"] = json!(self.handovers);
        report["checks"] = checks::evaluate(&self.plan.checks, &report);
        report
    }
}

/// The entries of one of the report's objects.
fn entries(section: &Value) -> impl Iterator<Item = (&String, &Value)> {
    section.as_object().into_iter().flat_map(Map::iter)
}

/// The names of the groups in order of appearance, each with its members.
fn grouped<'a, T>(items: impl Iterator<Item = (Option<&'a String>, T)>) -> Vec<(&'a String, Vec<T>)> {
    let mut groups: Vec<(&String, Vec<T>)> = Vec::new();
    for (name, item) in items.filter_map(|(name, item)| Some((name?, item))) {
        match groups.iter_mut().find(|group| group.0 == name) {
            Some(group) => group.1.push(item),
            None => groups.push((name, vec![item])),
        }
    }
    groups
}

fn ratio(part: f64, whole: f64) -> Option<f64> {
    (whole > 0.0).then(|| part / whole)
}

/// Nearest-rank percentiles. An infinite value, as for what never happened, makes those that reach it null.
fn spread(mut values: Vec<f64>) -> Value {
    values.sort_by(f64::total_cmp);
    let at = |percent: usize| values.get((percent * values.len()).div_ceil(100).saturating_sub(1));
    let mean = ratio(values.iter().sum(), values.len() as f64);
    json!({ "min": at(0), "p5": at(5), "p50": at(50), "p95": at(95), "p99": at(99), "max": at(100), "mean": mean })
}

/// Jain's index: 1 if all rates are equal, 1/n if one of n takes all.
fn fairness(rates: &[f64]) -> Option<f64> {
    ratio(
        rates.iter().sum::<f64>().powi(2),
        rates.len() as f64 * rates.iter().map(|rate| rate * rate).sum::<f64>(),
    )
}

/// A value as a person reads it: text without quotes, and a dash for null.
fn shown(value: &Value) -> String {
    match value {
        Value::Null => "-".to_owned(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}
