//! What cells tell each other about mobiles.

use dot16_access::BearerState;
use dot16_core::{Body, DropReason, FrameNumber, Generation, NodeId, Signalling, codec};
use serde::{Deserialize, Serialize};

use crate::context::Context;
use crate::outbox::Outbox;

/// A message between cells, about one mobile.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Backhaul {
    /// Will you take it?
    Prepare { session: u8 },
    /// Yes: it shall range with this code, or else with a shared one, and this is what it would otherwise read
    /// from my broadcasts.
    Accept { cell_id: u8, code: Option<u8>, system: Vec<u8> },
    /// Yes, once a code is free.
    Queued,
    /// No: I am full.
    Refuse,
    /// It has turned up at a cell that needs its context.
    Fetch(Fetch),
    /// Its context, which the sender no longer holds. Large ARQ states and queued packets follow.
    Context(Box<Context>),
    /// One of those states.
    State(Generation, Box<BearerState>),
    /// Nobody holds its context.
    Unknown,
    /// It is idle, and data waits for it.
    Page,
}

/// A request for a context. It follows the context from cell to cell.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Fetch {
    pub by: NodeId,
    pub session: u8,
    /// When `by` heard the mobile. A holder that has heard it since then keeps the context.
    pub seen: FrameNumber,
}

impl Backhaul {
    pub fn about(self, mobile: NodeId) -> Body {
        let signalling =
            if matches!(self, Self::State(..)) { Signalling::Transfer } else { Signalling::Mobility };
        Body::Signalling(signalling(codec::encode(&(mobile, self)).into()))
    }

    pub fn read(bytes: &[u8]) -> Option<(NodeId, Self)> {
        codec::decode(bytes).ok()
    }

    /// Nobody can take it. Reports the packets that it holds.
    pub fn discard(self, reason: DropReason, out: &mut Outbox) {
        match self {
            Self::Context(context) => context.close(reason, out),
            Self::State(_, state) => state.close(reason).into_iter().for_each(|notice| out.gateway(notice)),
            _ => {}
        }
    }
}
