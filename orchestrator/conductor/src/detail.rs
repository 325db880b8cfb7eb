//! One node's frames during a short window, kept in full for the page.

use std::ops::Range;

use dot16_core::config::Direction;
use dot16_core::{NodeId, Signal, Trace};
use dot16_dsp::Sample;
use dot16_phy::downlink::{BandIe, Ie, SubbandIe};

/// A cell's assignments are kept up to this many.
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

/// A transmission of a HARQ process, as its assignment IE announced it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Attempt {
    /// When the IE was sent.
    pub at: Sample,
    /// The mobile.
    pub mobile: NodeId,
    /// The burst's direction.
    pub direction: Direction,
    /// The process.
    pub acid: u8,
    /// Transmissions since the mobile was last told the burst's size, up to 3.
    pub attempt: u8,
    /// Toggles with each new burst of the process.
    pub ai_sn: bool,
    /// The MCS, if the IE names one.
    pub mcs: Option<u8>,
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
    /// Notes an assignment that `cell` sent. `addressee` gives the mobile that has a basic CID there.
    pub(crate) fn note(
        &mut self,
        cell: NodeId,
        at: Sample,
        trace: &Trace,
        addressee: impl Fn(u16) -> Option<NodeId>,
    ) {
        let Trace::Signal { kind: Signal::Assignment, address, bytes } = trace else { return };
        if !self.window.contains(&at) || self.attempts.len() == MOST_ATTEMPTS {
            return;
        }
        let Some(mobile) = addressee(*address).filter(|mobile| [cell, *mobile].contains(&self.node)) else {
            return;
        };
        let (direction, acid, attempt, ai_sn, mcs) = match bytes.first_chunk().and_then(Ie::parse) {
            Some(Ie::Ul(ie)) if ie.resource.is_some() => {
                (Direction::Up, ie.acid, ie.attempt, ie.ai_sn, ie.mcs)
            }
            Some(Ie::Dl(ie)) if ie.resource.is_none() => return,
            Some(
                Ie::Dl(ie)
                | Ie::Multiplexed(ie)
                | Ie::Subbands(SubbandIe { assignment: ie, .. })
                | Ie::Bands(BandIe { assignment: ie, .. }),
            ) => (Direction::Down, ie.acid, ie.attempt, ie.ai_sn, ie.mcs),
            _ => return,
        };
        let mcs = (attempt == 0).then_some(mcs);
        self.attempts.push(Attempt { at, mobile, direction, acid, attempt, ai_sn, mcs });
    }
}
