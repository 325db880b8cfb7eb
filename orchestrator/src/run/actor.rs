//! The run's state, as an actor. The pacer, the API and signals change it only by the messages in this file.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use actix::{Actor, Context, Handler, Message};
use anyhow::Result;
use dot16_channel::Tapped;
use dot16_conductor::Conductor;
use dot16_core::world::Position;
use dot16_core::{Input, NodeId, Output, Status};
use dot16_node::log;
use dot16_node::wire::{Health, Lifecycle, NodeSpec};
use dot16_scenario::{EVENTS, Plan, SCENARIO_BYTES};
use dot16_tun::Bridge;
use serde_json::{Map, Value};
use tokio::sync::watch;

use super::args::RunArgs;
use super::control::{Control, Phase, Stop};
use super::detail::Watch;
use super::event_metrics::EventMetrics;
use super::journal::Journal;
use super::pace::{Pace, TOLERANCE};
use super::progress::Progress;
use super::recorder::Recorder;
use super::results::Ending;
use super::view::View;
use crate::failure::Failure;
use crate::local::{Turn, conduct};

/// All that the orchestrator knows about its run.
pub struct Run {
    nodes: Vec<NodeSpec>,
    conductor: Conductor,
    /// Others hold its receivers, to wait for a pause or for the end.
    control: watch::Sender<Control>,
    pace: Pace,
    realtime: bool,
    recorder: Recorder,
    watch: Option<Watch>,
    event_metrics: EventMetrics,
    /// It is kept only for the API.
    journal: Journal,
    has_api: bool,
    progress: Progress,
    /// The TUN devices.
    bridge: Bridge,
    health: Health,
    positions: BTreeMap<NodeId, Position>,
    /// The processes that keep the run waiting.
    awaited: Vec<String>,
    /// The live actions so far, as `[[event]]` tables.
    replay: Vec<String>,
    /// The bytes and the events of the scenario that holds them.
    replay_size: [usize; 2],
    started: Instant,
}

impl Actor for Run {
    type Context = Context<Self>;
}

impl Run {
    pub fn new(
        plan: &Plan,
        args: &RunArgs,
        nodes: Vec<NodeSpec>,
        recorder: Recorder,
        bridge: Bridge,
        watch: Option<Watch>,
    ) -> Result<Self> {
        let paused = args.paused || args.wait_for_scrape.is_some();
        let mut run = Self {
            conductor: Conductor::new(plan),
            control: watch::Sender::new(Control::new(plan.world.rounds.period, plan.duration, paused)),
            pace: Pace::default(),
            realtime: args.realtime || !plan.tuns.is_empty(),
            recorder,
            watch,
            event_metrics: EventMetrics::new(&nodes),
            progress: Progress::new(plan.duration.map(|duration| plan.seconds(duration)), args.quiet),
            nodes,
            bridge,
            health: Health::default(),
            positions: BTreeMap::new(),
            awaited: Vec::new(),
            replay: Vec::new(),
            replay_size: [plan.resolved.len(), plan.events.len()],
            journal: Journal::default(),
            has_api: args.listen.is_some(),
            started: Instant::now(),
        };
        run.watch.iter().for_each(|watch| watch.begin(&mut run.conductor));
        let report_bytes = format!("{:#}", run.view().report(false).to_json()).len();
        run.recorder.reserve_for_report(report_bytes)?;
        Ok(run)
    }

    /// Its [`Control`], now and after each change.
    pub fn subscribe(&self) -> watch::Receiver<Control> {
        self.control.subscribe()
    }

    fn control(&self) -> Control {
        *self.control.borrow()
    }

