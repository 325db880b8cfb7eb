//! Where packets enter and leave the network, and which cell serves each mobile.

use std::collections::BTreeMap;
use std::ops::Range;

use bytes::Bytes;
use dot16_core::config::{Direction, FlowConfig};
use dot16_core::{Body, DropReason, FlowId, NodeId, Output, Packet};
use dot16_dsp::Sample;
use dot16_scenario::{Flow, Plan, Traffic};

use crate::traffic::{Ledger, Loss, Source};

pub(crate) struct Gateway {
    pub streams: Vec<ActiveFlow>,
    /// By cell and mobile.
    pub service: BTreeMap<(NodeId, NodeId), Service>,
    /// Delivered packets that came from outside, and go back there.
    pub outside: Vec<(FlowId, Bytes)>,
    /// The place in `streams` of each connection, replies included.
    connections: BTreeMap<FlowId, usize>,
    /// The cell that serves each mobile, and since when.
    routes: BTreeMap<NodeId, (NodeId, Sample)>,
}

/// A flow under way.
pub(crate) struct ActiveFlow {
    pub flow: Flow,
    pub ledger: Ledger,
    source: Source,
    /// Whether the mobile has connected since it was last powered on.
    ready: bool,
    /// When it began, unless it waits for its mobile.
    began: Option<Sample>,
    /// How long it ran before that.
    ran: Sample,
    /// The next [`Packet::sequence`], by direction.
    sequences: [u32; 2],
}

/// What one cell has done for one mobile.
#[derive(Default)]
pub(crate) struct Service {
    /// Payload delivered, by direction; `None` if none was offered.
    pub bytes: [Option<u64>; 2],
    /// How long the cell served it, but for a present stay.
    stayed: Sample,
}

impl ActiveFlow {
    /// How long it has run by `now`.
    pub fn ran(&self, now: Sample) -> Sample {
        let end = self.flow.stop.map_or(now, |stop| stop.min(now));
        self.ran + self.began.map_or(0, |began| (end - began).max(0))
    }
}

impl Gateway {
    pub fn new(plan: &Plan) -> Self {
        let stream = |flow: &Flow| ActiveFlow {
            flow: flow.clone(),
            ledger: Ledger::new(plan, flow),
            source: Source::new(plan, flow),
            ready: false,
            began: None,
            ran: 0,
            sequences: [0; 2],
        };
        let connections = plan.flows.iter().enumerate().flat_map(|(index, flow)| {
            std::iter::once(&flow.config).chain(&flow.reply).map(move |config| (config.id, index))
        });
        Self {
            streams: plan.flows.iter().map(stream).collect(),
            service: BTreeMap::new(),
            outside: Vec::new(),
            connections: connections.collect(),
            routes: BTreeMap::new(),
        }
    }

    pub fn route(&self, mobile: NodeId) -> Option<NodeId> {
        self.routes.get(&mobile).map(|&(cell, _)| cell)
    }

    /// How long `cell` has served `mobile` by `now`.
    pub fn stayed(&self, cell: NodeId, mobile: NodeId, now: Sample) -> Sample {
        let present =
            self.routes.get(&mobile).filter(|route| route.0 == cell).map_or(0, |route| now - route.1);
        present + self.service.get(&(cell, mobile)).map_or(0, |service| service.stayed)
    }

    pub fn attach(&mut self, cell: NodeId, mobile: NodeId, at: Sample) {
        if let Some(old) = self.route(mobile) {
            self.detach(old, mobile, at);
        }
        self.routes.insert(mobile, (cell, at));
    }

    pub fn detach(&mut self, cell: NodeId, mobile: NodeId, at: Sample) {
        if self.route(mobile) == Some(cell) {
            self.service.entry((cell, mobile)).or_default().stayed = self.stayed(cell, mobile, at);
            self.routes.remove(&mobile);
        }
    }

    /// Lets a mobile's flows begin. Full-buffer flows that had begun forget the queue that they filled.
    pub fn connected(&mut self, mobile: NodeId, at: Sample) {
        for stream in self.streams.iter_mut().filter(|stream| stream.flow.mobile == mobile) {
            stream.ready = true;
            if let (Some(began), Traffic::FullBuffer) = (stream.began, &stream.flow.traffic) {
                stream.source.begin(at.max(began));
            }
        }
    }

    /// Pauses the flows of a node that is off or gone, and forgets the routes to and through it.
    pub fn stopped(&mut self, node: NodeId, at: Sample) {
        for stream in self.streams.iter_mut().filter(|stream| stream.flow.mobile == node) {
            (stream.ran, stream.began, stream.ready) = (stream.ran(at), None, false);
        }
        let routes = self.routes.iter().map(|(&mobile, &(cell, _))| (cell, mobile));
        for (cell, mobile) in
            routes.filter(|&(cell, mobile)| cell == node || mobile == node).collect::<Vec<_>>()
        {
            self.detach(cell, mobile, at);
        }
    }

