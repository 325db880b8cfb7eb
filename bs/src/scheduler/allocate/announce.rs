//! Bursts without HARQ, for every mobile or for the sender of a code.

use dot16_access::Placement;
use dot16_fec::{BurstSize, Mcs, SubPacket};
use dot16_phy::downlink::{DlIe, Ie};

use dot16_phy::uplink::ranging::Group;

use super::uplink::burst::grant_contender;
use crate::announcements::Announcements;
use crate::frame::Frame;
use crate::harq::downlink::Transmission;
use crate::harq::uplink::UlHarq;
use crate::link_adaptation::mcs_carrying;
use crate::scheduler::builder::{Addressee, PlanBuilder};
use crate::scheduler::partitions::{best_partition, lrus_for, partition_lrus};
use crate::scheduler::plan::{Position, Shortage, best_fit};

/// Ahead of data, request codes get at most one grant for so many LRUs of the uplink, so that they cannot crowd out data or entry.
const LRUS_PER_REQUEST_GRANT: usize = 16;

/// The request codes that are granted ahead of data.
pub(in crate::scheduler) fn early_request_grants(frame: Frame) -> usize {
    (frame.air.timing.ul_lrus().iter().sum::<usize>() / LRUS_PER_REQUEST_GRANT).max(2)
}

/// Sends as many of the announcements as fit, in their order, with at most so many grants for request codes.
pub(in crate::scheduler) fn announce(
    plan: &mut PlanBuilder,
    queue: &mut Announcements,
    ul_harq: &mut UlHarq,
    mut request_grants: usize,
) {
    queue.serve(plan.frame().count, |announcement| {
        if announcement.grant.as_ref().is_some_and(|contender| contender.group == Group::Request) {
            let Some(left) = request_grants.checked_sub(1) else { return };
            request_grants = left;
        }
        if !announcement.pdus.is_empty() && broadcast(plan, announcement.mask, &announcement.pdus).is_ok() {
            announcement.pdus.clear();
        }
        if announcement.pdus.is_empty()
            && let Some(contender) = &announcement.grant
            && let Ok(process) = grant_contender(plan, contender)
        {
            ul_harq.push(process);
            announcement.grant = None;
        }
    });
}

fn broadcast(plan: &mut PlanBuilder, mask: u16, pdus: &[u8]) -> Result<(), Shortage> {
    let layout = &plan.frame().air.dl;
    let choices = (0..layout.subframes()).map(|subframe| fit(plan, subframe, mask, pdus.len()));
    let (position, placement, mcs) = best_fit(choices, |&(_, _, mcs)| mcs)?;
    let size = BurstSize::new(mcs, placement.dl_tones(layout)).ok_or(Shortage::Lrus)?;
    let ie = DlIe {
        mcs: mcs.index(),
        resource: layout.index(placement.node),
        next_subframe: placement.subframes.start != position.subframe,
        ..DlIe::default()
    };
    plan.add_ie(position, mask, Ie::Dl(ie));
    let transmission = Transmission {
        attempt: None,
        payload: pdus.to_vec().into(),
        size,
        mcs,
        sub_packet: SubPacket::first(mcs),
        beams: Vec::new(),
        is_first: true,
    };
    plan.add_dl_burst(None, &placement, transmission);
    Ok(())
}

/// The lowest MCS is used unless the partition is too narrow for it.
fn fit(
    plan: &PlanBuilder,
    subframe: usize,
    mask: u16,
    bytes: usize,
) -> Result<(Position, Placement, Mcs), Shortage> {
    let air = plan.frame().air;
    let position = plan.position(air.timing.dl_control(subframe), Addressee::common(mask))?;
    let lrus = partition_lrus(&air.dl, best_partition(&air.dl));
    let wanted = lrus_for(&air.dl, bytes, Mcs::ALL[0], air.dl.lru_tones(subframe));
    let placement = plan.grid().fit_dl(subframe..subframe + 1, lrus.clone(), position, wanted)?;
    match mcs_carrying(bytes, placement.dl_tones(&air.dl)) {
        Some(mcs) if mcs == Mcs::ALL[0] || 2 * placement.lrus() >= lrus.len() => {
            Ok((position, placement, mcs))
        }
        _ => Err(Shortage::Lrus),
    }
}
