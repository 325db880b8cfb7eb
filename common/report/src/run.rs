//! The top of the report.

use std::sync::LazyLock;

use serde_json::Value;

use crate::cells::{Cell, Relay};
use crate::declare::record;
use crate::figure::{COUNT, Entries, FAULTS, PLAIN, SECONDS};
use crate::flows::{Flow, FlowGroup, Total};
use crate::mobiles::{Mobile, MobileGroup};
use crate::problem::{Diagnosis, Problem};
use crate::shape::{Field, Named, Reported, Shape};

/// Rises when a field of the report changes its meaning or goes.
pub const FORMAT: u32 = 1;

static SHAPE: LazyLock<Shape> = LazyLock::new(|| <Report as Reported>::shape(PLAIN));

record! {
    /// `report.json`.
    pub struct Report {
        /// The version of the report's format.
        format: u32 = PLAIN,
        /// The scenario's name.
        scenario: String = PLAIN,
        /// The run's seed.
        seed: u64 = PLAIN,
        /// How long it ran.
        emulated_s: f64 = SECONDS,
        /// The time at the start that rates, ratios and latencies leave out.
        warmup_s: f64 = SECONDS,
        /// False during a run, after an interrupt and after a broken run.
        complete: bool = PLAIN.more_is_better(),
        /// A hash over what every node received.
        digest: String = PLAIN,
        /// What the run cost.
        host: Option<Host> = PLAIN,
        /// Each mobile.
        ms: Named<Mobile> = PLAIN.each(Entries::Mobiles),
        /// Each cell of a base station.
        bs: Named<Cell> = PLAIN.each(Entries::BaseStations),
        /// Each relay.
        rs: Named<Relay> = PLAIN.each(Entries::Relays),
        /// Each group of mobiles.
        group: Named<MobileGroup> = PLAIN.each(Entries::MobileGroups),
        /// Each flow.
        flow: Named<Flow> = PLAIN.each(Entries::Flows),
        /// The flows of each `[[flow]]` on a group of mobiles.
        flow_group: Named<FlowGroup> = PLAIN.each(Entries::FlowGroups),
        /// The whole network.
        total: Total = PLAIN,
        /// The latest `handover` and `handover_failed` events.
        handovers: Vec<Value> = PLAIN,
        /// Each check.
        checks: Named<Verdict> = PLAIN.each(Entries::Checks),
    }
}

record! {
    /// The part of the report that differs from run to run. Its times are wall times.
    pub struct Host {
        /// Time spent running, without pauses.
        wall_s: f64 = SECONDS,
        /// Time since the orchestrator started.
        elapsed_s: f64 = SECONDS,
        /// CPU time of all processes.
        cpu_s: f64 = SECONDS,
        /// Emulated seconds for each second of running.
        realtime_factor: f64 = PLAIN,
        /// How far a paced run is behind.
        lag_s: Option<f64> = SECONDS,
        /// The sum of the most memory that each process has held, in megabytes.
        peak_rss_mb: f64 = PLAIN,
        /// The process that the run waited for the longest.
        slowest: Option<String> = PLAIN,
        /// The process ID of each node and of each part of the emulator.
        processes: Named<u32> = PLAIN,
        /// CPU time of each process.
        process_cpu_s: Named<f64> = SECONDS,
    }
}

record! {
    /// The outcome of one check.
    pub struct Verdict {
        /// Whether it holds.
        passed: bool = PLAIN.more_is_better(),
        /// The worst match: a null if there is one, or else the value with the least margin.
        value: Value = PLAIN,
        /// The check as it was written.
        condition: String = PLAIN,
        /// The path of the worst match.
        path: String = PLAIN,
        /// How many values the check's path matched.
        matches: usize = COUNT,
        /// How many of them failed.
        failures: usize = FAULTS,
        /// For a failed check, the diagnosis of a node without service that it bears on.
        cause: Option<String> = PLAIN,
    }
}

impl Report {
    /// The declaration of every report.
    pub fn declaration() -> &'static Shape {
        &SHAPE
    }

    /// `report.json`.
    pub fn to_json(&self) -> Value {
        Reported::to_json(self)
    }

    /// Whether every check holds.
    pub fn passed(&self) -> bool {
        self.failed().next().is_none()
    }

    /// The relays and mobiles that have a problem.
    pub fn problems(&self) -> impl Iterator<Item = (&str, &Diagnosis)> {
        let relays = self.rs.iter().map(|(name, relay)| (name, &relay.diagnosis));
        let mobiles = self.ms.iter().map(|(name, mobile)| (name, &mobile.diagnosis));
        relays.chain(mobiles).filter(|(_, diagnosis)| diagnosis.problem != Problem::None)
    }

    /// The checks that do not hold.
    pub fn failed(&self) -> impl Iterator<Item = (&str, &Verdict)> {
        self.checks.iter().filter(|(_, verdict)| !verdict.passed)
    }
}

/// The declaration of the field at `path`, such as `["flow", "video", "latency_ms", "p95"]`. Any name stands
/// for a node, a flow or a group. A statistic has the unit and the direction of its table.
pub fn describe(path: &[&str]) -> Option<Field> {
    let mut shape = Report::declaration();
    let (mut found, mut figure) = (None, PLAIN);
    for key in path {
        match shape {
            Shape::Table(fields) => {
                let field = fields.iter().find(|field| field.name == *key)?;
                figure = field.figure.within(figure);
                found = Some(field);
                shape = &field.shape;
            }
            Shape::Each(_, entry) => shape = entry,
            Shape::Value(_) | Shape::Opaque => return None,
        }
    }
    found.map(|field| Field { name: field.name, meaning: field.meaning, figure, shape: shape.clone() })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Better, Latency, Packets, Unit};

    #[test]
    fn a_statistic_has_the_unit_and_direction_of_its_table() {
        let figure = |path: &str| {
            let figure = describe(&path.split('.').collect::<Vec<_>>())?.figure;
            Some((figure.unit, figure.better))
        };
        assert_eq!(figure("flow.x.latency_ms.p95"), Some((Unit::Milliseconds, Some(Better::Less))));
        assert_eq!(figure("total.flow_goodput_mbps.p5"), Some((Unit::Mbps, Some(Better::More))));
        assert_eq!(figure("rs.hill.dl_harq.first"), Some((Unit::Count, None)));
        assert_eq!(figure("total.lost.more"), None);
        assert_eq!(figure("ms.car.lost"), None);
    }

    #[test]
    fn series_are_in_base_units_and_leave_out_nulls() {
        let latency_ms = Latency { p95: Some(12.5), ..Latency::default() };
        let flow = Flow { packets: Packets { sent: 7, latency_ms, ..Packets::default() }, ..Flow::default() };
        let values = |name: &str| -> Vec<_> {
            flow.series()
                .iter()
                .filter(|one| one.metric.name == name)
                .map(|one| (one.key, one.value))
                .collect()
        };
        assert_eq!(values("sent_packets"), [(None, 7.0)]);
        assert_eq!(values("latency_seconds"), [(Some("p95"), 0.0125)]);
    }
}
