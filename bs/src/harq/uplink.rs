//! Synchronous uplink HARQ. A mobile has one process for each uplink subframe.

use std::ops::Range;

use dot16_access::{Placement, Timing, retransmission_row};
use dot16_core::{Db, HarqCounters, NodeId};
use dot16_fec::{BurstSize, Mcs, SoftBurst, SubPacket};
use dot16_phy::downlink::UlIe;
use dot16_phy::uplink::ranging::Group;

use super::redundancy::Redundancy;
use crate::link_adaptation::UlAdaptation;

/// A burst that has failed so often moves, out of its fade.
const MOVE_AT_ROUND: u8 = 2;
/// An IE's count of transmissions stops here.
const LAST_ATTEMPT: u8 = 3;

/// The sender of a code, who is yet to say who it is.
#[derive(Debug, Clone)]
pub(crate) struct Contender {
    /// What its code asked for.
    pub group: Group,
    pub mask: u16,
    pub adaptation: UlAdaptation,
    pub bytes: usize,
}

#[derive(Debug, Clone)]
pub(crate) enum Owner {
    Mobile(NodeId),
    Code(Box<Contender>),
}

impl Owner {
    pub fn mobile(&self) -> Option<NodeId> {
        if let Self::Mobile(mobile) = self { Some(*mobile) } else { None }
    }
}

/// What became of a transmission.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    Decoded,
    Failed,
    /// Nothing was sent.
    Absent,
}

/// How a burst came to be granted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum GrantKind {
    Dynamic,
    /// A dynamic one for a backlog, at an MCS that counts on HARQ.
    Bold,
    Persistent,
    /// An occurrence that only checks that a persistent allocation has ended.
    Probe,
    Group,
}

/// Where a burst's IEs and its acknowledgement go.
#[derive(Debug, Clone, Copy)]
pub(crate) struct FeedbackPlace {
    /// The downlink subframe.
    pub subframe: usize,
    pub relevance: bool,
    /// In the DLACKCH.
    pub ack_index: u8,
}

/// A new burst, as an allocator has placed it.
pub(crate) struct Grant {
    pub kind: GrantKind,
    pub feedback: FeedbackPlace,
    pub placement: Placement,
    pub mcs: Mcs,
    /// Whether link adaptation allowed no faster MCS; `None` if it had no say.
    pub at_limit: Option<bool>,
}

/// What the PHY made of a transmission in which it found a signal.
pub(crate) struct Heard {
    /// Per tone and antenna, over the thermal noise.
    pub level: Db,
    /// After combining the antennas.
    pub sinr: Db,
    /// The same in each LRU.
    pub by_lru: Vec<Db>,
    /// `None` unless it decoded.
    pub payload: Option<Vec<u8>>,
}

/// A transmission that was due, and what came of it.
pub(crate) struct Reception {
    pub owner: Owner,
    pub kind: GrantKind,
    pub is_first: bool,
    /// How often it has been sent.
    pub transmissions: u8,
    /// Whether it lies where a persistent allocation does.
    pub is_persistent: bool,
    pub lrus: Range<usize>,
    /// Whether they are not as many as at first.
    pub is_resized: bool,
    pub at_limit: Option<bool>,
    /// The owner's count of granted bytes, with this grant.
    pub granted: u64,
    pub heard: Option<Heard>,
}

impl Reception {
    /// What it held, if it decoded.
    pub fn payload(&self) -> Option<&[u8]> {
        self.heard.as_ref()?.payload.as_deref()
    }

    pub fn outcome(&self) -> Outcome {
        match &self.heard {
            None => Outcome::Absent,
            Some(Heard { payload: None, .. }) => Outcome::Failed,
            Some(_) => Outcome::Decoded,
        }
    }
}

pub(crate) struct UlProcess {
    owner: Owner,
    kind: GrantKind,
    /// The IE that grants it, as of its first transmission.
    ie: UlIe,
    /// The downlink subframe that carries its IEs and its feedback.
    control: usize,
    placement: Placement,
    mcs: Mcs,
    /// The LRUs of its first transmission, which give its size.
    first_lrus: usize,
    /// The row of the retransmission table for its next or its last transmission.
    row: u8,
    soft: SoftBurst,
    redundancy: Redundancy,
    at_limit: Option<bool>,
    granted: u64,
    transmissions: u8,
    /// Transmissions since its size was last given, less one.
    round: u8,
    /// `None` while a transmission is due in this frame.
    outcome: Option<Outcome>,
}

