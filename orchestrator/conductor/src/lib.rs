//! The orchestrator's core: the gateway, traffic, the script, and the report with its checks.
//!
//! Like every core it does no I/O and reads no clock. `docs/results.md` describes what it produces.

mod conductor;
mod coverage;
mod detail;
mod diagnosis;
mod gateway;
mod ground;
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
pub use detail::{Attempt, Detail, Spectrum};
pub use ground::{Ground, cell_colours};
pub use history::{History, Moment, Reading};
pub use observation::{Observation, observe};
pub use report::{Case, Ending, junit, junit_suite, passed, summary, table};
pub use traffic::{Latencies, Loss, Tally};
