//! Band AMC zones: a few mobiles each get one burst, on their best bands of all the frame's zones.

use dot16_access::Placement;
use dot16_phy::downlink::{BANDS, Bands, Layout};

use super::burst::{repeat, tones_again};
use super::candidate::Candidate;
use super::selective::BandRanking;
use crate::harq::downlink::ACIDS;
use crate::link_adaptation::{Basis, mcs_for};
use crate::mobiles::Mobile;
use crate::scheduler::builder::{DlRoom, PlanBuilder};
use crate::scheduler::plan::Shortage;

/// A mobile's ranking with its limits, both counted in bands.
struct Bid {
    ranking: BandRanking,
    /// What the mobile's backlog fills.
    most: usize,
    /// What its IE and its headers take.
    overhead: f32,
}

impl Bid {
    /// The bands that it would take from owners whose priorities in them are `held`, and what that gains.
    fn outbid(&self, free: Bands, held: &[f32; BANDS]) -> (Bands, f32) {
        let gain = |band: usize| self.ranking.priority(band) - held[band];
        let mut bands: Vec<_> = free.iter().filter(|&band| gain(band) > 0.0).collect();
        bands.sort_by(|&a, &b| gain(b).total_cmp(&gain(a)));
        bands.truncate(self.most);
        let cost = bands.first().map_or(0.0, |&best| self.overhead * self.ranking.priority(best));
        (bands.iter().copied().collect(), bands.into_iter().map(gain).sum::<f32>() - cost)
    }
}

/// Goes before other bursts, which would break up the bands and leave the USCCH no room to grow.
///
/// A later zone has bands left where a broadcast or a periodic burst was in the way, or the first had no USCCH.
pub(super) fn fill_band_zones(plan: &mut PlanBuilder, candidates: &mut [Candidate]) {
    let layout = &plan.frame().air.dl;
    for zone in (0..layout.subframes()).filter(|&subframe| layout.is_band_zone(subframe)) {
        for (index, candidate) in candidates.iter_mut().enumerate() {
            for acid in 0..ACIDS {
                if let Err(shortage) = repeat_in_bands(plan, index, candidate, acid, zone) {
                    candidate.note(shortage);
                }
            }
        }
        for (ranking, bands) in auction(plan, candidates, zone) {
            let (candidate, mcs) = (&mut candidates[ranking.candidate], mcs_for(ranking.sinr(bands.iter())));
            let sent = band_room(plan, candidate.mobile(), zone, bands)
                .and_then(|room| candidate.send_shaped(plan, &room, mcs, Basis::Bands.into()));
            if let Err(shortage) = sent {
                candidate.note(shortage);
            }
        }
    }
}

fn free_bands(plan: &PlanBuilder, zone: usize) -> Bands {
    (0..BANDS).filter(|&band| plan.grid().band_is_free(zone, band)).collect()
}

/// One band, from `zone` on.
fn one_band(layout: &Layout, zone: usize) -> Placement {
    Placement::in_bands(layout, zone, Bands(1))
}

fn band_room(plan: &PlanBuilder, mobile: &Mobile, zone: usize, bands: Bands) -> Result<DlRoom, Shortage> {
    let placement = Placement::in_bands(&plan.frame().air.dl, zone, bands);
    let (position, ack_channel) = plan.dl_control(mobile, &placement.subframes)?;
    Ok(DlRoom { position, placement, ack_channel })
}

/// Mobiles join one at a time, each taking the bands in which it ranks higher, while that pays for a burst.
fn auction(plan: &PlanBuilder, candidates: &[Candidate], zone: usize) -> Vec<(BandRanking, Bands)> {
    let layout = &plan.frame().air.dl;
    let (free, tones) = (free_bands(plan, zone), one_band(layout, zone).dl_tones(layout) as f32);
    let bid = |ranking: BandRanking| {
        let bytes = mcs_for(ranking.sinr(0..BANDS)).efficiency() * tones / 8.0;
        Bid {
            most: (candidates[ranking.candidate].backlog() as f32 / bytes).round() as usize,
            overhead: ranking.overhead_tones(layout) / tones,
            ranking,
        }
    };
    let mut bids: Vec<_> = BandRanking::all(plan, candidates).into_iter().map(bid).collect();
    let (mut winners, mut held) = (Vec::<(BandRanking, Bands)>::new(), [0.0; BANDS]);
    let most_winners = most_winners(plan, zone);
    while winners.len() < most_winners {
        let offers = bids.iter().map(|bid| bid.outbid(free, &held)).enumerate();
        let best = offers.max_by(|(_, a), (_, b)| a.1.total_cmp(&b.1));
        let Some((index, (bands, _))) = best.filter(|(_, (_, gain))| *gain > 0.0) else { break };
        let ranking = bids.remove(index).ranking;
        bands.iter().for_each(|band| held[band] = ranking.priority(band));
        winners.iter_mut().for_each(|(_, kept)| kept.0 &= !bands.0);
        winners.retain(|(_, kept)| kept.0 != 0);
        winners.push((ranking, bands));
    }
    winners
}

/// The zones leave an ACK channel for each other subframe.
fn most_winners(plan: &PlanBuilder, zone: usize) -> usize {
    let layout = &plan.frame().air.dl;
    let others: Vec<_> = (0..layout.subframes()).filter(|&subframe| !layout.is_band_zone(subframe)).collect();
    plan.grid().spare_ack_channels(one_band(layout, zone).subframes.end - 1, &others)
}

/// A burst that failed in bands is sent again in those that are now its mobile's best.
fn repeat_in_bands(
    plan: &mut PlanBuilder,
    index: usize,
    candidate: &mut Candidate,
    acid: usize,
    zone: usize,
) -> Result<(), Shortage> {
    let layout = &plan.frame().air.dl;
    let process =
        candidate.mobile().dl.harq.waiting(acid).filter(|process| process.placement().bands.is_some());
    // A short retransmission fits the other subframes more closely, and leaves the bands to those who peak there.
    let Some(process) = process.filter(|process| !process.has_just_failed()) else { return Ok(()) };
    let count = tones_again(process, layout).div_ceil(one_band(layout, zone).dl_tones(layout));
    let ranking = BandRanking::new(plan, index, candidate);
    let mut bands: Vec<_> = free_bands(plan, zone).iter().collect();
    bands.sort_by(|&a, &b| ranking.priority(b).total_cmp(&ranking.priority(a)));
    let bands: Bands = bands.into_iter().take(count).collect();
    let room = band_room(plan, candidate.mobile(), zone, bands)?;
    repeat(plan, candidate.mobile_mut(), acid, &room, ranking.sinr(bands.iter()))
}
