//! What follows a mobile from cell to cell, and waits for it while it is idle.

use dot16_access::Connections;
use dot16_core::{Dbm, DropReason};
use dot16_mac::Cid;
use dot16_mac::message::FlowDirection;
use serde::{Deserialize, Serialize};

use super::ingress::Ingress;
use crate::outbox::Outbox;

/// All that the network holds for one registered mobile. It lives in one cell at a time.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Context {
    /// The mobile's number for this registration, which tells a context from a stale one.
    pub session: u8,
    /// Whether its flows are set up, so that it can go on elsewhere.
    pub is_attached: bool,
    /// The mobile's greatest power.
    pub max_power: Dbm,
    pub connections: Connections,
    pub ingress: Ingress,
}

impl Context {
    pub fn new(cid: Cid) -> Self {
        Self {
            session: 0,
            is_attached: false,
            max_power: Dbm(0.0),
            connections: Connections::new(FlowDirection::Down, cid),
            ingress: Ingress::default(),
        }
    }

    /// Moves downlink packets whose turn has come into their connections, and reports every drop.
    pub fn queue_packets(&mut self, out: &mut Outbox) {
        while let Some((flow, bytes)) = self.ingress.pop() {
            if let Err(bytes) = self.connections.push(flow, bytes) {
                out.dropped(flow, bytes, DropReason::NoRoute);
            }
        }
        self.connections.take_dropped().into_iter().for_each(|notice| out.gateway(notice));
    }

    /// Forgets it, and reports the packets that are lost with it.
    pub fn close(self, reason: DropReason, out: &mut Outbox) {
        self.connections.close(reason).into_iter().for_each(|notice| out.gateway(notice));
        self.ingress.drain().for_each(|(flow, bytes)| out.dropped(flow, bytes, reason));
    }
}
