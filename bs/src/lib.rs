//! The base station: one cell's scheduler, HARQ, ranging, entry, handover and paging.
//!
//! A [`Cell`] is a [`dot16_core::Core`]. It learns about its mobiles from the samples that it hears, and
//! about other cells from its configuration and the backhaul.

mod announcements;
mod backhaul;
mod base_station;
mod cell;
mod context;
mod descriptors;
mod entry;
mod frame;
mod harq;
mod link_adaptation;
mod management;
mod mobiles;
mod mobility;
mod outbox;
mod paging;
mod phy;
pub mod relay_zone;
mod scheduler;
mod stack;
mod weights;

pub use base_station::BaseStation;
pub use cell::Cell;
