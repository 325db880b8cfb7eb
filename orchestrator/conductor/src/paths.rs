//! Which cell the gateway sends each mobile's packets to.

use std::collections::{BTreeMap, BTreeSet};

use dot16_core::{Attachment, FlowId, FrameCount, Generation, NodeId};
use dot16_dsp::Sample;
use dot16_scenario::Plan;

/// A cell's frame may begin this far ahead of the gateway's count of it.
const LEAD_FRAMES: u32 = 2;

pub(crate) struct Paths {
    frame_len: Sample,
    cells: BTreeSet<NodeId>,
    has_failure: bool,
    /// The parent of each relay.
    parents: BTreeMap<NodeId, NodeId>,
    /// The latest claim to each mobile. It is kept after it ends, so that an earlier one that comes late is known.
    claims: BTreeMap<NodeId, Claim>,
    /// Mobiles that have gained or lost a path, and when. They gather until they are taken.
    changes: Vec<(NodeId, bool, Sample)>,
}

struct Claim {
    cell: NodeId,
    has_ended: bool,
    generation: Generation,
    made: FrameCount,
    refused: Vec<FlowId>,
}

/// What a cell's claim has changed.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Switch {
    /// At most the path.
    SameRegistration,
    /// The mobile has registered afresh. A cell may still hold its last registration.
    NewRegistration(Option<(NodeId, Generation)>),
}

impl Paths {
    pub fn new(plan: &Plan) -> Self {
        Self {
            frame_len: plan.world.rounds.period,
            parents: plan.world.radios.iter().filter_map(|radio| Some((radio.id, radio.parent?))).collect(),
            cells: plan.nodes.iter().filter(|node| node.cell().is_some()).map(|node| node.id).collect(),
            has_failure: false,
            claims: BTreeMap::new(),
            changes: Vec::new(),
        }
    }

    pub fn cell(&self, mobile: NodeId) -> Option<NodeId> {
        self.claims.get(&mobile).filter(|claim| !claim.has_ended).map(|claim| claim.cell)
    }

    pub fn generation(&self, mobile: NodeId) -> Generation {
        self.claims.get(&mobile).map(|claim| claim.generation).unwrap_or_default()
    }

    pub fn is_refused(&self, mobile: NodeId, flow: FlowId) -> bool {
        self.claims.get(&mobile).is_some_and(|claim| claim.refused.contains(&flow))
    }

    pub fn is_relay(&self, cell: NodeId) -> bool {
        self.parents.contains_key(&cell)
    }

    /// Takes in a cell's claim, unless a later one has overtaken it.
    pub fn attach(&mut self, cell: NodeId, attachment: Attachment, at: Sample) -> Switch {
        let Attachment { mobile, generation, frame, refused } = attachment;
        let now = FrameCount((at.max(0) / self.frame_len) as u32) + LEAD_FRAMES;
        let made = FrameCount(now.0.saturating_sub(now.number().since(frame)));
        if self.claims.get(&mobile).is_some_and(|latest| latest.made > made) {
            return Switch::SameRegistration;
        }
        self.changes.push((mobile, true, at));
        match self.claims.insert(mobile, Claim { cell, has_ended: false, generation, made, refused }) {
            Some(earlier) if earlier.generation == generation => Switch::SameRegistration,
            earlier => Switch::NewRegistration(earlier.map(|it| (it.cell, it.generation))),
        }
    }

    /// That registration has ended, in whichever cell.
    pub fn detach(&mut self, mobile: NodeId, generation: Generation, at: Sample) {
        self.end_where(at, |id, claim| id == mobile && claim.generation == generation);
    }

    /// All cells, if one has failed since the last call. A relay without a mobile is left out, as it may have no link.
    pub fn take_failure(&mut self) -> Option<Vec<NodeId>> {
        let is_serving = |cell| self.claims.values().any(|claim| !claim.has_ended && claim.cell == cell);
        let cells =
            self.cells.iter().copied().filter(|&cell| !self.parents.contains_key(&cell) || is_serving(cell));
        std::mem::take(&mut self.has_failure).then(|| cells.collect())
    }

    /// Ends the paths to and through a node that is gone.
    pub fn remove(&mut self, node: NodeId, at: Sample) {
        self.has_failure |= self.cells.contains(&node);
        let relays: Vec<_> =
            self.parents.iter().filter(|(_, parent)| **parent == node).map(|(id, _)| *id).collect();
        self.end_where(at, |id, claim| id == node || claim.cell == node || relays.contains(&claim.cell));
    }

    fn end_where(&mut self, at: Sample, has_ended: impl Fn(NodeId, &Claim) -> bool) {
        for (&mobile, claim) in &mut self.claims {
            if has_ended(mobile, claim) && !std::mem::replace(&mut claim.has_ended, true) {
                self.changes.push((mobile, false, at));
            }
        }
    }

    pub fn take_changes(&mut self) -> Vec<(NodeId, bool, Sample)> {
        std::mem::take(&mut self.changes)
    }
}
