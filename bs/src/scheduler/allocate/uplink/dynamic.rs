//! Grants new uplink bursts: polls first, then tier by tier, and within a tier in the order of the scheduling policy.
//!
//! What is urgent or small gets the burst that it needs. Backlogs of best effort divide the rest.

use std::ops::Range;

use dot16_access::Placement;
use dot16_access::scheduling::Prospect;
use dot16_core::config::Direction;
use dot16_core::{Db, Tier};
use dot16_fec::Mcs;
use dot16_mac::HEADER_BYTES;
use dot16_mac::message::FlowDirection;
use dot16_phy::downlink::Ie;
use dot16_phy::uplink::LRU_DATA_TONES;

use super::burst::{Demand, Format, fit, format_on, needs_long_tti, open, spans};
use super::division::{Bid, divide, net_bytes};
use super::room::Room;
use crate::frame::Frame;
use crate::harq::uplink::{Grant, GrantKind, UlHarq};
use crate::link_adaptation::{UlAdaptation, bits_per_tone, mcs_for};
use crate::mobiles::{Mobile, Mobiles, PART_OVERHEAD};
use crate::scheduler::allocate::descending;
use crate::scheduler::allocate::persistent::PersistentUplink;
use crate::scheduler::builder::{Addressee, PlanBuilder};
use crate::scheduler::plan::{Shortage, first_fit};

/// The least that a burst should hold which carries only part of a backlog.
const LEAST_PART_BYTES: usize = PART_OVERHEAD + 10;
/// Mobiles are ranked by their rates on so many LRUs, or on as many as they have the power for.
const TYPICAL_LRUS: usize = 4;
/// A frame takes backlogs until each has this share of a subframe, or so many LRUs. Each burst costs an IE.
const SHARES_IN_A_SUBFRAME: usize = 4;
const LEAST_SHARE_LRUS: usize = 10;
/// A mobile whose burst would carry less beside its overhead relies on HARQ combining.
const LEAST_BID_BYTES: f32 = 12.0;
/// The fewest retransmissions that a bold burst can count on.
const BOLD_RETRANSMISSIONS: u8 = 3;
/// A mobile counts for no more LRUs than it can bring this close to its target.
const SHORTFALL: Db = Db(3.0);

/// A mobile that competes for a frame's uplink.
struct Candidate<'m> {
    mobile: &'m mut Mobile,
    /// The policy's, with the user's weight.
    priority: f32,
    /// Why it has got nothing so far; `Ok` once it has got something.
    result: Result<(), Shortage>,
}

/// One frame's granting.
struct Granting<'p, 'a> {
    plan: &'p mut PlanBuilder<'a>,
    harq: &'p mut UlHarq,
    persistent: &'p PersistentUplink,
    /// The last tier that is served.
    last: Tier,
}

/// Grants what is wanted, as far as the tier `last`. Says whether something is left waiting for want of LRUs.
pub(in crate::scheduler) fn grant_uplink(
    plan: &mut PlanBuilder,
    mobiles: &mut Mobiles,
    harq: &mut UlHarq,
    persistent: &PersistentUplink,
    last: Tier,
) -> bool {
    let frame = plan.frame();
    let mut granting = Granting { plan, harq, persistent, last };
    let mut candidates = Vec::new();
    for mobile in mobiles.iter_mut() {
        granting.plan.policy(Direction::Up).age(mobile.id);
        if granting.is_waiting(mobile) && mobile.presence.listens(frame.number()) {
            candidates.push(Candidate { mobile, priority: 0.0, result: Err(Shortage::HarqChannel) });
        }
    }
    let subframes = frame.air.ul.subframes();
    for subframe in subframes.clone() {
        granting.rank(&mut candidates);
        granting.serve_urgent(&mut candidates, subframe);
    }
    let long = Some(subframes.clone()).filter(|all| frame.config.air.long_tti && all.len() > 1);
    for span in long.into_iter().chain(subframes.clone().map(|subframe| subframe..subframe + 1)) {
        granting.rank(&mut candidates);
        granting.serve_best_effort(&mut candidates, span);
    }
    let free = subframes.flat_map(|subframe| granting.plan.grid().ul_free(subframe..subframe + 1));
    let is_full = !candidates.is_empty() && {
        let (all, free) = free.fold((0, 0), |(all, free), is_free| (all + 1, free + usize::from(is_free)));
        3 * free < all && candidates.iter().any(|candidate| granting.is_waiting(candidate.mobile))
    };
    for Candidate { mobile, result, .. } in candidates {
        if let Err(shortage) = result {
            plan.note_unserved(mobile.id, Direction::Up, shortage);
        }
    }
    is_full
}

impl Granting<'_, '_> {
    fn is_waiting(&self, mobile: &Mobile) -> bool {
        match mobile.presence.is_missing() {
            true => mobile.ul.requests.is_polled(),
            false => self.wanted(mobile, self.last) > 0,
        }
    }

    fn wanted(&self, mobile: &Mobile, tier: Tier) -> usize {
        mobile.ul.requests.wanted_through(tier.min(self.last).min(mobile.ul.weight.last_tier()))
    }

