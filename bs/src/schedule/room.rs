//! Where a downlink burst can go: the partitions' LRUs, and room within them.

use std::ops::Range;

use dot16_access::Placement;
use dot16_fec::Mcs;

use super::resources::Position;
use super::{Scheduler, payload_bytes};
use crate::adaptation::Partition;
use crate::station::Station;

/// Room for a burst, its IE and its acknowledgement.
pub(super) struct Room {
    pub position: Position,
    pub placement: Placement,
    pub ack_channel: u8,
}

impl Scheduler<'_> {
    /// In the BCH's subframe every LRU is spread over the whole band, and so is shared.
    pub(super) fn lrus_at(&self, subframe: usize, partition: Partition) -> Range<usize> {
        match (self.air.dl.has_bch(self.frame, subframe), partition) {
            (true, Partition::Own) => 0..0,
            (true, Partition::Shared) => 0..self.air.dl.lrus(),
            (false, _) => self.partition_lrus(partition),
        }
    }

    pub(super) fn partition_lrus(&self, partition: Partition) -> Range<usize> {
        let lrus = self.air.dl.data_lrus();
        match partition {
            Partition::Shared if lrus.own.is_empty() => 0..lrus.contiguous.end,
            Partition::Shared => lrus.shared,
            Partition::Own => lrus.own,
        }
    }

    pub(super) fn partition_of(&self, placement: &Placement) -> Partition {
        let is_own = self.partition_lrus(Partition::Own).contains(&placement.node.range().start);
        if is_own { Partition::Own } else { Partition::Shared }
    }

    pub(super) fn best_partition(&self) -> Partition {
        if self.partition_lrus(Partition::Own).is_empty() { Partition::Shared } else { Partition::Own }
    }

    /// The smallest node that carries `bytes` at `mcs`, or more LRUs than there are.
    pub(super) fn lrus_for(&self, bytes: usize, mcs: Mcs, lru_tones: usize) -> usize {
        let least = (8.0 * bytes as f32 / (mcs.efficiency() * lru_tones as f32)) as usize;
        let mut sizes = self.air.dl.dl_tree().sizes().filter(|&lrus| lrus >= least);
        sizes.find(|lrus| payload_bytes(mcs, lrus * lru_tones) >= bytes).unwrap_or(usize::MAX)
    }

    pub(super) fn lru_tones(&self, subframes: &Range<usize>) -> usize {
        subframes.clone().map(|subframe| self.air.dl.lru_tones(subframe)).sum()
    }

    pub(super) fn room(
        &self,
        station: &Station,
        subframes: Range<usize>,
        lrus: Range<usize>,
        wanted: usize,
    ) -> Option<Room> {
        let (position, ack_channel) = self.signalling(station, &subframes)?;
        let placement = self.free.fit_dl(subframes, lrus, position, wanted)?;
        Some(Room { position, placement, ack_channel })
    }

    /// A position for the IE of a burst in `subframes`, and a channel for its acknowledgement.
    pub(super) fn signalling(&self, station: &Station, subframes: &Range<usize>) -> Option<(Position, u8)> {
        let boost_db = self.ie_boost_db(station.dl.link.control_boost_db());
        let control = self.air.timing.dl_control(subframes.start);
        let position = self.free.position(control, Some(station.cid().0), boost_db)?;
        Some((position, self.free.ack_channel(subframes.end - 1)?))
    }
}