impl UlProcess {
    /// `None` if the grant is too small for any burst.
    pub fn new(owner: Owner, grant: Grant, timing: &Timing) -> Option<Self> {
        let Grant { kind, feedback, placement, mcs, at_limit } = grant;
        let ie = UlIe {
            mcs: mcs.index(),
            resource: timing.ul_tree().index(placement.node),
            long_tti: placement.is_long(),
            persistent: matches!(kind, GrantKind::Persistent | GrantKind::Probe),
            relevance: feedback.relevance,
            acid: placement.subframes.start as u8,
            ack_index: feedback.ack_index,
            ..UlIe::default()
        };
        let size = BurstSize::new(mcs, placement.ul_tones())?;
        Some(Self {
            owner,
            kind,
            ie,
            control: feedback.subframe,
            first_lrus: placement.lrus(),
            row: retransmission_row(0),
            soft: SoftBurst::new(size),
            redundancy: Redundancy::new(size, mcs.modulation()),
            placement,
            mcs,
            at_limit,
            granted: 0,
            transmissions: 0,
            round: 0,
            outcome: None,
        })
    }

    /// Gives a mobile's burst its AI_SN, and its place in the count of bytes granted.
    pub fn number(&mut self, ai_sn: bool, granted: u64) {
        self.ie.ai_sn = ai_sn;
        self.granted = granted;
    }

    pub fn owner(&self) -> &Owner {
        &self.owner
    }

    pub fn kind(&self) -> GrantKind {
        self.kind
    }

    pub fn placement(&self) -> &Placement {
        &self.placement
    }

    pub fn mcs(&self) -> Mcs {
        self.mcs
    }

    /// The LRUs of its first transmission.
    pub fn first_lrus(&self) -> usize {
        self.first_lrus
    }

    /// What its transmissions have brought so far.
    pub fn redundancy(&self) -> &Redundancy {
        &self.redundancy
    }

    pub fn payload_bytes(&self) -> usize {
        self.soft.size().payload_bytes()
    }

    pub fn feedback(&self) -> FeedbackPlace {
        FeedbackPlace { subframe: self.control, relevance: self.ie.relevance, ack_index: self.ie.ack_index }
    }

    /// The IE for its next transmission.
    pub fn ie(&self) -> UlIe {
        let mcs = if self.round == 0 { self.mcs.index() } else { self.row };
        UlIe { mcs, attempt: self.round.min(LAST_ATTEMPT), ..self.ie }
    }

    /// Its HARQ channel, and its transmissions so far.
    pub fn attempt(&self) -> (u8, u8) {
        (self.ie.acid, self.transmissions)
    }

    /// What became of its last transmission.
    pub fn outcome(&self) -> Outcome {
        self.outcome.unwrap_or(Outcome::Absent)
    }

    pub fn is_spent(&self, max_retransmissions: u8) -> bool {
        self.transmissions > max_retransmissions
    }

    /// Whether the mobile's own count says so too, so that a NAK tells it of the loss and brings no retransmission.
    pub fn is_known_spent(&self, max_retransmissions: u8) -> bool {
        self.outcome() == Outcome::Failed && self.round >= max_retransmissions
    }

    /// Whether its next transmission should be on other tones.
    pub fn should_move(&self) -> bool {
        self.round + 1 == MOVE_AT_ROUND
    }

    /// Its next transmission goes where the last did.
    pub fn repeat_in_place(&mut self) {
        self.round += 1;
        self.row = retransmission_row(self.round);
    }

    /// Its next transmission has an IE, which may name a `row` of the retransmission table. A mobile that missed the
    /// last one is told the burst's size again, which takes as many LRUs as at first.
    pub fn move_to(&mut self, placement: Placement, row: Option<u8>, ack_index: u8, timing: &Timing) {
        self.round = if self.outcome() == Outcome::Failed { self.round + 1 } else { 0 };
        self.row = row.unwrap_or(retransmission_row(self.round));
        self.ie.resource = timing.ul_tree().index(placement.node);
        self.ie.ack_index = ack_index;
        self.ie.persistent = false;
        self.placement = placement;
    }

