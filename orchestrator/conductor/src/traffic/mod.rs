//! Making packets, and accounting for each one.

mod ledger;
mod meter;
mod source;
mod stall;
mod tally;

pub(crate) use ledger::Ledger;
pub(crate) use meter::Meter;
pub(crate) use source::Source;
pub use tally::{Latencies, Loss, Tally};
