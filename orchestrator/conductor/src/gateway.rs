//! Where packets enter and leave the network.

use std::collections::BTreeMap;
use std::ops::Range;

use bytes::Bytes;
use dot16_core::config::{Direction, FlowConfig};
use dot16_core::{
    Body, DropReason, FlowId, Marks, NodeId, Output, Packet, Patience, Resequencer, Signalling, Tier,
};
use dot16_dsp::Sample;
use dot16_scenario::{Flow, NodeConfig, Plan, Traffic};

use crate::paths::{Paths, Switch};
use crate::traffic::{End, Ledger, Loss, Session, Source};
use crate::usage::Usage;

pub(crate) struct Gateway {
    pub streams: Vec<ActiveFlow>,
    pub usage: Usage,
    pub paths: Paths,
    /// Delivered packets that came from outside, and go back there.
    pub outside: Vec<(FlowId, Bytes)>,
    /// The place in `streams` of each connection, replies included.
    connections: BTreeMap<FlowId, usize>,
    /// Uplink packets of a registration other than their mobile's, with their cells and times. From a relay, they can
    /// overtake the path switch that makes them current.
    strays: Vec<(NodeId, Sample, Packet)>,
    patience: Patience,
    sample_rate: f64,
    frame_len: Sample,
    backhaul_latency: Sample,
}

