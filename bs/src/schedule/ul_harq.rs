//! Synchronous uplink HARQ. A mobile has one process for each uplink subframe.

use std::collections::BTreeMap;
use std::ops::Range;

use dot16_access::{Placement, retransmission_row};
use dot16_core::NodeId;
use dot16_fec::{BurstSize, Mcs, SoftBurst, SubPacket};
use dot16_phy::downlink::{Ie, UlIe};

use super::resources::Position;
use super::{COMMON_BOOST_DB, Scheduler, count_transmission};
use crate::adaptation::UlLink;
use crate::station::Station;

/// A burst that has failed so often moves at least this far, out of its fade.
const MOVE_AT_ROUND: u8 = 2;
const MOVE_LRUS: usize = 8;

/// The sender of a code, who is yet to say who it is.
#[derive(Debug, Clone)]
pub(crate) struct Contender {
    pub mask: u16,
    pub link: UlLink,
    pub bytes: usize,
}

pub(crate) enum Owner {
    Mobile(NodeId),
    Code(Contender),
}

/// What became of a transmission.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    Decoded,
    Failed,
    /// Nothing was sent.
    Absent,
}

pub(crate) struct UlProcess {
    pub owner: Owner,
    /// The IE that first granted it.
    pub ie: UlIe,
    /// The downlink subframe that carries its IEs and its feedback.
    pub control: usize,
    pub placement: Placement,
    pub mcs: Mcs,
    pub soft: SoftBurst,
    pub sub_packet: SubPacket,
    /// Whether link adaptation allowed no faster MCS; `None` if it had no say.
    pub at_limit: Option<bool>,
    /// The owner's count of granted bytes, with this grant.
    pub granted: u64,
    /// Whether it only checks that a persistent allocation has ended.
    pub is_probe: bool,
    /// Whether a GRA IE granted it.
    pub is_grouped: bool,
    pub transmissions: u8,
    /// Transmissions since its size was last given, less one.
    pub round: u8,
    /// `None` while a transmission is due in this frame.
    pub outcome: Option<Outcome>,
}

impl UlProcess {
    pub fn is_of(&self, mobile: NodeId) -> bool {
        matches!(self.owner, Owner::Mobile(owner) if owner == mobile)
    }

    /// Whether it is that mobile's, and lies in any of those subframes.
    pub(super) fn occupies(&self, mobile: NodeId, subframes: &Range<usize>) -> bool {
        self.is_of(mobile) && self.placement.overlaps(subframes)
    }
}

/// Room for a grant's IE and for its acknowledgement.
#[derive(Clone, Copy)]
pub(super) struct Control {
    pub position: Position,
    pub relevance: bool,
    pub ack_index: u8,
}

impl Control {
    /// The downlink subframe, the relevance bit and the DLACKCH index.
    pub fn answer(self) -> (usize, bool, u8) {
        (self.position.subframe, self.relevance, self.ack_index)
    }
}

/// Whom IEs about a process go to, and how loud.
#[derive(Clone, Copy)]
pub(super) struct Addressee {
    pub mask: u16,
    is_common: bool,
    boost_db: f32,
}

impl Addressee {
    pub fn station(station: &Station) -> Self {
        Self { mask: station.cid().0, is_common: false, boost_db: station.dl.link.control_boost_db() }
    }

    pub fn contender(contender: &Contender) -> Self {
        Self { mask: contender.mask, is_common: true, boost_db: COMMON_BOOST_DB }
    }
}

