//! The choice between transmit diversity, two streams, a beam, and beams for several mobiles at once.

use std::ops::Range;

use dot16_access::Streams;
use dot16_core::Db;
use dot16_fec::Mcs;
use dot16_phy::downlink::{Beam, MOST_USERS, Mimo, MimoMode, SystemInfo};

use super::candidate::Candidate;
use crate::frame::Frame;
use crate::link_adaptation::{Basis, Partition, Shaping, mcs_for};
use crate::scheduler::builder::PlanBuilder;
use crate::scheduler::partitions::{lrus_for, partition_lrus};

/// Mobiles, in the order of their priorities, that are tried as partners.
const PARTNERS: usize = 12;
/// A mobile that SFBC serves within so many LRUs gains too little from anything else.
const SMALL_LRUS: usize = 2;

/// One mobile's part in a way of filling a resource.
struct Share {
    candidate: usize,
    mode: MimoMode,
    mcs: Mcs,
    shaping: Shaping,
}

/// Serves the first candidate, and perhaps some of the others with it, if a MIMO mode beats transmit diversity.
///
/// Says whether it sent anything.
pub(super) fn send_spatially(plan: &mut PlanBuilder, candidates: &mut [Candidate], subframe: usize) -> bool {
    let frame = plan.frame();
    let shares = choose(plan, candidates, subframe);
    let need = |share: &Share| {
        let symbols = frame.air.dl.mimo_symbols(subframe, share.mode);
        lrus_for(&frame.air.dl, candidates[share.candidate].backlog(), share.mcs, symbols)
    };
    let Some(wanted) = shares.iter().map(need).max() else { return false };
    let lrus = lrus_of(frame, subframe, shares[0].mode);

    // Every IE takes its position before the burst takes the LRUs that are left.
    let mut rooms = Vec::new();
    for share in shares {
        let mobile = candidates[share.candidate].mobile();
        if let Ok(room) = plan.dl_room(mobile, subframe..subframe + 1, lrus.clone(), wanted) {
            plan.reserve_position(room.position);
            plan.reserve_ack_channel(subframe, room.ack_channel);
            rooms.push((share, room));
        }
    }
    let Some(node) = rooms.last().map(|(_, room)| room.placement.node) else { return false };
    let mut has_sent = false;
    for (share, mut room) in rooms {
        room.placement.node = node;
        room.placement.mimo = Some(share.mode);
        has_sent |= candidates[share.candidate].send_shaped(plan, &room, share.mcs, share.shaping).is_ok();
    }
    has_sent
}

fn lrus_of(frame: Frame, subframe: usize, mode: MimoMode) -> Range<usize> {
    match mode {
        MimoMode::Multiplexed => partition_lrus(&frame.air.dl, Partition::Shared),
        _ => frame.air.dl.localised(frame.number().get(), subframe),
    }
}

