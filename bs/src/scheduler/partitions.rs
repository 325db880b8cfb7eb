//! The downlink's frequency partitions, and the sizes of bursts in them.

use std::ops::Range;

use dot16_access::Placement;
use dot16_fec::Mcs;
use dot16_phy::downlink::{AmcZone, Layout};

use crate::frame::Frame;
use crate::link_adaptation::{Partition, payload_bytes};

pub(crate) fn partition_lrus(layout: &Layout, partition: Partition) -> Range<usize> {
    let lrus = layout.data_lrus();
    match partition {
        Partition::Shared if lrus.own.is_empty() => 0..lrus.contiguous.end,
        Partition::Shared => lrus.shared,
        Partition::Own => lrus.own,
    }
}

/// In the BCH's subframe every LRU is spread over the whole band, and so is shared.
pub(super) fn lrus_at(frame: Frame, subframe: usize, partition: Partition) -> Range<usize> {
    let layout = &frame.air.dl;
    match (layout.has_bch(frame.number().get(), subframe), partition) {
        (true, Partition::Own) => 0..0,
        (true, Partition::Shared) => 0..layout.lrus(),
        (false, _) => partition_lrus(layout, partition),
    }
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
pub(super) fn has_long_tti(frame: Frame) -> bool {
    frame.config.air.long_tti && frame.air.dl.info().amc_zone == AmcZone::None
}
