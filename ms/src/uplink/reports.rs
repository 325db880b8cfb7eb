//! Channel reports on the fast-feedback channels.

use dot16_access::{Air, Report};
use dot16_core::Db;
use dot16_phy::downlink::Reading;

use crate::phy::CellReceiver;

/// The effective downlink SINR of the last frame that was read.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct ChannelQuality {
    shared: Db,
    own_partition: Db,
}

/// A report that falls in this frame.
pub(crate) struct DueReport {
    pub subframe: usize,
    pub channel: usize,
    pub sinr: Db,
    /// Whether it is of the partition that all cells share, and not of the cell's own.
    pub is_shared: bool,
    pub details: Vec<DueDetail>,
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
        }
    }

    pub fn shared(self) -> Db {
        self.shared
    }

    /// The report of the mobile with that feedback slot, if this frame is its turn.
    pub fn report(self, slot: u16, air: &Air, receiver: &CellReceiver) -> Option<DueReport> {
        let frame = receiver.tracker().frame().get();
        let (subframe, channel) = air.feedback.channel(slot, frame)?;
        let mut details = Vec::new();
        if air.feedback.details > 0 {
            let measured = receiver.details(as_reported(self.shared), frame / air.feedback.period);
            for ((subframe, channel), detail) in air.feedback.detail_channels(slot, frame).zip(measured) {
                details.push(DueDetail { subframe, channel, bits: detail.to_bits() });
            }
        }
        let is_shared = !air.reports_own_partition(frame);
        let sinr = as_reported(if is_shared { self.shared } else { self.own_partition });
        Some(DueReport { subframe, channel, sinr, is_shared, details })
    }
}

/// An SINR as the cell will read it.
fn as_reported(sinr: Db) -> Db {
    Db(Report::from_bits(Report { sinr_db: sinr.0, request: false }.to_bits()).sinr_db)
}