    /// Leaves those that still wait, in their order.
    fn rank(&self, candidates: &mut Vec<Candidate>) {
        candidates.retain(|candidate| self.is_waiting(candidate.mobile));
        for Candidate { mobile, priority, .. } in candidates.iter_mut() {
            let link = &mobile.ul.adaptation;
            let sinr = link.sinr(link.lrus_within(SHORTFALL).clamp(1, TYPICAL_LRUS));
            let rate = bits_per_tone(sinr + boldness(self.plan.frame(), link).unwrap_or_default());
            let weight = mobile.ul.weight.factor(mobile.ul.requests.tier().unwrap_or_default());
            *priority = weight * self.plan.priority(Direction::Up, Prospect::wideband(mobile.id, rate));
        }
        candidates.sort_by_cached_key(|Candidate { mobile, priority, .. }| {
            (!mobile.ul.requests.is_polled(), mobile.ul.requests.tier(), descending(*priority))
        });
    }

    /// Whether the mobile can begin a burst in `span`.
    fn is_open(&self, mobile: &Mobile, span: &Range<usize>) -> bool {
        // A burst that failed here would lose its retransmissions to the next occurrence.
        let is_kept = self.plan.frame().air.ul.subframes().len() > span.len()
            && self.persistent.lies_beside(mobile.id, span, self.plan.frame().air.ul.subframes().len());
        !is_kept && !self.harq.is_busy(mobile.id, span)
    }

    /// Grants what goes before best effort, in bursts that begin in `subframe`.
    fn serve_urgent(&mut self, candidates: &mut [Candidate], subframe: usize) {
        let count = candidates.len();
        for (rank, Candidate { mobile, result, .. }) in candidates.iter_mut().enumerate() {
            let Some(tier) = mobile.ul.requests.tier().filter(|&tier| tier != Tier::BestEffort) else {
                break;
            };
            let span = spans(self.plan.frame(), &mobile.ul.adaptation).find(|span| span.start == subframe);
            if let Some(span) = span.filter(|span| self.is_open(mobile, span)) {
                // A mobile's rank holds only for the tier that earned it, unless nobody comes after it.
                let wanted = match mobile.presence.is_missing() {
                    true => HEADER_BYTES,
                    false => self.wanted(mobile, if rank + 1 < count { tier } else { self.last }),
                };
                *result = result.or(self.grant(mobile, span, wanted, usize::MAX));
            }
        }
    }

    /// Grants best effort in `span`, to as many of the first in line as it has a fair share for.
    fn serve_best_effort(&mut self, candidates: &mut [Candidate], span: Range<usize>) {
        let frame = self.plan.frame();
        let control = frame.air.timing.ul_control(span.start).filter(|_| !candidates.is_empty());
        let Some((control, _)) = control else { return };
        let free = self.plan.grid().ul_free(span.clone());
        let share = (free.len() / SHARES_IN_A_SUBFRAME).max(LEAST_SHARE_LRUS);
        let (mut bidders, mut bid_lrus, mut free_lrus) = (Vec::new(), 0, count_free(&free));
        for candidate in candidates {
            let (mobile, link) = (&*candidate.mobile, &candidate.mobile.ul.adaptation);
            let is_too_short =
                needs_long_tti(frame, link, Db(0.0)) && span.len() < frame.air.ul.subframes().len();
            if mobile.ul.requests.tier() != Some(Tier::BestEffort) || is_too_short {
                continue;
            }
            let typical = link.lrus_within(SHORTFALL).clamp(1, share.div_ceil(span.len()));
            let granted = if bid_lrus >= free_lrus {
                Err(Shortage::Lrus)
            } else if !self.can_bid(mobile, &span, typical) {
                let most = if span.len() > 1 || !bidders.is_empty() { share } else { usize::MAX };
                self.grant_within(candidate.mobile, &span, most)
            } else if bidders.len() >= self.plan.grid().free_ack_indices(control) {
                Err(Shortage::AckChannel)
            } else if let Err(shortage) = self.plan.ul_control(span.start, Addressee::mobile(mobile)) {
                Err(shortage)
            } else {
                bid_lrus += typical;
                bidders.push((candidate, typical));
                continue;
            };
            candidate.result = candidate.result.or(granted);
            if granted.is_ok() {
                free_lrus = count_free(&self.plan.grid().ul_free(span.clone()));
            }
        }
        self.divide_among(bidders, span);
    }

    /// Whether the mobile's backlog is to have a part of `span` by division. Its share would be `typical` LRUs.
    fn can_bid(&self, mobile: &Mobile, span: &Range<usize>, typical: usize) -> bool {
        let (frame, link) = (self.plan.frame(), &mobile.ul.adaptation);
        let carried_at = |sinr: Db, lrus: usize| {
            net_bytes(sinr + boldness(frame, link).unwrap_or_default(), lrus, span.len() * LRU_DATA_TONES)
        };
        let carried = carried_at(link.sinr(typical), typical);
        let carried_again = link
            .last_lrus()
            .map_or(0.0, |lrus| carried_at(link.sinr_on(lrus.clone(), frame.count), lrus.len()));
        // A long burst and its retransmissions would be in the way of the mobile's own calls.
        let is_tied =
            span.len() > 1 && mobile.has_real_time_uplink() && !needs_long_tti(frame, link, Db(0.0));
        carried < self.wanted(mobile, self.last) as f32
            && carried.max(carried_again) >= LEAST_BID_BYTES
            && frame.config.air.ul_mcs.is_none()
            && !mobile.ul.requests.is_starved()
            && !is_tied
            && self.is_open(mobile, span)
    }

