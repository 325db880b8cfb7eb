//! Filling in the report that `dot16-report` declares, and what is made from it.

mod cells;
mod checks;
mod flows;
mod junit;
mod mobiles;
mod summary;
mod table;

use dot16_core::NodeId;
use dot16_report::{FORMAT, Host, Report, rounded};
use dot16_scenario::Plan;

pub use checks::passed;
pub use junit::junit;
pub use summary::summary;
pub use table::table;

use crate::Conductor;

/// What a node measures is given to this many decimals.
const MEASURED_DECIMALS: i32 = 3;

impl Conductor {
    /// The report of the run so far, with its checks.
    pub fn report(&self, digest: &str, complete: bool, host: Option<Host>) -> Report {
        let mut report = Report {
            format: FORMAT,
            scenario: self.plan.name.clone(),
            seed: self.plan.seed,
            emulated_s: self.plan.seconds(self.now),
            complete,
            digest: digest.to_owned(),
            host,
            ms: mobiles::each(self),
            bs: cells::base_stations(self),
            rs: cells::relays(self),
            group: mobiles::groups(self),
            flow: flows::each(self),
            flow_group: flows::groups(self),
            total: flows::total(self),
            handovers: self.handovers.iter().cloned().collect(),
            checks: Default::default(),
        };
        report.checks = checks::evaluate(&self.plan.checks, &report);
        report
    }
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

fn name(plan: &Plan, id: NodeId) -> Option<String> {
    plan.node(id).map(|node| node.name.clone())
}

fn measured(value: impl Into<f64>) -> f64 {
    rounded(value.into(), MEASURED_DECIMALS)
}
