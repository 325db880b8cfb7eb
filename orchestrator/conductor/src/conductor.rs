//! The orchestrator's part in each round.

use std::collections::VecDeque;
use std::mem::take;
use std::ops::Range;

use bytes::Bytes;
use dot16_channel::Budgets;
use dot16_core::config::Change;
use dot16_core::world::{Position, WorldChange};
use dot16_core::{
    Body, Command, Core, Event, FlowId, Input, Mail, NodeId, Output, Routes, Status, Telemetry, Trace,
};
use dot16_dsp::Sample;
use dot16_scenario::{Action, Flow, Node, Plan};
use serde_json::{Value, json};

use crate::detail::{Detail, Spectrum};
use crate::gateway::Gateway;
use crate::history::{History, Moment, Reading};
use crate::node::{Record, place};
use crate::script::Script;
use crate::steering::{Outlook, Weights};
use crate::{Tally, coverage, journal};

/// The report lists the latest handovers, up to this many.
const LISTED_HANDOVERS: usize = 1000;

/// What the script asks of whoever runs a node.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ProcessAction {
    /// End it without warning.
    Kill,
    /// Start it afresh, ending it first if it runs.
    Restart,
}

/// The core of [`NodeId::ORCHESTRATOR`]. It is stepped in every round.
///
/// What the `take_` methods return gathers until it is taken.
pub struct Conductor {
    pub(crate) plan: Plan,
    /// The end of the last round stepped.
    pub(crate) now: Sample,
    pub(crate) gateway: Gateway,
    /// One for each of the plan's nodes.
    pub(crate) records: Vec<Record>,
    pub(crate) handovers: VecDeque<Value>,
    routes: Routes,
    /// The world as the script has changed it.
    pub(crate) budgets: Budgets,
    script: Script,
    history: History,
    live: Vec<Action>,
    injected: Vec<(FlowId, Bytes)>,
    weights: Weights,
    /// Cells that have started afresh, and know no weights.
    unweighted: Vec<NodeId>,
    /// Nodes that have started afresh, and would wait for a command that has passed.
    waking: Vec<NodeId>,
    process_actions: Vec<(NodeId, ProcessAction)>,
    events: Vec<Value>,
    traces: Vec<(NodeId, Sample, Trace)>,
}

impl Conductor {
    /// The conductor of a run that has yet to begin.
    pub fn new(plan: &Plan) -> Self {
        let records = plan.nodes.iter().zip(&plan.world.radios);
        let records = records.map(|(node, radio)| Record::new(plan, node, radio.position));
        let parents = plan.world.radios.iter().filter_map(|radio| Some((radio.id, radio.parent?)));
        Self {
            plan: plan.clone(),
            now: 0,
            gateway: Gateway::new(plan),
            records: records.collect(),
            handovers: VecDeque::new(),
            routes: Routes::new(NodeId::ORCHESTRATOR, parents),
            budgets: coverage::budgets(plan),
            script: Script::new(&plan.events),
            history: History::new(plan),
            live: Vec::new(),
            injected: Vec::new(),
            weights: Weights::default(),
            unweighted: Vec::new(),
            waking: Vec::new(),
            process_actions: Vec::new(),
            events: Vec::new(),
            traces: Vec::new(),
        }
    }

    /// The run's plan.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// The end of the last round stepped.
    pub fn now(&self) -> Sample {
        self.now
    }

    /// Each node's latest status.
    pub fn statuses(&self) -> impl Iterator<Item = (NodeId, &Status)> {
        self.plan.nodes.iter().zip(&self.records).map(|(node, record)| (node.id, record.statuses.latest()))
    }

    /// One node's latest status.
    pub fn status_of(&self, node: NodeId) -> Option<&Status> {
        self.records.get(place(node)).map(|record| record.statuses.latest())
    }

    /// Takes statuses that are fresher than those in the mail.
    pub fn set_statuses(&mut self, statuses: Vec<(NodeId, Status)>) {
        for (node, status) in statuses.into_iter().filter(|(_, status)| *status != Status::None) {
            if let Some(record) = self.record(node).filter(|record| record.present) {
                record.statuses.refresh(status);
            }
        }
    }

