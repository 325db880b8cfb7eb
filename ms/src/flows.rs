//! A mobile's connections, and the packets that pass between them and its application. They outlast any one link.

use std::collections::{BTreeMap, VecDeque};

use dot16_access::{Connections, Periodic, Receipts};
use dot16_core::config::{Allocation, Direction};
use dot16_core::{Body, DropReason, Event, FlowId, Marks, NodeId, Packet, Telemetry};
use dot16_mac::message::{FlowDirection, ServiceFlow};
use dot16_mac::{Cid, Message};

use crate::outbox::Outbox;

/// Packets that may wait for their flows to be set up.
const WAITING_PACKETS: usize = 1024;

/// What a signalling part wants done. [`Flows::carry_out`] does it, in order.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Action {
    Send(Message),
    Log(Event),
    /// Open the connection of a flow that the cell has granted.
    Open(ServiceFlow),
    /// Every flow is set up, so packets may go.
    StartService,
    /// Send ARQ feedback now, without waiting for its timer.
    AcknowledgeAll,
}

pub(crate) struct Flows {
    mobile: NodeId,
    /// `None` until it has a basic CID.
    connections: Option<Connections>,
    in_service: bool,
    /// Uplink packets that came before their flows were set up.
    waiting: VecDeque<Packet>,
    next_sequences: BTreeMap<FlowId, u64>,
}

impl Flows {
    pub fn new(mobile: NodeId) -> Self {
        Self {
            mobile,
            connections: None,
            in_service: false,
            waiting: VecDeque::new(),
            next_sequences: BTreeMap::new(),
        }
    }

    /// Starts afresh with management connections alone.
    pub fn begin(&mut self, basic: Cid, out: &mut Outbox) {
        self.close_connections(DropReason::LinkLost, out);
        self.connections = Some(Connections::new(FlowDirection::Up, basic));
    }

    /// Goes on as it is, in a cell that has its context.
    pub fn resume(&mut self, basic: Cid) {
        if let Some(connections) = &mut self.connections {
            connections.resume(basic);
        }
    }

    /// Drops what the connections have begun to send. The other packets wait for the next ones.
    pub fn close_connections(&mut self, reason: DropReason, out: &mut Outbox) {
        self.in_service = false;
        if let Some(mut connections) = self.connections.take() {
            for (flow, packets) in connections.take_waiting() {
                for (bytes, frames_left) in packets.into_iter().rev() {
                    let marks = Marks { frames_left, ..Marks::default() };
                    self.waiting.push_front(Packet { marks, ..Packet::new(self.mobile, flow, 0, bytes) });
                }
            }
            connections.close(reason).into_iter().for_each(|notice| out.gateway(notice));
        }
    }

    /// Drops every packet.
    pub fn close(mut self, reason: DropReason, out: &mut Outbox) {
        self.close_connections(reason, out);
        for Packet { flow, bytes, .. } in self.waiting {
            out.gateway(Body::Telemetry(Telemetry::Dropped { flow, bytes, reason }));
        }
    }

    /// Takes an uplink packet from the application.
    pub fn take_packet(&mut self, packet: Packet, out: &mut Outbox) {
        self.next_sequences.insert(packet.flow, packet.sequence.wrapping_add(1));
        self.queue(packet, out);
    }

    /// Counts frames against the deadlines of the packets that wait for their flows.
    pub fn age_waiting(&mut self, frames: u32) {
        self.waiting.iter_mut().for_each(|packet| packet.age(frames));
    }

    fn queue(&mut self, packet: Packet, out: &mut Outbox) {
        let flow = packet.flow;
        if let Some(connections) = self.connections.as_mut().filter(|_| self.in_service) {
            if let Err(bytes) = connections.push(flow, packet.bytes, packet.marks.frames_left) {
                out.gateway(Body::Telemetry(Telemetry::Dropped { flow, bytes, reason: DropReason::NoRoute }));
            }
        } else if self.waiting.len() < WAITING_PACKETS {
            self.waiting.push_back(packet);
        } else {
            out.gateway(Body::Telemetry(Telemetry::Dropped {
                flow,
                bytes: packet.bytes,
                reason: DropReason::QueueFull,
            }));
        }
    }

    /// `cell` is the one that messages go to.
    pub fn carry_out(&mut self, actions: Vec<Action>, cell: NodeId, out: &mut Outbox) {
        for action in actions {
            match (action, &mut self.connections) {
                (Action::Log(event), _) => out.event(event),
                (_, None) => {}
                (Action::Send(message), Some(connections)) => {
                    out.sent(&message, connections.send(&message), cell);
                }
                (Action::Open(flow), Some(connections)) => connections.open(flow),
                (Action::AcknowledgeAll, Some(connections)) => connections.flush_feedback(),
                (Action::StartService, Some(_)) => {
                    self.in_service = true;
                    for packet in std::mem::take(&mut self.waiting) {
                        self.queue(packet, out);
                    }
                }
            }
        }
    }

    /// Takes in the payload of a downlink burst.
    pub fn take_burst(&mut self, payload: &[u8]) {
        if let Some(connections) = &mut self.connections {
            connections.accept(payload);
        }
    }

    pub fn pop_message(&mut self) -> Option<(Cid, Message)> {
        self.connections.as_mut()?.pop_message()
    }

    /// HARQ is done with an uplink burst.
    pub fn settle(&mut self, receipts: &Receipts, delivered: bool) {
        if let Some(connections) = &mut self.connections {
            connections.settle(receipts, delivered);
        }
    }

    pub fn connections(&self) -> Option<&Connections> {
        self.connections.as_ref()
    }

    /// For filling uplink bursts.
    pub fn connections_mut(&mut self) -> Option<&mut Connections> {
        self.connections.as_mut()
    }

    pub fn periodic(&self, direction: Direction, kind: Allocation) -> Option<Periodic> {
        self.connections()?.periodic(direction, kind)
    }

    /// Whether anything waits to be sent.
    pub fn has_backlog(&self) -> bool {
        self.connections().is_some_and(|connections| connections.backlog() > 0)
    }

    /// Whether user data waits to be sent.
    pub fn has_data(&self) -> bool {
        self.connections().is_some_and(Connections::has_data)
    }

    /// Whether a message waits on the basic connection.
    pub fn has_basic_backlog(&self) -> bool {
        self.connections().is_some_and(Connections::has_basic_backlog)
    }

    /// Runs the connections' timers, and tells the gateway of deliveries, drops and greedy flows' backlogs.
    pub fn end_frame(&mut self, out: &mut Outbox) {
        let Some(connections) = &mut self.connections else { return };
        connections.tick();
        while let Some((flow, bytes)) = connections.pop_packet() {
            out.gateway(Body::Packet(Packet::new(self.mobile, flow, 0, bytes)));
        }
        connections.take_dropped().into_iter().for_each(|notice| out.gateway(notice));
        for (flow, queued_bytes) in connections.greedy_queues() {
            let next_sequence = self.next_sequences.get(&flow).copied().unwrap_or(0);
            out.gateway(Body::Telemetry(Telemetry::Backlog { flow, queued_bytes, next_sequence }));
        }
    }
}
