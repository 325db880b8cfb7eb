//! A mobile's registration with the network, and its flows. It outlasts any one link.

use std::collections::{BTreeMap, VecDeque};

use dot16_access::{Connections, Periodic, Receipts};
use dot16_core::config::{Allocation, Direction, FlowConfig, MobileConfig};
use dot16_core::{Body, DropReason, Event, FlowId, NodeId, Packet};
use dot16_dsp::{Rng, Sample};
use dot16_mac::message::{
    Capabilities, Confirmation, FlowAck, FlowDirection, FlowRequest, Paging, RegReq, Scheduling, ServiceFlow,
};
use dot16_mac::{Cid, Message};
use rand::Rng as _;

use crate::log::Log;

/// Frames after which a request is sent again, and how often.
const RETRY_FRAMES: u32 = 60;
const TRIES: u8 = 5;
/// Packets that may wait for their flows to be set up.
const WAITING_PACKETS: usize = 1024;

pub(crate) struct Session {
    /// Tells this registration's context from an earlier one's.
    pub number: u8,
    /// The cell that holds its context, as far as it knows.
    pub home: Option<NodeId>,
    pub connections: Option<Connections>,
    pub is_idle: bool,
    pub paging: Paging,
    mobile: NodeId,
    capabilities: Capabilities,
    flows: Vec<ServiceFlow>,
    stage: Stage,
    /// Frames until the stage's requests are sent again, and how often they have been.
    retry_in: u32,
    tries: u8,
    /// Whether it has lost a link since it was last in service.
    was_lost: bool,
    waiting: VecDeque<Packet>,
    next_sequences: BTreeMap<FlowId, u32>,
}

/// Which answer it waits for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Stage {
    Ranging,
    Capabilities,
    Registration,
    Flows,
    Attached,
}

impl Session {
    pub fn new(config: &MobileConfig, rng: &mut Rng) -> Self {
        let samples_per_ms = Sample::from(config.front_end.sample_rate() / 1000);
        Self {
            number: rng.random(),
            home: None,
            connections: None,
            is_idle: false,
            paging: Paging::default(),
            mobile: config.id,
            capabilities: Capabilities {
                enhanced_ul_ack: config.enhanced_ul_ack,
                max_power_half_dbm: Some((2.0 * config.power_dbm).round() as i8),
                profile: Vec::new(),
            },
            flows: config.flows.iter().map(|flow| service_flow(flow, samples_per_ms)).collect(),
            stage: Stage::Ranging,
            retry_in: 0,
            tries: 0,
            was_lost: false,
            waiting: VecDeque::new(),
            next_sequences: BTreeMap::new(),
        }
    }

    /// Whether its flows are set up, here or in the cell that it has lost.
    pub fn is_attached(&self) -> bool {
        self.stage == Stage::Attached
    }

    pub fn backlog(&self) -> usize {
        self.connections.as_ref().map_or(0, Connections::backlog)
    }

    pub fn periodic(&self, direction: Direction, kind: Allocation) -> Option<Periodic> {
        self.connections.as_ref()?.periodic(direction, kind)
    }

    /// Whether it has something to ask bandwidth for. A periodic flow `is_covered` while grants come unasked.
    pub fn needs_grant(&self, is_covered: bool) -> bool {
        self.connections
            .as_ref()
            .is_some_and(|c| c.backlog() > if is_covered { c.periodic_backlog() } else { 0 })
    }

    pub fn send(&mut self, message: &Message, cell: NodeId, log: &mut Log) {
        if let Some(connections) = &mut self.connections {
            log.sent(message, connections.send(message), cell);
        }
    }

    pub fn settle(&mut self, receipts: &Receipts, delivered: bool) {
        self.connections.iter_mut().for_each(|connections| connections.settle(receipts, delivered));
    }

    pub fn take_burst(&mut self, payload: &[u8]) {
        self.connections.iter_mut().for_each(|connections| drop(connections.accept(payload)));
    }

    /// Takes an uplink packet from the application.
    pub fn take_packet(&mut self, packet: Packet, log: &mut Log) {
        self.next_sequences.insert(packet.flow, packet.sequence.wrapping_add(1));
        let (flow, refusal) = (
            packet.flow,
            match &mut self.connections {
                Some(connections) if self.stage == Stage::Attached => connections
                    .push(packet.flow, packet.bytes)
                    .err()
                    .map(|bytes| (bytes, DropReason::NoRoute)),
                _ if self.waiting.len() >= WAITING_PACKETS => Some((packet.bytes, DropReason::QueueFull)),
                _ => return self.waiting.push_back(packet),
            },
        );
        if let Some((bytes, reason)) = refusal {
            log.gateway(Body::Dropped { flow, bytes, reason });
        }
    }

    /// Registers afresh, with a new CID.
    pub fn begin(&mut self, cell: NodeId, cid: Cid, log: &mut Log) {
        self.close_connections(DropReason::LinkLost, log);
        self.connections = Some(Connections::new(FlowDirection::Up, cid));
        (self.number, self.home) = (self.number.wrapping_add(1), Some(cell));
        (self.is_idle, self.was_lost) = (false, false);
        self.enter(Stage::Capabilities, cell, log);
    }

    /// Goes on with its flows as they are, in a cell that has their context.
    pub fn resume(&mut self, cell: NodeId, cid: Cid, log: &mut Log) {
        self.connections.iter_mut().for_each(|connections| connections.resume(cid));
        self.home = Some(cell);
        if std::mem::take(&mut self.is_idle) {
            log.event(Event::Resumed { cell });
        } else if self.was_lost {
            log.event(Event::Registered { cell });
            log.event(Event::Connected { cell });
        }
        self.was_lost = false;
    }

