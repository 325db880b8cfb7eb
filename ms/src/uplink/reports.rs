//! Channel reports on the fast-feedback channels.

use dot16_access::{Air, Partition, Report};
use dot16_core::Db;
use dot16_phy::downlink::Reading;

use crate::phy::CellReceiver;

/// The effective downlink SINR of the last frame that was read.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct ChannelQuality {
    shared: Db,
    own_partition: Db,
    foreign_partitions: Db,
}

/// A report that falls in this frame.
pub(crate) struct DueReport {
    pub subframe: usize,
    pub channel: usize,
    pub sinr: Db,
    /// Whether it is of the partition that all cells share, and not of the cell's own.
    pub is_shared: bool,
}

/// Six more bits about bands or beams, on a channel of their own.
pub(crate) struct DueDetail {
    pub subframe: usize,
    pub channel: usize,
    pub bits: u8,
}

impl ChannelQuality {
    pub fn of(reading: &Reading) -> Self {
        Self {
            shared: Db::from_ratio(reading.effective_sinr),
            own_partition: Db::from_ratio(reading.own_effective_sinr),
            foreign_partitions: Db::from_ratio(reading.foreign_effective_sinr),
        }
    }

    pub fn shared(self) -> Db {
        self.shared
    }

    /// The report of the mobile with that feedback slot, if this frame is its turn.
    pub fn report(self, slot: u16, air: &Air, receiver: &CellReceiver) -> Option<DueReport> {
        let frame = receiver.tracker().frame().get();
        let (subframe, channel) = air.feedback.channel(slot, frame)?;
        let partition = air.reported_partition(frame);
        let sinr = match partition {
            Partition::Own => self.own_partition,
            Partition::Foreign => self.foreign_partitions,
            Partition::Shared | Partition::Subbands => self.shared,
        };
        Some(DueReport {
            subframe,
            channel,
            sinr: Db(Report::rounded(sinr.0)),
            is_shared: partition == Partition::Shared,
        })
    }
}

impl DueDetail {
    /// Those that go with this frame's report from that feedback slot, and those that a poll has asked for.
    pub fn all(slot: u16, air: &Air, receiver: &CellReceiver) -> Vec<Self> {
        let places = air.feedback.places(slot, receiver.tracker().frame().get());
        let details = if places.len() > 1 { receiver.details() } else { Vec::new() };
        let reported =
            places.skip(1).zip(details).map(|(place, detail)| (air.feedback.at(place), detail.to_bits()));
        let polled =
            receiver.polled().iter().filter_map(|&(place, bits)| Some((air.polled_channel(place)?, bits)));
        reported.chain(polled).map(|((subframe, channel), bits)| Self { subframe, channel, bits }).collect()
    }
}
