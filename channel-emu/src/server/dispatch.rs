//! Hands a round's inputs to the processes that hold the nodes.

use std::collections::{BTreeMap, BTreeSet};

use crate::Hub;
use dot16_core::{Input, NodeId};
use dot16_node::transport::PeerId;
use dot16_node::wire::{Down, Samples};

use super::roster::Roster;
use super::session::{pack_taps, positions_if_due};

/// What one process is to do in a round.
#[derive(Default)]
struct Work {
    ended: Vec<NodeId>,
    inputs: Vec<(NodeId, Input)>,
    /// How many of its nodes have been added.
    known: usize,
}

/// The beginning of one round. A process is sent its work once all of its nodes have been added.
pub struct Dispatch<'a> {
    round: u64,
    roster: &'a Roster,
    work: BTreeMap<PeerId, Work>,
    turn: Option<Input>,
    awaited: BTreeSet<PeerId>,
}

impl<'a> Dispatch<'a> {
    /// The processes of the nodes in `ended` must drop their cores first.
    pub fn new(round: u64, roster: &'a Roster, ended: BTreeSet<NodeId>) -> Self {
        let mut work = BTreeMap::<PeerId, Work>::new();
        for node in ended {
            if let Some(owner) = roster.owners.get(&node) {
                work.entry(*owner).or_default().ended.push(node);
            }
        }
        Self { round, roster, work, turn: None, awaited: BTreeSet::new() }
    }

    /// Takes a node's input, or the news that it has none.
    pub fn add(&mut self, node: NodeId, mut input: Option<Input>) {
        if let Some(input) = input.as_mut().filter(|_| !self.roster.mixers.is_empty()) {
            // Even a tapped node has had its samples from its mixer.
            input.heard.iter_mut().for_each(|block| *block = block.emptied());
        }
        if node == NodeId::ORCHESTRATOR {
            self.turn = input;
        } else if let Some(&owner) = self.roster.owners.get(&node) {
            let work = self.work.entry(owner).or_default();
            work.inputs.extend(input.map(|input| (node, input)));
            work.known += 1;
            if work.known == self.roster.members[&owner].process.nodes.len() {
                self.send(owner);
            }
        }
    }

    /// Sends what is left, and the orchestrator its turn. Returns the processes that must answer.
    pub fn finish(mut self, hub: &mut Hub) -> BTreeSet<PeerId> {
        while let Some(&owner) = self.work.keys().next() {
            self.send(owner);
        }
        if let Some(input) = self.turn {
            let mut samples = Samples::default();
            let input = samples.pack_input(input);
            let taps = pack_taps(hub, &mut samples);
            self.roster
                .tell_orchestrator(&Down::Turn { input, taps, positions: positions_if_due(hub) }, samples);
            self.awaited.extend(self.roster.orchestrator);
        }
        self.awaited
    }

    fn send(&mut self, owner: PeerId) {
        let Work { ended, mut inputs, .. } = self.work.remove(&owner).unwrap_or_default();
        if !(ended.is_empty() && inputs.is_empty()) {
            inputs.sort_by_key(|(node, _)| *node);
            let mut samples = Samples::default();
            let inputs = inputs.into_iter().map(|(node, input)| (node, samples.pack_input(input))).collect();
            self.roster.members[&owner].send(&Down::Step { round: self.round, ended, inputs }, samples);
            self.awaited.insert(owner);
        }
    }
}
