//! What another cell has sent behind a context, and has come before it. In a relay zone it takes another connection,
//! and so overtakes a context that must be sent again.

use dot16_access::BearerState;
use dot16_core::{DropReason, FrameCount, Generation, NodeId, Packet};

use crate::backhaul::Backhaul;
use crate::outbox::Outbox;

pub(super) enum Early {
    Packet(Packet),
    State(Generation, Box<BearerState>),
}

/// Each with its mobile, and the frame in which it came.
#[derive(Default)]
pub(super) struct EarlyMail(Vec<(NodeId, FrameCount, Early)>);

impl EarlyMail {
    pub fn keep(&mut self, mobile: NodeId, early: Early, now: FrameCount) {
        self.0.push((mobile, now, early));
    }

    pub fn take_for(&mut self, mobile: NodeId) -> Vec<Early> {
        self.0.extract_if(.., |(owner, ..)| *owner == mobile).map(|(.., early)| early).collect()
    }

    /// Gives up what came in a frame that `is_overdue`.
    pub fn give_up(&mut self, is_overdue: impl Fn(FrameCount) -> bool, reason: DropReason, out: &mut Outbox) {
        for (.., early) in self.0.extract_if(.., |(_, came, _)| is_overdue(*came)) {
            match early {
                Early::Packet(packet) => out.discard(packet, reason),
                Early::State(generation, state) => Backhaul::State(generation, state).discard(reason, out),
            }
        }
    }
}
