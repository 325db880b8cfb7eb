//! The base station: one cell's scheduler, HARQ, ranging, entry, handover and paging.
//!
//! A [`Cell`] is a [`dot16_core::Core`]. It learns about its mobiles from the samples that it hears, and
//! about other cells from its configuration and the backhaul.

mod adaptation;
mod backhaul;
mod cell;
mod context;
mod entry;
mod handover;
mod ingress;
mod log;
mod paging;
mod receive;
mod registration;
pub mod relay_zone;
mod roster;
mod schedule;
mod service;
mod shaping;
mod spurt;
mod station;

pub use cell::Cell;