impl Scheduler<'_> {
    /// Acknowledges the last frame's bursts, and keeps the processes that go on.
    pub fn answer_uplink(
        &mut self,
        processes: &mut Vec<UlProcess>,
        stations: &mut BTreeMap<NodeId, Station>,
    ) {
        let mut unplaced = Vec::new();
        for mut process in std::mem::take(processes) {
            let mut station = match &process.owner {
                Owner::Mobile(mobile) => stations.get_mut(mobile),
                Owner::Code(_) => None,
            };
            let to = match (&process.owner, &station) {
                (Owner::Code(contender), _) => Addressee::contender(contender),
                (_, Some(station)) => Addressee::station(station),
                (_, None) => continue,
            };
            let is_away = station.as_ref().is_some_and(|station| station.is_away(self.frame));
            if is_away || !self.air.dl.has_uscch(self.frame, process.control) {
                processes.push(process);
                continue;
            }
            let outcome = process.outcome.unwrap_or(Outcome::Absent);
            let spent = process.transmissions > self.config.air.max_retransmissions;
            if let Some(station) = station.as_mut().filter(|_| outcome != Outcome::Absent) {
                self.command_power(&process, station.ul.link.power_command(process.placement.lrus()), to);
            }
            match outcome {
                Outcome::Decoded => self.acknowledge(&process, true, to),
                Outcome::Absent if to.is_common || station.is_some_and(|station| station.is_asleep) => {}
                _ if process.is_probe => {}
                _ if spent => self.log.status.ul_harq.dropped += 1,
                Outcome::Failed if self.stays(&process) => {
                    self.repeat_in_place(&mut process, to);
                    processes.push(process);
                }
                _ => unplaced.push((process, to)),
            }
        }
        for (mut process, to) in unplaced {
            match self.regrant(&mut process, to) {
                Some(()) => processes.push(process),
                None => self.log.status.ul_harq.dropped += 1,
            }
        }
    }

    fn stays(&self, process: &UlProcess) -> bool {
        process.round + 1 != MOVE_AT_ROUND && self.can_stay(process)
    }

    fn can_stay(&self, process: &UlProcess) -> bool {
        self.free.ul_is_free(&process.placement)
            && self.free.ack_index_is_free(process.control, process.ie.ack_index)
    }

    /// A NAK without an IE has the mobile send again where it did.
    fn repeat_in_place(&mut self, process: &mut UlProcess, to: Addressee) {
        self.acknowledge(process, false, to);
        process.round += 1;
        self.expect(process, to);
    }

    fn acknowledge(&mut self, process: &UlProcess, decoded: bool, to: Addressee) {
        self.transmitter.ack(process.control, process.ie.ack_index.into(), decoded, to.boost_db);
        self.free.take_feedback_power(process.control, to.boost_db);
    }

    fn command_power(&mut self, process: &UlProcess, command: u8, to: Addressee) {
        self.transmitter.power_command(process.control, process.ie.ack_index.into(), command, to.boost_db);
        self.log.status.power_commands[usize::from(command)] += 1;
    }

    /// Sends an IE for a process that must move, or whose last IE was missed.
    fn regrant(&mut self, process: &mut UlProcess, to: Addressee) -> Option<()> {
        let (subframes, lrus) = (process.placement.subframes.clone(), process.placement.lrus());
        let from = process.placement.node.range().end + MOVE_LRUS;
        let fit = |from| self.free.fit_ul(subframes.clone(), from, lrus).filter(|found| found.lrus() == lrus);
        let room = self.control(subframes.start, to).zip(fit(from).or_else(|| fit(0)));
        let missed = process.outcome != Some(Outcome::Failed);
        let Some((control, placement)) = room else {
            (!missed && self.can_stay(process)).then_some(())?;
            self.repeat_in_place(process, to);
            return Some(());
        };
        process.round = if missed { 0 } else { process.round + 1 };
        process.ie.resource = self.air.timing.ul_tree().index(placement.node);
        (process.ie.ack_index, process.ie.persistent, process.placement) =
            (control.ack_index, false, placement);
        let mcs = if missed { process.mcs.index() } else { retransmission_row(process.round) };
        self.send_ie(
            control.position,
            to.mask,
            Ie::Ul(UlIe { mcs, attempt: process.round.min(3), ..process.ie }),
        );
        self.expect(process, to);
        Some(())
    }

    /// Books a process's next transmission in this frame.
    pub(super) fn expect(&mut self, process: &mut UlProcess, to: Addressee) {
        let row = retransmission_row(process.round);
        process.sub_packet =
            SubPacket::from_index(process.mcs.modulation(), row).unwrap_or(process.sub_packet);
        self.free.take_ul(&process.placement);
        self.free.take_ack_index(process.control, process.ie.ack_index, to.boost_db);
        let kind = count_transmission(&mut self.log.status.ul_harq, process.transmissions);
        let mobile = if let Owner::Mobile(mobile) = process.owner { Some(mobile) } else { None };
        self.mark_burst(self.config.numerology.dl_subframes(), &process.placement, kind, mobile);
        (process.transmissions, process.outcome) = (process.transmissions + 1, None);
    }

    pub(super) fn control(&self, subframe: usize, to: Addressee) -> Option<Control> {
        let (control, relevance) = self.air.timing.ul_control(subframe)?;
        let ack_index = self.free.ack_index(control, to.boost_db)?;
        let position =
            self.free.position(control, (!to.is_common).then_some(to.mask), self.ie_boost_db(to.boost_db))?;
        Some(Control { position, relevance, ack_index })
    }

    /// A process for a new burst, with the IE that would grant it.
    pub(super) fn process(
        &self,
        owner: Owner,
        (control, relevance, ack_index): (usize, bool, u8),
        placement: Placement,
        mcs: Mcs,
    ) -> Option<UlProcess> {
        let ie = UlIe {
            mcs: mcs.index(),
            resource: self.air.timing.ul_tree().index(placement.node),
            long_tti: placement.is_long(),
            relevance,
            acid: placement.subframes.start as u8,
            ack_index,
            ..UlIe::default()
        };
        Some(UlProcess {
            owner,
            ie,
            control,
            soft: SoftBurst::new(BurstSize::new(mcs, placement.ul_tones())?),
            placement,
            mcs,
            sub_packet: SubPacket::first(mcs),
            at_limit: None,
            granted: 0,
            is_probe: false,
            is_grouped: false,
            transmissions: 0,
            round: 0,
            outcome: None,
        })
    }
}

/// Whether the mobile has a process in any of those subframes.
pub(super) fn is_busy(processes: &[UlProcess], mobile: NodeId, subframes: &Range<usize>) -> bool {
    processes.iter().any(|process| process.occupies(mobile, subframes))
}
