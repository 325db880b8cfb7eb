//! The metrics that only the orchestrator can know: flows, outages, diagnoses, checks, positions and the run's speed.

use std::collections::BTreeSet;

use dot16_core::world::Role;
use dot16_node::metrics::{Sheet, THE_REST};
use dot16_report::{MetricKind, Reported, Series};

use super::control::Phase;
use super::view::View;

/// The flows that have series of their own. The rest are summed.
const DETAILED_FLOWS: usize = 64;

/// The orchestrator's metrics, and every node's from its latest status.
pub fn whole_run(state: &View) -> Sheet {
    let cells = state.nodes.iter().filter(|spec| spec.role != Role::Mobile);
    let cells = cells.map(|spec| (spec.id, spec.name.clone())).collect();
    let mut sheet = orchestrator(state);
    for spec in state.nodes {
        if let Some(status) = state.conductor.status_of(spec.id) {
            sheet.node(spec, status, &cells);
        }
    }
    sheet
}

/// What no node's own process serves.
pub fn orchestrator(state: &View) -> Sheet {
    let mut sheet = Sheet::default();
    state.event_metrics.add_to(&mut sheet);
    clocks(&mut sheet, state);
    nodes(&mut sheet, state);
    let report = state.report(false);
    for (index, ((name, flow), (_, tally))) in report.flow.iter().zip(state.conductor.flows()).enumerate() {
        let label = ("flow", if index < DETAILED_FLOWS { name } else { THE_REST });
        declared(&mut sheet, "flow_", Some(label), flow.series());
        let help = "Packets given up, even if they arrived after all.";
        sheet.count("flow_given_up_packets", help, &[label], tally.given_up);
        if index < DETAILED_FLOWS {
            let about = [
                ("node", &flow.ms),
                ("kind", &flow.kind),
                ("class", &flow.class),
                ("direction", &flow.direction),
            ];
            let labels: Vec<_> =
                [label].into_iter().chain(about.map(|(key, text)| (key, text.as_str()))).collect();
            sheet.gauge("flow_info", "Always 1. Its labels say what the flow is.", &labels, Some(1u8));
        }
    }
    let mobiles = state.nodes.iter().filter(|spec| spec.role == Role::Mobile);
    for (spec, (name, mobile)) in mobiles.zip(report.ms.iter()) {
        let label = ("node", if spec.detailed { name } else { THE_REST });
        declared(&mut sheet, "mobile_", Some(label), mobile.series());
    }
    for (name, relay) in report.rs.iter() {
        declared(&mut sheet, "relay_", Some(("node", name)), relay.series());
    }
    // Prometheus can add up the members' counts itself.
    declared(&mut sheet, "", None, report.total.series().into_iter().filter(|series| !series.unit.adds_up()));
    for (name, check) in report.checks.iter().take(DETAILED_FLOWS) {
        let holds = Some(u8::from(check.passed));
        sheet.gauge(
            "check_holds",
            "1 if the check would pass, were the run to end now.",
            &[("check", name)],
            holds,
        );
    }
    sheet
}

fn clocks(sheet: &mut Sheet, state: &View) {
    sheet.counter("emulated_seconds", "Emulated time.", &[], state.emulated_s());
    sheet.counter("running_seconds", "Wall time spent running, without pauses.", &[], state.wall_s());
    let help = "Emulated seconds for each wall second of running, over the whole run.";
    sheet.gauge("realtime_factor", help, &[], Some(state.realtime_factor()));
    let lag = state.realtime.then(|| state.pace.lag().as_secs_f64());
    sheet.gauge("realtime_lag_seconds", "Wall time by which a paced run is behind.", &[], lag);
    sheet.gauge("paused", "1 while the run is paused.", &[], Some(u8::from(state.phase == Phase::Paused)));
    for process in &state.health.processes {
        let peer = [("peer", process.name.as_str())];
        sheet.counter(
            "peer_wait_seconds",
            "Wall time for which the run waited for it alone.",
            &peer,
            process.delay_s,
        );
        sheet.counter("peer_cpu_seconds", "CPU time of each process.", &peer, process.usage.cpu_s);
        let bytes = Some(process.usage.peak_rss_bytes as f64);
        sheet.gauge("peer_peak_memory_bytes", "The most memory that each process has held.", &peer, bytes);
    }
}

fn nodes(sheet: &mut Sheet, state: &View) {
    let present: BTreeSet<_> = state.health.processes.iter().flat_map(|process| &process.nodes).collect();
    for spec in state.nodes {
        let labels = [("node", if spec.detailed { &spec.name } else { THE_REST }), ("kind", spec.role.key())];
        // A run in one process has no others to miss.
        let missing = !state.health.processes.is_empty() && !present.contains(&spec.id);
        sheet.gauge("node_missing", "Nodes that no process runs.", &labels, Some(u8::from(missing)));
        if let Some([x, y]) = state.positions.get(&spec.id).filter(|_| spec.detailed) {
            sheet.gauge("position_east_meters", "Where a node is.", &labels, Some(*x));
            sheet.gauge("position_north_meters", "Where a node is.", &labels, Some(*y));
        }
    }
}

/// Adds the metrics that the report declares for one of its tables. Members without series of their own are
/// summed where a sum means something.
fn declared(
    sheet: &mut Sheet,
    prefix: &str,
    member: Option<(&str, &str)>,
    series: impl IntoIterator<Item = Series>,
) {
    let is_summed = member.is_some_and(|(_, name)| name == THE_REST);
    for Series { metric, help, unit, key, value } in series {
        if is_summed && !unit.adds_up() {
            continue;
        }
        let name = format!("{prefix}{}", metric.name);
        let labels: Vec<_> = member.into_iter().chain(metric.label.zip(key)).collect();
        match metric.kind {
            MetricKind::Counter => sheet.counter(&name, help, &labels, value),
            MetricKind::Gauge => sheet.gauge(&name, help, &labels, Some(value)),
        }
    }
}
