//! Tells a periodic flow's talk spurts from its silences, by the spacing of its packets.

use dot16_access::Periodic;
use dot16_core::FrameCount;
use dot16_mac::SEQUENCED_PDU_OVERHEAD;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Spurt {
    latest: Option<FrameCount>,
    before_latest: Option<FrameCount>,
    bytes: usize,
    latest_is_full: bool,
}

impl Spurt {
    pub fn see(&mut self, now: FrameCount, packet_bytes: usize) {
        let bytes = packet_bytes + SEQUENCED_PDU_OVERHEAD;
        self.before_latest = self.latest.replace(now);
        self.bytes = self.bytes.max(bytes);
        self.latest_is_full = bytes == self.bytes;
    }

    /// The room that the largest packet so far takes in a burst.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Whether the latest packet came on the heels of another.
    pub fn is_on(&self, now: FrameCount, periodic: Periodic) -> bool {
        self.latest_is_full && is_recent(self.before_latest, now, periodic)
    }

    /// Whether another packet now would come on the heels of the latest.
    pub fn may_go_on(&self, now: FrameCount, periodic: Periodic) -> bool {
        self.latest_is_full && is_recent(self.latest, now, periodic)
    }
}

fn is_recent(seen: Option<FrameCount>, now: FrameCount, periodic: Periodic) -> bool {
    seen.is_some_and(|seen| now.since(seen) <= 2 * u32::from(periodic.period))
}