    fn view(&self) -> View<'_> {
        View {
            plan: self.conductor.plan(),
            nodes: &self.nodes,
            conductor: &self.conductor,
            event_metrics: &self.event_metrics,
            journal: &self.journal,
            pace: &self.pace,
            realtime: self.realtime,
            health: &self.health,
            positions: &self.positions,
            awaited: &self.awaited,
            phase: self.control().phase(),
            started: self.started,
        }
    }

    fn enter(&mut self, phase: Phase) {
        if self.control().phase() != Phase::Ended {
            log::info!("{phase:?} at {} s", self.view().emulated_s());
        }
        self.control.send_modify(|control| control.enter(phase));
        match phase {
            Phase::Running => self.pace.start(Instant::now()),
            _ => self.pace.stop(Instant::now()),
        }
    }

    fn record(&mut self, taps: &[Tapped]) -> Result<()> {
        self.watch.iter_mut().for_each(|watch| watch.round(taps, &mut self.conductor));
        let events = self.conductor.take_events();
        events.iter().for_each(|event| self.event_metrics.observe(event));
        if self.has_api {
            events.iter().for_each(|event| self.journal.add(event));
        }
        self.recorder.round(&events, self.conductor.take_traces(), taps)
    }

    /// When a paced run may end the round just planned, if that is still to come.
    fn real_time_of_round(&mut self) -> Option<Instant> {
        if !self.realtime {
            return None;
        }
        let (now, had_slipped) = (Instant::now(), self.pace.has_slipped());
        let due = self.pace.due(Duration::from_secs_f64(self.view().emulated_s()), now);
        if self.pace.has_slipped() && !had_slipped {
            self.progress.warn(&self.view().lag_warning());
        }
        (due > now).then_some(due)
    }

    /// Carries out live actions in the next round: all of them, or none.
    fn act(&mut self, requests: Vec<Order>) -> Result<(), Refusal> {
        let refuse = |index: usize, reason: String| {
            let which = format!("action {} of {}: ", index + 1, requests.len());
            Refusal::BadAction(if requests.len() > 1 { which + &reason } else { reason })
        };
        let mut actions = Vec::new();
        for (index, (name, keys)) in requests.iter().enumerate() {
            let action = self.conductor.plan().live_action(name, keys);
            actions.push(action.map_err(|error| refuse(index, error.to_string()))?);
        }
        let is_paused = self.control().phase() == Phase::Paused;
        if let Some((index, why)) =
            self.conductor.objection(actions.iter().map(|it| &it.actions[..]), is_paused)
        {
            return Err(refuse(index, format!("`{}` would have no effect: {why}", requests[index].0)));
        }
        let at_s = self.view().emulated_s();
        for ((name, keys), action) in requests.into_iter().zip(actions) {
            log::info!("at {at_s} s: {name} {}", serde_json::Value::Object(keys));
            self.note_for_replay(action.to_toml(at_s), action.actions.len());
            action.actions.into_iter().for_each(|action| self.conductor.act(action));
        }
        Ok(())
    }

    /// Keeps the table of an event that acts on so many nodes.
    fn note_for_replay(&mut self, table: String, nodes: usize) {
        let fits = |[bytes, events]: [usize; 2]| bytes as u64 <= SCENARIO_BYTES && events <= EVENTS;
        let before = self.replay_size;
        self.replay_size = [before[0] + table.len() + 1, before[1] + nodes];
        if fits(before) && !fits(self.replay_size) {
            let limits = format!("{} MiB and {EVENTS} events", SCENARIO_BYTES >> 20);
            self.progress.warn(&format!(
                "the live actions pass a scenario's limits of {limits}, so replay.toml will not load"
            ));
        }
        self.replay.push(table);
    }

    fn note_arrival(&mut self, node: NodeId) {
        if let Some(known) = self.conductor.plan().node(node).filter(|_| self.control().has_begun()) {
            self.progress.notice(&format!("{} is back", known.name));
            self.conductor.node_joined(node);
        }
    }

    fn note_loss(&mut self, name: &str, nodes: &[NodeId], cause: &str) {
        self.progress.warn(&format!("lost {name}: {cause}"));
        if self.control().has_begun() {
            nodes.iter().for_each(|node| self.conductor.node_left(*node, cause));
        }
    }
}

/// From the pacer: plan this round, and record what has come in.
pub struct PlanRound(pub Turn);

/// How a round ends.
pub struct Orders {
    pub output: Output,
    pub fates: Vec<Lifecycle>,
    /// In a paced run, not before this.
    pub due: Option<Instant>,
}

impl Message for PlanRound {
    type Result = Result<Orders>;
}

impl Handler<PlanRound> for Run {
    type Result = Result<Orders>;

    fn handle(&mut self, PlanRound(turn): PlanRound, _: &mut Context<Self>) -> Result<Orders> {
        let Turn { input, taps, positions } = turn;
        if self.control().phase() == Phase::Waiting {
            self.enter(Phase::Running);
        }
        self.awaited.clear();
        self.control.send_modify(|control| control.advance(input.span.end));
        let crossed = self.conductor.take_outside_packets();
        self.bridge.exchange(crossed, |flow, packet| self.conductor.inject(flow, packet));
        let (output, fates) = conduct(&mut self.conductor, input, &positions);
        self.positions.extend(positions);
        self.record(&taps)?;
        Ok(Orders { output, fates, due: self.real_time_of_round() })
    }
}

/// From the pacer: what is left after the last round.
pub struct Finish {
    pub input: Input,
    pub taps: Vec<Tapped>,
    pub statuses: Vec<(NodeId, Status)>,
}

impl Message for Finish {
    type Result = Result<()>;
}

impl Handler<Finish> for Run {
    type Result = Result<()>;