    /// Divides what is free in `span` among those candidates, each with the LRUs on which it has its priority.
    fn divide_among(&mut self, bidders: Vec<(&mut Candidate, usize)>, span: Range<usize>) {
        let (frame, free) = (self.plan.frame(), self.plan.grid().ul_free(span.clone()));
        let bids = bidders.iter().map(|(Candidate { mobile, priority, .. }, typical)| Bid {
            room: Room::in_partition(frame, &mobile.ul.adaptation, &free),
            priority: *priority,
            weight: mobile.ul.weight.factor(Tier::BestEffort),
            wanted: mobile.ul.requests.wanted(),
            boldness: boldness(frame, &mobile.ul.adaptation).unwrap_or_default(),
            typical: *typical,
        });
        let nodes = divide(&bids.collect::<Vec<_>>(), span.len() * LRU_DATA_TONES);
        for ((Candidate { mobile, result, .. }, _), node) in bidders.into_iter().zip(nodes) {
            let granted = node.ok_or(Shortage::Lrus).and_then(|node| {
                let (link, wanted) = (&mobile.ul.adaptation, mobile.ul.requests.wanted());
                let boldness = boldness(frame, link);
                let limit = mcs_for(link.sinr_on(node.range(), frame.count) + boldness.unwrap_or_default());
                let demand = Demand { least: PART_OVERHEAD, ..demand_of(frame, mobile, wanted) };
                let format = format_on(Placement::new(span.clone(), node), limit, demand)?;
                self.book(
                    mobile,
                    if boldness.is_some() { GrantKind::Bold } else { GrantKind::Dynamic },
                    format,
                )
            });
            *result = result.or(granted);
        }
    }

    /// Grants a burst for all that the mobile wants, as early in `span` as there is room.
    fn grant_within(
        &mut self,
        mobile: &mut Mobile,
        span: &Range<usize>,
        share: usize,
    ) -> Result<(), Shortage> {
        let wanted = self.wanted(mobile, self.last);
        let spans = spans(self.plan.frame(), &mobile.ul.adaptation).filter(|own| span.contains(&own.start));
        first_fit(spans.map(|own| match self.is_open(mobile, &own) {
            true => self.grant(mobile, own, wanted, share),
            false => Err(Shortage::HarqChannel),
        }))
    }

    /// Grants a burst for what is `wanted`, on no more LRUs than its `share`.
    fn grant(
        &mut self,
        mobile: &mut Mobile,
        span: Range<usize>,
        wanted: usize,
        share: usize,
    ) -> Result<(), Shortage> {
        self.plan.ul_control(span.start, Addressee::mobile(mobile))?;
        let demand = Demand { share, ..demand_of(self.plan.frame(), mobile, wanted) };
        let format = fit(self.plan, &mobile.ul.adaptation, span, demand)?;
        self.book(mobile, GrantKind::Dynamic, format)
    }

    fn book(&mut self, mobile: &mut Mobile, kind: GrantKind, format: Format) -> Result<(), Shortage> {
        let (Format { placement, mcs, at_limit }, to) = (format, Addressee::mobile(mobile));
        let control = self.plan.ul_control(placement.subframes.start, to)?;
        let grant = Grant { kind, feedback: control.feedback, placement, mcs, at_limit };
        let process = open(self.plan, mobile, grant)?;
        self.plan.add_ie(control.position, to.mask, Ie::Ul(process.ie()));
        self.harq.push(process);
        Ok(())
    }
}

/// What a backlog's burst adds to the SINR that is expected, if it may count on HARQ.
fn boldness(frame: Frame, link: &UlAdaptation) -> Option<Db> {
    link.boldness().filter(|_| frame.config.air.max_retransmissions >= BOLD_RETRANSMISSIONS)
}

fn count_free(free: &[bool]) -> usize {
    free.iter().filter(|is_free| **is_free).count()
}

fn demand_of(frame: Frame, mobile: &Mobile, wanted: usize) -> Demand {
    let requests = &mobile.ul.requests;
    let flows = mobile.context.connections.flows().filter(|flow| flow.direction == FlowDirection::Up);
    let block = flows.filter_map(|flow| flow.arq_block_bytes).max().filter(|_| requests.is_starved());
    let least = block.map_or(LEAST_PART_BYTES.min(wanted), |block| usize::from(block) + PART_OVERHEAD);
    Demand {
        least,
        forced: frame.config.air.ul_mcs.and_then(Mcs::new).filter(|_| !requests.is_polled()),
        // The mobile adds a request for what it leaves, or a power report when it has room.
        ..Demand::exactly((wanted + HEADER_BYTES).max(least))
    }
}
