//! Puts one mobile's downlink bursts into the plan: new ones, and those that HARQ wants sent again.

use dot16_access::Periodic;
use dot16_access::Placement;
use dot16_core::Db;
use dot16_fec::{BurstSize, Mcs};
use dot16_phy::downlink::{BandIe, DlIe, Ie, Layout, MimoMode, SubbandIe};

use crate::frame::Frame;
use crate::harq::downlink::{DlProcess, NewBurst};
use crate::link_adaptation::{Basis, Partition, Shaping, mcs_for};
use crate::mobiles::Mobile;
use crate::outbox::Outbox;
use crate::scheduler::builder::{DlRoom, PlanBuilder};
use crate::scheduler::partitions::{long_span, lru_tones, lrus_at, partition_at};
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
    let partition = partition_at(frame, placement);
    let shaping = shaping.or(match partition {
        Partition::Own => Some(Basis::OwnPartition.into()),
        Partition::Foreign => Some(Basis::ForeignPartition.into()),
        Partition::Shared | Partition::Subbands => None,
    });
    Ok(NewBurst {
        payload: payload.into(),
        receipts,
        size,
        mcs,
        placement: placement.clone(),
        partition,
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
        (mode, Some(bands)) if placement.subbands(&plan.frame().air.dl).is_some() => {
            Ie::Subbands(SubbandIe { assignment, bands, mode })
        }
        (_, Some(bands)) => Ie::Bands(BandIe { assignment, bands }),
        (Some(_), _) => Ie::Multiplexed(assignment),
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
        let transmission =
            process.transmit(code, placement.dl_tones(&plan.frame().air.dl), awaits, plan.frame().count);
        plan.add_dl_burst(Some(mobile.id), placement, transmission);
    }
}

/// The symbols that a burst's next transmission should have. A third as many again make up for a narrow failure.
pub(super) fn tones_again(process: &DlProcess, layout: &Layout) -> usize {
    let tones = process.placement().dl_tones(layout);
    // The same LRUs will do in a subframe that has five symbols and not six.
    if process.has_just_failed() { tones.div_ceil(3) } else { tones * 5 / 6 }
}

/// Sends again the burst on that channel, in its partition and under LRU `top`, where it comes nearest to its size.
pub(super) fn retransmit(
    plan: &mut PlanBuilder,
    mobile: &mut Mobile,
    acid: usize,
    top: usize,
) -> Result<(), Shortage> {
    let frame = plan.frame();
    let (layout, process) = (&frame.air.dl, mobile.dl.harq.waiting(acid).ok_or(Shortage::HarqChannel)?);
    let (first, partition, tones) = (process.placement(), process.partition(), tones_again(process, layout));
    let is_cut = process.has_just_failed();
    let least = if is_cut || first.subbands(layout).is_some() {
        1
    } else {
        first.dl_nodes(layout).map(|node| node.range().len()).sum()
    };
    let enough = if is_cut { tones } else { first.dl_tones(layout) };
    // Beams need subbands for a whole frame. Two streams' worth needs two streams.
    let streams = first.mimo.map_or(1, MimoMode::streams);
    let mimo = (streams == 2).then_some(MimoMode::Multiplexed);
    let rooms = (0..layout.subframes()).map(|subframe| {
        let span = if first.is_long() { long_span(frame, subframe) } else { subframe..subframe + 1 };
        let (lrus, wanted) =
            (lrus_at(frame, subframe, partition), tones.div_ceil(streams * lru_tones(layout, &span)));
        let room = plan.dl_room(mobile, span, lrus.start..lrus.end.min(top), wanted.max(least))?;
        Ok(DlRoom { placement: Placement { mimo, ..room.placement }, ..room })
    });
    let room = best_fit(rooms, |room| enough.saturating_sub(room.placement.dl_tones(layout)))?;
    let known = &mobile.dl.adaptation;
    let sinr = mimo.and(known.open_loop_sinr(partition)).unwrap_or(known.sinr(partition));
    repeat(plan, mobile, acid, &room, sinr)
}

/// Sends a burst again in `room`, where the mobile has `sinr`, if that has half its tones or all that it should have.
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
    let wanted = tones_again(process, layout);
    if 2 * has < had && has < wanted {
        return Err(Shortage::Lrus);
    }
    let is_cramped = 10 * has < 9 * wanted;
    let code = process.refit(&room.placement, has, mcs_for(sinr), is_cramped).ok_or(Shortage::Lrus)?;
    assign(plan, mobile, acid, room, code, false);
    Ok(())
}
