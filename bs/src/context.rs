//! What follows a mobile from cell to cell, and waits for it while it is idle.

use std::collections::BTreeMap;

use bytes::Bytes;
use dot16_access::{BearerState, Connections, flow};
use dot16_core::{
    Dbm, DropReason, FlowId, FrameCount, FrameNumber, Generation, Marks, NodeId, Packet, Patience,
    Resequencer,
};
use dot16_mac::Cid;
use dot16_mac::message::FlowDirection;
use serde::{Deserialize, Serialize};

use crate::outbox::Outbox;

/// All that the network holds for one registered mobile. It is moved and never copied, so it has one owner.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Context {
    /// The mobile's own number for this registration, by which it claims the context.
    pub session: u8,
    /// The network's.
    pub generation: Generation,
    /// Whether its flows are set up, so that it can go on elsewhere.
    pub is_attached: bool,
    /// When a cell that held it last heard the mobile.
    pub last_seen: FrameNumber,
    /// The mobile's greatest power.
    pub max_power: Dbm,
    /// The flows whose reservations were refused.
    pub refused: Vec<FlowId>,
    pub connections: Connections,
    /// Downlink packets on their way into the connections.
    ingress: BTreeMap<FlowId, Resequencer>,
    /// The number of each uplink flow's next packet.
    egress: BTreeMap<FlowId, u64>,
    /// Frames for which a flow has waited for its ARQ state.
    transit_frames: u32,
}

impl Context {
    pub fn new(cid: Cid, now: FrameCount) -> Self {
        Self {
            session: 0,
            generation: Generation(now.0),
            is_attached: false,
            last_seen: now.number(),
            max_power: Dbm(0.0),
            refused: Vec::new(),
            connections: Connections::new(FlowDirection::Down, cid),
            ingress: BTreeMap::new(),
            egress: BTreeMap::new(),
            transit_frames: 0,
        }
    }

    /// Runs its timers. What is forwarded is waited for with `patience`.
    pub fn tick(&mut self, patience: Patience, out: &mut Outbox) {
        let is_in_transit = self.connections.in_transit().next().is_some();
        self.transit_frames = if is_in_transit { self.transit_frames + 1 } else { 0 };
        if !is_in_transit {
            self.ingress.values_mut().for_each(|order| order.tick(patience.frames()));
        }
        self.connections.tick();
        self.queue_packets(out);
    }

    /// Whether a flow's ARQ state was lost on its way here. Only a new registration mends that.
    pub fn is_broken(&self, patience: Patience) -> bool {
        self.transit_frames > patience.frames()
    }

    /// Whether downlink packets wait.
    pub fn has_data(&self) -> bool {
        self.connections.has_data() || self.ingress.values().any(|order| !order.is_empty())
    }

    /// Takes a downlink packet from the gateway or from the mobile's last cell.
    pub fn take_packet(&mut self, packet: Packet, out: &mut Outbox) {
        if packet.marks.generation != self.generation {
            out.discard(packet, DropReason::LinkLost);
        } else if let Err(late) = self.ingress.entry(packet.flow).or_default().take_in(packet) {
            let reason =
                if late.marks.frames_left.is_some() { DropReason::Deadline } else { DropReason::LinkLost };
            out.discard(late, reason);
        }
        self.queue_packets(out);
    }

    /// Moves downlink packets whose turn has come into their connections, and reports every drop.
    fn queue_packets(&mut self, out: &mut Outbox) {
        for (&flow, order) in &mut self.ingress {
            if self.connections.in_transit().any(|waiting| waiting == flow) {
                continue;
            }
            while let Some(packet) = order.pop() {
                if let Err(bytes) = self.connections.push(flow, packet.bytes, packet.marks.frames_left) {
                    out.dropped(flow, bytes, DropReason::NoRoute);
                }
            }
        }
        self.connections.take_dropped().into_iter().for_each(|notice| out.gateway(notice));
    }

    /// The sequence number after the last downlink packet that has had its turn.
    pub fn next_sequence(&self, flow: FlowId) -> u64 {
        self.ingress.get(&flow).map_or(0, Resequencer::next_sequence)
    }

    /// The next uplink packet for the gateway. There is none until the gateway has been told of the context.
    pub fn pop_packet(&mut self, mobile: NodeId) -> Option<Packet> {
        let (flow, bytes) = self.is_attached.then(|| self.connections.pop_packet())??;
        let sequence = self.egress.entry(flow).or_default();
        *sequence += 1;
        let (sequence, deadline) =
            (*sequence - 1, self.connections.flow(flow).and_then(flow::deadline_frames));
        Some(self.packet(mobile, flow, sequence, (bytes, deadline)))
    }

    fn packet(
        &self,
        mobile: NodeId,
        flow: FlowId,
        sequence: u64,
        (bytes, frames_left): (Bytes, Option<u32>),
    ) -> Packet {
        let service = self.connections.flow(flow);
        let marks = Marks {
            generation: self.generation,
            skipped: 0,
            tier: service.map(flow::class_of).unwrap_or_default().tier(),
            reserved_bps: service.and_then(|service| service.min_rate_bps).unwrap_or(0),
            frames_left,
        };
        Packet { mobile, flow, sequence, marks, bytes }
    }

    /// Takes out all that would make it slow to send to another cell: large ARQ states, and queued packets.
    pub fn unload(&mut self, mobile: NodeId, out: &mut Outbox) -> (Vec<BearerState>, Vec<Packet>) {
        self.queue_packets(out);
        let mut packets = Vec::new();
        for (flow, waiting) in self.connections.take_waiting() {
            let Some(order) = self.ingress.get_mut(&flow) else { continue };
            let (first, early) = (order.rewind(waiting.len() as u64), order.take_all());
            packets
                .extend((first..).zip(waiting).map(|(sequence, it)| self.packet(mobile, flow, sequence, it)));
            packets.extend(early);
        }
        (self.connections.take_large_states(), packets)
    }

    /// Forgets it, and reports the packets that are lost with it.
    pub fn close(self, reason: DropReason, out: &mut Outbox) {
        self.connections.close(reason).into_iter().for_each(|notice| out.gateway(notice));
        for mut order in self.ingress.into_values() {
            order.take_all().for_each(|packet| out.discard(packet, reason));
        }
    }
}
