//! Downlink bursts: retransmissions first, then proportional fairness among the mobiles with something waiting.

use std::ops::Range;

use dot16_access::{Placement, retransmission_row};
use dot16_core::config::{Allocation, Direction};
use dot16_core::{RegionKind, Trace};
use dot16_fec::{BurstSize, EncodedBurst, Mcs, SubPacket};
use dot16_phy::downlink::{AmcZone, BandIe, DlIe, Ie, MimoIe, MimoMode};

use super::resources::Position;
use super::{FAIRNESS_WEIGHT, Scheduler, mcs_carrying, payload_bytes};
use crate::adaptation::{Partition, mcs_for};
use crate::shaping::Basis;
use crate::station::{ACIDS, DlProcess, Station};

/// A burst that carries only part of what waits is not worth its IE under this size.
const LEAST_PART_BYTES: usize = 28;
/// The rows of the retransmission table that step the modulation down and up.
const LOWER_MODULATION: u8 = 8;
const HIGHER_MODULATION: u8 = 12;

/// Room for a burst, its IE and its acknowledgement.
pub(super) struct Room {
    pub position: Position,
    pub placement: Placement,
    pub ack_channel: u8,
}

/// A mobile with something to send.
pub(super) struct Candidate<'s> {
    pub station: &'s mut Station,
    reserved: usize,
    pub backlog: usize,
    urgent: bool,
}

