//! The orchestrator's core: the gateway, traffic, the script, and the report with its checks.
//!
//! Like every core it does no I/O and reads no clock. `docs/results.md` describes what it produces.

mod conductor;
mod gateway;
mod history;
mod journal;
mod json;
mod report;
mod script;
#[cfg(test)]
mod tests;
mod traffic;

pub use conductor::{Conductor, ProcessAction};
pub use history::{History, Moment, Reading};
pub use report::{junit, passed, summary, table};
pub use traffic::{Latencies, Loss, Tally};
