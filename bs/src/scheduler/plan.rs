//! What the scheduler gives: a description of one frame, which the PHY encodes.

use dot16_access::Placement;
use dot16_core::config::Direction;
use dot16_core::{Db, FrameNumber, NodeId};
use dot16_fec::Mcs;
use dot16_phy::downlink::Ie;

use crate::harq::downlink::Transmission;
use crate::harq::uplink::FeedbackPlace;

/// A DLACH position, and the power of an IE there over that of data.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Position {
    pub subframe: usize,
    pub index: usize,
    pub boost: Db,
}

/// Something that a frame holds.
#[derive(Debug, Clone)]
pub(crate) enum Entry {
    /// An assignment IE, with `mask` on its CRC.
    Assignment {
        position: Position,
        mask: u16,
        ie: Ie,
    },
    /// A GRA IE, which takes as many positions as it has fragments.
    GroupAssignment {
        position: Position,
        fragments: Vec<u8>,
    },
    /// The answer to an uplink burst.
    Ack {
        place: FeedbackPlace,
        decoded: bool,
        boost: Db,
    },
    PowerCommand {
        place: FeedbackPlace,
        command: u8,
        boost: Db,
    },
    /// A downlink burst. One for no mobile in particular has no HARQ.
    DlBurst {
        mobile: Option<NodeId>,
        placement: Placement,
        transmission: Transmission,
    },
    /// An uplink burst that the cell will listen for. One of no mobile in particular answers a code.
    UlBurst {
        mobile: Option<NodeId>,
        placement: Placement,
        mcs: Mcs,
        is_first: bool,
        /// Its HARQ channel, and its transmissions with this one.
        attempt: (u8, u8),
    },
}

/// Why an allocation failed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shortage {
    /// No DLACH position is left at which the mobile looks, or the USCCH has no room or power to grow.
    IePosition,
    /// No channel is left for the acknowledgement.
    AckChannel,
    /// Too few LRUs are left.
    Lrus,
    /// The mobile's HARQ channels are all in use.
    HarqChannel,
    /// No group has a place for the mobile, or the sets hold no such burst.
    GroupPlace,
}

/// A mobile that had something waiting, and got nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Unserved {
    pub mobile: NodeId,
    pub direction: Direction,
    pub shortage: Shortage,
}

#[derive(Debug)]
pub(crate) struct FramePlan {
    pub frame: FrameNumber,
    /// In the order in which they were placed.
    pub entries: Vec<Entry>,
    /// For each downlink subframe, the first LRU after its BCH and USCCH.
    pub control_ends: Vec<usize>,
    /// Whether the relay zone lends each LRU; empty if it lends none.
    pub lent: Vec<bool>,
    /// The downlink tones that bursts take. Those that several share count once.
    pub data_tones: usize,
    #[cfg_attr(not(test), expect(dead_code, reason = "tests read it"))]
    pub unserved: Vec<Unserved>,
}

/// The first of `attempts` that succeeds, or else why the last one failed.
pub(super) fn first_fit<T>(attempts: impl Iterator<Item = Result<T, Shortage>>) -> Result<T, Shortage> {
    let mut last = Shortage::Lrus;
    for attempt in attempts {
        match attempt {
            Ok(fit) => return Ok(fit),
            Err(shortage) => last = shortage,
        }
    }
    Err(last)
}

/// The first of the cheapest of `attempts` that succeed, or else why the last one failed.
pub(super) fn best_fit<T, Cost: Ord>(
    attempts: impl Iterator<Item = Result<T, Shortage>>,
    cost: impl FnMut(&T) -> Cost,
) -> Result<T, Shortage> {
    let mut last = Shortage::Lrus;
    let best =
        attempts.filter_map(|attempt| attempt.map_err(|shortage| last = shortage).ok()).min_by_key(cost);
    best.ok_or(last)
}
