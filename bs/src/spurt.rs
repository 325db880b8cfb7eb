//! Tells a periodic flow's talk spurts from its silences, by the spacing of its packets.

use dot16_access::Periodic;
use dot16_mac::SEQUENCED_PDU_OVERHEAD;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Spurt {
    /// The frames of the last two packets, the later first.
    seen: [Option<u32>; 2],
    /// The room that the largest packet so far takes in a burst.
    pub bytes: usize,
    last_is_full: bool,
}

impl Spurt {
    pub fn see(&mut self, frame: u32, packet_bytes: usize) {
        let bytes = packet_bytes + SEQUENCED_PDU_OVERHEAD;
        (self.seen, self.bytes) = ([Some(frame), self.seen[0]], self.bytes.max(bytes));
        self.last_is_full = bytes == self.bytes;
    }

    /// Whether the latest packet came on the heels of another.
    pub fn is_on(&self, frame: u32, periodic: Periodic) -> bool {
        self.last_is_full && is_recent(self.seen[1], frame, periodic)
    }

    /// Whether another packet now would come on the heels of the latest.
    pub fn may_go_on(&self, frame: u32, periodic: Periodic) -> bool {
        self.last_is_full && is_recent(self.seen[0], frame, periodic)
    }
}

fn is_recent(seen: Option<u32>, frame: u32, periodic: Periodic) -> bool {
    seen.is_some_and(|seen| frame - seen <= 2 * u32::from(periodic.period))
}
