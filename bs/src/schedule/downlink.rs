//! Downlink bursts: retransmissions first, then proportional fairness among the mobiles with something waiting.

use dot16_core::config::{Allocation, Direction};
use dot16_fec::Mcs;
use dot16_phy::downlink::AmcZone;

use super::{FAIRNESS_WEIGHT, Scheduler, mcs_carrying, payload_bytes};
use crate::adaptation::{Partition, mcs_for};
use crate::station::{ACIDS, Station};

/// A burst that carries only part of what waits is not worth its IE under this size.
const LEAST_PART_BYTES: usize = 28;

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

    /// What a mobile's next persistent or group burst will carry. What its group has just left over cannot wait.
    fn reserved_bytes(&self, station: &Station) -> usize {
        match station.periodic(Direction::Down, Allocation::Group) {
            Some(periodic) if self.air.is_group_frame(station.mobile, periodic, self.frame) => 0,
            Some(_) => station.dl.spurt.bytes,
            None => station.dl.persistent.as_ref().map_or(0, |held| held.dl_bytes(&self.air.dl)),
        }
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