    /// Each flow and its counts.
    pub fn flows(&self) -> impl Iterator<Item = (&Flow, &Tally)> {
        self.gateway.streams.iter().map(|stream| (&stream.flow, &stream.ledger.tally))
    }

    /// Samples of the run's course.
    pub fn history(&self) -> &History {
        &self.history
    }

    /// Keeps one node in full during `window`. The nodes must trace it as their detail.
    pub fn keep_detail(&mut self, node: NodeId, window: Range<Sample>) {
        self.history.detail = Some(Detail { node, window, attempts: Vec::new(), spectra: Vec::new() });
    }

    /// Adds to what is kept of that node.
    pub fn add_spectrum(&mut self, spectrum: Spectrum) {
        if let Some(detail) = &mut self.history.detail {
            detail.spectra.push(spectrum);
        }
    }

    /// The recent SINR of a mobile's bursts, as `cell` measures it.
    pub(crate) fn ul_sinr_db(&self, cell: NodeId, mobile: NodeId) -> Option<f32> {
        self.status_of(cell)?.cell()?.uplinks.iter().find(|uplink| uplink.mobile == mobile)?.sinr_db
    }

    /// Carries out an action at the start of the next round, exactly as an event scripted for then would be.
    pub fn act(&mut self, action: Action) {
        self.live.push(action);
    }

