//! Subbands and regular AMC zones: each run of adjacent tones goes to the mobile that gains most from it.

use std::ops::Range;

use dot16_access::selects_bands;
use dot16_core::Db;
use dot16_fec::Mcs;
use dot16_mac::SEQUENCED_PDU_OVERHEAD;
use dot16_phy::downlink::{BANDS, Layout, Node, SUBBAND_PRUS};

use super::candidate::Candidate;
use crate::link_adaptation::{Basis, mcs_for};
use crate::scheduler::builder::PlanBuilder;
use crate::scheduler::partitions::{has_long_tti, lru_tones};
use crate::scheduler::plan::Shortage;

/// What one more burst spends on its CRC and on cutting a PDU in two.
const BURST_OVERHEAD_BYTES: usize = 2 + SEQUENCED_PDU_OVERHEAD;

/// A run of LRUs for one mobile.
struct Offer {
    candidate: usize,
    node: Node,
    mcs: Mcs,
    /// Of its top band.
    priority: f32,
}

/// What each band would carry for one mobile. Capacity ranks them: the steps between MCSs would hide small differences.
pub(super) struct BandRanking {
    pub candidate: usize,
    nats: [f32; BANDS],
    priorities: [f32; BANDS],
}

impl BandRanking {
    pub fn new(plan: &PlanBuilder, index: usize, candidate: &Candidate) -> Self {
        let mobile = candidate.mobile();
        let nats: [f32; BANDS] =
            std::array::from_fn(|band| mobile.dl.adaptation.band_sinr(band).ratio().ln_1p());
        let wideband_rate = nats.iter().sum::<f32>() / BANDS as f32;
        let priority = |rate| candidate.priority(plan, rate, wideband_rate);
        Self { candidate: index, nats, priorities: nats.map(priority) }
    }

    /// For each of the candidates that can take a new burst.
    pub fn all(plan: &PlanBuilder, candidates: &[Candidate]) -> Vec<Self> {
        let ready = candidates.iter().enumerate().filter(|(_, candidate)| candidate.is_ready());
        ready.map(|(index, candidate)| Self::new(plan, index, candidate)).collect()
    }

    /// What the scheduling policy makes of the mobile in that band.
    pub fn priority(&self, band: usize) -> f32 {
        self.priorities[band]
    }

    /// The effective SINR of a burst that lies evenly in `bands`.
    pub fn sinr(&self, bands: impl Iterator<Item = usize>) -> Db {
        let (nats, count) =
            bands.fold((0.0, 0.0), |(nats, count), band| (nats + self.nats[band], count + 1.0));
        Db::from_ratio((nats / count).exp_m1())
    }

    /// The tones that a burst for the mobile spends on its IE and its headers.
    pub fn overhead_tones(&self, layout: &Layout) -> f32 {
        layout.ie_tones() as f32
            + (8 * BURST_OVERHEAD_BYTES) as f32 / mcs_for(self.sinr(0..BANDS)).efficiency()
    }
}

/// Fills subbands and regular AMC zones. It goes before other bursts, which would leave the USCCH no room to grow.
pub(super) fn fill_runs(plan: &mut PlanBuilder, candidates: &mut [Candidate]) {
    let frame = plan.frame();
    let (layout, number) = (&frame.air.dl, frame.number().get());
    if !selects_bands(layout.info()) {
        return;
    }
    for subframe in (0..layout.subframes()).filter(|&subframe| !layout.is_band_zone(subframe)) {
        let lrus = layout.localised(number, subframe);
        let span = subframe..if has_long_tti(frame) { layout.subframes() } else { subframe + 1 };
        let bands: Vec<_> =
            (0..lrus.end).map(|lru| layout.band_of(number, subframe, lru).unwrap_or(0)).collect();
        let mut top = lrus.end;
        while top > lrus.start {
            let is_free = |lru: &usize| plan.grid().dl_lru_is_free(&span, *lru);
            let bottom = (lrus.start..top).rev().take_while(is_free).last().unwrap_or(top);
            let mut offers = offers(plan, candidates, &span, bottom..top, &bands);
            offers.sort_by(|a, b| b.priority.total_cmp(&a.priority));
            let taken = offers
                .iter()
                .find(|offer| take(plan, &mut candidates[offer.candidate], &span, offer).is_ok());
            top = taken.map_or(top - 1, |offer| offer.node.range().start);
        }
    }
}

/// For each mobile that could fill one, a node from the top of `free` down as far as the mobile stays the best.
fn offers(
    plan: &PlanBuilder,
    candidates: &[Candidate],
    span: &Range<usize>,
    free: Range<usize>,
    bands: &[usize],
) -> Vec<Offer> {
    let layout = &plan.frame().air.dl;
    let (tree, lru_tones) = (layout.dl_tree(), lru_tones(layout, span));
    let Some(top) = free.clone().next_back().map(|lru| bands[lru]) else { return Vec::new() };
    let nodes = tree.sizes().filter_map(|size| tree.place(free.clone(), size));
    let nodes: Vec<_> = nodes.filter(|node| node.range().end == free.end).collect();
    let rankings = BandRanking::all(plan, candidates);
    let best: [f32; BANDS] =
        std::array::from_fn(|band| rankings.iter().map(|ranking| ranking.priority(band)).fold(0.0, f32::max));
    let offer = |ranking: &BandRanking| {
        // A mobile keeps a band that it loses by less than another burst would cost.
        let near = 1.0 - ranking.overhead_tones(layout) / (lru_tones * SUBBAND_PRUS) as f32;
        let holds = |band: &usize| *band == top || ranking.priority(*band) >= near * best[*band];
        nodes.iter().rev().filter(|node| bands[node.range()].iter().all(holds)).find_map(|&node| {
            let mcs = mcs_for(ranking.sinr(bands[node.range()].iter().copied()));
            let tones = usize::from(node.count) * lru_tones;
            let fills =
                mcs.efficiency() * tones as f32 <= 8.0 * candidates[ranking.candidate].backlog() as f32;
            fills.then(|| Offer { candidate: ranking.candidate, node, mcs, priority: ranking.priority(top) })
        })
    };
    rankings.iter().filter_map(offer).collect()
}

fn take(
    plan: &mut PlanBuilder,
    candidate: &mut Candidate,
    span: &Range<usize>,
    offer: &Offer,
) -> Result<(), Shortage> {
    let room = plan.dl_room(candidate.mobile(), span.clone(), offer.node.range(), offer.node.count.into())?;
    if room.placement.node != offer.node {
        return Err(Shortage::Lrus);
    }
    candidate.send_shaped(plan, &room, offer.mcs, Basis::Bands.into())
}