/// The way of filling the subframe that the policy ranks highest; empty if that is transmit diversity.
fn choose(plan: &PlanBuilder, candidates: &[Candidate], subframe: usize) -> Vec<Share> {
    let frame = plan.frame();
    let (layout, info, first) = (&frame.air.dl, frame.air.dl.info(), &candidates[0]);
    let plain_bits = |candidate: &Candidate| {
        mcs_for(candidate.mobile().dl.adaptation.sinr(Partition::Shared)).efficiency()
            * layout.lru_tones(subframe) as f32
    };
    if info.mimo == Mimo::Diversity
        || 8.0 * first.backlog() as f32 <= SMALL_LRUS as f32 * plain_bits(first)
        || !first.is_ready()
    {
        return Vec::new();
    }
    let crus = lrus_of(frame, subframe, MimoMode::OneBeam);
    let most = plan
        .dl_room(first.mobile(), subframe..subframe + 1, crus, usize::MAX)
        .map_or(0, |room| room.placement.lrus());
    let priority = |candidate: &Candidate, rate: f32| candidate.priority(plan, rate, plain_bits(candidate));
    let worth = |shares: &[Share]| -> f32 {
        let of = |share: &Share| {
            let candidate = &candidates[share.candidate];
            let bits = share.mcs.efficiency() * layout.mimo_symbols(subframe, share.mode) as f32;
            // A partner cannot shorten the burst, so room that it does not fill is worth nothing.
            let filled = if share.candidate == 0 {
                bits
            } else {
                bits.min(8.0 * candidate.backlog() as f32 / most as f32)
            };
            priority(candidate, filled)
        };
        shares.iter().map(of).sum()
    };
    let mut best = Vec::from_iter(precoded(info, first).filter(|_| most > 0));
    if info.mimo == Mimo::MultiUser && !best.is_empty() {
        for partner in 1..candidates.len().min(PARTNERS) {
            let users: Vec<_> = best.iter().map(|share| share.candidate).chain([partner]).collect();
            if let Some(group) =
                together(info, candidates, &users).filter(|group| worth(group) > worth(&best))
            {
                best = group;
            }
        }
    }
    let open = Vec::from_iter(open_loop(first));
    if worth(&open) > worth(&best) {
        best = open;
    }
    if worth(&best) > priority(first, plain_bits(first)) { best } else { Vec::new() }
}

/// The beams that the first candidate prefers for itself.
fn precoded(info: &SystemInfo, candidate: &Candidate) -> Option<Share> {
    let details = candidate.mobile().dl.adaptation.details();
    let ranks = [Streams::Two, Streams::One].map(|streams| Some((streams, details.streams_sinr(streams)?)));
    let (streams, sinr) = ranks.into_iter().flatten().next()?;
    let (mode, beams) = match (info.mimo, streams) {
        (Mimo::ClosedLoop, Streams::Two) => {
            (MimoMode::TwoBeams, Beam::pair(info.antennas, details.pmi()?).to_vec())
        }
        _ => (MimoMode::OneBeam, vec![Beam::of(info.antennas, details.pmi()?)]),
    };
    Some(Share {
        candidate: 0,
        mode,
        mcs: mcs_for(sinr),
        shaping: Shaping { basis: Basis::Streams(streams), beams },
    })
}

/// A beam for each of `users`, if all of them have reported and can take a burst.
fn together(info: &SystemInfo, candidates: &[Candidate], users: &[usize]) -> Option<Vec<Share>> {
    if users.len() > MOST_USERS.min(info.antennas.into()) {
        return None;
    }
    let details = |user: usize| candidates[user].mobile().dl.adaptation.details();
    let pmi = |&user: &usize| candidates[user].mobile().free_acid().and(details(user).pmi());
    let beams = Beam::separate(info.antennas, &users.iter().map(pmi).collect::<Option<Vec<_>>>()?);
    let (streams, reported) =
        if users.len() == 2 { (Streams::TwoUsers, 2.0) } else { (Streams::FourUsers, 4.0) };
    let share = |((&candidate, (beam, kept)), stream): ((&usize, (Beam, f32)), u8)| {
        let sinr =
            details(candidate).streams_sinr(streams)? + Db::from_ratio(kept * reported / users.len() as f32);
        let shaping = Shaping { basis: Basis::Streams(streams), beams: vec![beam] };
        let is_usable = sinr >= Db(Mcs::ALL[0].required_snr_db());
        is_usable.then(|| Share { candidate, mode: MimoMode::MultiUser(stream), mcs: mcs_for(sinr), shaping })
    };
    users.iter().zip(beams).zip(0..).map(share).collect()
}

/// Two streams on the common ports for the first candidate, if it has reported on them.
fn open_loop(candidate: &Candidate) -> Option<Share> {
    let mcs = mcs_for(candidate.mobile().dl.adaptation.details().open_loop_sinr()?);
    Some(Share { candidate: 0, mode: MimoMode::Multiplexed, mcs, shaping: Basis::OpenLoop.into() })
}
