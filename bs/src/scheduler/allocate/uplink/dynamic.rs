//! Grants new uplink bursts: polls and flows with a deadline first, then in the order of the scheduling policy.

use std::ops::Range;

use dot16_access::scheduling::Prospect;
use dot16_core::config::Direction;
use dot16_fec::Mcs;
use dot16_mac::HEADER_BYTES;
use dot16_mac::message::FlowDirection;
use dot16_phy::downlink::Ie;

use super::burst::{Demand, Format, fit, open, subframes_for};
use crate::harq::uplink::{Grant, GrantKind, UlHarq, UlProcess};
use crate::link_adaptation::mcs_for;
use crate::mobiles::{MESSAGE_BYTES, Mobile, Mobiles, PART_OVERHEAD};
use crate::scheduler::allocate::descending;
use crate::scheduler::allocate::persistent::PersistentUplink;
use crate::scheduler::builder::{Addressee, PlanBuilder};
use crate::scheduler::plan::Shortage;

/// The least that a burst should hold which carries only part of a backlog.
const LEAST_PART_BYTES: usize = PART_OVERHEAD + 10;
/// Mobiles are ranked by their rates on so many LRUs.
const TYPICAL_LRUS: usize = 4;

/// Leaves each mobile no more than a message's worth to ask for, and that only if `has_turn`.
pub(in crate::scheduler) fn hold_uplink(mobiles: &mut Mobiles, has_turn: bool) {
    for mobile in mobiles.iter_mut().filter(|mobile| !mobile.ul.requests.is_polled()) {
        mobile.ul.requests.limit(if has_turn { MESSAGE_BYTES } else { 0 });
    }
}

pub(in crate::scheduler) fn grant_uplink(
    plan: &mut PlanBuilder,
    mobiles: &mut Mobiles,
    harq: &mut UlHarq,
    persistent: &PersistentUplink,
) {
    let frame = plan.frame();
    // Each with the reason why it has got nothing so far.
    let mut candidates = Vec::new();
    for mobile in mobiles.iter_mut() {
        plan.policy(Direction::Up).age(mobile.id);
        if mobile.ul.requests.wanted() > 0 && mobile.presence.listens(frame.number()) {
            candidates.push((mobile, Err(Shortage::HarqChannel)));
        }
    }
    for subframe in frame.air.ul.subframes() {
        candidates.retain(|(mobile, _)| mobile.ul.requests.wanted() > 0);
        candidates.sort_by_cached_key(|(mobile, _)| {
            let rate = mcs_for(mobile.ul.adaptation.sinr(TYPICAL_LRUS)).efficiency();
            let priority = plan.priority(Direction::Up, Prospect::wideband(mobile.id, rate));
            (!mobile.ul.requests.is_polled(), !mobile.has_urgent_uplink(), descending(priority))
        });
        for (mobile, result) in &mut candidates {
            let subframes = subframes_for(frame, &mobile.ul.adaptation, subframe);
            // A burst that failed here would lose its retransmissions to the next occurrence.
            let is_kept =
                frame.air.ul.subframes().len() > subframes.len() && persistent.lies_in(mobile.id, &subframes);
            if subframes.start == subframe && !is_kept && !harq.is_busy(mobile.id, &subframes) {
                let granted = grant(plan, mobile, subframes).map(|process| harq.push(process));
                *result = result.or(granted);
            }
        }
    }
    for (mobile, result) in candidates {
        if let Err(shortage) = result {
            plan.note_unserved(mobile.id, Direction::Up, shortage);
        }
    }
}

fn grant(
    plan: &mut PlanBuilder,
    mobile: &mut Mobile,
    subframes: Range<usize>,
) -> Result<UlProcess, Shortage> {
    let to = Addressee::mobile(mobile);
    let control = plan.ul_control(subframes.start, to)?;
    let requests = &mobile.ul.requests;
    let flows = mobile.context.connections.flows().iter().filter(|flow| flow.direction == FlowDirection::Up);
    let block = flows.filter_map(|flow| flow.arq_block_bytes).max().filter(|_| requests.is_starved());
    let least =
        block.map_or(LEAST_PART_BYTES.min(requests.wanted()), |block| usize::from(block) + PART_OVERHEAD);
    let demand = Demand {
        // The mobile adds a power report when it has room.
        wanted: (requests.wanted() + HEADER_BYTES).max(least),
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
