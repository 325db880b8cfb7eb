//! A run as its readers see it: the API, the metrics, the progress bar and the results.

use std::collections::BTreeMap;
use std::time::Instant;

use dot16_conductor::Conductor;
use dot16_core::world::{Position, Role};
use dot16_core::{MobileState, NodeId, Status};
use dot16_node::host::Usage;
use dot16_node::log;
use dot16_node::wire::{Health, NodeSpec, Process};
use dot16_report::{Host, Named, Report};
use dot16_scenario::Plan;

use super::control::Phase;
use super::event_metrics::EventMetrics;
use super::journal::Journal;
use super::pace::Pace;

/// One moment of a run, through which nothing can be changed.
pub struct View<'a> {
    pub plan: &'a Plan,
    pub nodes: &'a [NodeSpec],
    pub conductor: &'a Conductor,
    pub event_metrics: &'a EventMetrics,
    pub journal: &'a Journal,
    pub pace: &'a Pace,
    pub realtime: bool,
    pub health: &'a Health,
    pub positions: &'a BTreeMap<NodeId, Position>,
    /// The processes that keep the run waiting.
    pub awaited: &'a [String],
    pub phase: Phase,
    pub started: Instant,
}

impl View<'_> {
    pub fn emulated_s(&self) -> f64 {
        self.plan.seconds(self.conductor.now())
    }

    pub fn wall_s(&self) -> f64 {
        self.pace.running(Instant::now()).as_secs_f64()
    }

    /// Emulated seconds for each second of running, over the whole run.
    pub fn realtime_factor(&self) -> f64 {
        if self.wall_s() > 0.0 { self.emulated_s() / self.wall_s() } else { 0.0 }
    }

    /// What to say of a paced run that has fallen behind.
    pub fn lag_warning(&self) -> String {
        let slowest = self.slowest().map(|process| format!("; it waits most for {}", process.name));
        format!(
            "the run cannot keep up with real time, and is {:.1} s behind{}",
            self.pace.lag().as_secs_f64(),
            slowest.unwrap_or_default()
        )
    }

    /// The process that the run has waited for the longest.
    fn slowest(&self) -> Option<&Process> {
        self.health.processes.iter().max_by(|a, b| a.delay_s.total_cmp(&b.delay_s))
    }

    /// How many mobiles are in service, and how many there are.
    pub fn mobiles_connected(&self) -> (usize, usize) {
        let mobiles = self.nodes.iter().filter(|spec| spec.role == Role::Mobile);
        let connected = mobiles.clone().filter(|spec| {
            matches!(self.conductor.status_of(spec.id), Some(Status::Mobile(mobile)) if mobile.state == MobileState::Connected)
        });
        (connected.count(), mobiles.count())
    }

    /// One line on how the run goes.
    pub fn headline(&self) -> String {
        let of = self.plan.duration.map(|end| format!(" of {}", self.plan.seconds(end))).unwrap_or_default();
        let (connected, mobiles) = self.mobiles_connected();
        let pace = match self.phase {
            _ if !self.awaited.is_empty() => format!("waiting for {}", log::list(self.awaited)),
            Phase::Paused => "paused".into(),
            _ => format!("{:.2} × real time", self.realtime_factor()),
        };
        format!("{:.2}{of} s, {connected} of {mobiles} mobiles connected, {pace}", self.emulated_s())
    }

    /// The report as things stand.
    pub fn report(&self, complete: bool) -> Report {
        self.conductor.report(&format!("{:016x}", self.health.digest), complete, Some(self.host()))
    }

    /// The part of the report that differs from run to run.
    fn host(&self) -> Host {
        let (own, others) = (Usage::now(), &self.health.processes);
        let mut pids = vec![("orchestrator".into(), std::process::id())];
        let mut cpu = vec![("orchestrator".into(), own.cpu_s)];
        for process in others {
            let nodes = process.nodes.iter().filter_map(|node| self.plan.node(*node)).map(|node| &node.name);
            let names = nodes.chain(process.nodes.is_empty().then_some(&process.name));
            pids.extend(names.map(|name| (name.clone(), process.pid)));
            cpu.push((process.name.clone(), process.usage.cpu_s));
        }
        let usages = || others.iter().map(|process| process.usage).chain([own]);
        Host {
            wall_s: self.wall_s(),
            elapsed_s: self.started.elapsed().as_secs_f64(),
            cpu_s: self.health.departed_cpu_s + usages().map(|usage| usage.cpu_s).sum::<f64>(),
            realtime_factor: self.realtime_factor(),
            lag_s: self.realtime.then(|| self.pace.lag().as_secs_f64()),
            peak_rss_mb: usages().map(|usage| usage.peak_rss_bytes as f64 / 1e6).sum::<f64>(),
            slowest: self.slowest().map(|process| process.name.clone()),
            processes: Named(pids),
            process_cpu_s: Named(cpu),
        }
    }
}