    /// The first of `requests` that could have no effect after those before it, and why. A request holds an action for
    /// each node that it names. Mobiles' states count only if their statuses are `exact`, as in a pause.
    pub fn objection<'a>(
        &self,
        requests: impl Iterator<Item = &'a [Action]>,
        exact: bool,
    ) -> Option<(usize, String)> {
        let mut outlook = Outlook::new(&self.plan, &self.records, self.now, exact);
        self.script.due(self.now).chain(&self.live).for_each(|action| outlook.take(action));
        for (index, actions) in requests.enumerate() {
            let reasons: Option<Vec<_>> = actions.iter().map(|action| outlook.objection(action)).collect();
            if let Some(reason) = reasons.and_then(|reasons| reasons.into_iter().next()) {
                return Some((index, reason));
            }
            actions.iter().for_each(|action| outlook.take(action));
        }
        None
    }

    /// Sends a packet of an IP flow at the start of the next round. It is ignored unless the flow is running.
    pub fn inject(&mut self, flow: FlowId, bytes: Bytes) {
        self.injected.push((flow, bytes));
    }

    /// The packets of IP flows that have crossed the network.
    pub fn take_outside_packets(&mut self) -> Vec<(FlowId, Bytes)> {
        take(&mut self.gateway.outside)
    }

    /// What is to happen to nodes once the round just stepped is over.
    pub fn take_process_actions(&mut self) -> Vec<(NodeId, ProcessAction)> {
        take(&mut self.process_actions)
    }

    /// New lines for `events.jsonl`.
    pub fn take_events(&mut self) -> Vec<Value> {
        take(&mut self.events)
    }

    /// New PDUs and signals for a capture, each with its node and time.
    pub fn take_traces(&mut self) -> Vec<(NodeId, Sample, Trace)> {
        take(&mut self.traces)
    }

    /// Notes that a node has gone without the script asking for it.
    pub fn node_left(&mut self, node: NodeId, cause: &str) {
        self.log(node, journal::line(&self.plan, self.now, node, "node_left", json!({ "cause": cause })));
        self.remove(node);
    }

    /// Notes that such a node is back.
    pub fn node_joined(&mut self, node: NodeId) {
        self.log(node, journal::line(&self.plan, self.now, node, "node_joined", Value::Null));
        self.revive(node);
    }

    /// Notes where radios are.
    pub fn set_positions(&mut self, positions: &[(NodeId, Position)]) {
        for &(node, position) in positions {
            if let Some(record) = self.record(node) {
                record.position = position;
                self.budgets.place(node, position);
            }
        }
    }

    /// Takes in the mail that was still under way when the run ended, and the nodes' last statuses.
    pub fn finish(&mut self, mut drained: Input, statuses: Vec<(NodeId, Status)>) {
        self.routes.receive(&mut drained.mail);
        drained.mail.into_iter().for_each(|mail| self.receive(mail, &mut Output::default()));
        self.set_statuses(statuses);
        self.sample();
    }

    fn record(&mut self, node: NodeId) -> Option<&mut Record> {
        self.records.get_mut(place(node))
    }

    fn receive_status(&mut self, node: NodeId, at: Sample, status: Status) {
        if !self.record(node).is_some_and(|record| record.present) || status == Status::None {
            return;
        }
        for uplink in status.cell().into_iter().flat_map(|cell| &cell.uplinks) {
            let last_heard = uplink.silent_ms.map(|ms| at - self.plan.samples(f64::from(ms) / 1e3));
            if self.gateway.paths.cell(uplink.mobile) == Some(node)
                && let Some(mobile) = self.record(uplink.mobile)
            {
                mobile.outages.set_unheard(at, last_heard);
            }
        }
        self.records[place(node)].statuses.receive(at, status);
    }

    fn follow_routes(&mut self) {
        for (mobile, is_routed, at) in self.gateway.paths.take_changes() {
            if let Some(record) = self.record(mobile) {
                record.outages.set_routed(at, is_routed);
            }
        }
    }

    fn log(&mut self, node: NodeId, line: Value) {
        self.history.add_event(node, &line);
        self.events.push(line);
    }

    fn receive(&mut self, Mail { peer, at, body }: Mail, out: &mut Output) {
        let is_present = self.record(peer).is_some_and(|record| record.present);
        match body {
            Body::Packet(packet) => self.gateway.arrive(peer, at, packet, self.now, out),
            Body::Telemetry(Telemetry::Dropped { flow, bytes, reason }) => {
                self.gateway.dropped(at, flow, &bytes, reason)
            }
            Body::Telemetry(Telemetry::Backlog { flow, queued_bytes, next_sequence }) => {
                self.gateway.backlog(peer, at, flow, queued_bytes, next_sequence);
            }
            Body::Signalling(signalling) if is_present => {
                self.gateway.signal(peer, at, signalling, self.now, out)
            }
            Body::Telemetry(Telemetry::Event(event)) => self.note(peer, at, &event),
            Body::Telemetry(Telemetry::Status(status)) => self.receive_status(peer, at, *status),
            Body::Telemetry(Telemetry::Trace(
                trace @ (Trace::FrameMap { .. } | Trace::Constellation { .. }),
            )) => {
                self.history.add_snapshot(peer, at, trace);
            }
            Body::Telemetry(Telemetry::Trace(trace @ Trace::Attempt { .. })) => {
                self.history.detail.iter_mut().for_each(|detail| detail.note(at, &trace));
            }
            Body::Telemetry(Telemetry::Trace(trace)) => self.traces.push((peer, at, trace)),
            _ => {}
        }
        self.follow_routes();
    }

    fn note(&mut self, node: NodeId, at: Sample, event: &Event) {
        let Some(record) = self.record(node) else { return };
        record.note(at, event);
        let present = record.present;
        // The report sums these up, and the events around them tell the story.
        if matches!(event, Event::Service(_)) {
            return;
        }
        let line = journal::event_line(&self.plan, at, node, event);
        match event {
            Event::Connected { .. } if present => self.gateway.connected(node, at),
            Event::PowerOn if present => self.gateway.powered_on(node, at),
            Event::PowerOff => self.gateway.stopped(node, at),
            Event::Handover { .. } | Event::HandoverFailed { .. } => {
                if self.handovers.len() == LISTED_HANDOVERS {
                    self.handovers.pop_front();
                }
                self.handovers.push_back(line.clone());
            }
            _ => {}
        }
        self.log(node, line);
    }

    fn perform(&mut self, at: Sample, action: Action, live: bool, out: &mut Output) {
        let (node, line) = journal::action_line(&self.plan, at, &action, live);
        self.log(node, line);
        match action {
            Action::Command(node, command) => {
                if let Some(record) = self.record(node) {
                    record.command(at, command);
                }
                if let Command::Configure(Change { power_dbm: Some(dbm), .. }) = command {
                    self.budgets.set_power(node, Some(dbm.into()));
                }
                out.send(node, at, Body::Command(command));
            }
            Action::World(change) => {
                match &change {
                    WorldChange::Move { node, position } => self.set_positions(&[(*node, *position)]),
                    WorldChange::SetLink(link) => self.budgets.set_link(link),
                }
                out.send(NodeId::CHANNEL, at, Body::World(change));
            }
            Action::SetWeight(mobile, direction, weight) => {
                let commands = self.weights.set(mobile, direction, weight);
                for cell in self.plan.nodes.iter().filter(|node| node.cell().is_some()) {
                    commands.iter().for_each(|&command| out.send(cell.id, at, Body::Command(command)));
                }
            }
            Action::SetFlow(flow, rate_bps) => self.gateway.set_rate(flow, at, rate_bps),
            Action::Kill(node) => {
                self.remove(node);
                self.process_actions.push((node, ProcessAction::Kill));
            }
            Action::Restart(node) => {
                self.remove(node);
                self.revive(node);
                self.process_actions.push((node, ProcessAction::Restart));
            }
        }
    }

    fn remove(&mut self, node: NodeId) {
        self.gateway.stopped(node, self.now);
        self.follow_routes();
        if let Some(record) = self.records.get_mut(place(node)) {
            record.remove(self.now);
        }
    }

    fn revive(&mut self, node: NodeId) {
        let Some(record) = self.records.get_mut(place(node)) else { return };
        if record.revive(self.now) {
            self.waking.push(node);
        } else if record.on_since.is_some() {
            self.gateway.powered_on(node, self.now);
        }
        if self.plan.node(node).and_then(Node::cell).is_some() {
            self.budgets.set_power(node, None);
            self.unweighted.push(node);
        }
    }

    /// Adds the present to the history, if it is time to.
    fn sample(&mut self) {
        if !self.history.is_due(self.now) {
            return;
        }
        let reading = |(node, record): (&Node, &Record)| Reading {
            position: record.position,
            serving: self.gateway.paths.cell(node.id).filter(|_| record.outages.since(self.now).is_none()),
            bytes: self.gateway.usage.bytes(node.id),
            sinr_db: record.statuses.recent_sinr_db(self.now),
            ul_sinr_db: self.gateway.paths.cell(node.id).and_then(|cell| self.ul_sinr_db(cell, node.id)),
            mcs: match record.statuses.latest() {
                Status::Mobile(mobile) => [mobile.dl_mcs, mobile.ul_mcs],
                _ => [None; 2],
            },
        };
        let readings = self.plan.nodes.iter().zip(&self.records).map(reading).collect();
        self.history.add_moment(Moment { at: self.now, readings });
    }
}