    fn handle(&mut self, Finish { input, taps, statuses }: Finish, _: &mut Context<Self>) -> Result<()> {
        self.conductor.finish(input, statuses);
        self.record(&taps)
    }
}

/// From the pacer: what has happened to the network and its processes.
pub enum News {
    /// It is held, and these are its nodes' statuses.
    Paused(Vec<(NodeId, Status)>),
    Resumed,
    Ended,
    /// Nothing more comes in after the end.
    Over,
    Health(Health),
    /// The digest of a network that has no processes to report on.
    Digest(u64),
    /// These processes keep it waiting.
    Awaited(Vec<String>),
    /// A process that was started elsewhere has taken these nodes' nodes.
    Arrival(Vec<NodeId>),
    /// Such a process has gone.
    Loss {
        name: String,
        nodes: Vec<NodeId>,
        cause: String,
    },
    /// Something for the user to know.
    Notice(String),
}

impl Message for News {
    type Result = ();
}

impl Handler<News> for Run {
    type Result = ();

    fn handle(&mut self, news: News, _: &mut Context<Self>) {
        match news {
            News::Paused(statuses) => {
                self.conductor.set_statuses(statuses);
                self.enter(Phase::Paused);
            }
            News::Resumed => self.enter(Phase::Running),
            News::Ended => self.enter(Phase::Ended),
            News::Over => self.control.send_modify(Control::close),
            News::Health(health) => self.health = health,
            News::Digest(digest) => self.health.digest = digest,
            News::Awaited(names) => self.awaited = names,
            News::Arrival(nodes) => nodes.into_iter().for_each(|node| self.note_arrival(node)),
            News::Loss { name, nodes, cause } => self.note_loss(&name, &nodes, &cause),
            News::Notice(line) => self.progress.notice(&line),
        }
    }
}

/// An event's action, with its keys.
pub type Order = (String, Map<String, Value>);

/// From the API or a signal.
pub enum Command {
    Resume,
    Stop(Stop),
    /// Actions, and then perhaps a pause after so many more frames.
    Act(Vec<Order>, Option<i64>),
}

/// Why a [`Command`] is not carried out.
pub enum Refusal {
    Ended,
    BadAction(String),
}

impl Message for Command {
    type Result = Result<(), Refusal>;
}

impl Handler<Command> for Run {
    type Result = Result<(), Refusal>;

    fn handle(&mut self, command: Command, _: &mut Context<Self>) -> Result<(), Refusal> {
        match command {
            _ if self.control().phase() == Phase::Ended => return Err(Refusal::Ended),
            Command::Resume => self.control.send_modify(Control::resume),
            Command::Stop(cause) => self.control.send_modify(|control| control.stop(cause)),
            Command::Act(actions, frames) => {
                self.act(actions)?;
                frames
                    .into_iter()
                    .for_each(|frames| self.control.send_modify(|control| control.pause_after(frames)));
            }
        }
        Ok(())
    }
}

/// From a reader: a function of the run's [`View`], between two other messages.
pub struct Read<T>(pub Box<dyn FnOnce(&View) -> T + Send>);

impl<T: 'static> Message for Read<T> {
    type Result = T;
}

impl<T: 'static> Handler<Read<T>> for Run {
    type Result = actix::MessageResult<Read<T>>;

    fn handle(&mut self, Read(read): Read<T>, _: &mut Context<Self>) -> Self::Result {
        actix::MessageResult(read(&self.view()))
    }
}

/// From a timer: flush the files and draw the bar.
pub struct Refresh;

impl Message for Refresh {
    type Result = Result<()>;
}

impl Handler<Refresh> for Run {
    type Result = Result<()>;

    fn handle(&mut self, _: Refresh, _: &mut Context<Self>) -> Result<()> {
        if self.progress.is_shown() {
            self.progress.show(self.view().emulated_s(), &self.view().headline());
        }
        self.recorder.flush()
    }
}

/// The last message: the rounds have ended with `result`, so write the results.
pub struct Conclude {
    pub result: Result<()>,
    pub quiet: bool,
}

impl Message for Conclude {
    type Result = Result<(), Failure>;
}

impl Handler<Conclude> for Run {
    type Result = Result<(), Failure>;

    fn handle(&mut self, Conclude { result, quiet }: Conclude, _: &mut Context<Self>) -> Self::Result {
        self.progress.clear();
        if self.pace.lag() > TOLERANCE && !self.pace.has_slipped() {
            self.progress.warn(&self.view().lag_warning());
        }
        let closed = self.recorder.close();
        let (view, control, folder) = (self.view(), self.control(), self.recorder.folder());
        Ending { view, control, folder, replay: &self.replay }.conclude(result, closed, quiet)
    }
}