    /// Counts a transmission in this frame, and says whether it is the first.
    pub fn expect(&mut self) -> bool {
        self.transmissions += 1;
        self.outcome = None;
        self.transmissions == 1
    }

    /// Whether it is that mobile's, and lies in any of those subframes.
    fn occupies(&self, mobile: NodeId, subframes: &Range<usize>) -> bool {
        self.owner.mobile() == Some(mobile) && self.placement.overlaps(subframes)
    }
}

/// Every uplink burst of a cell that is granted and not yet answered.
#[derive(Default)]
pub(crate) struct UlHarq {
    processes: Vec<UlProcess>,
}

impl UlHarq {
    pub fn push(&mut self, process: UlProcess) {
        self.processes.push(process);
    }

    /// Takes out every process, to be answered. Those that go on are pushed again.
    pub fn take_all(&mut self) -> Vec<UlProcess> {
        std::mem::take(&mut self.processes)
    }

    pub fn forget(&mut self, mobile: NodeId) {
        self.processes.retain(|process| process.owner.mobile() != Some(mobile));
    }

    /// Whether the mobile has a process in any of those subframes.
    pub fn is_busy(&self, mobile: NodeId, subframes: &Range<usize>) -> bool {
        self.processes.iter().any(|process| process.occupies(mobile, subframes))
    }

    /// Leaves the mobile's bursts in those subframes no more retransmissions.
    pub fn preempt(&mut self, mobile: NodeId, subframes: &Range<usize>) {
        for process in self.processes.iter_mut().filter(|process| process.occupies(mobile, subframes)) {
            process.transmissions = u8::MAX;
        }
    }

    /// Has `read` add each transmission that was due to its soft buffer, in the order of time.
    pub fn receive(
        &mut self,
        counters: &mut HarqCounters,
        mut read: impl FnMut(&Placement, SubPacket, &mut SoftBurst) -> Option<Heard>,
    ) -> Vec<Reception> {
        self.processes.sort_by_key(|process| process.placement.subframes.start);
        let mut receptions = Vec::new();
        for process in self.processes.iter_mut().filter(|process| process.outcome.is_none()) {
            let sub_packet = SubPacket::from_index(process.mcs.modulation(), process.row);
            let sub_packet = sub_packet.unwrap_or(SubPacket::first(process.mcs));
            let reception = Reception {
                owner: process.owner.clone(),
                kind: process.kind,
                is_first: process.transmissions == 1,
                transmissions: process.transmissions,
                is_persistent: process.ie.persistent,
                lrus: process.placement.node.range(),
                is_resized: process.placement.lrus() != process.first_lrus,
                at_limit: process.at_limit,
                granted: process.granted,
                heard: read(&process.placement, sub_packet, &mut process.soft),
            };
            process.outcome = Some(reception.outcome());
            if let Some(heard) = reception.heard.as_ref().filter(|heard| heard.payload.is_none()) {
                process.redundancy.add(sub_packet, process.placement.ul_tones(), &heard.by_lru);
            }
            match reception.outcome() {
                Outcome::Decoded => counters.acks += 1,
                Outcome::Failed => {
                    counters.nacks += 1;
                    counters.first_failed += u64::from(reception.is_first);
                }
                Outcome::Absent if process.kind == GrantKind::Probe => {}
                Outcome::Absent => {
                    counters.nulls += 1;
                    // Noise can pass for a code, and then nobody was meant to send.
                    counters.first_failed +=
                        u64::from(reception.is_first && process.owner.mobile().is_some());
                }
            }
            receptions.push(reception);
        }
        receptions
    }
}

/// The AI_SN of a mobile's latest burst in each uplink subframe.
#[derive(Default)]
pub(crate) struct SequenceBits([bool; 4]);

impl SequenceBits {
    /// The AI_SN of a new burst in `subframe`.
    pub fn toggle(&mut self, subframe: usize) -> bool {
        self.0[subframe] ^= true;
        self.0[subframe]
    }

    /// Makes the next new burst's `ai_sn`, as a periodic allocation has it.
    pub fn set_next(&mut self, subframe: usize, ai_sn: bool) {
        self.0[subframe] = !ai_sn;
    }
}