    /// Takes a packet that has crossed the network and was handed over by `from`. A ping is answered at `now`.
    pub fn arrive(&mut self, from: NodeId, at: Sample, packet: Packet, now: Sample, out: &mut Output) {
        let Some(&index) = self.connections.get(&packet.flow) else { return };
        let stream = &mut self.streams[index];
        let mobile = stream.flow.mobile;
        if let Some(reply) = stream.flow.reply.clone().filter(|reply| reply.id != packet.flow) {
            self.credit(from, mobile, packet.bytes.len());
            self.hand_in(index, &reply, now, packet.bytes, out);
        } else if stream.ledger.arrive(at, &packet.bytes) {
            if stream.flow.traffic == Traffic::Ip {
                self.outside.push((packet.flow, packet.bytes.clone()));
            }
            self.credit(from, mobile, packet.bytes.len());
        }
    }

    pub fn dropped(&mut self, flow: FlowId, bytes: &[u8], reason: DropReason) {
        if let Some(&index) = self.connections.get(&flow) {
            self.streams[index].ledger.lose(bytes, Loss::Dropped(reason));
        }
    }

    pub fn backlog(&mut self, from: NodeId, at: Sample, flow: FlowId, queued_bytes: u32, next_sequence: u32) {
        let Some(&index) = self.connections.get(&flow) else { return };
        let mobile = self.streams[index].flow.mobile;
        if from == mobile || Some(from) == self.route(mobile) {
            self.streams[index].source.backlog(at, queued_bytes, next_sequence);
        }
    }

    /// Sends a packet from outside, unless its flow is not running.
    pub fn inject(&mut self, flow: FlowId, at: Sample, bytes: Bytes, out: &mut Output) {
        let Some(&index) = self.connections.get(&flow) else { return };
        let ActiveFlow { flow, began, .. } = &self.streams[index];
        if flow.traffic == Traffic::Ip
            && began.is_some_and(|began| began <= at)
            && flow.stop.is_none_or(|stop| at < stop)
        {
            self.send(index, at, bytes, out);
        }
    }

    /// Sends what the flows have for a round.
    pub fn generate(&mut self, span: &Range<Sample>, out: &mut Output) {
        for index in 0..self.streams.len() {
            let stream = &mut self.streams[index];
            stream.ledger.expire(span.start);
            let is_routed = self.routes.contains_key(&stream.flow.mobile);
            if stream.began.is_none() && stream.ready && is_routed && stream.flow.start < span.end {
                let at = stream.flow.start.max(span.start);
                stream.began = Some(at);
                stream.source.begin(at);
            }
            let until = stream.flow.stop.map_or(span.end, |stop| stop.min(span.end));
            let is_blocked = stream.flow.traffic == Traffic::FullBuffer && !is_routed;
            if stream.began.is_none() || until <= span.start || is_blocked {
                continue;
            }
            loop {
                let stream = &mut self.streams[index];
                let sequence = stream.sequences[stream.flow.config.direction as usize];
                let Some((at, len)) = stream.source.next(span.start, until, sequence) else { break };
                let bytes = stream.ledger.compose(len as usize);
                self.send(index, at, bytes, out);
            }
        }
    }

    fn send(&mut self, index: usize, at: Sample, bytes: Bytes, out: &mut Output) {
        self.streams[index].ledger.send(at, &bytes);
        self.hand_in(index, &self.streams[index].flow.config.clone(), at, bytes, out);
    }

    fn hand_in(&mut self, index: usize, connection: &FlowConfig, at: Sample, bytes: Bytes, out: &mut Output) {
        let (mobile, direction) = (self.streams[index].flow.mobile, connection.direction);
        let cell = self.route(mobile);
        if let Some(cell) = cell {
            self.service.entry((cell, mobile)).or_default().bytes[direction as usize].get_or_insert(0);
        }
        let stream = &mut self.streams[index];
        let Some(entry) = (if direction == Direction::Up { Some(mobile) } else { cell }) else {
            return stream.ledger.lose(&bytes, Loss::Dropped(DropReason::NoRoute));
        };
        let sequence = stream.sequences[direction as usize];
        stream.sequences[direction as usize] = sequence.wrapping_add(1);
        out.send(entry, at, Body::Packet(Packet { mobile, flow: connection.id, sequence, bytes }));
    }

    /// Counts a payload that `from` handed over towards the cell that carried it.
    fn credit(&mut self, from: NodeId, mobile: NodeId, len: usize) {
        let direction = if from == mobile { Direction::Down } else { Direction::Up };
        if let Some(cell) = self.route(mobile).or((from != mobile).then_some(from)) {
            *self.service.entry((cell, mobile)).or_default().bytes[direction as usize].get_or_insert(0) +=
                len as u64;
        }
    }
}
