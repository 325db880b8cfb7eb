//! A relay station: the relay zone's client, joined to a cell of its own.

mod cell;
mod client;
mod relay;

pub use client::{FoundParent, ParentLoss, ZoneClient};
pub use relay::Relay;
