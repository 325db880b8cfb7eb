//! One step of lock-step virtual time.

use std::ops::Range;

use dot16_dsp::{IqBlock, Sample};

use crate::{Body, Event, Mail, NodeId, Status, Telemetry};

/// A node without its sockets. Every time that it sees or gives is on its own clock.
pub trait Core: Send {
    /// Takes in the round that has ended, and plans the one in `input.span`.
    fn step(&mut self, input: Input) -> Output;

    /// Its state and counters now.
    fn status(&self) -> Status;
}

/// What a core is given at the start of a round.
#[derive(Debug, Clone, Default)]
pub struct Input {
    /// The round to plan.
    pub span: Range<Sample>,
    /// A block, with every receive antenna, for each window of the round before; in time order.
    pub heard: Vec<IqBlock>,
    /// Mail that has arrived, ordered by time and then by sender.
    pub mail: Vec<Mail>,
}

/// What a core does in a round.
#[derive(Debug, Clone, Default)]
pub struct Output {
    /// What it sends. A burst starts within the round and may end after it.
    pub bursts: Vec<Burst>,
    /// When it listens. Windows do not overlap, and the channel clips each to the round that it begins in.
    /// One that begins in a later round holds only if the core sleeps until then.
    pub windows: Vec<Window>,
    /// Mail for other nodes.
    pub mail: Vec<Mail>,
    /// Unless mail arrives or it listened, the core need not be stepped for rounds that end by then.
    pub sleep_until: Option<Sample>,
}

impl Output {
    /// Mails `body` to `peer`, as sent at `at`.
    pub fn send(&mut self, peer: NodeId, at: Sample, body: Body) {
        self.mail.push(Mail { peer, at, body });
    }

    /// Records a protocol event that happened at `at`.
    pub fn log(&mut self, at: Sample, event: Event) {
        self.send(NodeId::ORCHESTRATOR, at, Body::Telemetry(Telemetry::Event(event)));
    }
}

/// Samples put on the air. Their squared magnitude is the power at the antenna port, in milliwatts.
#[derive(Debug, Clone)]
pub struct Burst {
    /// The carrier that the radio is set to, by its own oscillator.
    pub frequency_hz: f64,
    /// The samples, for the antennas that are not silent.
    pub samples: IqBlock,
}

/// A stretch of listening.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Window {
    /// The carrier that the radio is set to, by its own oscillator.
    pub frequency_hz: f64,
    /// When it listens.
    pub span: Range<Sample>,
}
