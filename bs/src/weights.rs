//! The user's weights on mobiles' best-effort traffic.

use std::collections::BTreeMap;

use dot16_core::config::Direction;
use dot16_core::{NodeId, Tier};

/// What multiplies the priority of one mobile's best-effort traffic in one direction.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Weight(f32);

impl Default for Weight {
    fn default() -> Self {
        Self(1.0)
    }
}

impl Weight {
    /// The factor for a mobile that competes in `tier`.
    pub fn factor(self, tier: Tier) -> f32 {
        if tier == Tier::BestEffort { self.0 } else { 1.0 }
    }

    /// The last tier in which the mobile competes at all.
    pub fn last_tier(self) -> Tier {
        if self.0 > 0.0 { Tier::BestEffort } else { Tier::RealTime }
    }
}

/// Every cell is told every weight, so that one holds wherever its mobile goes and however it gets there.
#[derive(Default)]
pub(crate) struct Weights(BTreeMap<NodeId, [Weight; 2]>);

impl Weights {
    pub fn set(&mut self, mobile: NodeId, direction: Direction, weight: f32) {
        self.0.entry(mobile).or_default()[direction as usize] = Weight(weight);
    }

    /// By direction.
    pub fn of(&self, mobile: NodeId) -> [Weight; 2] {
        self.0.get(&mobile).copied().unwrap_or_default()
    }
}
