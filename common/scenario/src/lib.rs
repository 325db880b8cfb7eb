//! The scenario file: its keys, units and validation.
//!
//! [`load`] turns a [`Source`] into a [`Plan`], or into an [`Error`] that points at the line at fault.
//! `read` knows the forms of values, `keys` declares every key, and `resolve` gives them their meaning.

mod check;
mod error;
mod examples;
mod fields;
mod keys;
mod limits;
mod overrides;
mod pattern;
mod plan;
mod read;
mod reference;
mod resolve;
mod source;

pub use check::{Check, Expected, Op};
pub use error::Error;
pub use examples::{Example, examples};
pub use fields::validate_path;
pub use limits::{EVENTS, SCENARIO_BYTES};
pub use overrides::Overrides;
pub use pattern::matches;
pub use plan::{
    Action, Application, Flow, Node, NodeConfig, Plan, Recording, ScriptedEvent, Traffic, Tun, TunEnd,
};
pub use read::units::in_unit;
pub use reference::{key_tables, schema};
pub use resolve::events::LiveAction;
pub use resolve::parse_duration;
pub use source::{Source, load};
