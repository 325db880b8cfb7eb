//! Why a mobile or a relay has no service.

use std::fmt;

use crate::declare::{record, words};
use crate::figure::{COUNT, PLAIN};
use crate::shape::Word;

/// What keeps a node from service.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Problem {
    /// It has service, is off, or is entering or handing over with nothing in its way.
    #[default]
    None,
    /// No cell is on the air, or none is strong enough to decode.
    NoSignal,
    /// The link would do, but for other cells or an interferer.
    Interference,
    /// It hears a cell that does not hear it.
    UplinkTooWeak,
    /// Its link is sound, and others hold it up.
    Contention,
    /// The cell has no room.
    CellFull,
    /// The cell will not register it.
    Refused,
}

words!(Problem {
    None = "none",
    NoSignal = "no_signal",
    Interference = "interference",
    UplinkTooWeak = "uplink_too_weak",
    Contention = "contention",
    CellFull = "cell_full",
    Refused = "refused",
});

record! {
    /// A node's problem, and the evidence for it.
    pub struct Diagnosis {
        /// What keeps it from service.
        problem: Problem = COUNT.gauge_by("problem", "problem"),
        /// A sentence with the evidence. Null without a problem.
        problem_detail: Option<String> = PLAIN,
    }
}

impl fmt::Display for Diagnosis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.problem.word())?;
        self.problem_detail.iter().try_for_each(|detail| write!(f, " ({detail})"))
    }
}
