//! The downlink's frequency partitions, and the sizes of bursts in them.

use std::ops::Range;

use dot16_access::Placement;
use dot16_fec::Mcs;
use dot16_phy::downlink::{AmcZone, Layout, Partitioning};

use crate::frame::Frame;
use crate::link_adaptation::{Partition, payload_bytes};

pub(crate) fn partition_lrus(layout: &Layout, partition: Partition) -> Range<usize> {
    let lrus = layout.data_lrus();
    match partition {
        Partition::Shared if lrus.own.is_empty() => 0..lrus.contiguous.end,
        Partition::Shared => lrus.shared,
        Partition::Own => lrus.own,
        Partition::Foreign if layout.info().partitioning == Partitioning::Soft => lrus.foreign,
        Partition::Subbands if !lrus.own.is_empty() => lrus.contiguous,
        Partition::Foreign | Partition::Subbands => 0..0,
    }
}

/// The BCH's subframe and AMC zones have no partitions.
fn is_undivided(frame: Frame, subframe: usize) -> bool {
    let (layout, number) = (&frame.air.dl, frame.number().get());
    layout.has_bch(number, subframe) || layout.localised(number, subframe).contains(&0)
}

pub(super) fn lrus_at(frame: Frame, subframe: usize, partition: Partition) -> Range<usize> {
    match (is_undivided(frame, subframe), partition) {
        (true, Partition::Shared) => 0..frame.air.dl.lrus(),
        (true, _) => 0..0,
        (false, _) => partition_lrus(&frame.air.dl, partition),
    }
}

/// The partition of a burst that is sent in this frame.
pub(super) fn partition_at(frame: Frame, placement: &Placement) -> Partition {
    let holds = |partition: &Partition| {
        lrus_at(frame, placement.subframes.start, *partition).contains(&placement.node.range().start)
    };
    [Partition::Own, Partition::Foreign, Partition::Subbands]
        .into_iter()
        .find(holds)
        .unwrap_or(Partition::Shared)
}

/// The subframes of a long burst from `subframe` on. It cannot run from a subframe without partitions into them.
pub(super) fn long_span(frame: Frame, subframe: usize) -> Range<usize> {
    let is_cut = is_undivided(frame, subframe) && best_partition(&frame.air.dl) == Partition::Own;
    subframe..if is_cut { subframe + 1 } else { frame.air.dl.subframes() }
}

pub(super) fn partition_of(layout: &Layout, placement: &Placement) -> Partition {
    let is_own = partition_lrus(layout, Partition::Own).contains(&placement.node.range().start);
    if is_own { Partition::Own } else { Partition::Shared }
}

/// The cell's own partition, if it has one.
pub(crate) fn best_partition(layout: &Layout) -> Partition {
    if partition_lrus(layout, Partition::Own).is_empty() { Partition::Shared } else { Partition::Own }
}

/// The smallest node that carries `bytes` at `mcs`, or more LRUs than there are.
pub(super) fn lrus_for(layout: &Layout, bytes: usize, mcs: Mcs, lru_tones: usize) -> usize {
    let least = (8.0 * bytes as f32 / (mcs.efficiency() * lru_tones as f32)) as usize;
    let mut sizes = layout.dl_tree().sizes().filter(|&lrus| lrus >= least);
    sizes.find(|lrus| payload_bytes(mcs, lrus * lru_tones) >= bytes).unwrap_or(usize::MAX)
}

/// The data tones of one LRU, over all of `subframes`.
pub(super) fn lru_tones(layout: &Layout, subframes: &Range<usize>) -> usize {
    subframes.clone().map(|subframe| layout.lru_tones(subframe)).sum()
}

/// An AMC zone numbers its LRUs in its own way, and is filled first, so no long burst runs through one.
/// Fractional reuse cuts the band in three, and a mobile has too few HARQ channels for short bursts in all of them.
pub(super) fn has_long_tti(frame: Frame) -> bool {
    let info = frame.air.dl.info();
    (frame.config.air.long_tti || info.partitioning == Partitioning::Soft) && info.amc_zone == AmcZone::None
}
