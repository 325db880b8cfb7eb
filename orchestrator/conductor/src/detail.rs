//! One node's frames during a short window, kept in full for the page.

use std::ops::Range;

use dot16_core::config::Direction;
use dot16_core::{NodeId, Trace};
use dot16_dsp::Sample;

/// Attempts are kept up to this many.
const MOST_ATTEMPTS: usize = 10_000;

/// What is kept of the node.
#[derive(Debug, Clone)]
pub struct Detail {
    /// The node.
    pub node: NodeId,
    /// The window.
    pub window: Range<Sample>,
    /// The transmissions that were assigned to it, or by it.
    pub attempts: Vec<Attempt>,
    /// What it heard in each half-frame of the window.
    pub spectra: Vec<Spectrum>,
}

/// A transmission of a HARQ process.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Attempt {
    /// When its frame began.
    pub at: Sample,
    /// The mobile.
    pub mobile: NodeId,
    /// The burst's direction.
    pub direction: Direction,
    /// The process.
    pub acid: u8,
    /// The burst's transmissions, this one included.
    pub count: u8,
    /// The burst's MCS.
    pub mcs: u8,
}

/// The power that reached a node's first antenna in one half-frame.
#[derive(Debug, Clone, PartialEq)]
pub struct Spectrum {
    /// When that began.
    pub at: Sample,
    /// Which half it was.
    pub direction: Direction,
    /// In bins of equal width that span the sample rate, from the lowest frequency up.
    pub dbm: Vec<f32>,
}

impl Detail {
    /// Notes a [`Trace::Attempt`], if it lies in the window.
    pub(crate) fn note(&mut self, at: Sample, trace: &Trace) {
        if let Trace::Attempt { mobile, uplink, acid, count, mcs } = *trace
            && self.window.contains(&at)
            && self.attempts.len() < MOST_ATTEMPTS
        {
            let direction = if uplink { Direction::Up } else { Direction::Down };
            self.attempts.push(Attempt { at, mobile, direction, acid, count, mcs });
        }
    }
}
