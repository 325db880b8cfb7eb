//! What a frame's plan adds to the cell's counters, to a capture and to the page's frame maps.

use std::ops::Range;

use dot16_access::{GROUP_MASK, Placement};
use dot16_core::{CellStatus, HarqCounters, NodeId, Region, RegionKind, Signal, Trace};
use dot16_phy::numerology::SUPERFRAME;

use super::plan::{Entry, FramePlan};
use crate::frame::Frame;
use crate::mobiles::Mobiles;
use crate::outbox::Outbox;

/// Frames between frame maps, when they are traced. It is odd, so that they show every kind of frame.
const SNAPSHOT_PERIOD: u32 = 51;

pub(crate) fn record(plan: &FramePlan, frame: Frame, mobiles: &Mobiles, out: &mut Outbox) {
    count(plan, frame, out.count());
    if out.tracing().capture {
        capture(plan, frame, out);
    }
    let detail = out
        .tracing()
        .detail
        .filter(|&node| node == frame.config.id || mobiles.iter().any(|it| it.id == node));
    if let Some(node) = detail {
        let is_wanted = |mobile| node == frame.config.id || node == mobile;
        plan.entries.iter().filter_map(|entry| attempt(entry, is_wanted)).for_each(|trace| out.trace(trace));
    }
    if detail.is_some() || (out.tracing().snapshots && frame.count.0.is_multiple_of(SNAPSHOT_PERIOD)) {
        out.trace(frame_map(plan, frame));
    }
}

fn attempt(entry: &Entry, is_wanted: impl Fn(NodeId) -> bool) -> Option<Trace> {
    let (mobile, uplink, (acid, count), mcs) = match entry {
        Entry::DlBurst { mobile, transmission, .. } => {
            ((*mobile)?, false, transmission.attempt?, transmission.mcs)
        }
        Entry::UlBurst { mobile, attempt, mcs, .. } => ((*mobile)?, true, *attempt, *mcs),
        _ => return None,
    };
    is_wanted(mobile).then_some(Trace::Attempt { mobile, uplink, acid, count, mcs: mcs.index() })
}

fn count(plan: &FramePlan, frame: Frame, status: &mut CellStatus) {
    let count_transmission = |counters: &mut HarqCounters, is_first: bool| {
        counters.first += u64::from(is_first);
        counters.retransmissions += u64::from(!is_first);
    };
    for entry in &plan.entries {
        match entry {
            Entry::Assignment { .. } | Entry::GroupAssignment { .. } => status.assignment_ies += 1,
            Entry::PowerCommand { command, .. } => status.power_commands[usize::from(*command)] += 1,
            Entry::Ack { .. } | Entry::DlBurst { mobile: None, .. } => {}
            Entry::DlBurst { transmission, .. } => {
                count_transmission(&mut status.dl_harq, transmission.is_first);
                status.dl_mcs[usize::from(transmission.mcs.index())] += u64::from(transmission.is_first);
            }
            Entry::UlBurst { mobile, mcs, is_first, .. } => {
                count_transmission(&mut status.ul_harq, *is_first);
                status.ul_mcs[usize::from(mcs.index())] += u64::from(*is_first && mobile.is_some());
            }
        }
    }
    let layout = &frame.air.dl;
    status.data_tones += plan.data_tones as u64;
    let lent = plan.lent.iter().filter(|lent| **lent).count();
    status.dl_tones += (lent * layout.lru_tones(layout.subframes())) as u64;
    for (subframe, end) in plan.control_ends.iter().enumerate() {
        status.control_tones += (end * layout.lru_tones(subframe)) as u64;
        status.dl_tones += (layout.lrus_in(subframe) * layout.lru_tones(subframe)) as u64;
    }
}

