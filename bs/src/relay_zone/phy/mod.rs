//! The zone's physical layer at a parent: a plan into samples, and samples into what was received.

mod receiver;
mod transmitter;

pub(super) use receiver::{Codeword, Expected, Offsets, Receiver, RelayUplink};
pub(super) use transmitter::{Beam, GroupPlan, PlannedBurst, Transmitter};
