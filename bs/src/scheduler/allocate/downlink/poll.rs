//! Polls mobiles for their beams, on the fast-feedback channels that no slot uses in this frame.

use std::cmp::Reverse;

use dot16_access::BeamReport;
use dot16_phy::downlink::{BANDS, Ie, PollIe};

use super::candidate::Candidate;
use crate::scheduler::builder::PlanBuilder;

/// Each poll costs an IE.
const MOST_POLLS: usize = 4;
/// A poll on fewer bands is not worth its first two words.
const LEAST_BANDS: usize = 3;
/// The words of a poll on bands that are not of a band.
const HEAD_WORDS: usize = 2;

/// Asks the mobiles whose reports are the most overdue, as far as the channels from `place` on go. A mobile that has
/// too little waiting to be precoded is left in peace.
pub(super) fn poll_beams(plan: &mut PlanBuilder, candidates: &mut [Candidate], mut place: usize) {
    let frame = plan.frame();
    let (layout, now) = (&frame.air.dl, frame.count);
    let places = (place..usize::from(u8::MAX)).find(|&place| !plan.can_poll(place)).unwrap_or(place);
    let mut wishes = Vec::new();
    for (index, candidate) in candidates.iter().enumerate().filter(|(_, it)| it.is_bulky(layout)) {
        let known = candidate.mobile().dl.adaptation.beams();
        let bands = (0..BANDS).filter(|&band| layout.band(band).count > 0);
        let mut bands: Vec<_> =
            bands.filter_map(|band| Some((known.band_overdue(band, now)?, band))).collect();
        bands.sort_by_key(|&(overdue, _)| Reverse(overdue));
        let long_term = known.long_term_overdue(now);
        if let Some(overdue) = long_term.max(bands.first().map(|band| band.0)) {
            wishes.push((overdue, index, long_term.is_some(), bands));
        }
    }
    wishes.sort_by_key(|wish| Reverse(wish.0));
    let mut polls = 0;
    for (_, index, long_term, mut bands) in wishes {
        let room = places.saturating_sub(place + HEAD_WORDS + 2 * usize::from(long_term));
        bands.truncate(if room < LEAST_BANDS { 0 } else { room });
        let poll = PollIe { place: place as u8, long_term, bands: bands.iter().map(|band| band.1).collect() };
        let (mobile, words) = (candidates[index].mobile_mut(), BeamReport::words(&poll));
        if polls < MOST_POLLS
            && words > 1
            && place + words <= places
            && let Ok(position) = plan.roomiest_position(mobile)
        {
            plan.add_ie(position, mobile.cid().0, Ie::Poll(poll));
            plan.reserve_polled(place..place + words);
            mobile.dl.adaptation.beams_mut().poll(poll, now);
            (place, polls) = (place + words, polls + 1);
        }
    }
}