impl Core for Conductor {
    fn step(&mut self, Input { span, mut mail, .. }: Input) -> Output {
        let mut out = Output::default();
        self.now = span.start;
        self.routes.receive(&mut mail);
        mail.into_iter().for_each(|mail| self.receive(mail, &mut out));
        self.budgets.follow_traces(self.plan.seconds(span.start));
        self.sample();
        for node in take(&mut self.waking) {
            out.send(node, span.start, Body::Command(Command::PowerOn));
        }
        for cell in take(&mut self.unweighted) {
            self.weights.commands().for_each(|command| out.send(cell, span.start, Body::Command(command)));
        }
        // A live action takes the place of an event that is scripted last for the round's first sample.
        while let Some((at, action)) = self.script.next(span.start + 1) {
            self.perform(at, action, false, &mut out);
        }
        for action in take(&mut self.live) {
            self.perform(span.start, action, true, &mut out);
        }
        while let Some((at, action)) = self.script.next(span.end) {
            self.perform(at, action, false, &mut out);
        }
        self.gateway.generate(&span, &mut out);
        for (flow, bytes) in take(&mut self.injected) {
            self.gateway.inject(flow, span.start, bytes, &mut out);
        }
        self.routes.send(&mut out.mail);
        self.now = span.end;
        out
    }

    fn status(&self) -> Status {
        Status::None
    }
}
