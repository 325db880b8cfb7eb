//! Measuring other cells, handing over to them, and idle mode.

mod handover;
mod idle;
mod meter;
mod neighbours;

pub(crate) use handover::{Handover, Serving, Target};
pub(crate) use idle::{Errand, IdleMode, PagingListener};
pub(crate) use meter::NeighbourMeter;
pub(crate) use neighbours::Neighbours;
