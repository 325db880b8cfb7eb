//! The state of a run, shared between its loop and its HTTP API on one thread.

use std::cell::{RefCell, RefMut};
use std::collections::BTreeMap;
use std::time::Instant;

use anyhow::Result;
use dot16_channel::Tapped;
use dot16_conductor::Conductor;
use dot16_core::world::{Position, Role};
use dot16_core::{Input, MobileState, NodeId, Output, Status};
use dot16_dsp::Sample;
use dot16_node::host::Usage;
use dot16_node::wire::{Health, Lifecycle, NodeSpec, Process};
use dot16_scenario::{LiveAction, Plan};
use serde::Serialize;
use serde_json::{Map, Value, json};
use tokio::sync::Notify;

use super::event_metrics::EventMetrics;
use super::pace::Pace;
use super::progress::Progress;
use super::recorder::Recorder;
use crate::local::{Turn, conduct};

/// How far a run has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Phase {
    /// Some processes have yet to arrive.
    Waiting,
    Running,
    Paused,
    Ended,
}

/// Why a run ends early.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stop {
    /// A `stop` action.
    Requested,
    /// This signal.
    Signal(&'static str),
}

/// A [`State`] that tasks can wait on.
pub struct Live {
    state: RefCell<State>,
    changed: Notify,
}

impl Live {
    pub fn new(state: State) -> Self {
        Self { state: RefCell::new(state), changed: Notify::new() }
    }

    /// The state, which must be given back before the next `await`.
    pub fn state(&self) -> RefMut<'_, State> {
        self.state.borrow_mut()
    }

    /// Changes the state in a way that others may be waiting for.
    pub fn change(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.state());
        self.changed.notify_waiters();
    }

    /// Waits until `condition` holds after a [`Self::change`].
    pub async fn until(&self, condition: impl Fn(&State) -> bool) {
        while !condition(&self.state()) {
            self.changed.notified().await;
        }
    }
}

/// All that the orchestrator knows about its run.
pub struct State {
    pub plan: Plan,
    pub seats: Vec<NodeSpec>,
    pub conductor: Conductor,
    pub recorder: Recorder,
    pub event_metrics: EventMetrics,
    pub progress: Progress,
    pub pace: Pace,
    pub realtime: bool,
    /// The TUN devices.
    pub bridge: dot16_tun::Bridge,
    pub health: Health,
    pub positions: BTreeMap<NodeId, Position>,
    /// The processes that keep the run waiting.
    pub awaited: Vec<String>,
    pub phase: Phase,
    /// The end of the last round that has been planned.
    pub now: Sample,
    /// The run pauses at the first end of a frame from this time on.
    pub pause_at: Option<Sample>,
    pub stop: Option<Stop>,
    /// The live actions so far, as `[[event]]` tables.
    pub replay: Vec<String>,
    started: Instant,
}

impl State {
    pub fn new(plan: Plan, seats: Vec<NodeSpec>, recorder: Recorder, progress: Progress) -> Self {
        Self {
            conductor: Conductor::new(&plan),
            event_metrics: EventMetrics::new(&seats),
            plan,
            seats,
            recorder,
            progress,
            pace: Pace::default(),
            realtime: false,
            bridge: Default::default(),
            health: Health::default(),
            positions: BTreeMap::new(),
            awaited: Vec::new(),
            phase: Phase::Waiting,
            now: 0,
            pause_at: None,
            stop: None,
            replay: Vec::new(),
            started: Instant::now(),
        }
    }

    pub fn enter(&mut self, phase: Phase) {
        if self.phase != phase {
            dot16_node::log::line(format!("{phase:?} at {} s", self.emulated_s()));
        }
        self.phase = phase;
        match phase {
            Phase::Running => self.pace.start(Instant::now()),
            _ => self.pace.stop(Instant::now()),
        }
    }

    pub fn has_begun(&self) -> bool {
        self.now > 0
    }

    pub fn emulated_s(&self) -> f64 {
        self.plan.seconds(self.now)
    }

    pub fn wall_s(&self) -> f64 {
        self.pace.running(Instant::now()).as_secs_f64()
    }

    /// Emulated seconds for each second of running, over the whole run.
    pub fn realtime_factor(&self) -> f64 {
        if self.wall_s() > 0.0 { self.emulated_s() / self.wall_s() } else { 0.0 }
    }

    fn between_frames(&self) -> bool {
        self.now % self.plan.world.rounds.period == 0
    }

    pub fn reached_duration(&self) -> bool {
        self.plan.duration.is_some_and(|duration| self.now >= duration)
    }

    pub fn must_end(&self) -> bool {
        self.between_frames() && (self.reached_duration() || self.stop.is_some())
    }

    pub fn must_pause(&self) -> bool {
        self.between_frames() && self.pause_at.is_some_and(|at| self.now >= at) && !self.must_end()
    }

    pub fn must_hold(&self) -> bool {
        self.must_end() || self.must_pause()
    }

