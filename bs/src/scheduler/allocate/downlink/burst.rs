//! Puts one mobile's downlink bursts into the plan: new ones, and those that HARQ wants sent again.

use dot16_access::Periodic;
use dot16_access::Placement;
use dot16_core::Db;
use dot16_fec::{BurstSize, Mcs};
use dot16_phy::downlink::{BandIe, DlIe, Ie, MimoIe, MimoMode};

use crate::frame::Frame;
use crate::harq::downlink::NewBurst;
use crate::link_adaptation::{Basis, Partition, Shaping, mcs_for};
use crate::mobiles::Mobile;
use crate::outbox::Outbox;
use crate::scheduler::builder::{DlRoom, PlanBuilder};
use crate::scheduler::partitions::{lru_tones, lrus_at, partition_of};
use crate::scheduler::plan::{Shortage, best_fit};

/// An IE's count of transmissions stops here.
const LAST_ATTEMPT: u8 = 3;

/// How a new burst is to be sent.
pub(in crate::scheduler) struct Format<'a> {
    pub placement: &'a Placement,
    pub mcs: Mcs,
    /// Whether link adaptation allowed no faster MCS; `None` if it had no say.
    pub at_limit: Option<bool>,
    pub shaping: Option<Shaping>,
}

/// Fills a new burst from the mobile's connections.
fn fill(
    frame: Frame,
    mobile: &mut Mobile,
    format: Format,
    periodic: Option<Periodic>,
) -> Result<NewBurst, Shortage> {
    let Format { placement, mcs, at_limit, shaping } = format;
    let size = BurstSize::new(mcs, placement.dl_tones(&frame.air.dl)).ok_or(Shortage::Lrus)?;
    let mut payload = Vec::with_capacity(size.payload_bytes());
    let receipts = mobile.context.connections.fill(size.payload_bytes(), &mut payload, periodic);
    let is_own =
        lrus_at(frame, placement.subframes.start, Partition::Own).contains(&placement.node.range().start);
    let shaping = shaping.or_else(|| is_own.then(|| Basis::OwnPartition.into()));
    Ok(NewBurst {
        payload: payload.into(),
        receipts,
        size,
        mcs,
        placement: placement.clone(),
        at_limit,
        shaping,
        is_periodic: periodic.is_some(),
    })
}

/// Sends a new burst in `room`, on a free HARQ channel.
pub(super) fn send_new(
    plan: &mut PlanBuilder,
    mobile: &mut Mobile,
    room: &DlRoom,
    format: Format,
) -> Result<(), Shortage> {
    let acid = mobile.free_acid().ok_or(Shortage::HarqChannel)?;
    let (frame, code) = (plan.frame(), format.mcs.index());
    let burst = fill(frame, mobile, format, None)?;
    mobile.dl.harq.begin(acid, !mobile.dl.harq.ai_sn(acid), burst, frame.count);
    assign(plan, mobile, acid, room, code, false);
    Ok(())
}

/// Fills a persistent or group burst, in place of whatever its HARQ channel still holds.
pub(in crate::scheduler) fn begin_periodic(
    frame: Frame,
    mobile: &mut Mobile,
    periodic: Periodic,
    (acid, ai_sn): (usize, bool),
    format: Format,
    out: &mut Outbox,
) -> Result<(), Shortage> {
    mobile.abandon_burst(acid, out);
    let burst = fill(frame, mobile, format, Some(periodic))?;
    mobile.dl.harq.begin(acid, ai_sn, burst, frame.count);
    Ok(())
}

