//! The mobile station: search, entry, reception, measurement, handover and idle mode.
//!
//! A [`Mobile`] is a [`dot16_core::Core`]. It is told which carriers to search and which flows to ask for,
//! and learns everything else from the samples that it hears.

mod contention;
mod downlink;
mod entry;
mod finder;
mod group;
mod handover;
mod idle;
mod link;
mod log;
mod mobile;
mod monitor;
mod neighbours;
mod persistent;
mod power;
mod scanner;
mod session;
mod terminal;
mod tracker;
mod transmit;
mod uplink;

pub use mobile::Mobile;
pub use monitor::{Heard, Monitor};
