//! The mobile station: search, entry, reception, measurement, handover and idle mode.
//!
//! A [`Mobile`] is a [`dot16_core::Core`]. It is told which carriers to search and which flows to ask for,
//! and learns everything else from the samples that it hears.
//!
//! Each part owns its state and its timers, and uses only the parts below it:
//!
//! | part | job |
//! |---|---|
//! | `node` | Power, and the mail |
//! | `mobile` | The order of a frame |
//! | `cell_link` | All that it holds for one cell; gives each IE to the part that it is for |
//! | `downlink`, `uplink` | A burst from its IE to its payload; the plan of an uplink frame |
//! | `entry`, `mobility` | Search, ranging and registration; measurement, handover and idle mode |
//! | `allocation`, `harq` | Bandwidth requests, persistent and group allocation; HARQ processes |
//! | `flows`, `contention` | Connections and their packets; CDMA codes with back-off |
//! | `phy`, `sync` | Samples and power; time and frequency |

mod allocation;
mod broadcasts;
mod cell_link;
mod contention;
mod downlink;
mod entry;
mod flows;
mod harq;
mod link_end;
mod mobile;
mod mobility;
mod monitor;
mod node;
mod outbox;
mod phy;
mod service;
mod sync;
#[cfg(test)]
mod tests;
mod uplink;

pub use monitor::{Heard, Monitor};
pub use node::Mobile;
