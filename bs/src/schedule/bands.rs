//! Band AMC zones: a few mobiles each get one burst, on their best bands of all the frame's zones.

use dot16_access::Placement;
use dot16_phy::downlink::{BANDS, Bands};

use super::Scheduler;
use super::downlink::Candidate;
use super::room::Room;
use super::selective::Claim;
use crate::adaptation::mcs_for;
use crate::shaping::Basis;
use crate::station::{ACIDS, Station};

/// A claim with its limits, both counted in bands.
struct Bid {
    claim: Claim,
    /// What the mobile's backlog fills.
    most: usize,
    /// What its IE and its headers take.
    overhead: f32,
}

impl Bid {
    /// The bands that it would take from owners to whom they are worth `held`, and what that gains.
    fn outbid(&self, free: Bands, held: &[f32; BANDS]) -> (Bands, f32) {
        let gain = |band: usize| self.claim.worth(band) - held[band];
        let mut bands: Vec<_> = free.iter().filter(|&band| gain(band) > 0.0).collect();
        bands.sort_by(|&a, &b| gain(b).total_cmp(&gain(a)));
        bands.truncate(self.most);
        let cost = bands.first().map_or(0.0, |&best| self.overhead * self.claim.worth(best));
        (bands.iter().copied().collect(), bands.into_iter().map(gain).sum::<f32>() - cost)
    }
}

impl Scheduler<'_> {
    /// Goes before other bursts, which would break up the bands and leave the USCCH no room to grow.
    ///
    /// A later zone has bands left where a broadcast or a periodic burst was in the way, or the first had no USCCH.
    pub(super) fn fill_band_zones(&mut self, candidates: &mut [Candidate]) {
        let layout = &self.air.dl;
        for zone in (0..layout.subframes()).filter(|&subframe| layout.is_band_zone(subframe)) {
            for (index, candidate) in candidates.iter_mut().enumerate() {
                for acid in 0..ACIDS {
                    self.repeat_in_bands(index, candidate, acid, zone);
                }
            }
            for (claim, bands) in self.auction(candidates, zone) {
                let (candidate, mcs) =
                    (&mut candidates[claim.candidate], mcs_for(claim.sinr_db(bands.iter())));
                if let Some(room) = self.band_room(candidate.station, zone, bands) {
                    self.send_shaped(candidate, &room, mcs, Basis::Bands.into());
                }
            }
        }
    }

    fn free_bands(&self, zone: usize) -> Bands {
        (0..BANDS).filter(|&band| self.free.band_is_free(zone, band)).collect()
    }

    /// The tones of one band, from `zone` on.
    fn band_tones(&self, zone: usize) -> usize {
        Placement::in_bands(&self.air.dl, zone, Bands(1)).dl_tones(&self.air.dl)
    }

    fn band_room(&self, station: &Station, zone: usize, bands: Bands) -> Option<Room> {
        let placement = Placement::in_bands(&self.air.dl, zone, bands);
        let (position, ack_channel) = self.signalling(station, &placement.subframes)?;
        Some(Room { position, placement, ack_channel })
    }

    /// Mobiles join one at a time, each taking the bands that are worth more to it, while that pays for a burst.
    fn auction(&self, candidates: &[Candidate], zone: usize) -> Vec<(Claim, Bands)> {
        let (free, tones) = (self.free_bands(zone), self.band_tones(zone) as f32);
        let bid = |claim: Claim| {
            let bytes = mcs_for(claim.sinr_db(0..BANDS)).efficiency() * tones / 8.0;
            Bid {
                most: (candidates[claim.candidate].backlog as f32 / bytes).round() as usize,
                overhead: self.overhead_tones(&claim) / tones,
                claim,
            }
        };
        let mut bids: Vec<_> = Claim::all(candidates).into_iter().map(bid).collect();
        let (mut winners, mut held) = (Vec::<(Claim, Bands)>::new(), [0.0; BANDS]);
        let most_winners = self.most_winners(zone);
        while winners.len() < most_winners {
            let offers = bids.iter().map(|bid| bid.outbid(free, &held)).enumerate();
            let best = offers.max_by(|(_, a), (_, b)| a.1.total_cmp(&b.1));
            let Some((index, (bands, _))) = best.filter(|(_, (_, gain))| *gain > 0.0) else { break };
            let claim = bids.remove(index).claim;
            bands.iter().for_each(|band| held[band] = claim.worth(band));
            winners.iter_mut().for_each(|(_, kept)| kept.0 &= !bands.0);
            winners.retain(|(_, kept)| kept.0 != 0);
            winners.push((claim, bands));
        }
        winners
    }

    /// The zones leave an ACK channel for each other subframe.
    fn most_winners(&self, zone: usize) -> usize {
        let layout = &self.air.dl;
        let others: Vec<_> =
            (0..layout.subframes()).filter(|&subframe| !layout.is_band_zone(subframe)).collect();
        let last = Placement::in_bands(layout, zone, Bands(1)).subframes.end - 1;
        self.free.spare_ack_channels(last, &others)
    }

    /// A burst that failed in bands gets as many tones again, in those that are now its mobile's best.
    fn repeat_in_bands(
        &mut self,
        index: usize,
        candidate: &mut Candidate,
        acid: usize,
        zone: usize,
    ) -> Option<()> {
        let first = &candidate.station.to_repeat(acid).filter(|process| process.first.bands.is_some())?.first;
        let count = first.dl_tones(&self.air.dl).div_ceil(self.band_tones(zone));
        let claim = Claim::new(index, candidate);
        let mut bands: Vec<_> = self.free_bands(zone).iter().collect();
        bands.sort_by(|&a, &b| claim.worth(b).total_cmp(&claim.worth(a)));
        let bands: Bands = bands.into_iter().take(count).collect();
        let room = self.band_room(candidate.station, zone, bands)?;
        self.repeat(candidate.station, acid, &room, claim.sinr_db(bands.iter()))
    }
}