/// A flow under way.
pub(crate) struct ActiveFlow {
    pub flow: Flow,
    pub ledger: Ledger,
    source: Source,
    /// What makes its packets in place of the source, if it is over TCP.
    pub session: Option<Session>,
    /// Since when its mobile has been powered on, while it is.
    powered: Option<Sample>,
    /// Whether the mobile has connected since it was last powered on.
    ready: bool,
    /// When it began, unless it waits for its mobile.
    began: Option<Sample>,
    /// How long it ran before that.
    ran: Sample,
    /// The next [`Packet::sequence`], by direction.
    sequences: [u64; 2],
    /// What comes from cells: its own packets, or its replies.
    uplink: Resequencer,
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
            session: match flow.traffic {
                Traffic::Tcp { application, window } => Some(Session::new(plan, flow, application, window)),
                _ => None,
            },
            uplink: Resequencer::default(),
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
            paths: Paths::new(plan),
            outside: Vec::new(),
            connections: connections.collect(),
            strays: Vec::new(),
            patience: Patience::new((2 * plan.world.backhaul_latency / plan.world.rounds.period) as u32),
            sample_rate: plan.world.sample_rate.into(),
            frame_len: plan.world.rounds.period,
            backhaul_latency: plan.world.backhaul_latency,
        }
    }

    /// Takes in what a cell tells the gateway.
    pub fn signal(
        &mut self,
        cell: NodeId,
        at: Sample,
        signalling: Signalling,
        now: Sample,
        out: &mut Output,
    ) {
        match signalling {
            Signalling::Attached(attachment) => {
                let (mobile, last) = (attachment.mobile, self.paths.cell(attachment.mobile));
                if let Switch::NewRegistration(earlier) = self.paths.attach(cell, attachment, at) {
                    if let Some((holder, generation)) = earlier.filter(|&(holder, _)| holder != cell) {
                        out.send(holder, now, Body::Signalling(Signalling::Superseded(mobile, generation)));
                    }
                    self.renumber(mobile, at, now, out);
                    let generation = self.paths.generation(mobile);
                    let is_current =
                        |packet: &Packet| packet.mobile == mobile && packet.marks.generation == generation;
                    for (from, _, packet) in
                        self.strays.extract_if(.., |it| is_current(&it.2)).collect::<Vec<_>>()
                    {
                        self.arrive(from, at, packet, now, out);
                    }
                } else if let Some(relay) = last.filter(|&last| self.paths.is_relay(last))
                    && self.paths.cell(mobile) != last
                {
                    out.send(relay, now, Body::Signalling(Signalling::Redirect(mobile, cell)));
                }
            }
            Signalling::Detached(mobile, generation) => self.paths.detach(mobile, generation, at),
            Signalling::RelayLost(relay) => self.paths.remove(relay, at),
            Signalling::CellFailed
            | Signalling::Superseded(..)
            | Signalling::Redirect(..)
            | Signalling::Mobility(_)
            | Signalling::Transfer(_) => {}
        }
    }

    /// A new registration numbers its packets from 0.
    fn renumber(&mut self, mobile: NodeId, at: Sample, now: Sample, out: &mut Output) {
        for index in 0..self.streams.len() {
            let stream = &mut self.streams[index];
            if stream.flow.mobile != mobile {
                continue;
            }
            stream.sequences[Direction::Down as usize] = 0;
            if let (Some(began), Traffic::FullBuffer) = (stream.began, &stream.flow.traffic) {
                stream.source.begin(at.max(began));
            }
            for packet in std::mem::take(&mut stream.uplink).take_all().filter(|it| !it.bytes.is_empty()) {
                self.deliver(index, None, at, packet, now, out);
            }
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
            stream.session.iter_mut().for_each(Session::abort);
        }
        // A relay has no wire whose loss would show. Its parent says when it has lost it.
        if !self.paths.is_relay(node) {
            self.paths.remove(node, at);
        }
    }

    /// Takes a packet that has crossed the network and was handed over by `from`. Any answer is sent at `now`.
    pub fn arrive(&mut self, from: NodeId, at: Sample, packet: Packet, now: Sample, out: &mut Output) {
        let Some(&index) = self.connections.get(&packet.flow) else { return };
        let stream = &mut self.streams[index];
        if from == stream.flow.mobile {
            return self.deliver(index, None, at, packet, now, out);
        }
        if packet.marks.generation != self.paths.generation(stream.flow.mobile) {
            return self.strays.push((from, at, packet));
        }
        if let Err(late) = stream.uplink.take_in(packet) {
            stream.ledger.lose(at, &late.bytes, Loss::Dropped(DropReason::LinkLost));
        }
        while let Some(packet) = self.streams[index].uplink.pop() {
            self.deliver(index, Some(from), at, packet, now, out);
        }
    }

    /// Hands a packet to its application. It has come through `cell`, if that is known.
    fn deliver(
        &mut self,
        index: usize,
        cell: Option<NodeId>,
        at: Sample,
        packet: Packet,
        now: Sample,
        out: &mut Output,
    ) {
        let stream = &mut self.streams[index];
        let (is_reply, now_s) = (packet.flow != stream.flow.config.id, now as f64 / self.sample_rate);
        let payload = match (&mut stream.session, stream.flow.reply.clone()) {
            (Some(session), _) if is_reply => {
                session.arrive(End::Sender, packet.bytes, now_s);
                return;
            }
            (None, Some(reply)) if !is_reply => return self.hand_in(index, &reply, now, packet.bytes, out),
            _ if !stream.ledger.arrive(at, &packet.bytes) => return,
            (Some(session), _) => {
                let (segment, read) =
                    (packet.bytes.len() as u64, session.arrive(End::Receiver, packet.bytes, now_s));
                stream.ledger.tally.delivered_bytes = stream.ledger.tally.delivered_bytes + read - segment;
                read as usize
            }
            (None, _) => {
                if stream.flow.traffic == Traffic::Ip {
                    self.outside.push((packet.flow, packet.bytes.clone()));
                }
                packet.bytes.len()
            }
        };
        self.usage.deliver(index, self.paths.cell(stream.flow.mobile).or(cell), at, payload);
    }

    pub fn dropped(&mut self, at: Sample, flow: FlowId, bytes: &[u8], reason: DropReason) {
        if let Some(&index) = self.connections.get(&flow) {
            self.streams[index].ledger.lose(at, bytes, Loss::Dropped(reason));
        }
    }

    pub fn backlog(&mut self, from: NodeId, at: Sample, flow: FlowId, queued_bytes: u32, next_sequence: u64) {
        let Some(&index) = self.connections.get(&flow) else { return };
        let mobile = self.streams[index].flow.mobile;
        if from == mobile || Some(from) == self.paths.cell(mobile) {
            self.streams[index].source.backlog(at, queued_bytes, next_sequence);
        }
    }

    pub fn set_rate(&mut self, flow: FlowId, at: Sample, rate_bps: f64) {
        if let Some(&index) = self.connections.get(&flow) {
            self.streams[index].source.set_rate(at, rate_bps);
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
        self.watch_gaps(span, out);
        for index in 0..self.streams.len() {
            let stream = &mut self.streams[index];
            stream.ledger.expire(span.start);
            let cell = self.paths.cell(stream.flow.mobile);
            let is_routed = cell.is_some();
            if stream.began.is_none() && stream.ready && is_routed && stream.flow.start < span.end {
                let at = stream.flow.start.max(span.start);
                stream.began = Some(at);
                stream.source.begin(at);
                stream.session.iter_mut().for_each(|session| session.begin(at as f64 / self.sample_rate));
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
            self.advance_session(index, span.start, span.start < until, out);
            let stream = &self.streams[index];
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

    /// Once a frame, runs the timers of the uplink packets that wait behind a gap, and passes on the news of a failure.
    fn watch_gaps(&mut self, span: &Range<Sample>, out: &mut Output) {
        if span.start.div_euclid(self.frame_len) == span.end.div_euclid(self.frame_len) {
            return;
        }
        self.patience.tick();
        let oldest = span.start - Sample::from(self.patience.frames()) * self.frame_len;
        for (.., packet) in self.strays.extract_if(.., |(_, at, _)| *at < oldest).collect::<Vec<_>>() {
            self.dropped(span.start, packet.flow, &packet.bytes, DropReason::LinkLost);
        }
        if let Some(cells) = self.paths.take_failure() {
            self.patience.note_failure();
            cells
                .into_iter()
                .for_each(|cell| out.send(cell, span.start, Body::Signalling(Signalling::CellFailed)));
        }
        for index in 0..self.streams.len() {
            self.streams[index].uplink.tick(self.patience.frames());
            while let Some(packet) = self.streams[index].uplink.pop() {
                self.deliver(index, None, span.start, packet, span.start, out);
            }
        }
    }

    fn advance_session(&mut self, index: usize, now: Sample, is_running: bool, out: &mut Output) {
        let (stream, now_s) = (&mut self.streams[index], now as f64 / self.sample_rate);
        let (Some(session), Some(reply)) = (&mut stream.session, &stream.flow.reply) else { return };
        let (packets, reply) = (session.advance(now_s, is_running), reply.clone());
        stream.ledger.set_backlogged(now, session.is_waiting(now_s));
        for (end, bytes) in packets {
            match end {
                End::Sender => self.send(index, now, bytes, out),
                End::Receiver => self.hand_in(index, &reply, now, bytes, out),
            }
        }
    }

    fn send(&mut self, index: usize, at: Sample, bytes: Bytes, out: &mut Output) {
        self.streams[index].ledger.send(at, &bytes);
        self.hand_in(index, &self.streams[index].flow.config.clone(), at, bytes, out);
    }

    fn hand_in(&mut self, index: usize, connection: &FlowConfig, at: Sample, bytes: Bytes, out: &mut Output) {
        let stream = &mut self.streams[index];
        let (mobile, is_up) = (stream.flow.mobile, connection.direction == Direction::Up);
        let Some(entry) = (if is_up { Some(mobile) } else { self.paths.cell(mobile) }) else {
            return stream.ledger.lose(at, &bytes, Loss::Dropped(DropReason::NoRoute));
        };
        let sequence = stream.sequences[connection.direction as usize];
        stream.sequences[connection.direction as usize] += 1;
        let is_admitted = !self.paths.is_refused(mobile, connection.id);
        let wire = if is_up { 0 } else { self.backhaul_latency };
        let marks = Marks {
            generation: self.paths.generation(mobile),
            skipped: 0,
            tier: if is_admitted { connection.class.tier() } else { Tier::BestEffort },
            reserved_bps: connection.min_rate_bps.filter(|_| is_admitted).unwrap_or(0),
            frames_left: connection
                .deadline
                .map(|deadline| ((deadline - wire).max(0) / self.frame_len) as u32),
        };
        out.send(entry, at, Body::Packet(Packet { mobile, flow: connection.id, sequence, marks, bytes }));
    }
}
