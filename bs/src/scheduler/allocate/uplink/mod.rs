//! Uplink bursts that an IE of their own grants, and the retransmissions of all.

pub(super) mod burst;
mod division;
pub(super) mod dynamic;
pub(super) mod retransmit;
pub(super) mod room;
