//! Fills the downlink: retransmissions first, then new bursts tier by tier, and within a tier in the order of the scheduling policy.

use dot16_access::scheduling::Prospect;
use dot16_core::Tier;
use dot16_core::config::{Allocation, Direction};
use dot16_fec::Mcs;

use super::bands::fill_band_zones;
use super::burst::{Format, retransmit};
use super::candidate::Candidate;
use super::loan::{fill_loan, retransmit_lent};
use super::selective::fill_runs;
use super::spatial::send_spatially;
use crate::frame::Frame;
use crate::harq::downlink::ACIDS;
use crate::link_adaptation::{Partition, mcs_carrying, mcs_for, payload_bytes};
use crate::mobiles::{Mobile, Mobiles};
use crate::scheduler::allocate::descending;
use crate::scheduler::allocate::persistent::PersistentDownlink;
use crate::scheduler::builder::PlanBuilder;
use crate::scheduler::partitions::{has_long_tti, lru_tones, lrus_at, lrus_for};
use crate::scheduler::plan::Shortage;

/// A burst that carries only part of what waits is not worth its IE under this size.
const LEAST_PART_BYTES: usize = 28;

/// One subframe of one partition, and the subframes that are still to be filled after it.
#[derive(Clone, Copy)]
struct Turn<'a> {
    subframe: usize,
    partition: Partition,
    later: &'a [usize],
}

pub(in crate::scheduler) fn fill_downlink(
    plan: &mut PlanBuilder,
    mobiles: &mut Mobiles,
    persistent: &PersistentDownlink,
) {
    let frame = plan.frame();
    let mut candidates = Vec::new();
    for mobile in mobiles.iter_mut() {
        plan.policy(Direction::Down).age(mobile.id);
        // A missing mobile is sent only its messages, one of which may order it to a better cell.
        let has_message = mobile.presence.is_missing() && !mobile.context.connections.management_is_idle();
        if mobile.presence.is_reachable(frame.number())
            || has_message && mobile.presence.listens(frame.number())
        {
            let reserved = reserved_bytes(frame, mobile, persistent);
            candidates.push(Candidate::new(mobile, reserved));
        }
    }
    let is_contested = candidates.iter().filter(|candidate| candidate.backlog() > 0).count() > 1;
    candidates.iter_mut().for_each(|candidate| candidate.set_contested(is_contested));
    fill_band_zones(plan, &mut candidates);
    for candidate in &mut candidates {
        for acid in 0..ACIDS {
            let mobile = candidate.mobile_mut();
            if let Some(first) = mobile.dl.harq.pending(acid).map(|process| process.placement().clone())
                && let Err(shortage) = match first.is_lent(&frame.air.dl) {
                    true => retransmit_lent(plan, mobile, acid, &first),
                    false => retransmit(plan, mobile, acid, &first),
                }
            {
                candidate.note(shortage);
            }
        }
    }
    fill_loan(plan, &mut candidates);
    fill_runs(plan, &mut candidates);
    // Without a USCCH of its own, a subframe goes before the one that assigns it, whose data would hem that in.
    let mut subframes: Vec<_> = (0..frame.air.dl.subframes()).collect();
    if !has_long_tti(frame) {
        subframes.chunks_mut(frame.air.dl.info().uscch.period.into()).for_each(<[_]>::reverse);
    }
    // The own partition is the better use of a mobile's few HARQ channels.
    for partition in [Partition::Own, Partition::Shared] {
        for (index, &subframe) in subframes.iter().enumerate() {
            if !lrus_at(frame, subframe, partition).is_empty() {
                fill_subframe(
                    plan,
                    &mut candidates,
                    Turn { subframe, partition, later: &subframes[index + 1..] },
                );
            }
        }
    }
    for candidate in candidates {
        if let Some(shortage) = candidate.shortage() {
            plan.note_unserved(candidate.mobile().id, Direction::Down, shortage);
        }
    }
}

