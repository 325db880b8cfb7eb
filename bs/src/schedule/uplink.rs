//! Uplink grants and synchronous HARQ. A mobile has one process for each uplink subframe.

use std::collections::BTreeMap;
use std::ops::Range;

use dot16_access::{Placement, retransmission_row};
use dot16_core::{NodeId, RegionKind};
use dot16_fec::{BurstSize, Mcs, SoftBurst, SubPacket};
use dot16_mac::message::FlowDirection;
use dot16_mac::{HEADER_BYTES, SEQUENCED_PDU_OVERHEAD};
use dot16_phy::downlink::{Ie, UlIe};
use dot16_phy::uplink::LRU_DATA_TONES;

use super::resources::Position;
use super::{COMMON_BOOST_DB, FAIRNESS_WEIGHT, Scheduler, mcs_carrying, payload_bytes};
use crate::adaptation::{UlLink, mcs_for};
use crate::station::Station;

/// What a burst that carries only part of a backlog spends on its own headers.
const PART_OVERHEAD: usize = SEQUENCED_PDU_OVERHEAD + HEADER_BYTES;
/// The least that such a burst should hold.
const LEAST_PART_BYTES: usize = PART_OVERHEAD + 10;
/// A mobile that lacks power is given more LRUs only while this MCS still fits, as lower ones gain little.
const WIDEST_MCS: Mcs = Mcs::ALL[3];
/// The fastest MCS at which a burst is sent that only retransmissions will get through.
const HOPEFUL_MCS: Mcs = Mcs::ALL[5];
const HOPEFUL_BYTES: usize = 58;
/// A mobile whose SINR on one LRU is under this gets long TTIs, where the cell has them.
const LONG_TTI_BELOW_DB: f32 = 6.0;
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
    mask: u16,
    is_common: bool,
    boost_db: f32,
}

impl Addressee {
    pub fn station(station: &Station) -> Self {
        Self { mask: station.cid().0, is_common: false, boost_db: station.dl.link.control_boost_db() }
    }

    fn contender(contender: &Contender) -> Self {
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
                    self.acknowledge(&process, false, to);
                    process.round += 1;
                    self.expect(&mut process, to);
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
            self.acknowledge(process, false, to);
            process.round += 1;
            self.expect(process, to);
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
        let counters = &mut self.log.status.ul_harq;
        let (counter, kind) = match process.transmissions {
            0 => (&mut counters.first, RegionKind::Data),
            _ => (&mut counters.retransmissions, RegionKind::Retransmission),
        };
        *counter += 1;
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

    /// Long TTI is for mobiles that lack power: it gives one burst the energy of every subframe.
    fn subframes_for(&self, link: &UlLink, subframe: usize) -> Range<usize> {
        let long = self.config.air.long_tti && link.sinr_db(1) < LONG_TTI_BELOW_DB;
        if long { self.air.ul.subframes() } else { subframe..subframe + 1 }
    }

    pub(super) fn grant_contender(&mut self, contender: &Contender) -> Option<UlProcess> {
        let to = Addressee::contender(contender);
        (self.air.ul.subframes()).find_map(|subframe| {
            let subframes = self.subframes_for(&contender.link, subframe);
            let control = self.control(subframes.start, to)?;
            let (placement, mcs, _) =
                self.shape(&contender.link, subframes, contender.bytes, contender.bytes, None)?;
            let mut process =
                self.process(Owner::Code(contender.clone()), control.answer(), placement, mcs)?;
            self.send_ie(control.position, to.mask, Ie::Ul(process.ie));
            self.expect(&mut process, to);
            Some(process)
        })
    }

    /// Grants new bursts: polls and flows with a deadline first, then by proportional fairness.
    pub fn grant<'s>(
        &mut self,
        stations: impl Iterator<Item = &'s mut Station>,
        processes: &mut Vec<UlProcess>,
    ) {
        let mut candidates = Vec::new();
        for station in stations {
            station.ul.average *= 1.0 - FAIRNESS_WEIGHT;
            if station.ul.wanted > 0 && station.is_present(self.frame) {
                candidates.push(station);
            }
        }
        for subframe in self.air.ul.subframes() {
            candidates.retain(|station| station.ul.wanted > 0);
            candidates.sort_by_cached_key(|station| {
                let rate = mcs_for(station.ul.link.sinr_db(4)).efficiency();
                (!station.ul.polled, !station.has_urgent_uplink(), (station.ul.average / rate).to_bits())
            });
            for station in &mut candidates {
                let subframes = self.subframes_for(&station.ul.link, subframe);
                // A burst that failed here would lose its retransmissions to the next occurrence.
                let held = station
                    .ul
                    .persistent
                    .as_ref()
                    .filter(|_| self.air.ul.subframes().len() > subframes.len());
                let is_kept = held.is_some_and(|held| held.placement.overlaps(&subframes));
                if subframes.start == subframe && !is_kept && !is_busy(processes, station.mobile, &subframes)
                {
                    processes.extend(self.grant_station(station, subframes));
                }
            }
        }
    }

