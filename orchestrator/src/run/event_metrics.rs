//! The metrics that are counted from events: entries and handovers.

use std::collections::{BTreeMap, BTreeSet};

use dot16_core::world::Role;
use dot16_node::metrics::Sheet;
use dot16_node::wire::NodeSpec;
use prometheus::{HistogramOpts, HistogramVec, IntCounterVec, Opts};
use serde_json::Value;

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
    pub fn new(nodes: &[NodeSpec]) -> Self {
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
        let mobiles = nodes.iter().filter(|spec| spec.role == Role::Mobile);
        let searches = mobiles.map(|spec| (spec.name.clone(), Default::default())).collect();
        Self { entry, interruption, handovers, searches }
    }

    pub fn add_to(&self, sheet: &mut Sheet) {
        sheet.include(&self.entry);
        sheet.include(&self.interruption);
        sheet.include(&self.handovers);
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
