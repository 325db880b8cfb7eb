//! Bursts on the LRUs that the relay zone lends.

use dot16_access::Placement;
use dot16_phy::downlink::AmcZone;

use super::burst::repeat;
use super::candidate::Candidate;
use crate::link_adaptation::{Basis, Partition, mcs_for};
use crate::mobiles::Mobile;
use crate::scheduler::allocate::descending;
use crate::scheduler::builder::PlanBuilder;
use crate::scheduler::partitions::{best_partition, lru_tones, lrus_at, lrus_for};
use crate::scheduler::plan::{Shortage, best_fit};

/// Fills the loan, unless the access subframes can carry all that waits: a silent zone spares the neighbours' relays.
///
/// It goes before them, as its IEs lie in the last one's USCCH, which that subframe's data would hem in.
pub(super) fn fill_loan(plan: &mut PlanBuilder, candidates: &mut [Candidate]) {
    let layout = &plan.frame().air.dl;
    let Some(loan) = layout.loan_subframe().filter(|&loan| plan.grid().free_tones(loan) > 0) else { return };
    let partition = best_partition(layout);
    let efficiency = |candidate: &Candidate| candidate.mobile().dl.adaptation.efficiency(partition);
    let wanted: f32 = candidates.iter().map(|it| 8.0 * it.backlog() as f32 / efficiency(it)).sum();
    if wanted <= (0..loan).map(|subframe| plan.grid().free_tones(subframe)).sum::<usize>() as f32 {
        return;
    }
    candidates.sort_by_cached_key(|it| descending(it.priority(plan, efficiency(it), efficiency(it))));
    for candidate in candidates {
        while candidate.is_ready() && send(plan, candidate, loan).is_ok() {}
    }
}

fn send(plan: &mut PlanBuilder, candidate: &mut Candidate, loan: usize) -> Result<(), Shortage> {
    let (layout, mobile) = (&plan.frame().air.dl, candidate.mobile());
    let limit = mcs_for(mobile.dl.adaptation.loan_sinr());
    let wanted = lrus_for(layout, candidate.backlog(), limit, layout.lru_tones(loan));
    let room = plan.dl_room(mobile, loan..loan + 1, 0..layout.lrus(), wanted)?;
    // Only a burst that outweighs an access subframe may take that subframe's ACK channel.
    let has_spare = plan.grid().spare_ack_channels(loan, &Vec::from_iter(0..loan)) > 0;
    if !has_spare && room.placement.dl_tones(layout) <= layout.lrus() * layout.lru_tones(loan - 1) {
        return Err(Shortage::AckChannel);
    }
    candidate.send_shaped(plan, &room, limit, Basis::Loan.into())
}

/// Sends again a burst that first lay in the loan. The relays may have taken that back, and then it takes as many
/// tones of the access subframes.
pub(super) fn retransmit_lent(
    plan: &mut PlanBuilder,
    mobile: &mut Mobile,
    acid: usize,
    first: &Placement,
) -> Result<(), Shortage> {
    let (frame, loan) = (plan.frame(), first.subframes.start);
    let (layout, tones) = (&frame.air.dl, first.dl_tones(&frame.air.dl));
    let lent = plan.dl_room(mobile, loan..loan + 1, 0..layout.lrus(), first.lrus());
    let access = (0..loan).rev().map(|subframe| {
        let span = subframe..if layout.info().amc_zone == AmcZone::None { loan } else { subframe + 1 };
        let (lrus, wanted) = (lrus_at(frame, subframe, best_partition(layout)), lru_tones(layout, &span));
        plan.dl_room(mobile, span, lrus, tones.div_ceil(wanted))
    });
    let rooms = std::iter::once(lent).chain(access);
    let room = best_fit(rooms, |room| tones.saturating_sub(room.placement.dl_tones(layout)))?;
    repeat(plan, mobile, acid, &room, mobile.dl.adaptation.sinr(Partition::Shared))
}
