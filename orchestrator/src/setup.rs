//! From a plan to what the channel is told.

use dot16_core::world::Role;
use dot16_core::{Tracing, codec};
use dot16_node::wire::{NodeSpec, Setup};
use dot16_scenario::Plan;

/// The mobiles that have series of their own in the metrics, and snapshots on the page. The rest are summed.
pub const DETAILED_MOBILES: usize = 32;

/// The set-up of a run of `plan` with no taps, mixers or deadlines, in which the nodes trace what `tracing` says.
pub fn of(plan: &Plan, tracing: Tracing) -> Setup {
    let mut mobiles = 0;
    let nodes = plan.nodes.iter().cloned().map(|mut node| {
        mobiles += usize::from(node.role() == Role::Mobile);
        let detailed = mobiles <= DETAILED_MOBILES;
        *node.tracing_mut() = Tracing { snapshots: tracing.snapshots && detailed, ..tracing };
        let (role, config) = (node.role(), codec::encode(&node.config).into());
        let group = node.group.unwrap_or_else(|| node.name.clone());
        NodeSpec { id: node.id, name: node.name, group, role, detailed, config }
    });
    Setup {
        world: plan.world.clone(),
        bandwidth_mhz: plan.numerology.bandwidth.mhz() as f64,
        nodes: nodes.collect(),
        patience_s: u32::MAX,
        supervised: false,
        taps: Vec::new(),
        mixers: 0,
    }
}
