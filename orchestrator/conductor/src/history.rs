//! What the page shows of a run's course, in bounded memory.

use std::collections::{BTreeMap, VecDeque};
use std::sync::OnceLock;

use dot16_core::world::Position;
use dot16_core::{NodeId, Trace};
use dot16_dsp::Sample;
use dot16_scenario::Plan;
use serde_json::Value;

use crate::detail::Detail;
use crate::ground::Ground;

/// When there are this many moments, every second one is forgotten and they are taken half as often.
const MOST_MOMENTS: usize = 240;
const FIRST_INTERVAL_S: f64 = 0.05;
/// Each node's first events are kept, and as many of its latest: this many over all nodes, within these bounds.
const EVENT_BUDGET: usize = 6000;
const EVENTS_PER_NODE: [usize; 2] = [24, 200];
/// The same for snapshots, which are spread over the run.
const SNAPSHOT_BUDGET: usize = 300;
const LEAST_SNAPSHOT_SPACING_S: f64 = 0.242;
const SNAPSHOTS_PER_NODE: [usize; 2] = [4, 48];
/// The page's ground is worked out from about so many links, with so many squares along its longer side.
const GROUND_LINKS: usize = 200_000;
const GROUND_RESOLUTION: [usize; 2] = [30, 130];

/// Samples of a run's course.
pub struct History {
    interval: Sample,
    moments: Vec<Moment>,
    kept_events: usize,
    events: BTreeMap<NodeId, VecDeque<String>>,
    kept_snapshots: usize,
    /// A node in detail takes them in every frame. Outside the window they are kept no closer than this.
    least_spacing: Sample,
    /// When each node's last such snapshot was taken.
    sampled: BTreeMap<NodeId, Sample>,
    /// For each node, how far apart its snapshots are kept, and those.
    snapshots: BTreeMap<NodeId, (Sample, Vec<(Sample, Trace)>)>,
    pub(crate) detail: Option<Detail>,
    ground: OnceLock<Ground>,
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
    /// The recent SINR of a mobile's bursts at its cell.
    pub ul_sinr_db: Option<f32>,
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
            kept_snapshots: (SNAPSHOT_BUDGET / plan.nodes.len().max(1))
                .clamp(SNAPSHOTS_PER_NODE[0], SNAPSHOTS_PER_NODE[1]),
            least_spacing: plan.samples(LEAST_SNAPSHOT_SPACING_S),
            sampled: BTreeMap::new(),
            snapshots: BTreeMap::new(),
            detail: None,
            ground: OnceLock::new(),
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

    /// Some of a mobile's constellations or of a cell's frames, with the latest, and all within the detail's window.
    pub fn snapshots(&self, node: NodeId) -> &[(Sample, Trace)] {
        self.snapshots.get(&node).map_or(&[], |(_, kept)| kept)
    }

    /// The node that is kept in full, if there is one.
    pub fn detail(&self) -> Option<&Detail> {
        self.detail.as_ref()
    }

    /// The ground of the run's `plan`, with every interferer on. It is worked out once.
    pub fn ground(&self, plan: &Plan) -> &Ground {
        self.ground.get_or_init(|| {
            let cells = plan.nodes.iter().filter(|node| node.cell().is_some()).count();
            let resolution = (GROUND_LINKS / cells.max(1)).isqrt();
            Ground::of(plan, resolution.clamp(GROUND_RESOLUTION[0], GROUND_RESOLUTION[1]), None)
        })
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
        let (spacing, kept) = self.snapshots.entry(node).or_default();
        let is_pinned = |at: &Sample| self.detail.as_ref().is_some_and(|detail| detail.window.contains(at));
        if !is_pinned(&at) {
            if self.sampled.get(&node).is_some_and(|last| at - last < self.least_spacing) {
                return;
            }
            self.sampled.insert(node, at);
        }
        // The latest stays only until the next, unless it lies far enough from the one before it.
        if matches!(&kept[..], [.., (before, _), (last, _)] if last - before < *spacing && !is_pinned(last)) {
            kept.pop();
        }
        if kept.iter().filter(|(at, _)| !is_pinned(at)).count() >= self.kept_snapshots {
            let mut is_kept = false;
            kept.retain(|(at, _)| {
                is_kept ^= !is_pinned(at);
                is_kept || is_pinned(at)
            });
            *spacing = 2 * at / self.kept_snapshots as Sample;
        }
        kept.push((at, trace));
    }
}

#[cfg(test)]
mod tests {
    use dot16_scenario::{Overrides, Source, load};

    use super::*;

    #[test]
    fn snapshots_stay_few_and_spread_over_the_run_but_for_the_detail() {
        let plan = load(&Source::find("single-cell").unwrap(), &Overrides::default()).unwrap();
        let (mut history, node) = (History::new(&plan), NodeId(1));
        history.least_spacing = 20;
        history.detail = Some(Detail { node, window: 5000..5100, attempts: Vec::new(), spectra: Vec::new() });
        for at in (0..=100_000).step_by(10) {
            history.add_snapshot(node, at, Trace::Constellation { bits_per_symbol: 2, points: Vec::new() });
        }
        let times: Vec<_> = history.snapshots(node).iter().map(|(at, _)| *at).collect();
        assert!(times.len() <= 48 + 10 && times.ends_with(&[100_000]), "{times:?}");
        assert!((5000..5100).step_by(10).all(|at| times.contains(&at)), "{times:?}");
        assert!(times.windows(2).all(|pair| pair[1] - pair[0] < 10_000), "{times:?}");
    }
}
