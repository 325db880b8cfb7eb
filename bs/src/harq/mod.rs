//! HARQ processes. They say what is to be sent again; the scheduler finds the room.

pub(crate) mod downlink;
mod redundancy;
pub(crate) mod uplink;
