//! Subbands and regular AMC zones: each run of adjacent tones goes to the mobile that gains most from it.

use std::ops::Range;

use dot16_access::selects_bands;
use dot16_dsp::{from_db, to_db};
use dot16_fec::Mcs;
use dot16_mac::SEQUENCED_PDU_OVERHEAD;
use dot16_phy::downlink::{BANDS, Node, SUBBAND_PRUS};

use super::Scheduler;
use super::downlink::Candidate;
use super::room::Room;
use crate::adaptation::mcs_for;
use crate::shaping::{Basis, Shaping};

/// What one more burst spends on its CRC and on cutting a PDU in two.
const BURST_OVERHEAD_BYTES: usize = 2 + SEQUENCED_PDU_OVERHEAD;

/// A run of LRUs for one mobile.
struct Offer {
    candidate: usize,
    node: Node,
    mcs: Mcs,
    /// Of its top band.
    worth: f32,
}

/// What each band would carry for one mobile. Capacity ranks them: the steps between MCSs would hide small differences.
pub(super) struct Claim {
    pub candidate: usize,
    nats: [f32; BANDS],
    average: f32,
}

impl Claim {
    pub fn new(index: usize, candidate: &Candidate) -> Self {
        let dl = &candidate.station.dl;
        let nats = std::array::from_fn(|band| from_db(dl.link.band_sinr_db(band)).ln_1p());
        Self { candidate: index, nats, average: dl.average }
    }

    /// The claims of the candidates that can take a new burst.
    pub fn all(candidates: &[Candidate]) -> Vec<Self> {
        let is_ready =
            |candidate: &Candidate| candidate.backlog > 0 && candidate.station.free_acid().is_some();
        let ready = candidates.iter().enumerate().filter(|(_, candidate)| is_ready(candidate));
        ready.map(|(index, candidate)| Self::new(index, candidate)).collect()
    }

    /// What a band adds to the proportional-fair sum.
    pub fn worth(&self, band: usize) -> f32 {
        self.nats[band] / self.average
    }

    /// The effective SINR of a burst that lies evenly in `bands`.
    pub fn sinr_db(&self, bands: impl Iterator<Item = usize>) -> f32 {
        let (nats, count) =
            bands.fold((0.0, 0.0), |(nats, count), band| (nats + self.nats[band], count + 1.0));
        to_db((nats / count).exp_m1())
    }
}

impl Scheduler<'_> {
    /// Fills subbands and regular AMC zones. It goes before other bursts, which would leave the USCCH no room to grow.
    pub(super) fn fill_runs(&mut self, candidates: &mut [Candidate]) {
        let layout = &self.air.dl;
        if !selects_bands(layout.info()) {
            return;
        }
        let is_long = self.has_long_tti();
        for subframe in (0..layout.subframes()).filter(|&subframe| !layout.is_band_zone(subframe)) {
            let lrus = layout.localised(self.frame, subframe);
            let span = subframe..if is_long { layout.subframes() } else { subframe + 1 };
            let bands: Vec<_> =
                (0..lrus.end).map(|lru| layout.band_of(self.frame, subframe, lru).unwrap_or(0)).collect();
            let mut top = lrus.end;
            while top > lrus.start {
                let is_free = |lru: &usize| self.free.dl_lru_is_free(&span, *lru);
                let bottom = (lrus.start..top).rev().take_while(is_free).last().unwrap_or(top);
                let mut offers = self.offers(candidates, &span, bottom..top, &bands);
                offers.sort_by(|a, b| b.worth.total_cmp(&a.worth));
                let taken = offers
                    .iter()
                    .find(|offer| self.take_offer(&mut candidates[offer.candidate], &span, offer).is_some());
                top = taken.map_or(top - 1, |offer| offer.node.range().start);
            }
        }
    }

    /// For each mobile that could fill one, a node from the top of `free` down as far as the mobile stays the best.
    fn offers(
        &self,
        candidates: &[Candidate],
        span: &Range<usize>,
        free: Range<usize>,
        bands: &[usize],
    ) -> Vec<Offer> {
        let (tree, lru_tones) = (self.air.dl.dl_tree(), self.lru_tones(span));
        let Some(top) = free.clone().next_back().map(|lru| bands[lru]) else { return Vec::new() };
        let nodes = tree.sizes().filter_map(|size| tree.place(free.clone(), size));
        let nodes: Vec<_> = nodes.filter(|node| node.range().end == free.end).collect();
        let claims = Claim::all(candidates);
        let best: [f32; BANDS] =
            std::array::from_fn(|band| claims.iter().map(|claim| claim.worth(band)).fold(0.0, f32::max));
        let offer = |claim: &Claim| {
            // A mobile keeps a band that it loses by less than another burst would cost.
            let near = 1.0 - self.overhead_tones(claim) / (lru_tones * SUBBAND_PRUS) as f32;
            let holds = |band: &usize| *band == top || claim.worth(*band) >= near * best[*band];
            nodes.iter().rev().filter(|node| bands[node.range()].iter().all(holds)).find_map(|&node| {
                let mcs = mcs_for(claim.sinr_db(bands[node.range()].iter().copied()));
                let tones = usize::from(node.count) * lru_tones;
                let fills =
                    mcs.efficiency() * tones as f32 <= 8.0 * candidates[claim.candidate].backlog as f32;
                fills.then(|| Offer { candidate: claim.candidate, node, mcs, worth: claim.worth(top) })
            })
        };
        claims.iter().filter_map(offer).collect()
    }

    /// The tones that a burst for that mobile spends on its IE and its headers.
    pub(super) fn overhead_tones(&self, claim: &Claim) -> f32 {
        let efficiency = mcs_for(claim.sinr_db(0..BANDS)).efficiency();
        self.air.dl.ie_tones() as f32 + (8 * BURST_OVERHEAD_BYTES) as f32 / efficiency
    }

    fn take_offer(&mut self, candidate: &mut Candidate, span: &Range<usize>, offer: &Offer) -> Option<()> {
        let room = self.room(candidate.station, span.clone(), offer.node.range(), offer.node.count.into())?;
        let shaping = Shaping::from(Basis::Bands);
        (room.placement.node == offer.node).then(|| self.send_shaped(candidate, &room, offer.mcs, shaping))?
    }

    /// Sends a new burst at up to `limit`, unless it would be too small for what is next in the mobile's line.
    pub(super) fn send_shaped(
        &mut self,
        candidate: &mut Candidate,
        room: &Room,
        limit: Mcs,
        shaping: Shaping,
    ) -> Option<()> {
        let (station, backlog) = (&mut *candidate.station, candidate.backlog);
        let (acid, placement) = (station.free_acid()?, &room.placement);
        let forced = self.config.air.dl_mcs.and_then(Mcs::new);
        let tones = placement.dl_tones(&self.air.dl);
        let mcs = forced
            .unwrap_or_else(|| super::mcs_carrying(backlog, tones).map_or(limit, |enough| enough.min(limit)));
        if super::payload_bytes(mcs, tones)
            < station.context.connections.least_room().clamp(1, backlog.max(1))
        {
            return None;
        }
        station.dl.ai_sn[acid] ^= true;
        self.begin(station, acid, placement, mcs, forced.is_none().then_some(mcs == limit))?;
        station.dl.processes[acid].as_mut()?.shaping = Some(shaping);
        self.assign(station, acid, room, mcs.index(), false)?;
        candidate.refresh();
        Some(())
    }
}
