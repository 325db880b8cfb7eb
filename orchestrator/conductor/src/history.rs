//! What the page shows of a run's course, in bounded memory.

use std::collections::{BTreeMap, VecDeque};

use dot16_core::world::Position;
use dot16_core::{NodeId, RegionKind, Trace};
use dot16_dsp::Sample;
use dot16_scenario::Plan;
use serde_json::Value;

/// When there are this many moments, every second one is forgotten and they are taken half as often.
const MOST_MOMENTS: usize = 240;
const FIRST_INTERVAL_S: f64 = 0.05;
/// Each node's first events are kept, and as many of its latest: this many over all nodes, within these bounds.
const EVENT_BUDGET: usize = 6000;
const EVENTS_PER_NODE: [usize; 2] = [24, 200];

/// Samples of a run's course.
pub struct History {
    interval: Sample,
    moments: Vec<Moment>,
    kept_events: usize,
    events: BTreeMap<NodeId, VecDeque<String>>,
    snapshots: BTreeMap<NodeId, (Sample, Trace)>,
}

/// The network at one time.
#[derive(Debug, Clone, PartialEq)]
pub struct Moment {
    /// When.
    pub at: Sample,
    /// One for each of the plan's nodes.
    pub readings: Vec<Reading>,
}

/// One node at one time.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Reading {
    /// Where it is.
    pub position: Position,
    /// The cell that serves a mobile.
    pub serving: Option<NodeId>,
    /// Payload delivered so far for a mobile or through a cell: downlink, then uplink.
    pub bytes: [u64; 2],
    /// A mobile's or a relay's recent downlink SINR.
    pub sinr_db: Option<f32>,
    /// A mobile's latest MCS: downlink, then uplink.
    pub mcs: [Option<u8>; 2],
}

impl History {
    pub(crate) fn new(plan: &Plan) -> Self {
        Self {
            interval: plan.samples(FIRST_INTERVAL_S),
            moments: Vec::new(),
            kept_events: (EVENT_BUDGET / plan.nodes.len().max(1))
                .clamp(EVENTS_PER_NODE[0], EVENTS_PER_NODE[1]),
            events: BTreeMap::new(),
            snapshots: BTreeMap::new(),
        }
    }

    /// Evenly spaced moments from the start of the run.
    pub fn moments(&self) -> &[Moment] {
        &self.moments
    }

    /// A node's first and latest lines of `events.jsonl`, and the place where some may have been left out.
    pub fn events(&self, node: NodeId) -> (impl Iterator<Item = &str>, Option<usize>) {
        let events = self.events.get(&node);
        let gap =
            events.is_some_and(|events| events.len() == 2 * self.kept_events).then_some(self.kept_events);
        (events.into_iter().flatten().map(String::as_str), gap)
    }

    /// A mobile's latest constellation, or a cell's latest frame with data in it.
    pub fn snapshot(&self, node: NodeId) -> Option<&(Sample, Trace)> {
        self.snapshots.get(&node)
    }

    pub(crate) fn is_due(&self, now: Sample) -> bool {
        now >= self.moments.len() as Sample * self.interval
    }

    pub(crate) fn add_moment(&mut self, moment: Moment) {
        self.moments.push(moment);
        if self.moments.len() == MOST_MOMENTS {
            self.moments = std::mem::take(&mut self.moments).into_iter().step_by(2).collect();
            self.interval *= 2;
        }
    }

    pub(crate) fn add_event(&mut self, node: NodeId, line: &Value) {
        let events = self.events.entry(node).or_default();
        if events.len() == 2 * self.kept_events {
            events.remove(self.kept_events);
        }
        events.push_back(line.to_string());
    }

    pub(crate) fn add_snapshot(&mut self, node: NodeId, at: Sample, trace: Trace) {
        let is_empty = |trace: &Trace| match trace {
            Trace::FrameMap { regions, .. } => regions.iter().all(|region| region.kind != RegionKind::Data),
            _ => false,
        };
        if !is_empty(&trace) || self.snapshots.get(&node).is_none_or(|(_, old)| is_empty(old)) {
            self.snapshots.insert(node, (at, trace));
        }
    }
}
