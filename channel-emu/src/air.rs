//! What the medium is given and gives back in a round.

use std::ops::Range;

use dot16_core::world::WorldChange;
use dot16_core::{Burst, NodeId, Window};
use dot16_dsp::{IqBlock, Sample};

/// Everything that decides what is heard in one round.
#[derive(Debug, Clone, Default)]
pub struct Air {
    /// The round, on the run's clock. Rounds follow one another, with or without gaps.
    pub span: Range<Sample>,
    /// What changes as it begins.
    pub changes: Vec<WorldChange>,
    /// The radios that send or listen, each once, in any order.
    pub radios: Vec<Activity>,
}

/// What one radio does in a round, with times on its own clock.
#[derive(Debug, Clone)]
pub struct Activity {
    /// The radio.
    pub node: NodeId,
    /// What it sends. A burst that starts outside the round is refused.
    pub bursts: Vec<Burst>,
    /// When it listens. Windows are clipped to the round and to each other.
    pub windows: Vec<Window>,
    /// Whether to work out [`Heard::gaps`] as well.
    pub fill_gaps: bool,
}

impl Activity {
    /// A radio that sends `bursts` and listens in `windows`.
    pub fn new(node: NodeId, bursts: Vec<Burst>, windows: Vec<Window>) -> Self {
        Self { node, bursts, windows, fill_gaps: false }
    }
}

/// What one radio heard in a round, with times on its own clock.
#[derive(Debug, Clone, PartialEq)]
pub struct Heard {
    /// The radio.
    pub node: NodeId,
    /// A block with every antenna for each window, in time order.
    pub blocks: Vec<IqBlock>,
    /// A hash of `blocks`; 0 if the radio did not listen.
    pub digest: u64,
    /// On request, what it would have heard in the rest of the round, tuned as it last was.
    pub gaps: Vec<IqBlock>,
}
