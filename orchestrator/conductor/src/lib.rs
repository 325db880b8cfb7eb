//! The orchestrator's core: the gateway, traffic, the script, and the report with its checks.
//!
//! Like every core it does no I/O and reads no clock. `docs/results.md` describes what it produces.

mod conductor;
mod coverage;
mod diagnosis;
mod gateway;
mod history;
mod journal;
mod json;
mod node;
mod observation;
mod paths;
mod report;
mod script;
mod spells;
mod steering;
#[cfg(test)]
mod tests;
mod traffic;
mod usage;

pub use conductor::{Conductor, ProcessAction};
pub use coverage::Forecast;
pub use history::{History, Moment, Reading};
pub use observation::{Observation, observe};
pub use report::{junit, passed, summary, table};
pub use traffic::{Latencies, Loss, Tally};
