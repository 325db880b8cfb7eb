//! The zone's physical layer at a relay: samples into what was received, and a plan into samples.

mod receiver;
mod transmitter;

use dot16_phy::aas::Place;

pub(super) use receiver::{BurstReception, Downlink, Receiver};
pub(super) use transmitter::{AccessSignal, PlannedBurst, Transmitter, UplinkPlan};

/// What marks a relay's signals in the zone.
#[derive(Debug, Clone, Copy)]
pub(super) struct Address {
    pub parent_cell_id: u8,
    pub group: u8,
    pub preamble: u8,
}

impl Address {
    fn place(self, partition: u8) -> Place {
        Place { cell_id: self.parent_cell_id, group: self.group, partition }
    }
}
