//! Fills the downlink: retransmissions first, then new bursts tier by tier, and within a tier in the order of the scheduling policy.

use std::cmp::Reverse;

use dot16_access::Placement;
use dot16_access::scheduling::Prospect;
use dot16_core::config::{Allocation, Direction};
use dot16_core::{Db, Tier};
use dot16_fec::Mcs;
use dot16_phy::downlink::{Mimo, MimoMode};

use super::bands::fill_band_zones;
use super::burst::{Format, retransmit};
use super::candidate::Candidate;
use super::loan::{fill_loan, retransmit_lent};
use super::poll::poll_beams;
use super::selective::fill_runs;
use super::subbands::fill_subbands;
use crate::frame::Frame;
use crate::harq::downlink::ACIDS;
use crate::link_adaptation::{Basis, Partition, mcs_carrying, mcs_for, payload_bytes};
use crate::mobiles::{Mobile, Mobiles};
use crate::scheduler::allocate::descending;
use crate::scheduler::allocate::persistent::PersistentDownlink;
use crate::scheduler::builder::{DlRoom, PlanBuilder};
use crate::scheduler::partitions::{has_long_tti, long_span, lru_tones, lrus_at, lrus_for};
use crate::scheduler::plan::{Shortage, best_fit};

/// A burst that carries only part of what waits is not worth its IE under this size.
const LEAST_PART_BYTES: usize = 28;
/// A mobile that SFBC serves within so many LRUs gains too little from two streams.
const SMALL_LRUS: usize = 2;
/// Two streams fade more than SFBC does, so they must promise this much more.
const TWO_STREAM_GAIN: f32 = 1.05;
/// Under this SINR for each, they never beat it.
const LEAST_STREAM_SINR: Db = Db(3.0);
/// A burst is a scrap if it has less energy than so many of its IEs.
const SCRAP_IES: f32 = 3.0;
/// The least SINR at which a mobile is served in other cells' partitions.
const LEAST_FOREIGN_SINR: Db = Db(-2.0);

/// One subframe of one partition, and the subframes that are still to be filled after it.
#[derive(Clone, Copy)]
struct Turn<'a> {
    subframe: usize,
    partition: Partition,
    later: &'a [usize],
    /// If set, only the tiers before this one are served.
    before: Option<Tier>,
}

pub(in crate::scheduler) fn fill_downlink(
    plan: &mut PlanBuilder,
    mobiles: &mut Mobiles,
    persistent: &PersistentDownlink,
) {
    let frame = plan.frame();
    let places =
        mobiles.iter().map(|mobile| frame.air.feedback.places(mobile.slot, frame.number().get()).end);
    let (first_free_place, mut candidates) = (places.max().unwrap_or(0), Vec::new());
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
    let layout = &frame.air.dl;
    if layout.info().mimo.is_precoded() {
        // A burst in one subframe of a band keeps beams off it for the whole frame, so only what cannot wait goes first.
        retransmit_all(plan, &mut candidates, layout.data_lrus().contiguous.start);
        let bulky = candidates.iter().filter(|candidate| candidate.is_bulky(layout));
        if let Some(tier) = bulky.map(Candidate::tier).min() {
            fill_partitions(plan, &mut candidates, Some(tier));
        }
        poll_beams(plan, &mut candidates, first_free_place);
        fill_subbands(plan, &mut candidates);
    }
    retransmit_all(plan, &mut candidates, usize::MAX);
    fill_loan(plan, &mut candidates);
    fill_runs(plan, &mut candidates);
    fill_partitions(plan, &mut candidates, None);
    for candidate in candidates.iter().filter(|candidate| candidate.backlog() > 0) {
        if let Some(shortage) = candidate.shortage() {
            plan.note_unserved(candidate.mobile().id, Direction::Down, shortage);
        }
    }
}

/// Sends again whatever waits for that, under LRU `top`. With a limit, it leaves what has lain in subbands.
fn retransmit_all(plan: &mut PlanBuilder, candidates: &mut [Candidate], top: usize) {
    let frame = plan.frame();
    for candidate in candidates {
        for acid in 0..ACIDS {
            let mobile = candidate.mobile_mut();
            let waiting =
                mobile.dl.harq.waiting(acid).filter(|it| top == usize::MAX || it.placement().bands.is_none());
            if let Some(first) = waiting.map(|process| process.placement().clone())
                && let Err(shortage) = match first.is_lent(&frame.air.dl) {
                    true => retransmit_lent(plan, mobile, acid, &first),
                    false => retransmit(plan, mobile, acid, top),
                }
            {
                candidate.note(shortage);
            }
        }
    }
}

