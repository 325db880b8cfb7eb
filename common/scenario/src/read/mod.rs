//! From bytes to typed values, as people save and type them. Nothing here knows the scenario's keys.

pub(crate) mod document;
pub(crate) mod file;
pub(crate) mod kind;
pub(crate) mod trace;
pub(crate) mod units;
