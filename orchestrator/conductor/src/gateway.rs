//! Where packets enter and leave the network, and which cell serves each mobile.

use std::collections::BTreeMap;
use std::ops::Range;

use bytes::Bytes;
use dot16_core::config::{Direction, FlowConfig};
use dot16_core::{Body, DropReason, FlowId, NodeId, Output, Packet};
use dot16_dsp::Sample;
use dot16_scenario::{Flow, NodeConfig, Plan, Traffic};

use crate::traffic::{Ledger, Loss, Source};
use crate::usage::Usage;

pub(crate) struct Gateway {
    pub streams: Vec<ActiveFlow>,
    pub usage: Usage,
    /// Mobiles that have gained or lost a route, and when. They gather until they are taken.
    pub route_changes: Vec<(NodeId, bool, Sample)>,
    /// Delivered packets that came from outside, and go back there.
    pub outside: Vec<(FlowId, Bytes)>,
    /// The place in `streams` of each connection, replies included.
    connections: BTreeMap<FlowId, usize>,
    /// The cell that serves each mobile.
    routes: BTreeMap<NodeId, NodeId>,
}

/// A flow under way.
pub(crate) struct ActiveFlow {
    pub flow: Flow,
    pub ledger: Ledger,
    source: Source,
    /// Since when its mobile has been powered on, while it is.
    powered: Option<Sample>,
    /// Whether the mobile has connected since it was last powered on.
    ready: bool,
    /// When it began, unless it waits for its mobile.
    began: Option<Sample>,
    /// How long it ran before that.
    ran: Sample,
    /// The next [`Packet::sequence`], by direction.
    sequences: [u32; 2],
}

impl ActiveFlow {
    /// How long it has run by `now`.
    pub fn ran(&self, now: Sample) -> Sample {
        let end = self.flow.stop.map_or(now, |stop| stop.min(now));
        self.ran + self.began.map_or(0, |began| (end - began).max(0))
    }

    /// For how long it has been due by `now`, and has waited for its mobile to connect.
    pub fn held_up(&self, now: Sample) -> Sample {
        let due = self.due(&(0..now)).filter(|_| self.began.is_none());
        due.map_or(0, |due| due.end - due.start)
    }

    /// The part of `span` in which it should run.
    fn due(&self, span: &Range<Sample>) -> Option<Range<Sample>> {
        let end = self.flow.stop.map_or(span.end, |stop| stop.min(span.end));
        Some(span.start.max(self.flow.start).max(self.powered?)..end).filter(|due| !due.is_empty())
    }
}

impl Gateway {
    pub fn new(plan: &Plan) -> Self {
        let stream = |flow: &Flow| ActiveFlow {
            flow: flow.clone(),
            ledger: Ledger::new(plan, flow),
            source: Source::new(plan, flow),
            powered: match plan.node(flow.mobile).map(|node| &node.config) {
                Some(NodeConfig::Mobile(mobile)) if mobile.starts_off => None,
                _ => Some(0),
            },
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
            usage: Usage::new(plan),
            route_changes: Vec::new(),
            outside: Vec::new(),
            connections: connections.collect(),
            routes: BTreeMap::new(),
        }
    }

    pub fn route(&self, mobile: NodeId) -> Option<NodeId> {
        self.routes.get(&mobile).copied()
    }

    pub fn attach(&mut self, cell: NodeId, mobile: NodeId, at: Sample) {
        self.routes.insert(mobile, cell);
        self.route_changes.push((mobile, true, at));
    }

    pub fn detach(&mut self, cell: NodeId, mobile: NodeId, at: Sample) {
        if self.route(mobile) == Some(cell) {
            self.routes.remove(&mobile);
            self.route_changes.push((mobile, false, at));
        }
    }

    /// Makes a mobile's flows due, as far as their own times have come.
    pub fn powered_on(&mut self, mobile: NodeId, at: Sample) {
        for stream in self.streams.iter_mut().filter(|stream| stream.flow.mobile == mobile) {
            stream.powered = Some(at);
        }
    }

    /// Lets a mobile's flows begin. Full-buffer flows that had begun forget the queue that they filled.
    pub fn connected(&mut self, mobile: NodeId, at: Sample) {
        for stream in self.streams.iter_mut().filter(|stream| stream.flow.mobile == mobile) {
            stream.ready = true;
            stream.powered.get_or_insert(at);
            if let (Some(began), Traffic::FullBuffer) = (stream.began, &stream.flow.traffic) {
                stream.source.begin(at.max(began));
            }
        }
    }

    /// Pauses the flows of a node that is off or gone, and forgets the routes to and through it.
    pub fn stopped(&mut self, node: NodeId, at: Sample) {
        for (index, stream) in self.streams.iter_mut().enumerate().filter(|(_, it)| it.flow.mobile == node) {
            self.usage.pause(index);
            stream.ran = stream.ran(at);
            stream.began = None;
            stream.powered = None;
            stream.ready = false;
            stream.ledger.pause(at);
        }
        let routes = self.routes.iter().map(|(&mobile, &cell)| (cell, mobile));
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
            self.hand_in(index, &reply, now, packet.bytes, out);
        } else if stream.ledger.arrive(at, &packet.bytes) {
            if stream.flow.traffic == Traffic::Ip {
                self.outside.push((packet.flow, packet.bytes.clone()));
            }
            let cell = self.route(mobile).or((from != mobile).then_some(from));
            self.usage.deliver(index, cell, at, packet.bytes.len());
        }
    }

    pub fn dropped(&mut self, at: Sample, flow: FlowId, bytes: &[u8], reason: DropReason) {
        if let Some(&index) = self.connections.get(&flow) {
            self.streams[index].ledger.lose(at, bytes, Loss::Dropped(reason));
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
            let cell = self.routes.get(&stream.flow.mobile).copied();
            let is_routed = cell.is_some();
            if stream.began.is_none() && stream.ready && is_routed && stream.flow.start < span.end {
                let at = stream.flow.start.max(span.start);
                stream.began = Some(at);
                stream.source.begin(at);
            }
            let until = stream.flow.stop.map_or(span.end, |stop| stop.min(span.end));
            let is_greedy = stream.flow.traffic == Traffic::FullBuffer;
            let due = stream.due(span);
            let running = due.clone().filter(|_| stream.began.is_some());
            if is_greedy {
                stream.ledger.set_backlogged(
                    running.as_ref().map_or(span.start, |time| time.start),
                    running.is_some(),
                );
            }
            due.into_iter().for_each(|time| self.usage.due(index, time));
            running.into_iter().for_each(|time| self.usage.run(index, cell, time));
            let is_blocked = is_greedy && !is_routed;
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
        let stream = &mut self.streams[index];
        let Some(entry) = (if direction == Direction::Up { Some(mobile) } else { cell }) else {
            return stream.ledger.lose(at, &bytes, Loss::Dropped(DropReason::NoRoute));
        };
        let sequence = stream.sequences[direction as usize];
        stream.sequences[direction as usize] = sequence.wrapping_add(1);
        out.send(entry, at, Body::Packet(Packet { mobile, flow: connection.id, sequence, bytes }));
    }
}
