//! A parent's side of the AAS relay zone.
//!
//! [`RelayZone`] sets the order of a frame for the carrier, and `group` for each group of 24 partitions. The
//! other modules are their parts. None of those touches another's state, and only `phy` touches samples.

mod access;
mod adaptation;
mod allocation;
mod beams;
mod burst;
mod context;
mod group;
mod load;
mod phy;
mod ranging;
mod sharing;
mod spread;
mod station;
mod table;
mod zone;

pub use zone::RelayZone;
