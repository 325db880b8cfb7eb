//! What a parent keeps of one relay, whatever groups it is in: its tunnel, and the load on that.

use dot16_core::{Body, DropReason, NodeId, Payload, Relayed, Signalling};
use dot16_mac::Message;
use dot16_mac::message::RngReq;
use dot16_phy::aas::PREAMBLES;
use dot16_relay_link::{Arrival, Outbox, Tunnel};

use super::load::{Load, Need};
use super::table::Preamble;

/// A relay's number in the zone, from the group that it entered and its preamble there.
pub(super) type RelayNumber = u8;

pub(super) fn relay_number(group: u8, preamble: Preamble) -> RelayNumber {
    group * PREAMBLES as u8 + preamble
}

/// The group that a relay entered, and its preamble there.
pub(super) fn home_of(number: RelayNumber) -> (usize, Preamble) {
    (usize::from(number) / PREAMBLES, number % PREAMBLES as u8)
}

pub(super) struct Station {
    tunnel: Tunnel,
    dl_load: Load,
    ul_load: Load,
}

impl Station {
    pub fn new(tunnel: Tunnel) -> Self {
        Self { tunnel, dl_load: Load::default(), ul_load: Load::default() }
    }

    pub fn tunnel(&self) -> &Tunnel {
        &self.tunnel
    }

    pub fn tunnel_mut(&mut self) -> &mut Tunnel {
        &mut self.tunnel
    }

    pub fn need(&self) -> Need {
        Need { down: self.dl_load.bytes(), up: self.ul_load.bytes() }
    }

    /// Queues mail from `peer` for the relay, unless it is for the parent to act on.
    pub fn push(&mut self, peer: NodeId, payload: &Payload, outbox: &mut Outbox) {
        if let Payload::Signalling(Signalling::Redirect(mobile, cell)) = *payload {
            let packets = self.tunnel.take_for(mobile);
            return packets.into_iter().for_each(|it| outbox.mail(cell, Body::Packet(it)));
        }
        self.dl_load.offer(self.tunnel.push(peer, payload.clone()));
    }

    /// The relay has asked for the bandwidth for so many bytes.
    pub fn handle_request(&mut self, bytes: u32) {
        self.ul_load.set_backlog(bytes as usize);
    }

    /// Takes in a decoded uplink burst.
    pub fn accept(&mut self, pdus: &[u8]) {
        self.ul_load.offer(self.tunnel.accept(pdus));
    }

    /// Passes on the mail that has come up from the relay `id`, and brings the load up to date.
    /// Returns the RNG_REQs that have come.
    pub fn end_uplink(&mut self, id: Option<NodeId>, outbox: &mut Outbox) -> Vec<RngReq> {
        let mut requests = Vec::new();
        while let Some(arrival) = self.tunnel.pop() {
            match (arrival, id) {
                (Arrival::Message(Message::RngReq(request)), _) => requests.push(request),
                (Arrival::Backlog(bytes), _) => self.handle_request(bytes),
                (Arrival::Mail(destination, payload), Some(source)) => {
                    outbox.mail(destination, Body::Relayed(Relayed { source, destination, payload }));
                }
                _ => {}
            }
        }
        outbox.report(self.tunnel.take_dropped());
        self.dl_load.set_backlog(self.tunnel.backlog());
        self.ul_load.deduct_offered();
        self.dl_load.end_frame();
        self.ul_load.end_frame();
        requests
    }

    /// Reports the packets that its tunnel held.
    pub fn close(self, cause: DropReason, outbox: &mut Outbox) {
        outbox.report(self.tunnel.close(cause));
    }
}