    fn grant_station(&mut self, station: &mut Station, subframes: Range<usize>) -> Option<UlProcess> {
        let to = Addressee::station(station);
        let control = self.control(subframes.start, to)?;
        let flows =
            station.context.connections.flows().iter().filter(|flow| flow.direction == FlowDirection::Up);
        let block = flows.filter_map(|flow| flow.arq_block_bytes).max().filter(|_| station.ul.starved);
        let least =
            block.map_or(LEAST_PART_BYTES.min(station.ul.wanted), |block| usize::from(block) + PART_OVERHEAD);
        let forced = self.config.air.ul_mcs.and_then(Mcs::new).filter(|_| !station.ul.polled);
        // The mobile adds a power report when it has room.
        let wanted = (station.ul.wanted + HEADER_BYTES).max(least);
        let (placement, mcs, at_limit) = self.shape(&station.ul.link, subframes, wanted, least, forced)?;
        let mut process = self.process(Owner::Mobile(station.mobile), control.answer(), placement, mcs)?;
        process.at_limit = at_limit;
        self.open(station, &mut process);
        self.send_ie(control.position, to.mask, Ie::Ul(process.ie));
        Some(process)
    }

    /// Books a mobile's new burst against what it has asked for.
    pub(super) fn open(&mut self, station: &mut Station, process: &mut UlProcess) {
        let (ul, room) = (&mut station.ul, process.soft.size().payload_bytes());
        let carried = if room >= ul.wanted { ul.wanted } else { room.saturating_sub(PART_OVERHEAD) };
        (ul.wanted, ul.granted, ul.polled) = (ul.wanted - carried, ul.granted + carried as u64, false);
        ul.average += FAIRNESS_WEIGHT * room as f32;
        ul.ai_sn[process.placement.subframes.start] ^= true;
        (process.granted, process.ie.ai_sn) = (ul.granted, ul.ai_sn[process.placement.subframes.start]);
        self.log.status.ul_mcs[usize::from(process.mcs.index())] += 1;
        self.expect(process, Addressee::station(station));
    }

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
        UlProcess::new(owner, ie, control, placement, mcs)
    }

    /// The LRUs and the MCS for a burst of `wanted` bytes, or of as many as the link carries, but at least `least`.
    pub(super) fn shape(
        &self,
        link: &UlLink,
        subframes: Range<usize>,
        wanted: usize,
        least: usize,
        forced: Option<Mcs>,
    ) -> Option<(Placement, Mcs, Option<bool>)> {
        let lru_tones = subframes.len() * LRU_DATA_TONES;
        let widest = self.free.fit_ul(subframes.clone(), 0, usize::MAX)?.lrus();
        let mut best: Option<(usize, Mcs, usize)> = None;
        for lrus in self.air.timing.ul_tree().sizes().take_while(|&lrus| lrus <= widest) {
            let mcs = forced.unwrap_or_else(|| mcs_for(link.sinr_db(lrus)));
            if mcs < WIDEST_MCS && link.is_limited(lrus) && best.is_some() {
                break;
            }
            let carried = payload_bytes(mcs, lrus * lru_tones);
            best = best.filter(|best| best.2 >= carried).or(Some((lrus, mcs, carried)));
            if carried >= wanted {
                break;
            }
        }
        let (lrus, limit, carried) = best?;
        let (lrus, mcs, at_limit) = if carried >= wanted {
            let mcs = forced.or_else(|| mcs_carrying(wanted, lrus * lru_tones))?;
            (lrus, mcs, Some(mcs == limit))
        } else if carried >= least {
            (lrus, limit, Some(true))
        } else {
            // Headers take less of a larger burst, so it holds what about three transmissions will get through.
            let least =
                least.max((3 * payload_bytes(limit, lrus * lru_tones)).min(wanted).min(HOPEFUL_BYTES));
            let mut sizes = self.air.timing.ul_tree().sizes().filter(|size| (lrus..=widest).contains(size));
            let hopeful =
                |lrus| mcs_carrying(least, lrus * lru_tones).filter(|&mcs| mcs <= HOPEFUL_MCS.max(limit));
            sizes.find_map(|lrus| Some((lrus, hopeful(lrus)?, None)))?
        };
        Some((self.free.fit_ul(subframes, 0, lrus)?, mcs, at_limit.filter(|_| forced.is_none())))
    }
}

impl UlProcess {
    pub fn is_of(&self, mobile: NodeId) -> bool {
        matches!(self.owner, Owner::Mobile(owner) if owner == mobile)
    }

    pub(super) fn new(
        owner: Owner,
        ie: UlIe,
        control: usize,
        placement: Placement,
        mcs: Mcs,
    ) -> Option<Self> {
        Some(Self {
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
    processes.iter().any(|process| process.is_of(mobile) && process.placement.overlaps(subframes))
}
