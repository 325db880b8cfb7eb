//! Time and frequency: finding a cell's, following them, and setting the uplink's by them.

mod sweep;
mod tracker;
mod uplink;

pub(crate) use sweep::{Sweep, Swept};
pub(crate) use tracker::Tracker;
pub(crate) use uplink::UplinkSync;