    /// Plans a round, and records what has come in.
    pub fn turn(&mut self, Turn { input, taps, positions }: Turn) -> Result<(Output, Vec<Lifecycle>)> {
        if self.phase == Phase::Waiting {
            self.enter(Phase::Running);
        }
        self.awaited.clear();
        self.now = input.span.end;
        let crossed = self.conductor.take_outside_packets();
        self.bridge.exchange(crossed, |flow, packet| self.conductor.inject(flow, packet));
        let orders = conduct(&mut self.conductor, input, &positions);
        self.positions.extend(positions);
        self.record(&taps)?;
        Ok(orders)
    }

    /// Takes in what is left after the last round.
    pub fn finish(&mut self, input: Input, taps: &[Tapped], statuses: Vec<(NodeId, Status)>) -> Result<()> {
        self.conductor.finish(input, statuses);
        self.record(taps)
    }

    fn record(&mut self, taps: &[Tapped]) -> Result<()> {
        let events = self.conductor.take_events();
        events.iter().for_each(|event| self.event_metrics.observe(event));
        self.recorder.round(&events, self.conductor.take_traces(), taps)
    }

    /// Carries out a live action in the next round.
    pub fn act(&mut self, action: LiveAction) {
        self.replay.push(action.to_toml(self.emulated_s()));
        action.actions.into_iter().for_each(|action| self.conductor.act(action));
    }

    /// A process that was started elsewhere has taken these nodes' seats.
    pub fn note_arrival(&mut self, nodes: &[NodeId]) {
        for node in nodes.iter().filter(|_| self.now > 0).filter_map(|node| self.plan.node(*node)) {
            self.progress.notice(&format!("{} is back", node.name));
            self.conductor.node_joined(node.id);
        }
    }

    /// A process that was started elsewhere has gone.
    pub fn note_loss(&mut self, name: &str, nodes: &[NodeId], cause: &str) {
        self.progress.notice(&format!("lost {name}: {cause}"));
        if self.has_begun() {
            nodes.iter().for_each(|node| self.conductor.node_left(*node, cause));
        }
    }

    pub fn warn_of_lag(&self) {
        let slowest = self.slowest().map(|process| format!("; it waits most for {}", process.name));
        self.progress.notice(&format!(
            "warning: the run cannot keep up with real time, and is {:.1} s behind{}",
            self.pace.lag().as_secs_f64(),
            slowest.unwrap_or_default()
        ));
    }

    /// The process that the run has waited for the longest.
    pub fn slowest(&self) -> Option<&Process> {
        self.health.processes.iter().max_by(|a, b| a.delay_s.total_cmp(&b.delay_s))
    }

    /// How many mobiles are in service, and how many there are.
    pub fn mobiles_connected(&self) -> (usize, usize) {
        let mobiles = self.seats.iter().filter(|seat| seat.role == Role::Mobile);
        let connected = mobiles.clone().filter(|seat| {
            matches!(self.conductor.status_of(seat.id), Some(Status::Mobile(mobile)) if mobile.state == MobileState::Connected)
        });
        (connected.count(), mobiles.count())
    }

    /// One line on how the run goes.
    pub fn headline(&self) -> String {
        let of = self.plan.duration.map(|end| format!(" of {}", self.plan.seconds(end))).unwrap_or_default();
        let (connected, mobiles) = self.mobiles_connected();
        let pace = match self.phase {
            _ if !self.awaited.is_empty() => format!("waiting for {}", dot16_node::log::list(&self.awaited)),
            Phase::Paused => "paused".into(),
            _ => format!("{:.2} × real time", self.realtime_factor()),
        };
        format!("{:.2}{of} s, {connected} of {mobiles} mobiles connected, {pace}", self.emulated_s())
    }

    /// The report as things stand.
    pub fn report(&self, complete: bool) -> Value {
        self.conductor.report(&format!("{:016x}", self.health.digest), complete, self.host())
    }

    /// The part of the report that differs from run to run.
    fn host(&self) -> Value {
        let (own, others) = (Usage::now(), &self.health.processes);
        let mut pids = Map::from_iter([("orchestrator".into(), std::process::id().into())]);
        let mut cpu = Map::from_iter([("orchestrator".into(), own.cpu_s.into())]);
        for process in others {
            let nodes = process.nodes.iter().filter_map(|node| self.plan.node(*node)).map(|node| &node.name);
            let names = nodes.chain(process.nodes.is_empty().then_some(&process.name));
            pids.extend(names.map(|name| (name.clone(), process.pid.into())));
            cpu.insert(process.name.clone(), process.usage.cpu_s.into());
        }
        let usages = || others.iter().map(|process| process.usage).chain([own]);
        json!({
            "wall_s": self.wall_s(),
            "elapsed_s": self.started.elapsed().as_secs_f64(),
            "cpu_s": self.health.departed_cpu_s + usages().map(|usage| usage.cpu_s).sum::<f64>(),
            "realtime_factor": self.realtime_factor(),
            "lag_s": self.realtime.then(|| self.pace.lag().as_secs_f64()),
            "peak_rss_mb": usages().map(|usage| usage.peak_rss_bytes as f64 / 1e6).sum::<f64>(),
            "slowest": self.slowest().map(|process| &process.name),
            "processes": pids,
            "process_cpu_s": cpu,
        })
    }
}
