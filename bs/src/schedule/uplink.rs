//! Uplink grants: who gets a new burst, on how many LRUs and at which MCS.

use std::ops::Range;

use dot16_access::Placement;
use dot16_fec::Mcs;
use dot16_mac::message::FlowDirection;
use dot16_mac::{HEADER_BYTES, SEQUENCED_PDU_OVERHEAD};
use dot16_phy::downlink::Ie;
use dot16_phy::uplink::LRU_DATA_TONES;

use super::ul_harq::{Addressee, Contender, Owner, UlProcess, is_busy};
use super::{FAIRNESS_WEIGHT, Scheduler, mcs_carrying, payload_bytes};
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

impl Scheduler<'_> {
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
