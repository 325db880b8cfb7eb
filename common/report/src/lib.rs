//! The report, declared once.
//!
//! Each field of [`Report`] and of its tables states its meaning, its unit, which way is better, and its
//! metric. `report.json`, the paths that checks may name and the orchestrator's metrics all follow from that.
//!
//! To add a figure, add a line to its table in `flows.rs`, `mobiles.rs`, `cells.rs` or `run.rs`. The compiler
//! then points at the place in `orchestrator/conductor` that must give its value.

mod cells;
mod declare;
mod figure;
mod flows;
mod mobiles;
mod problem;
mod run;
mod shape;
mod statistics;

pub use cells::{Cell, Harq, Relay, RelayLink, RelayZone};
pub use figure::{Better, Entries, Figure, Metric, MetricKind, Unit};
pub use flows::{Drops, Experience, Flow, FlowGroup, Latency, Packets, Total};
pub use mobiles::{Mobile, MobileGroup, Mobility};
pub use problem::{Diagnosis, Problem};
pub use run::{FORMAT, Host, Report, Verdict, describe};
pub use shape::{Field, Kind, Named, Reported, Series, Shape, Word};
pub use statistics::{Spread, fairness, ratio, rounded};