/// What a mobile's next persistent and group bursts will carry. What its group has just left over cannot wait.
fn reserved_bytes(frame: Frame, mobile: &Mobile, persistent: &PersistentDownlink) -> usize {
    let grouped = match mobile.periodic(Direction::Down, Allocation::Group) {
        Some(periodic) if frame.air.is_group_frame(mobile.id, periodic, frame.number().get()) => 0,
        _ => mobile.dl.spurts.bytes(Allocation::Group),
    };
    let backlog = mobile.context.connections.periodic_backlog(Allocation::Group);
    persistent.covered_bytes(mobile, &frame.air.dl) + if backlog <= grouped { backlog } else { 0 }
}

/// Goes through the tiers. A mobile whose burst has emptied one tier competes again in the next.
fn fill_subframe(plan: &mut PlanBuilder, candidates: &mut Vec<Candidate>, turn: Turn) {
    for tier in Tier::ALL {
        candidates.retain(|candidate| candidate.backlog() > 0);
        let count = candidates.iter().filter(|candidate| candidate.tier() == tier).count();
        if count == 0 {
            continue;
        }
        candidates.sort_by_cached_key(|candidate| {
            let mobile = candidate.mobile();
            let prospect = Prospect::wideband(mobile.id, mobile.dl.adaptation.efficiency(turn.partition));
            let priority =
                plan.priority(Direction::Down, prospect) * mobile.dl.weight.factor(candidate.tier());
            (candidate.tier() != tier, candidate.tier(), descending(priority))
        });
        let is_contested = candidates.len() > 1;
        for index in 0..count {
            candidates[index].set_contested(is_contested);
            let is_served = send_spatially(plan, &mut candidates[index..], turn.subframe);
            let candidate = &mut candidates[index];
            // What a MIMO burst leaves over must not take the HARQ channel of a later subframe.
            let has_spare_channel = candidate.mobile().dl.harq.free_channels() > turn.later.len();
            if candidate.backlog() > 0
                && candidate.tier() == tier
                && (!is_served || has_spare_channel)
                && let Err(shortage) = send_by_diversity(plan, candidate, turn)
            {
                candidate.note(shortage);
            }
        }
    }
}

fn send_by_diversity(plan: &mut PlanBuilder, candidate: &mut Candidate, turn: Turn) -> Result<(), Shortage> {
    let (frame, mobile, backlog) = (plan.frame(), candidate.mobile(), candidate.backlog());
    let (layout, connections) = (&frame.air.dl, &mobile.context.connections);
    mobile.free_acid().ok_or(Shortage::HarqChannel)?;
    let forced =
        frame.config.air.dl_mcs.and_then(Mcs::new).filter(|_| backlog > connections.management_backlog());
    let limit = forced.unwrap_or_else(|| mcs_for(mobile.dl.adaptation.sinr(turn.partition)));

    let lrus = lrus_at(frame, turn.subframe, turn.partition);
    let wanted = |subframes: &_| lrus_for(layout, backlog, limit, lru_tones(layout, subframes));
    let mut subframes = turn.subframe..turn.subframe + 1;
    if has_long_tti(frame) && wanted(&subframes) > lrus.len() {
        subframes.end = layout.subframes();
    }
    let room = plan.dl_room(mobile, subframes.clone(), lrus.clone(), wanted(&subframes))?;
    let tones = room.placement.dl_tones(layout);
    let least = connections.least_room().max(LEAST_PART_BYTES).min(backlog);
    let is_remnant = 4 * room.placement.lrus() < lrus.len();
    let mcs = match payload_bytes(limit, tones) {
        carried if carried >= backlog => forced.or_else(|| mcs_carrying(backlog, tones)),
        // The last few LRUs of this subframe are not worth the ACK channel that a whole later one needs.
        _ if candidate.tier() != Tier::Urgent
            && is_remnant
            && plan.grid().spare_ack_channels(turn.subframe, turn.later) == 0 =>
        {
            return Err(Shortage::AckChannel);
        }
        carried if carried >= least => Some(limit),
        // The link has worsened since a block was cut, and no wider burst is to be had: HARQ must make it up.
        _ if 2 * room.placement.lrus() >= lrus.len() => mcs_carrying(least, tones),
        _ => None,
    };
    let mcs = mcs.ok_or(Shortage::Lrus)?;
    let at_limit = (forced.is_none() && mcs <= limit).then_some(mcs == limit);
    candidate.send(plan, &room, Format { placement: &room.placement, mcs, at_limit, shaping: None })
}
