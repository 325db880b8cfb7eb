//! Filling in the report that `dot16-report` declares, and what is made from it.

mod cells;
mod checks;
mod experience;
mod flows;
mod junit;
mod mobiles;
mod spectral;
mod summary;
mod table;
mod total;

use dot16_core::NodeId;
use dot16_core::config::Direction;
use dot16_report::{Diagnosis, FORMAT, Host, Report, rounded};
use dot16_scenario::Plan;

pub use checks::passed;
pub use junit::{Case, Ending, junit, junit_suite};
pub use summary::summary;
pub use table::table;

use crate::Conductor;
use crate::diagnosis::{Diagnoser, Finding};

/// What a node measures is given to this many decimals.
const MEASURED_DECIMALS: i32 = 3;
/// A rate in Mbit/s is given to the bit.
const RATE_DECIMALS: i32 = 6;

impl Conductor {
    /// The report of the run so far, with its checks.
    pub fn report(&self, digest: &str, complete: bool, host: Option<Host>) -> Report {
        let diagnoser =
            Diagnoser { plan: &self.plan, records: &self.records, budgets: &self.budgets, now: self.now };
        let diagnoses: Vec<_> = diagnoser.findings().into_iter().map(diagnosis).collect();
        let (ms, bs) = (mobiles::each(self, &diagnoses), cells::base_stations(self));
        let (flow, flow_group, all_flows) = flows::sections(self);
        let mut report = Report {
            format: FORMAT,
            scenario: self.plan.name.clone(),
            seed: self.plan.seed,
            emulated_s: self.plan.seconds(self.now),
            warmup_s: self.plan.seconds(self.plan.warmup),
            complete,
            digest: digest.to_owned(),
            host,
            total: total::of(self, all_flows, &ms, &bs, &diagnoses),
            group: mobiles::groups(self, &ms),
            rs: cells::relays(self, &diagnoses),
            ms,
            bs,
            flow,
            flow_group,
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

fn diagnosis(finding: Option<Finding>) -> Diagnosis {
    finding.map_or_else(Diagnosis::default, |(problem, detail)| Diagnosis {
        problem,
        problem_detail: Some(detail),
    })
}

/// A rate in bit/s/Hz.
fn efficiency(plan: &Plan, direction: Direction, mbps: f64) -> f64 {
    mbps / (plan.numerology.bandwidth.mhz() as f64 * plan.share_of_symbols(direction))
}

fn name(plan: &Plan, id: NodeId) -> Option<String> {
    plan.node(id).map(|node| node.name.clone())
}

fn measured(value: impl Into<f64>) -> f64 {
    rounded(value.into(), MEASURED_DECIMALS)
}