    /// Only a complete registration can be taken to another cell.
    pub fn lose_link(&mut self, log: &mut Log) {
        self.was_lost = true;
        if !self.is_attached() {
            self.close_connections(DropReason::LinkLost, log);
        }
    }

    pub fn close(&mut self, reason: DropReason, log: &mut Log) {
        self.close_connections(reason, log);
        for Packet { flow, bytes, .. } in self.waiting.drain(..) {
            log.gateway(Body::Dropped { flow, bytes, reason });
        }
    }

    fn close_connections(&mut self, reason: DropReason, log: &mut Log) {
        self.stage = Stage::Ranging;
        self.connections
            .take()
            .into_iter()
            .flat_map(|c| c.close(reason))
            .for_each(|notice| log.gateway(notice));
    }

    fn enter(&mut self, stage: Stage, cell: NodeId, log: &mut Log) {
        (self.stage, self.tries) = (stage, 0);
        self.request(cell, log);
    }

    /// Sends whatever the stage waits for an answer to.
    fn request(&mut self, cell: NodeId, log: &mut Log) {
        (self.retry_in, self.tries) = (RETRY_FRAMES, self.tries + 1);
        let requests = match self.stage {
            Stage::Capabilities => vec![Message::SbcReq(self.capabilities.clone())],
            Stage::Registration => {
                let [high, low] = (self.flows.len() as u16).to_be_bytes();
                vec![Message::RegReq(RegReq { profile: vec![self.number, high, low] })]
            }
            Stage::Flows => self.unopened().map(Message::DsaReq).collect(),
            Stage::Ranging | Stage::Attached => Vec::new(),
        };
        requests.iter().for_each(|request| self.send(request, cell, log));
    }

    fn unopened(&self) -> impl Iterator<Item = FlowRequest> {
        let open = self.connections.as_ref().map_or(&[][..], Connections::flows);
        let unopened =
            self.flows.iter().enumerate().filter(|(_, flow)| open.iter().all(|open| open.sfid != flow.sfid));
        unopened.map(|(index, flow)| FlowRequest { transaction: index as u16, flow: flow.clone() })
    }

    pub fn retry(&mut self, cell: NodeId, log: &mut Log) -> Result<(), &'static str> {
        self.retry_in = self.retry_in.saturating_sub(1);
        match self.stage {
            Stage::Ranging | Stage::Attached => {}
            _ if self.retry_in > 0 => {}
            _ if self.tries >= TRIES => return Err("its cell does not answer its requests"),
            _ => self.request(cell, log),
        }
        Ok(())
    }

    /// Takes in a response of SBC, REG or DSA. Fails if it is a refusal.
    pub fn register(&mut self, message: &Message, cell: NodeId, log: &mut Log) -> Result<(), &'static str> {
        match (message, self.stage) {
            (Message::SbcRsp(settled), Stage::Capabilities)
                if self.capabilities.enhanced_ul_ack && !settled.enhanced_ul_ack =>
            {
                return Err("the cell lacks the enhanced UL ACK channel");
            }
            (Message::SbcRsp(_), Stage::Capabilities) => self.enter(Stage::Registration, cell, log),
            (Message::RegRsp(response), Stage::Registration) if response.refused => {
                return Err("the cell refused to register it");
            }
            (Message::RegRsp(_), Stage::Registration) => {
                log.event(Event::Registered { cell });
                self.enter(Stage::Flows, cell, log);
            }
            (Message::DsaRsp(response), Stage::Flows | Stage::Attached) => {
                let granted = response.flow.clone().filter(|_| response.confirmation == Confirmation::Ok);
                let granted = granted.ok_or("the cell refused a flow")?;
                self.connections.iter_mut().for_each(|connections| connections.open(granted.clone()));
                let ack = FlowAck { transaction: response.transaction, confirmation: Confirmation::Ok };
                self.send(&Message::DsaAck(ack), cell, log);
                self.retry_in = RETRY_FRAMES;
            }
            _ => {}
        }
        if self.stage == Stage::Flows && self.unopened().next().is_none() {
            self.stage = Stage::Attached;
            log.event(Event::Connected { cell });
            std::mem::take(&mut self.waiting).into_iter().for_each(|packet| self.take_packet(packet, log));
        }
        Ok(())
    }

    /// Runs the connections' timers, and tells the gateway of deliveries, drops and greedy flows' backlogs.
    pub fn end_frame(&mut self, log: &mut Log) {
        let Some(connections) = &mut self.connections else { return };
        connections.tick();
        while let Some((flow, bytes)) = connections.pop_packet() {
            log.gateway(Body::Packet(Packet { mobile: self.mobile, flow, sequence: 0, bytes }));
        }
        connections.take_dropped().into_iter().for_each(|notice| log.gateway(notice));
        for (flow, queued_bytes) in connections.greedy_queues() {
            let next_sequence = self.next_sequences.get(&flow).copied().unwrap_or(0);
            log.gateway(Body::Backlog { flow, queued_bytes, next_sequence });
        }
    }
}

fn service_flow(flow: &FlowConfig, samples_per_ms: Sample) -> ServiceFlow {
    ServiceFlow {
        sfid: flow.id.0,
        direction: if flow.direction == Direction::Up { FlowDirection::Up } else { FlowDirection::Down },
        cid: None,
        rate_bps: flow.rate_bps,
        max_latency_ms: flow.deadline.map(|deadline| (deadline / samples_per_ms) as u32),
        scheduling: if flow.deadline.is_some() { Scheduling::RealTime } else { Scheduling::BestEffort },
        // The cell chooses the size.
        arq_block_bytes: flow.arq.then_some(u16::MAX >> 6),
        profile: Periodic::for_voice(flow.allocation).map(Periodic::to_bytes).unwrap_or_default(),
    }
}
