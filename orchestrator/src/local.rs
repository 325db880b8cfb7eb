//! A whole network in one process. It gives the digest and the report that separate processes give.

use std::collections::BTreeMap;
use std::mem::take;

use anyhow::{Context, Result};
use dot16_channel::{Hub, Tapped};
use dot16_conductor::Conductor;
use dot16_core::world::Position;
use dot16_core::{Core, Input, NodeId, Output, Status, Tracing};
use dot16_node::Station;
use dot16_node::wire::{Lifecycle, NodeSpec, Setup};
use dot16_scenario::Plan;
use serde_json::Value;

use crate::{cores, setup};
use dot16_channel::server::{new_hub, positions_if_due};

/// What the orchestrator is given in a round.
pub struct Turn {
    pub input: Input,
    /// What tapped radios sent and heard in the round before.
    pub taps: Vec<Tapped>,
    /// Where the radios are; empty in most rounds.
    pub positions: Vec<(NodeId, Position)>,
}

/// Has `conductor` plan a round.
pub fn conduct(
    conductor: &mut Conductor,
    input: Input,
    positions: &[(NodeId, Position)],
) -> (Output, Vec<Lifecycle>) {
    if !positions.is_empty() {
        conductor.set_positions(positions);
    }
    // The orchestrator paces, pauses and ends the run, so it takes part in every round.
    let output = Output { sleep_until: None, ..conductor.step(input) };
    let lifecycles = conductor.take_process_actions().into_iter().map(|(node, lifecycle)| match lifecycle {
        dot16_conductor::ProcessAction::Kill => Lifecycle::Kill(node),
        dot16_conductor::ProcessAction::Restart => Lifecycle::Restart(node),
    });
    (output, lifecycles.collect())
}

/// The channel and every node, without sockets.
pub struct Network {
    hub: Hub,
    nodes: BTreeMap<NodeId, NodeSpec>,
    stations: BTreeMap<NodeId, Station>,
    outputs: Vec<(NodeId, Output)>,
}

impl Network {
    pub fn new(setup: &Setup) -> Self {
        let nodes = setup.nodes.iter().map(|spec| (spec.id, spec.clone())).collect();
        Self { hub: new_hub(setup), nodes, stations: BTreeMap::new(), outputs: Vec::new() }
    }

    /// Begins a round, in which every radio node takes its step.
    pub fn begin(&mut self) -> Result<Turn> {
        let mut own = Input::default();
        for (node, input) in self.hub.begin() {
            let Some(spec) = self.nodes.get(&node) else {
                own = input;
                continue;
            };
            let mut station = match self.stations.remove(&node) {
                Some(station) => station,
                None => Station::new(cores::build(&spec.config)?, self.hub.world().sample_rate),
            };
            self.outputs.push((node, station.step(input)));
            self.stations.insert(node, station);
        }
        Ok(Turn { input: own, taps: self.hub.take_tapped(), positions: positions_if_due(&self.hub) })
    }

    /// Ends the round with the orchestrator's output.
    pub fn finish(&mut self, output: Output, lifecycles: &[Lifecycle]) {
        self.outputs.push((NodeId::ORCHESTRATOR, output));
        self.hub.finish(take(&mut self.outputs));
        for &lifecycle in lifecycles {
            self.stations.remove(&lifecycle.node());
            self.hub.set_present(lifecycle.node(), false);
            self.hub.set_present(lifecycle.node(), matches!(lifecycle, Lifecycle::Restart(_)));
        }
    }

    pub fn statuses(&self) -> Vec<(NodeId, Status)> {
        self.stations.iter().map(|(node, station)| (*node, station.status())).collect()
    }

    pub fn digest(&self) -> u64 {
        self.hub.digest()
    }

    /// After the last round: the orchestrator's last mail, and that round's taps.
    pub fn drain(&mut self) -> (Input, Vec<Tapped>) {
        (self.hub.drain(), self.hub.take_tapped())
    }
}

/// What a run in one process gives.
#[derive(Debug, Clone, PartialEq)]
pub struct Outcome {
    /// `report.json`, with a null `host`.
    pub report: Value,
    /// The lines of `events.jsonl`.
    pub events: Vec<Value>,
}

/// Runs `plan` to its end on this thread, with no files and no sockets.
pub fn run_in_process(plan: &Plan) -> Result<Outcome> {
    watch_in_process(plan, |_| {})
}

/// The same, and shows `watch` the conductor after each round.
#[doc(hidden)]
pub fn watch_in_process(plan: &Plan, mut watch: impl FnMut(&Conductor)) -> Result<Outcome> {
    let duration = plan.duration.context("a run in one process needs a duration")?;
    let mut network = Network::new(&setup::of(plan, Tracing::default()));
    let (mut conductor, mut events) = (Conductor::new(plan), Vec::new());
    while network.hub.now() < duration {
        let Turn { input, positions, .. } = network.begin()?;
        let (output, lifecycles) = conduct(&mut conductor, input, &positions);
        network.finish(output, &lifecycles);
        events.extend(conductor.take_events());
        watch(&conductor);
    }
    conductor.finish(network.drain().0, network.statuses());
    events.extend(conductor.take_events());
    Ok(Outcome {
        report: conductor.report(&format!("{:016x}", network.digest()), true, None).to_json(),
        events,
    })
}
