//! Making packets, and accounting for each one.

mod ledger;
mod meter;
mod playout;
mod session;
mod source;
mod stall;
mod tally;
mod tcp;
mod web;

pub(crate) use ledger::Ledger;
pub(crate) use meter::Meter;
pub(crate) use session::Session;
pub(crate) use source::Source;
pub use tally::{Latencies, Loss, Tally};
pub(crate) use tcp::End;
