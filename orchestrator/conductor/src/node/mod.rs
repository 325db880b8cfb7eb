//! What the orchestrator knows of one node, from its statuses and its events.

mod attempts;
mod counters;
mod outages;
mod progress;
mod statuses;

use dot16_core::world::Position;
use dot16_core::{Command, Event, NodeId, ServiceChange};
use dot16_dsp::Sample;
use dot16_scenario::{Node, NodeConfig, Plan};

pub(crate) use attempts::Attempts;
pub(crate) use outages::Outages;
pub(crate) use progress::Progress;
pub(crate) use statuses::Statuses;

/// One node, as the orchestrator has heard of it.
pub(crate) struct Record {
    pub statuses: Statuses,
    pub progress: Progress,
    pub outages: Outages,
    pub attempts: Attempts,
    pub position: Position,
    /// When it was last powered on, while it is.
    pub on_since: Option<Sample>,
    /// Whether its process runs.
    pub present: bool,
    /// Whether a fresh process waits to be powered on.
    starts_off: bool,
    /// Whether it has been told to power on.
    pub woken: bool,
    /// Whether it was last told to be on. Its own word of that comes later.
    pub is_switched_on: bool,
    /// The target of the last handover that it was told to make, and when that was.
    pub sent_to: Option<(NodeId, Sample)>,
}

/// The place of a node in the plan's list, and so among the records.
pub(crate) fn place(node: NodeId) -> usize {
    usize::from(node.0).wrapping_sub(1)
}

impl Record {
    pub fn new(plan: &Plan, node: &Node, position: Position) -> Self {
        let starts_off = match &node.config {
            NodeConfig::Cell(_) => false,
            NodeConfig::Relay(relay) => relay.starts_off,
            NodeConfig::Mobile(mobile) => mobile.starts_off,
        };
        Self {
            statuses: Statuses::new(plan, node),
            progress: Progress::new(plan),
            outages: Outages::new(plan),
            attempts: Attempts::default(),
            position,
            on_since: (!starts_off).then_some(0),
            present: true,
            starts_off,
            woken: false,
            is_switched_on: !starts_off,
            sent_to: None,
        }
    }

    /// Takes in one of its events. Those that a killed node left under way still count, but change no state.
    pub fn note(&mut self, at: Sample, event: &Event) {
        self.progress.note(at, event);
        if !self.present {
            return;
        }
        self.attempts.note(at, event);
        match *event {
            Event::PowerOn => self.power_on(at),
            Event::PowerOff => self.power_off(at),
            Event::Connected { .. } | Event::Resumed { .. } | Event::Service(ServiceChange::Restored) => {
                self.outages.served(at);
            }
            Event::Service(ServiceChange::Lost { ago }) => self.outages.lost(at - ago),
            Event::Idle { .. } => self.outages.excuse(at),
            _ => {}
        }
    }

    /// Notes a command that it is sent.
    pub fn command(&mut self, at: Sample, command: Command) {
        match command {
            Command::PowerOn => (self.woken, self.is_switched_on) = (true, true),
            Command::PowerOff => self.is_switched_on = false,
            Command::Handover(to) => self.sent_to = Some((to, at)),
            _ => {}
        }
    }

    /// Whether a fresh process would be powered on.
    pub fn restarts_on(&self) -> bool {
        !self.starts_off || self.woken
    }

    /// Its process has ended.
    pub fn remove(&mut self, at: Sample) {
        self.present = false;
        self.statuses.show_off();
        self.power_off(at);
    }

    /// A fresh process runs it. Returns whether that must be told to power on, as the command has passed.
    pub fn revive(&mut self, at: Sample) -> bool {
        self.present = true;
        self.is_switched_on = self.restarts_on();
        if !self.starts_off {
            self.power_on(at);
        }
        self.starts_off && self.woken
    }

    fn power_on(&mut self, at: Sample) {
        self.on_since = Some(at);
        if self.progress.connected.is_some() {
            self.outages.lost(at);
        }
    }

    fn power_off(&mut self, at: Sample) {
        self.on_since = None;
        self.attempts = Attempts::default();
        self.outages.excuse(at);
    }
}
