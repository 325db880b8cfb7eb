//! Grants new uplink bursts: polls first, then tier by tier, and within a tier in the order of the scheduling policy.

use std::ops::Range;

use dot16_access::scheduling::Prospect;
use dot16_core::Tier;
use dot16_core::config::Direction;
use dot16_fec::Mcs;
use dot16_mac::HEADER_BYTES;
use dot16_mac::message::FlowDirection;
use dot16_phy::downlink::Ie;

use super::burst::{Demand, Format, fit, open, subframes_for};
use crate::harq::uplink::{Grant, GrantKind, UlHarq, UlProcess};
use crate::link_adaptation::mcs_for;
use crate::mobiles::{Mobile, Mobiles, PART_OVERHEAD};
use crate::scheduler::allocate::descending;
use crate::scheduler::allocate::persistent::PersistentUplink;
use crate::scheduler::builder::{Addressee, PlanBuilder};
use crate::scheduler::plan::Shortage;

/// The least that a burst should hold which carries only part of a backlog.
const LEAST_PART_BYTES: usize = PART_OVERHEAD + 10;
/// Mobiles are ranked by their rates on so many LRUs.
const TYPICAL_LRUS: usize = 4;

/// A mobile that competes for a frame's uplink.
struct Candidate<'m> {
    mobile: &'m mut Mobile,
    /// Why it has got nothing so far; `Ok` once it has got something.
    result: Result<(), Shortage>,
}

/// Grants what is wanted, as far as the tier `last`.
pub(in crate::scheduler) fn grant_uplink(
    plan: &mut PlanBuilder,
    mobiles: &mut Mobiles,
    harq: &mut UlHarq,
    persistent: &PersistentUplink,
    last: Tier,
) {
    let frame = plan.frame();
    let is_waiting = |mobile: &Mobile| match mobile.presence.is_missing() {
        true => mobile.ul.requests.is_polled(),
        false => mobile.ul.requests.wanted_through(last.min(mobile.ul.weight.last_tier())) > 0,
    };
    let mut candidates = Vec::new();
    for mobile in mobiles.iter_mut() {
        plan.policy(Direction::Up).age(mobile.id);
        if is_waiting(mobile) && mobile.presence.listens(frame.number()) {
            candidates.push(Candidate { mobile, result: Err(Shortage::HarqChannel) });
        }
    }
    for subframe in frame.air.ul.subframes() {
        candidates.retain(|candidate| is_waiting(candidate.mobile));
        candidates.sort_by_cached_key(|Candidate { mobile, .. }| {
            let rate = mcs_for(mobile.ul.adaptation.sinr(TYPICAL_LRUS)).efficiency();
            let priority = plan.priority(Direction::Up, Prospect::wideband(mobile.id, rate));
            let tier = mobile.ul.requests.tier();
            let weight = mobile.ul.weight.factor(tier.unwrap_or_default());
            (!mobile.ul.requests.is_polled(), tier, descending(priority * weight))
        });
        let count = candidates.len();
        for (rank, Candidate { mobile, result }) in candidates.iter_mut().enumerate() {
            let subframes = subframes_for(frame, &mobile.ul.adaptation, subframe);
            // A burst that failed here would lose its retransmissions to the next occurrence.
            let is_kept =
                frame.air.ul.subframes().len() > subframes.len() && persistent.lies_in(mobile.id, &subframes);
            if subframes.start == subframe && !is_kept && !harq.is_busy(mobile.id, &subframes) {
                // A mobile's rank holds only for the tier that earned it, unless nobody comes after it.
                let requests = &mobile.ul.requests;
                let wanted = match requests.tier().filter(|_| rank + 1 < count) {
                    _ if mobile.presence.is_missing() => HEADER_BYTES,
                    tier => requests.wanted_through(tier.unwrap_or(last).min(mobile.ul.weight.last_tier())),
                };
                let granted = grant(plan, mobile, subframes, wanted).map(|process| harq.push(process));
                *result = result.or(granted);
            }
        }
    }
    for Candidate { mobile, result } in candidates {
        if let Err(shortage) = result {
            plan.note_unserved(mobile.id, Direction::Up, shortage);
        }
    }
}

fn grant(
    plan: &mut PlanBuilder,
    mobile: &mut Mobile,
    subframes: Range<usize>,
    wanted: usize,
) -> Result<UlProcess, Shortage> {
    let to = Addressee::mobile(mobile);
    let control = plan.ul_control(subframes.start, to)?;
    let requests = &mobile.ul.requests;
    let flows = mobile.context.connections.flows().filter(|flow| flow.direction == FlowDirection::Up);
    let block = flows.filter_map(|flow| flow.arq_block_bytes).max().filter(|_| requests.is_starved());
    let least = block.map_or(LEAST_PART_BYTES.min(wanted), |block| usize::from(block) + PART_OVERHEAD);
    let demand = Demand {
        // The mobile adds a request for what it leaves, or a power report when it has room.
        wanted: (wanted + HEADER_BYTES).max(least),
        least,
        forced: plan.frame().config.air.ul_mcs.and_then(Mcs::new).filter(|_| !requests.is_polled()),
    };
    let Format { placement, mcs, at_limit } = fit(plan, &mobile.ul.adaptation, subframes, demand)?;
    let process = open(
        plan,
        mobile,
        Grant { kind: GrantKind::Dynamic, feedback: control.feedback, placement, mcs, at_limit },
    )?;
    plan.add_ie(control.position, to.mask, Ie::Ul(process.ie()));
    Ok(process)
}
