//! The scenario file: its keys, units and validation.

mod check;
mod plan;

pub use check::{Check, Expected, Op, matches};
pub use plan::{Action, Flow, Node, NodeConfig, Plan, ScriptedEvent, Traffic};