/// Sends a burst's next transmission with an IE. `code` is the MCS in round 0, and else a row of the table.
pub(in crate::scheduler) fn assign(
    plan: &mut PlanBuilder,
    mobile: &mut Mobile,
    acid: usize,
    room: &DlRoom,
    code: u8,
    persistent: bool,
) {
    let DlRoom { position, placement, ack_channel } = room;
    let assignment = DlIe {
        mcs: code,
        resource: plan.frame().air.dl.index(placement.node),
        next_subframe: placement.subframes.start != position.subframe,
        long_tti: placement.is_long(),
        persistent,
        acid: acid as u8,
        ai_sn: mobile.dl.harq.ai_sn(acid),
        attempt: mobile.dl.harq.pending(acid).map_or(0, |process| process.round().min(LAST_ATTEMPT)),
        ack_channel: *ack_channel,
    };
    let ie = match (placement.mimo, placement.bands) {
        (Some(mode), _) => Ie::Mimo(MimoIe { assignment, mode }),
        (_, Some(bands)) => Ie::Bands(BandIe { assignment, bands }),
        _ => Ie::Dl(assignment),
    };
    plan.add_ie(*position, mobile.cid().0, ie);
    transmit(plan, mobile, acid, placement, code, *ack_channel);
}

/// Sends a burst's next transmission where the mobile knows to look for it.
pub(in crate::scheduler) fn transmit(
    plan: &mut PlanBuilder,
    mobile: &mut Mobile,
    acid: usize,
    placement: &Placement,
    code: u8,
    ack_channel: u8,
) {
    if let Some(process) = mobile.dl.harq.pending(acid) {
        let awaits = plan.reserve_ack_channel(placement.subframes.end - 1, ack_channel);
        let transmission = process.transmit(code, awaits, plan.frame().count);
        plan.add_dl_burst(Some(mobile.id), placement, transmission);
    }
}

/// Sends again the burst that first lay at `first`, in the subframe that comes nearest to its size.
pub(super) fn retransmit(
    plan: &mut PlanBuilder,
    mobile: &mut Mobile,
    acid: usize,
    first: &Placement,
) -> Result<(), Shortage> {
    let frame = plan.frame();
    let layout = &frame.air.dl;
    let (tones, partition) = (first.dl_tones(layout), partition_of(layout, first));
    let lrus = first.dl_nodes(layout).map(|node| node.range().len()).sum();
    // A PMI may be what failed, so nothing is precoded again. Two streams' worth needs two streams.
    let streams = first.mimo.map_or(1, MimoMode::streams);
    let mimo = (streams == 2).then_some(MimoMode::Multiplexed);
    let rooms = (0..layout.subframes()).map(|subframe| {
        let span = subframe..if first.is_long() { layout.subframes() } else { subframe + 1 };
        // The same LRUs will do in a subframe that has five symbols and not six.
        let wanted = (tones * 5 / 6).div_ceil(streams * lru_tones(layout, &span)).max(lrus);
        let room = plan.dl_room(mobile, span, lrus_at(frame, subframe, partition), wanted)?;
        Ok(DlRoom { placement: Placement { mimo, ..room.placement }, ..room })
    });
    let room = best_fit(rooms, |room| tones.saturating_sub(room.placement.dl_tones(layout)))?;
    repeat(plan, mobile, acid, &room, mobile.dl.adaptation.sinr(partition))
}

/// Sends a burst again in `room`, where the mobile has `sinr`, if that has half its tones or more.
pub(super) fn repeat(
    plan: &mut PlanBuilder,
    mobile: &mut Mobile,
    acid: usize,
    room: &DlRoom,
    sinr: Db,
) -> Result<(), Shortage> {
    let layout = &plan.frame().air.dl;
    let process = mobile.dl.harq.pending(acid).ok_or(Shortage::HarqChannel)?;
    let (had, has) = (process.placement().dl_tones(layout), room.placement.dl_tones(layout));
    if 2 * has < had {
        return Err(Shortage::Lrus);
    }
    let is_cramped = 4 * has < 3 * had;
    let code = process.refit(&room.placement, has, mcs_for(sinr), is_cramped).ok_or(Shortage::Lrus)?;
    assign(plan, mobile, acid, room, code, false);
    Ok(())
}
