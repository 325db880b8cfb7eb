//! Checks: `PATH OP VALUE` over the report.

use serde::{Deserialize, Serialize};

/// A condition on the report.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Check {
    /// Its name.
    pub name: String,
    /// The condition as it was written.
    pub text: String,
    /// The keys that lead to a value. They may hold `*`: see [`matches`](fn@crate::matches).
    pub path: Vec<String>,
    /// How the value is compared.
    pub op: Op,
    /// What it is compared with.
    pub value: Expected,
}

/// A comparison.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Op {
    /// `<`.
    Less,
    /// `<=`.
    AtMost,
    /// `==`.
    Equal,
    /// `!=`.
    NotEqual,
    /// `>=`.
    AtLeast,
    /// `>`.
    Greater,
}

/// The right-hand side of a check. Only numbers are ordered.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Expected {
    /// A number.
    Number(f64),
    /// A state or a node's name.
    Text(String),
    /// `true` or `false`.
    Bool(bool),
}
