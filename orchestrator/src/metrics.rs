//! The metrics that only the orchestrator can know: flows, entries, handovers, positions and the run's speed.

use std::collections::{BTreeMap, BTreeSet};

use dot16_core::world::Role;
use dot16_node::metrics::{Sheet, THE_REST};
use dot16_node::wire::Seat;
use prometheus::{HistogramOpts, HistogramVec, IntCounterVec, Opts};
use serde_json::Value;

use crate::run::live::{Phase, State};

/// The flows that have series of their own. The rest are summed.
const DETAILED_FLOWS: usize = 64;
/// The events that complete a stage of entry, and the stages' names.
const STAGES: [(&str, &str); 4] =
    [("synced", "synced"), ("bch_read", "bch"), ("ranged", "ranged"), ("registered", "registered")];
const ENTRY_BUCKETS_S: [f64; 12] = [0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 1.0, 2.0, 5.0, 10.0];
const INTERRUPTION_BUCKETS_S: [f64; 10] = [0.005, 0.01, 0.015, 0.02, 0.0275, 0.04, 0.06, 0.1, 0.25, 1.0];

/// What is counted from events as they pass.
pub struct EventMetrics {
    entry: HistogramVec,
    interruption: HistogramVec,
    handovers: IntCounterVec,
    /// When each mobile last began to look for a cell, and the stages that it has passed since.
    searches: BTreeMap<String, (f64, BTreeSet<&'static str>)>,
}

impl EventMetrics {
    pub fn new(seats: &[Seat]) -> Self {
        let histogram = |name: &str, help: &str, buckets: &[f64], label| {
            HistogramVec::new(HistogramOpts::new(name, help).buckets(buckets.into()), &[label])
                .expect("constants")
        };
        let help = "Emulated time from the start of a mobile's search to each stage of its entry.";
        let entry = histogram("dot16_entry_seconds", help, &ENTRY_BUCKETS_S, "stage");
        let help = "Emulated time without service in a handover.";
        let interruption =
            histogram("dot16_handover_interruption_seconds", help, &INTERRUPTION_BUCKETS_S, "cause");
        let opts = Opts::new("dot16_handovers_total", "Handovers, by who began them and how they ended.");
        let handovers = IntCounterVec::new(opts, &["cause", "outcome"]).expect("constants");
        // A series that starts at zero shows its first increase.
        for (_, stage) in STAGES {
            entry.with_label_values(&[stage]);
        }
        for cause in ["mobile", "base_station", "script"] {
            interruption.with_label_values(&[cause]);
            for outcome in ["completed", "failed"] {
                handovers.with_label_values(&[cause, outcome]);
            }
        }
        let mobiles = seats.iter().filter(|seat| seat.role == Role::Mobile);
        let searches = mobiles.map(|seat| (seat.name.clone(), Default::default())).collect();
        Self { entry, interruption, handovers, searches }
    }

    /// Counts a line of `events.jsonl`.
    pub fn observe(&mut self, event: &Value) {
        let text = |key: &str| event[key].as_str().unwrap_or_default();
        let seconds = |key: &str| event[key].as_f64().unwrap_or_default() / 1e3;
        match if text("event") == "action" { text("do") } else { text("event") } {
            "power_on" | "link_lost" | "restart" | "node_joined" => {
                if let Some(search) = self.searches.get_mut(text("node")) {
                    *search = (seconds("t_ms"), BTreeSet::new());
                }
            }
            "handover" if text("event") != "action" => {
                self.handovers.with_label_values(&[text("cause"), "completed"]).inc();
                self.interruption.with_label_values(&[text("cause")]).observe(seconds("interruption_ms"));
            }
            "handover_failed" => self.handovers.with_label_values(&[text("cause"), "failed"]).inc(),
            name => {
                let Some((_, stage)) = STAGES.into_iter().find(|(event, _)| *event == name) else { return };
                if let Some((began, passed)) = self.searches.get_mut(text("node"))
                    && passed.insert(stage)
                {
                    self.entry.with_label_values(&[stage]).observe(seconds("t_ms") - *began);
                }
            }
        }
    }
}

/// The orchestrator's metrics, and every node's from its latest status.
pub fn whole_run(state: &State) -> Sheet {
    let cells = state.seats.iter().filter(|seat| seat.role != Role::Mobile);
    let cells = cells.map(|seat| (seat.id, seat.name.clone())).collect();
    let mut sheet = orchestrator(state);
    for seat in &state.seats {
        if let Some(status) = state.conductor.status_of(seat.id) {
            sheet.node(seat, status, &cells);
        }
    }
    sheet
}

/// What no node's own process serves.
pub fn orchestrator(state: &State) -> Sheet {
    let mut sheet = Sheet::default();
    sheet.include(&state.event_metrics.entry);
    sheet.include(&state.event_metrics.interruption);
    sheet.include(&state.event_metrics.handovers);
    clocks(&mut sheet, state);
    nodes(&mut sheet, state);
    let report = state.report(false);
    for (index, flow) in state.plan.flows.iter().enumerate() {
        flow_of_report(
            &mut sheet,
            if index < DETAILED_FLOWS { &flow.name } else { THE_REST },
            &report["flow"][&flow.name],
        );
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

fn clocks(sheet: &mut Sheet, state: &State) {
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

fn nodes(sheet: &mut Sheet, state: &State) {
    let present: BTreeSet<_> = state.health.processes.iter().flat_map(|process| &process.nodes).collect();
    for seat in &state.seats {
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