impl Scheduler<'_> {
    pub fn fill_downlink<'s>(&mut self, stations: impl Iterator<Item = &'s mut Station>) {
        let mut candidates = Vec::new();
        for station in stations {
            station.dl.average *= 1.0 - FAIRNESS_WEIGHT;
            if station.is_present(self.frame) {
                let reserved = self.reserved_bytes(station);
                candidates.push(Candidate::of(station, reserved));
            }
        }
        self.fill_band_zones(&mut candidates);
        for candidate in &mut candidates {
            (0..ACIDS).for_each(|acid| self.retransmit(candidate.station, acid));
        }
        self.fill_runs(&mut candidates);
        // Without a USCCH of its own, a subframe goes before the one that assigns it, whose data would hem that in.
        let mut subframes: Vec<_> = (0..self.air.dl.subframes()).collect();
        if !self.has_long_tti() {
            subframes.chunks_mut(self.air.dl.info().uscch.period.into()).for_each(<[_]>::reverse);
        }
        // The own partition is the better use of a mobile's few HARQ channels.
        for partition in [Partition::Own, Partition::Shared] {
            for (turn, &subframe) in subframes.iter().enumerate() {
                if !self.lrus_at(subframe, partition).is_empty() {
                    self.fill_subframe(&mut candidates, subframe, partition, &subframes[turn + 1..]);
                }
            }
        }
    }

    /// `later` are the subframes that are still to be filled.
    fn fill_subframe(
        &mut self,
        candidates: &mut Vec<Candidate>,
        subframe: usize,
        partition: Partition,
        later: &[usize],
    ) {
        candidates.retain(|candidate| candidate.backlog > 0);
        candidates.sort_by_cached_key(|candidate| candidate.rank(partition));
        for index in 0..candidates.len() {
            let is_served = self.transmit_spatially(&mut candidates[index..], subframe).is_some();
            let candidate = &mut candidates[index];
            // What a MIMO burst leaves over must not take the HARQ channel of a later subframe.
            let spare = candidate.station.dl.processes.iter().filter(|process| process.is_none()).count();
            let may_send = candidate.backlog > 0 && (!is_served || spare > later.len());
            if may_send && self.transmit(candidate, subframe, partition, later).is_some() {
                candidate.refresh();
            }
        }
    }

    /// An AMC zone numbers its LRUs in its own way, and is filled first, so no long burst runs through one.
    pub(super) fn has_long_tti(&self) -> bool {
        self.config.air.long_tti && self.air.dl.info().amc_zone == AmcZone::None
    }

    /// In the BCH's subframe every LRU is spread over the whole band, and so is shared.
    fn lrus_at(&self, subframe: usize, partition: Partition) -> Range<usize> {
        match (self.air.dl.has_bch(self.frame, subframe), partition) {
            (true, Partition::Own) => 0..0,
            (true, Partition::Shared) => 0..self.air.dl.lrus(),
            (false, _) => self.partition_lrus(partition),
        }
    }

    /// What a mobile's next persistent or group burst will carry. What its group has just left over cannot wait.
    fn reserved_bytes(&self, station: &Station) -> usize {
        match station.periodic(Direction::Down, Allocation::Group) {
            Some(periodic) if self.air.is_group_frame(station.mobile, periodic, self.frame) => 0,
            Some(_) => station.dl.spurt.bytes,
            None => station.dl.persistent.as_ref().map_or(0, |held| held.dl_bytes(&self.air.dl)),
        }
    }

    pub(super) fn partition_lrus(&self, partition: Partition) -> Range<usize> {
        let lrus = self.air.dl.data_lrus();
        match partition {
            Partition::Shared if lrus.own.is_empty() => 0..lrus.contiguous.end,
            Partition::Shared => lrus.shared,
            Partition::Own => lrus.own,
        }
    }

    pub(super) fn partition_of(&self, placement: &Placement) -> Partition {
        let is_own = self.partition_lrus(Partition::Own).contains(&placement.node.range().start);
        if is_own { Partition::Own } else { Partition::Shared }
    }

    /// The smallest node that carries `bytes` at `mcs`, or more LRUs than there are.
    pub(super) fn lrus_for(&self, bytes: usize, mcs: Mcs, lru_tones: usize) -> usize {
        let least = (8.0 * bytes as f32 / (mcs.efficiency() * lru_tones as f32)) as usize;
        let mut sizes = self.air.dl.dl_tree().sizes().filter(|&lrus| lrus >= least);
        sizes.find(|lrus| payload_bytes(mcs, lrus * lru_tones) >= bytes).unwrap_or(usize::MAX)
    }

    pub(super) fn lru_tones(&self, subframes: &Range<usize>) -> usize {
        subframes.clone().map(|subframe| self.air.dl.lru_tones(subframe)).sum()
    }

    pub(super) fn room(
        &self,
        station: &Station,
        subframes: Range<usize>,
        lrus: Range<usize>,
        wanted: usize,
    ) -> Option<Room> {
        let (position, ack_channel) = self.signalling(station, &subframes)?;
        let placement = self.free.fit_dl(subframes, lrus, Some(position), wanted)?;
        Some(Room { position, placement, ack_channel })
    }

    /// A position for the IE of a burst in `subframes`, and a channel for its acknowledgement.
    pub(super) fn signalling(&self, station: &Station, subframes: &Range<usize>) -> Option<(Position, u8)> {
        let boost_db = self.ie_boost_db(station.dl.link.control_boost_db());
        let control = self.air.timing.dl_control(subframes.start);
        let position = self.free.position(control, Some(station.cid().0), boost_db)?;
        Some((position, self.free.ack_channel(subframes.end - 1)?))
    }

    fn transmit(
        &mut self,
        candidate: &mut Candidate,
        subframe: usize,
        partition: Partition,
        later: &[usize],
    ) -> Option<()> {
        let (station, backlog) = (&mut *candidate.station, candidate.backlog);
        let acid = station.free_acid()?;
        let connections = &station.context.connections;
        let forced =
            self.config.air.dl_mcs.and_then(Mcs::new).filter(|_| backlog > connections.urgent_backlog());
        let limit = forced.unwrap_or_else(|| mcs_for(station.dl.link.sinr_db(partition)));

        let lrus = self.lrus_at(subframe, partition);
        let mut subframes = subframe..subframe + 1;
        if self.has_long_tti() && self.lrus_for(backlog, limit, self.lru_tones(&subframes)) > lrus.len() {
            subframes.end = self.air.dl.subframes();
        }
        let wanted = self.lrus_for(backlog, limit, self.lru_tones(&subframes));
        let room = self.room(station, subframes, lrus.clone(), wanted)?;
        let tones = room.placement.dl_tones(&self.air.dl);
        let least = connections.least_room().max(LEAST_PART_BYTES).min(backlog);
        let is_remnant = 4 * room.placement.lrus() < lrus.len();
        let mcs = match payload_bytes(limit, tones) {
            carried if carried >= backlog => forced.or_else(|| mcs_carrying(backlog, tones))?,
            // The last few LRUs of this subframe are not worth the ACK channel that a whole later one needs.
            _ if !candidate.urgent && is_remnant && self.free.spare_ack_channels(subframe, later) == 0 => {
                return None;
            }
            carried if carried >= least => limit,
            // The link has worsened since a block was cut, and no wider burst is to be had: HARQ must make it up.
            _ if 2 * room.placement.lrus() >= lrus.len() => mcs_carrying(least, tones)?,
            _ => return None,
        };
        let at_limit = (forced.is_none() && mcs <= limit).then_some(mcs == limit);
        station.dl.ai_sn[acid] ^= true;
        self.begin(station, acid, &room.placement, mcs, at_limit)?;
        self.assign(station, acid, &room, mcs.index(), false)
    }

    /// Fills a new burst from the mobile's connections.
    pub(super) fn begin(
        &mut self,
        station: &mut Station,
        acid: usize,
        placement: &Placement,
        mcs: Mcs,
        at_limit: Option<bool>,
    ) -> Option<()> {
        let size = BurstSize::new(mcs, placement.dl_tones(&self.air.dl))?;
        let mut payload = Vec::with_capacity(size.payload_bytes());
        let receipts = station.context.connections.fill(size.payload_bytes(), &mut payload);
        station.dl.average += FAIRNESS_WEIGHT * payload.len() as f32;
        self.log.status.dl_mcs[usize::from(mcs.index())] += 1;
        self.log.capture(|| Trace::Pdus { uplink: false, bytes: payload.clone().into() });
        let is_own =
            self.lrus_at(placement.subframes.start, Partition::Own).contains(&placement.node.range().start);
        station.dl.processes[acid] = Some(DlProcess {
            burst: EncodedBurst::new(size, &payload),
            payload,
            receipts,
            mcs,
            first: placement.clone(),
            at_limit,
            shaping: is_own.then(|| Basis::OwnPartition.into()),
            is_periodic: false,
            transmissions: 0,
            round: 0,
            last_sent: self.count,
            awaits: None,
        });
        Some(())
    }

    /// Sends a process's next transmission with an IE. `code` is the MCS in round 0, and else a row of the table.
    pub(super) fn assign(
        &mut self,
        station: &mut Station,
        acid: usize,
        room: &Room,
        code: u8,
        persistent: bool,
    ) -> Option<()> {
        let Room { position, placement, ack_channel } = room;
        let ie = DlIe {
            mcs: code,
            resource: self.air.dl.index(placement.node),
            next_subframe: placement.subframes.start != position.subframe,
            long_tti: placement.is_long(),
            persistent,
            acid: acid as u8,
            ai_sn: station.dl.ai_sn[acid],
            attempt: station.dl.processes[acid].as_ref()?.round.min(3),
            ack_channel: *ack_channel,
        };
        let ie = match (placement.mimo, placement.bands) {
            (Some(mode), _) => Ie::Mimo(MimoIe { assignment: ie, mode }),
            (_, Some(bands)) => Ie::Bands(BandIe { assignment: ie, bands }),
            _ => Ie::Dl(ie),
        };
        self.send_ie(*position, station.cid().0, ie);
        self.send_process(station, acid, placement, code, *ack_channel)
    }

    pub(super) fn send_process(
        &mut self,
        station: &mut Station,
        acid: usize,
        placement: &Placement,
        code: u8,
        ack_channel: u8,
    ) -> Option<()> {
        let process = station.dl.processes[acid].as_mut()?;
        let sub_packet = match process.round {
            0 => SubPacket::first(process.mcs),
            _ => SubPacket::from_index(process.mcs.modulation(), code)?,
        };
        let beams = process.shaping.as_ref().map_or(&[][..], |shaping| &shaping.beams);
        self.send_burst(placement, &process.burst, sub_packet, beams);
        let last = placement.subframes.end - 1;
        self.free.take_ack_channel(last, ack_channel);
        let counters = &mut self.log.status.dl_harq;
        let (counter, kind) = match process.transmissions {
            0 => (&mut counters.first, RegionKind::Data),
            _ => (&mut counters.retransmissions, RegionKind::Retransmission),
        };
        *counter += 1;
        self.mark_burst(0, placement, kind, Some(station.mobile));
        process.awaits = Some((self.air.timing.answer(last), ack_channel));
        (process.transmissions, process.round) = (process.transmissions + 1, process.round + 1);
        process.last_sent = self.count;
        Some(())
    }

    fn retransmit(&mut self, station: &mut Station, acid: usize) {
        let Some(process) = station.to_repeat(acid) else { return };
        let (subframes, tones) = (self.air.dl.subframes(), process.first.dl_tones(&self.air.dl));
        let long = process.first.is_long();
        let partition = self.partition_of(&process.first);
        let lrus = process.first.dl_nodes(&self.air.dl).map(|node| node.range().len()).sum();
        // A PMI may be what failed, so nothing is precoded again. Two streams' worth needs two streams.
        let streams = process.first.mimo.map_or(1, MimoMode::streams);
        let mimo = (streams == 2).then_some(MimoMode::Multiplexed);
        let rooms = (0..subframes).filter_map(|first| {
            let span = first..if long { subframes } else { first + 1 };
            let wanted = (tones * 5 / 6).div_ceil(streams * self.lru_tones(&span)).max(lrus);
            let room = self.room(station, span, self.lrus_at(first, partition), wanted)?;
            Some(Room { placement: Placement { mimo, ..room.placement }, ..room })
        });
        let shortfall = |room: &Room| tones.saturating_sub(room.placement.dl_tones(&self.air.dl));
        if let Some(room) = rooms.min_by_key(shortfall) {
            self.repeat(station, acid, &room, station.dl.link.sinr_db(partition));
        }
    }

    /// Sends a burst again in `room`, where the mobile has `sinr_db`, if that has half its tones or more.
    pub(super) fn repeat(
        &mut self,
        station: &mut Station,
        acid: usize,
        room: &Room,
        sinr_db: f32,
    ) -> Option<()> {
        let process = station.to_repeat(acid)?;
        let (had, has) = (process.first.dl_tones(&self.air.dl), room.placement.dl_tones(&self.air.dl));
        let code = match process.round {
            _ if 2 * has < had => return None,
            0 => self.restate(station, acid, &room.placement)?,
            _ => row_for(process, mcs_for(sinr_db).modulation().bits(), 4 * has < 3 * had),
        };
        self.assign(station, acid, room, code, false)
    }

    /// The mobile missed the IE that gave a burst's size, so the burst is coded anew for the room that it has now.
    fn restate(&self, station: &mut Station, acid: usize, placement: &Placement) -> Option<u8> {
        let process = station.dl.processes[acid].as_mut()?;
        let tones = placement.dl_tones(&self.air.dl);
        if BurstSize::new(process.mcs, tones) != Some(process.burst.size()) {
            process.mcs = mcs_carrying(process.payload.len(), tones)?;
            process.burst = EncodedBurst::new(BurstSize::new(process.mcs, tones)?, &process.payload);
        }
        process.first = placement.clone();
        Some(process.mcs.index())
    }
}

