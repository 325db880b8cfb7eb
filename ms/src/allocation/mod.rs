//! How a mobile comes by its bursts: by asking, by a persistent allocation, or in a group.

mod group;
mod persistent;
mod request;
mod sleep;

pub(crate) use group::{GroupAssignment, Groups};
pub(crate) use persistent::Persistent;
pub(crate) use request::BandwidthRequests;
pub(crate) use sleep::Sleep;
