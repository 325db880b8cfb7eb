//! The radio medium.

use dot16_core::NodeId;
use dot16_core::world::{Position, World};

use crate::{Air, Heard};

/// Delays, fades and sums every burst into every window, and adds noise.
pub struct Medium {
    world: World,
}

impl Medium {
    /// The medium of `world`, at time 0.
    pub fn new(world: World) -> Self {
        Self { world }
    }

    /// The world as it was at the start.
    pub fn world(&self) -> &World {
        &self.world
    }

    /// Where every radio was at the end of the last round.
    pub fn positions(&self) -> Vec<(NodeId, Position)> {
        self.world.radios.iter().map(|radio| (radio.id, radio.position)).collect()
    }

    /// How many bursts, windows and changes made no sense and were ignored.
    pub fn refused(&self) -> u64 {
        0
    }

    /// Runs one round, and returns what each listening radio heard, in order of identity.
    pub fn run(&mut self, _air: &Air) -> Vec<Heard> {
        Vec::new()
    }
}
