//! What follows a mobile from cell to cell, and waits for it while it is idle.

use dot16_access::Connections;
use dot16_core::DropReason;
use dot16_mac::Cid;
use dot16_mac::message::FlowDirection;
use serde::{Deserialize, Serialize};

use crate::ingress::Ingress;
use crate::log::Log;

/// All that the network holds for one registered mobile. It lives in one cell at a time.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Context {
    /// The mobile's number for this registration, which tells a context from a stale one.
    pub session: u8,
    /// Whether its flows are set up, so that it can go on elsewhere.
    pub is_attached: bool,
    /// The mobile's greatest power.
    pub max_power_dbm: f32,
    pub connections: Connections,
    pub ingress: Ingress,
}

impl Context {
    pub fn new(cid: Cid) -> Self {
        Self {
            session: 0,
            is_attached: false,
            max_power_dbm: 0.0,
            connections: Connections::new(FlowDirection::Down, cid),
            ingress: Ingress::default(),
        }
    }

    /// Moves downlink packets whose turn has come into their connections, and reports every drop.
    pub fn queue_packets(&mut self, log: &mut Log) {
        while let Some((flow, bytes)) = self.ingress.pop() {
            if let Err(bytes) = self.connections.push(flow, bytes) {
                log.dropped(flow, bytes, DropReason::NoRoute);
            }
        }
        self.connections.take_dropped().into_iter().for_each(|notice| log.gateway(notice));
    }

    /// Forgets it, and reports the packets that are lost with it.
    pub fn close(self, reason: DropReason, log: &mut Log) {
        self.connections.close(reason).into_iter().for_each(|notice| log.gateway(notice));
        self.ingress.drain().for_each(|(flow, bytes)| log.dropped(flow, bytes, reason));
    }
}
