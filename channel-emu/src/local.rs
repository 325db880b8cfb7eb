//! A whole network in one process.

use std::collections::BTreeMap;

use dot16_core::world::World;
use dot16_core::{Core, Input, NodeId, Output, Status};

use crate::Hub;

/// A [`Hub`] with the cores that it steps. It gives the digest that separate processes give.
///
/// A node without a core is absent.
pub struct Local {
    hub: Hub,
    cores: BTreeMap<NodeId, Box<dyn Core>>,
}

impl Local {
    /// Joins `cores` to `world`.
    pub fn new(world: World, cores: impl IntoIterator<Item = (NodeId, Box<dyn Core>)>) -> Self {
        let radios: Vec<NodeId> = world.radios.iter().map(|radio| radio.id).collect();
        let mut local = Self { hub: Hub::new(world), cores: cores.into_iter().collect() };
        for node in radios {
            local.hub.set_present(node, local.cores.contains_key(&node));
        }
        local
    }

    /// Starts `node` with `core`, in place of any that it had.
    pub fn insert(&mut self, node: NodeId, core: Box<dyn Core>) {
        self.remove(node);
        self.cores.insert(node, core);
        self.hub.set_present(node, true);
    }

    /// Kills `node`.
    pub fn remove(&mut self, node: NodeId) -> Option<Box<dyn Core>> {
        self.hub.set_present(node, false);
        self.cores.remove(&node)
    }

    /// Runs one round. If the orchestrator has no core here, its mail is discarded.
    pub fn step(&mut self) {
        self.step_with(|_| Output::default());
    }

    /// Runs one round, in which `orchestrator` stands in for that node's core if it has none here.
    pub fn step_with(&mut self, mut orchestrator: impl FnMut(Input) -> Output) {
        let outputs = self.hub.begin().into_iter().map(|(node, input)| match self.cores.get_mut(&node) {
            Some(core) => (node, core.step(input)),
            None if node == NodeId::ORCHESTRATOR => (node, orchestrator(input)),
            None => (node, Output::default()),
        });
        self.hub.finish(outputs);
    }

    /// The status of `node`, if it has a core.
    pub fn status(&self, node: NodeId) -> Option<Status> {
        self.cores.get(&node).map(|core| core.status())
    }

    /// The hub.
    pub fn hub(&self) -> &Hub {
        &self.hub
    }

    /// The hub.
    pub fn hub_mut(&mut self) -> &mut Hub {
        &mut self.hub
    }
}
