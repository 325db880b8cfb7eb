//! Making packets, and accounting for each one.

mod ledger;
mod source;
mod tally;

pub(crate) use ledger::Ledger;
pub(crate) use source::Source;
pub use tally::{Latencies, Loss, Tally};
