//! What cells tell each other about mobiles.

use dot16_core::{Body, NodeId, Signalling, codec};
use serde::{Deserialize, Serialize};

use crate::mobiles::Context;

/// A message between cells, about one mobile.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Backhaul {
    /// Will you take it?
    Prepare,
    /// Yes: it shall range with this code, and this is what it would otherwise read from my broadcasts.
    Accept { cell_id: u8, code: u8, system: Vec<u8> },
    /// No.
    Refuse,
    /// It has turned up at `by`, which needs its context. Without a session, any context will do.
    Fetch { by: NodeId, session: Option<u8> },
    /// Its context, which the sender no longer holds.
    Context(Box<Context>),
    /// Nobody holds its context.
    Unknown,
    /// It is idle, and data waits for it.
    Page,
    /// It is not idle: I serve it, with another context.
    Served,
}

impl Backhaul {
    pub fn about(self, mobile: NodeId) -> Body {
        Body::Signalling(Signalling::Mobility(codec::encode(&(mobile, self)).into()))
    }

    pub fn read(bytes: &[u8]) -> Option<(NodeId, Self)> {
        codec::decode(bytes).ok()
    }
}