/// The row of the retransmission table: a lower modulation if the link has worsened, a higher one if room is short.
fn row_for(process: &DlProcess, bits_now: usize, cramped: bool) -> u8 {
    let bits = process.mcs.modulation().bits();
    match bits_now.cmp(&bits) {
        std::cmp::Ordering::Less if !cramped => LOWER_MODULATION + process.round % 4,
        std::cmp::Ordering::Greater if cramped => HIGHER_MODULATION + process.round % 4,
        _ => retransmission_row(process.round),
    }
}

impl Station {
    /// The burst on that HARQ channel, if it waits to be sent again.
    pub(super) fn to_repeat(&self, acid: usize) -> Option<&DlProcess> {
        self.dl.processes[acid].as_ref().filter(|process| process.awaits.is_none())
    }

    /// The last HARQ channels are kept for a periodic flow.
    pub(super) fn free_acid(&self) -> Option<usize> {
        let kinds = [Allocation::Persistent, Allocation::Group];
        let kept = kinds.into_iter().find_map(|kind| self.periodic(Direction::Down, kind));
        self.dl.processes[..kept.map_or(ACIDS, |kept| kept.first_acid().into())]
            .iter()
            .position(Option::is_none)
    }
}

impl<'s> Candidate<'s> {
    /// `reserved` is what the mobile's next persistent or group burst will carry.
    fn of(station: &'s mut Station, reserved: usize) -> Self {
        let mut candidate = Self { station, reserved, backlog: 0, urgent: false };
        candidate.refresh();
        candidate
    }

    pub fn refresh(&mut self) {
        let connections = &self.station.context.connections;
        let backlog = connections.backlog();
        let can_wait = backlog <= self.reserved && backlog == connections.periodic_backlog();
        self.backlog = if can_wait { 0 } else { backlog };
        self.urgent = self.backlog > 0 && connections.urgent_backlog() > 0;
    }

    /// Lower goes first. The bits of a positive float sort as the float does.
    fn rank(&self, partition: Partition) -> (bool, u32) {
        let link = &self.station.dl.link;
        let rate = mcs_for(link.sinr_db(partition)).efficiency().max(link.details.efficiency());
        (!self.urgent, (self.station.dl.average / rate).to_bits())
    }
}