/// Fills every subframe of every partition with new bursts, of the tiers `before` that one if it is given.
fn fill_partitions(plan: &mut PlanBuilder, candidates: &mut [Candidate], before: Option<Tier>) {
    let frame = plan.frame();
    // Without a USCCH of its own, a subframe goes before the one that assigns it, whose data would hem that in.
    let mut subframes: Vec<_> = (0..frame.air.dl.subframes()).collect();
    if !has_long_tti(frame) {
        subframes.chunks_mut(frame.air.dl.info().uscch.period.into()).for_each(<[_]>::reverse);
    }
    // The shared partition comes last, as it holds the others' IEs.
    for partition in [Partition::Subbands, Partition::Foreign, Partition::Own, Partition::Shared] {
        for (index, &subframe) in subframes.iter().enumerate() {
            if !lrus_at(frame, subframe, partition).is_empty() {
                fill_subframe(
                    plan,
                    candidates,
                    Turn { subframe, partition, later: &subframes[index + 1..], before },
                );
            }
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
fn fill_subframe(plan: &mut PlanBuilder, candidates: &mut [Candidate], turn: Turn) {
    for tier in Tier::ALL.into_iter().filter(|tier| turn.before.is_none_or(|before| *tier < before)) {
        let waits = |candidate: &Candidate| candidate.backlog() > 0 && candidate.tier() == tier;
        let mut order: Vec<_> = (0..candidates.len()).filter(|&index| waits(&candidates[index])).collect();
        order.sort_by_cached_key(|&index| {
            let mobile = candidates[index].mobile();
            let prospect = Prospect::wideband(mobile.id, mobile.dl.adaptation.efficiency(turn.partition));
            descending(plan.priority(Direction::Down, prospect) * mobile.dl.weight.factor(tier))
        });
        let is_contested = candidates.iter().filter(|candidate| candidate.backlog() > 0).count() > 1;
        for index in order {
            let candidate = &mut candidates[index];
            candidate.set_contested(is_contested);
            if waits(candidate)
                && let Err(shortage) = send_on_ports(plan, candidate, turn)
            {
                candidate.note(shortage);
            }
        }
    }
}

/// Sends a burst by SFBC, or as two streams if that carries more.
fn send_on_ports(plan: &mut PlanBuilder, candidate: &mut Candidate, turn: Turn) -> Result<(), Shortage> {
    let (frame, mobile, backlog) = (plan.frame(), candidate.mobile(), candidate.backlog());
    let (layout, connections) = (&frame.air.dl, &mobile.context.connections);
    mobile.free_acid().ok_or(Shortage::HarqChannel)?;
    let forced =
        frame.config.air.dl_mcs.and_then(Mcs::new).filter(|_| backlog > connections.management_backlog());
    let sinr = mobile.dl.adaptation.sinr(turn.partition);
    if turn.partition == Partition::Foreign
        && (sinr < LEAST_FOREIGN_SINR || candidate.tier() != Tier::BestEffort)
    {
        return Err(Shortage::Lrus);
    }
    let plain = mcs_for(sinr);
    let is_small =
        8.0 * backlog as f32 <= (SMALL_LRUS * layout.lru_tones(turn.subframe)) as f32 * plain.efficiency();
    let two = mobile
        .dl
        .adaptation
        .open_loop_sinr(turn.partition)
        .filter(|sinr| *sinr > LEAST_STREAM_SINR)
        .map(mcs_for)
        .filter(|two| {
            layout.info().mimo != Mimo::Beamforming
                && !is_small
                && 2.0 * two.efficiency() > TWO_STREAM_GAIN * plain.efficiency()
        });
    let (limit, mimo) = (forced.or(two).unwrap_or(plain), two.map(|_| MimoMode::Multiplexed));

    let (lrus, streams) = (lrus_at(frame, turn.subframe, turn.partition), mimo.map_or(1, MimoMode::streams));
    let wanted = |subframes: &_| lrus_for(layout, backlog, limit, streams * lru_tones(layout, subframes));
    let short = turn.subframe..turn.subframe + 1;
    let long = (has_long_tti(frame) && wanted(&short) > lrus.len()).then(|| long_span(frame, turn.subframe));
    // Other bursts may leave a long one less than this subframe has.
    let rooms = long
        .into_iter()
        .chain([short])
        .map(|span| plan.dl_room(mobile, span.clone(), lrus.clone(), wanted(&span)));
    let room = best_fit(rooms, |room| Reverse(room.placement.dl_tones(layout)))?;
    let room = DlRoom { placement: Placement { mimo, ..room.placement }, ..room };
    let tones = room.placement.dl_tones(layout);
    let least = connections.least_room().max(LEAST_PART_BYTES).min(backlog);
    let is_remnant = 4 * room.placement.lrus() < lrus.len();
    let is_scrap = layout.info().mimo.is_precoded()
        && candidate.tier() == Tier::BestEffort
        && candidate.is_bulky(layout)
        && SCRAP_IES * room.position.boost.ratio() * layout.ie_tones() as f32 > tones as f32;
    let mcs = match payload_bytes(limit, tones) {
        carried if carried >= backlog => forced.or_else(|| mcs_carrying(backlog, tones)),
        // The last few LRUs of this subframe are not worth the ACK channel that a whole later one needs.
        _ if candidate.tier() != Tier::Urgent
            && is_remnant
            && plan.grid().spare_ack_channels(turn.subframe, turn.later) == 0 =>
        {
            return Err(Shortage::AckChannel);
        }
        // A scrap between subbands is better left to a mobile whose IE takes less power than the burst does.
        _ if is_scrap => None,
        carried if carried >= least => Some(limit),
        // The link has worsened since a block was cut, and no wider burst is to be had: HARQ must make it up.
        _ if 2 * room.placement.lrus() >= lrus.len() => mcs_carrying(least, tones),
        _ => None,
    };
    let mcs = mcs.ok_or(Shortage::Lrus)?;
    let at_limit = (forced.is_none() && mcs <= limit).then_some(mcs == limit);
    let shaping = mimo.map(|_| Basis::OpenLoop.into());
    candidate.send(plan, &room, Format { placement: &room.placement, mcs, at_limit, shaping })
}
