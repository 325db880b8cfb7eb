//! One persistent allocation, in either direction.

use dot16_access::{Periodic, Placement};
use dot16_core::FrameCount;
use dot16_fec::Mcs;

/// Empty assignments sent before the mobile is left to drop the allocation by itself.
pub(super) const ENDINGS: u8 = 4;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    /// The mobile may not have the IE.
    Offered,
    Held,
    /// The empty assignment has been sent so often, and is due again if `due`.
    Ending {
        sent: u8,
        due: bool,
    },
}

#[derive(Debug, Clone)]
pub(super) struct Persistent {
    pub placement: Placement,
    pub mcs: Mcs,
    /// The uplink ACK channel, or the DLACKCH index.
    pub channel: u8,
    /// The AI_SN of its IE, and the occurrences since.
    pub ai_sn: bool,
    pub occurrence: u32,
    /// The frame of the next occurrence.
    next: FrameCount,
    pub state: State,
}

impl Persistent {
    pub fn offer(placement: Placement, mcs: Mcs, channel: u8, ai_sn: bool, next: FrameCount) -> Self {
        Self { placement, mcs, channel, ai_sn, occurrence: 0, next, state: State::Offered }
    }

    pub fn is_ending(&self) -> bool {
        matches!(self.state, State::Ending { .. })
    }

    /// Has the empty assignment sent, or sent again.
    pub fn end(&mut self) {
        let sent = if let State::Ending { sent, .. } = self.state { sent } else { 0 };
        self.state = State::Ending { sent, due: true };
    }

    /// Has it offered again, perhaps elsewhere, once the allocations that stay have their places.
    pub fn offer_again(&mut self, now: FrameCount) {
        self.state = State::Offered;
        self.next = now;
    }

    pub fn is_offer_due(&self, now: FrameCount) -> bool {
        self.state == State::Offered && self.next <= now
    }

    /// Says whether an occurrence falls in this frame, and moves on to the next if so.
    pub fn occurs(&mut self, now: FrameCount, periodic: Periodic) -> bool {
        let occurs = now >= self.next;
        if occurs {
            self.next = now + u32::from(periodic.period);
            self.occurrence += 1;
        }
        occurs
    }
}