fn capture(plan: &FramePlan, frame: Frame, out: &mut Outbox) {
    let signal = |kind, address, bytes: &[u8]| Trace::Signal { kind, address, bytes: bytes.to_vec().into() };
    let (info, number) = (frame.air.dl.info(), plan.frame.get());
    if number.is_multiple_of(SUPERFRAME) {
        out.trace(signal(Signal::Pbch, 0, &info.pbch(number)));
        out.trace(signal(Signal::Sbch, 0, &info.sbch(number)));
    }
    for entry in &plan.entries {
        match entry {
            Entry::Assignment { mask, ie, .. } => {
                out.trace(signal(Signal::Assignment, *mask, &ie.to_bytes()))
            }
            Entry::GroupAssignment { fragments, .. } => {
                out.trace(signal(Signal::Assignment, GROUP_MASK, fragments))
            }
            Entry::DlBurst { transmission, .. } if transmission.is_first => {
                out.trace(Trace::Pdus { uplink: false, bytes: transmission.payload.clone() });
            }
            _ => {}
        }
    }
}

/// The regions of a frame's map. Subframes are counted through both directions.
struct Map<'a> {
    frame: Frame<'a>,
    regions: Vec<Region>,
}

impl Map<'_> {
    fn mark(&mut self, subframe: usize, lrus: Range<usize>, kind: RegionKind, node: Option<NodeId>) {
        if !lrus.is_empty() {
            let (subframe, first, count) = (subframe as u8, lrus.start as u16, lrus.len() as u16);
            self.regions.push(Region { subframe, first, count, kind, node });
        }
    }

    /// `offset` is the number of the first subframe of the burst's direction.
    fn mark_burst(&mut self, offset: usize, placement: &Placement, kind: RegionKind, node: Option<NodeId>) {
        let layout = &self.frame.air.dl;
        // The loan spans both of the zone's subframes.
        let second = (offset == 0 && placement.is_lent(layout)).then_some(layout.subframes() + 1);
        for subframe in placement.dl_subframes(layout).chain(second) {
            placement.dl_nodes(layout).for_each(|run| self.mark(offset + subframe, run.range(), kind, node));
        }
    }
}

fn frame_map(plan: &FramePlan, frame: Frame) -> Trace {
    let (air, numerology) = (frame.air, frame.config.numerology);
    let (lrus, dl_subframes) = (numerology.bandwidth.prus(), numerology.dl_subframes());
    let kind = |is_first| if is_first { RegionKind::Data } else { RegionKind::Retransmission };
    let mut map = Map { frame, regions: Vec::new() };
    for entry in &plan.entries {
        match entry {
            Entry::DlBurst { mobile: None, placement, .. } => {
                map.mark_burst(0, placement, RegionKind::Broadcast, None)
            }
            Entry::DlBurst { mobile, placement, transmission } => {
                map.mark_burst(0, placement, kind(transmission.is_first), *mobile);
            }
            Entry::UlBurst { mobile, placement, is_first, .. } => {
                map.mark_burst(dl_subframes, placement, kind(*is_first), *mobile);
            }
            _ => {}
        }
    }
    for (subframe, &end) in plan.control_ends.iter().enumerate() {
        let first = air.dl.first_lru(plan.frame.get(), subframe);
        map.mark(subframe, 0..first, RegionKind::Bch, None);
        map.mark(subframe, first..end, RegionKind::Control, None);
    }
    for subframe in air.ul.subframes() {
        let data = air.timing.ul_lrus()[subframe];
        let control = data + air.ul.control_subchannels().len();
        let ranging = control + air.ul.ranging_subchannels(subframe).len();
        map.mark(dl_subframes + subframe, data..control, RegionKind::Control, None);
        map.mark(dl_subframes + subframe, control..ranging, RegionKind::Ranging, None);
    }
    if frame.config.relay_zone.is_some() {
        let zone_ul = dl_subframes + air.ul.subframes().end..dl_subframes + numerology.ul_subframes();
        zone_ul.for_each(|subframe| map.mark(subframe, 0..lrus, RegionKind::Relay, None));
        let held: Vec<_> = (0..lrus).filter(|&lru| plan.lent.get(lru) != Some(&true)).collect();
        for run in held.chunk_by(|low, high| low + 1 == *high) {
            for subframe in air.dl.subframes()..dl_subframes {
                map.mark(subframe, run[0]..run[0] + run.len(), RegionKind::Relay, None);
            }
        }
    }
    Trace::FrameMap {
        frame: plan.frame.get(),
        lrus: lrus as u16,
        dl_subframes: dl_subframes as u8,
        regions: map.regions,
    }
}
