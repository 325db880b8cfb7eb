//! Prometheus metrics. They are made from statuses when they are scraped, so rounds pay nothing for them.

mod cell;
mod mobile;
mod relay;
mod serve;

use std::collections::BTreeMap;

use dot16_core::{HarqCounters, NodeId, Status};
use prometheus::core::Collector;
use prometheus::{CounterVec, GaugeVec, Opts, Registry, TextEncoder};

pub use self::serve::serve;
use crate::host::Usage;
use crate::http::{self, Response, StatusCode};
use crate::wire::NodeSpec;

/// The label of the series that sums the mobiles or flows without one of their own. No name may hold it.
pub const THE_REST: &str = "*";

/// Names and values of labels. Every series of a metric has the same names in the same order.
pub type Labels<'a> = &'a [(&'a str, &'a str)];

/// The metrics of one scrape. Values given twice for one series add up.
#[derive(Default)]
pub struct Sheet {
    registry: Registry,
    counters: BTreeMap<String, CounterVec>,
    gauges: BTreeMap<String, GaugeVec>,
}

fn split<'a>(labels: Labels<'a>) -> (Vec<&'a str>, Vec<&'a str>) {
    labels.iter().copied().unzip()
}

fn registered<C: Collector + Clone + 'static>(registry: &Registry, collector: prometheus::Result<C>) -> C {
    let collector = collector.expect("the names of metrics and labels are valid constants");
    registry.register(Box::new(collector.clone())).expect("each name belongs to one metric");
    collector
}

impl Sheet {
    /// Adds to the counter `dot16_NAME_total`.
    pub fn counter(&mut self, name: &str, help: &str, labels: Labels, value: f64) {
        let (names, values) = split(labels);
        let counter = self.counters.entry(format!("dot16_{name}_total")).or_insert_with_key(|name| {
            registered(&self.registry, CounterVec::new(Opts::new(name, help), &names))
        });
        counter.with_label_values(&values).inc_by(value.max(0.0));
    }

    /// Adds a count to the counter `dot16_NAME_total`.
    pub fn count(&mut self, name: &str, help: &str, labels: Labels, value: u64) {
        self.counter(name, help, labels, value as f64);
    }

    /// Adds to the gauge `dot16_NAME`. An unknown value makes no series.
    pub fn gauge(&mut self, name: &str, help: &str, labels: Labels, value: Option<impl Into<f64>>) {
        let Some(value) = value else { return };
        let (names, values) = split(labels);
        let gauge = self.gauges.entry(format!("dot16_{name}")).or_insert_with_key(|name| {
            registered(&self.registry, GaugeVec::new(Opts::new(name, help), &names))
        });
        gauge.with_label_values(&values).add(value.into());
    }

    /// Adds a metric that is kept between scrapes.
    pub fn include(&mut self, collector: &(impl Collector + Clone + 'static)) {
        registered(&self.registry, Ok(collector.clone()));
    }

    /// Adds a node's metrics. `cells` names the nodes that its status may refer to.
    pub fn node(&mut self, spec: &NodeSpec, status: &Status, cells: &BTreeMap<NodeId, String>) {
        match status {
            Status::None => {}
            Status::Cell(status) => self.cell(&spec.name, status, cells),
            Status::Mobile(status) => self.mobile(spec, status, cells),
            Status::Relay(status) => {
                self.cell(&spec.name, &status.cell, cells);
                self.relay(&spec.name, status);
            }
        }
    }

    fn harq(&mut self, prefix: &str, node: &str, [down, up]: [&HarqCounters; 2]) {
        for (direction, harq) in [("down", down), ("up", up)] {
            let labels = [("node", node), ("direction", direction)];
            for (attempt, count) in [("first", harq.first), ("retransmission", harq.retransmissions)] {
                let labels = [labels[0], labels[1], ("attempt", attempt)];
                self.count(&format!("{prefix}_harq_transmissions"), "HARQ transmissions.", &labels, count);
            }
            for (outcome, count) in [("ack", harq.acks), ("nack", harq.nacks), ("null", harq.nulls)] {
                let labels = [labels[0], labels[1], ("outcome", outcome)];
                self.count(&format!("{prefix}_harq_outcomes"), "Answers to transmissions.", &labels, count);
            }
            let help = "First transmissions that were received but not decoded.";
            self.count(&format!("{prefix}_harq_first_failures"), help, &labels, harq.first_failed);
            self.count(&format!("{prefix}_harq_dropped"), "Bursts given up.", &labels, harq.dropped);
        }
    }

    /// The answer to a scrape, with the standard metrics of this process.
    pub fn response(mut self) -> Response {
        let cpu = prometheus::Counter::new("process_cpu_seconds_total", "CPU time of this process.");
        registered(&self.registry, cpu).inc_by(Usage::now().cpu_s);
        let version = [("version", env!("CARGO_PKG_VERSION"))];
        self.gauge("build_info", "Always 1, labelled with the version.", &version, Some(1));
        match TextEncoder::new().encode_to_string(&self.registry.gather()) {
            Ok(text) => http::respond(StatusCode::OK, "text/plain; version=0.0.4; charset=utf-8", text),
            Err(error) => http::text(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
        }
    }
}
