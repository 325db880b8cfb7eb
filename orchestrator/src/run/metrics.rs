//! The metrics that only the orchestrator can know: flows, checks, positions and the run's speed.

use std::collections::BTreeSet;

use dot16_core::world::Role;
use dot16_node::metrics::{Sheet, THE_REST};
use serde_json::Value;

use super::control::Phase;
use super::view::View;

/// The flows that have series of their own. The rest are summed.
const DETAILED_FLOWS: usize = 64;

/// The orchestrator's metrics, and every node's from its latest status.
pub fn whole_run(state: &View) -> Sheet {
    let cells = state.seats.iter().filter(|seat| seat.role != Role::Mobile);
    let cells = cells.map(|seat| (seat.id, seat.name.clone())).collect();
    let mut sheet = orchestrator(state);
    for seat in state.seats {
        if let Some(status) = state.conductor.status_of(seat.id) {
            sheet.node(seat, status, &cells);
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
    for (index, (flow, tally)) in state.conductor.flows().enumerate() {
        let name = if index < DETAILED_FLOWS { &flow.name } else { THE_REST };
        flow_of_report(&mut sheet, name, &report["flow"][&flow.name]);
        let help = "Packets given up, even if they arrived after all.";
        sheet.count("flow_given_up_packets", help, &[("flow", name)], tally.given_up);
    }
    latency(&mut sheet, "latency_seconds", None, &report["total"]);
    for (name, check) in report["checks"].as_object().into_iter().flatten().take(DETAILED_FLOWS) {
        let holds = Some(u8::from(check["passed"] == true));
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
    for seat in state.seats {
        let labels = [("node", if seat.detailed { &seat.name } else { THE_REST }), ("kind", seat.role.key())];
        // A run in one process has no others to miss.
        let missing = !state.health.processes.is_empty() && !present.contains(&seat.id);
        sheet.gauge("node_missing", "Nodes that no process runs.", &labels, Some(u8::from(missing)));
        if let Some([x, y]) = state.positions.get(&seat.id).filter(|_| seat.detailed) {
            sheet.gauge("position_east_meters", "Where a node is.", &labels, Some(*x));
            sheet.gauge("position_north_meters", "Where a node is.", &labels, Some(*y));
        }
    }
}

fn flow_of_report(sheet: &mut Sheet, name: &str, report: &Value) {
    let flow = ("flow", name);
    for (field, help) in [
        ("sent", "Packets handed to the network."),
        ("delivered", "Packets that arrived."),
        ("duplicated", "Packets that arrived again."),
        ("reordered", "Packets that arrived after a later one."),
        ("corrupt", "Packets that arrived changed."),
        ("late", "Packets that arrived after their deadline."),
    ] {
        sheet.count(&format!("flow_{field}_packets"), help, &[flow], report[field].as_u64().unwrap_or(0));
    }
    let bytes = report["delivered_bytes"].as_u64().unwrap_or(0);
    sheet.count("flow_delivered_bytes", "Payload that arrived.", &[flow], bytes);
    // A packet that was given up may still arrive, so these can fall.
    sheet.gauge(
        "flow_lost_packets",
        "Packets given up that have not arrived.",
        &[flow],
        report["lost"].as_f64(),
    );
    sheet.gauge("flow_in_flight_packets", "Packets on their way.", &[flow], report["in_flight"].as_f64());
    for (reason, count) in report["drops"].as_object().into_iter().flatten() {
        sheet.gauge(
            "flow_dropped_packets",
            "Lost packets, by reason.",
            &[flow, ("reason", reason)],
            count.as_f64(),
        );
    }
    if name != THE_REST {
        latency(sheet, "flow_latency_seconds", Some(flow), report);
    }
}

fn latency(sheet: &mut Sheet, name: &str, flow: Option<(&str, &str)>, report: &Value) {
    for statistic in ["p50", "p95", "p99", "max"] {
        let labels: Vec<_> = flow.into_iter().chain([("statistic", statistic)]).collect();
        let seconds = report["latency_ms"][statistic].as_f64().map(|ms| ms / 1e3);
        sheet.gauge(name, "Packets' latency in emulated time, over the whole run.", &labels, seconds);
    }
}
