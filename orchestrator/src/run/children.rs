//! The processes that `dot16 run` starts, and how nodes are shared among them.

use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use dot16_core::NodeId;
use dot16_core::world::Role;
use dot16_node::log;
use dot16_node::transport::Endpoint;
use dot16_node::wire::NodeSpec;
use tokio::time::{Interval, MissedTickBehavior, interval};

use dot16_channel::server::process_name;
use dot16_node::token::{RUN_VARIABLE, Token};

use super::logs::Log;

/// Up to this many nodes of a role get a process each.
const OWN_PROCESS_LIMIT: usize = 8;
/// The lines of a failed process's log that are quoted.
const LOG_LINES: usize = 8;
/// How long processes have to end by themselves after the run.
const GRACE: Duration = Duration::from_secs(1);
/// How often they are looked at.
const WATCH_PERIOD: Duration = Duration::from_millis(100);

/// One process to start.
pub struct Job {
    pub name: String,
    nodes: Vec<NodeId>,
    arguments: Vec<String>,
}

impl Job {
    /// The channel, its mixers and the processes of nodes. `processes` limits those of each role.
    pub fn all(
        nodes: &[NodeSpec],
        endpoint: &Endpoint,
        mixers: usize,
        processes: Option<usize>,
    ) -> Vec<Self> {
        let channel = |name, flag| Self { name, nodes: Vec::new(), arguments: vec!["channel".into(), flag] };
        let mut jobs = vec![channel("channel".into(), format!("--bind={endpoint}"))];
        jobs.extend(
            (1..=mixers).map(|number| channel(format!("mixer-{number}"), format!("--join={endpoint}"))),
        );
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        for role in [Role::Base, Role::Relay, Role::Mobile] {
            let nodes: Vec<_> = nodes.iter().filter(|spec| spec.role == role).collect();
            // Two for each core even out the load when some of their nodes sleep.
            let usual = if nodes.len() <= OWN_PROCESS_LIMIT { nodes.len() } else { 2 * cores };
            for share in nodes.chunks(nodes.len().div_ceil(processes.unwrap_or(usual).max(1)).max(1)) {
                let names: Vec<_> = share.iter().map(|spec| spec.name.clone()).collect();
                let name = process_name(&names);
                let arguments = [role.key().into(), format!("--channel={endpoint}"), "--".into()];
                let nodes = share.iter().map(|spec| spec.id).collect();
                jobs.push(Self { name, nodes, arguments: arguments.into_iter().chain(names).collect() });
            }
        }
        jobs
    }
}

struct Slot {
    job: Job,
    log: Log,
    /// `None` while a script has it killed.
    child: Option<Child>,
    /// Copies the child's standard error into the log.
    copier: Option<JoinHandle<()>>,
}

/// The running processes. They end with this value, or with this process however it ends.
pub struct Children {
    slots: Vec<Slot>,
    token: Token,
    shared_flags: Vec<String>,
    watch: Interval,
}

impl Children {
    /// Starts `jobs`, each with `shared_flags`.
    pub fn start(
        jobs: Vec<Job>,
        open_log: impl Fn(&str) -> Result<Log>,
        token: Token,
        shared_flags: Vec<String>,
    ) -> Result<Self> {
        let mut watch = interval(WATCH_PERIOD);
        watch.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut children = Self { slots: Vec::new(), token, shared_flags, watch };
        for job in jobs {
            children.slots.push(Slot { log: open_log(&job.name)?, job, child: None, copier: None });
            children.spawn(children.slots.len() - 1)?;
        }
        Ok(children)
    }

    /// Starts the process at `index`, which must not be running.
    pub fn spawn(&mut self, index: usize) -> Result<()> {
        let Slot { job, log, child, copier } = &mut self.slots[index];
        let mut command = Command::new(std::env::current_exe().context("cannot find this program's file")?);
        // What the user has set for nodes started by hand does not apply to these.
        for (name, _) in std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("DOT16_"))
        {
            command.env_remove(name);
        }
        let (subcommand, arguments) = job.arguments.split_at(1);
        command
            .args(subcommand)
            .arg(format!("--parent={}", std::process::id()))
            .args(&self.shared_flags)
            .args(arguments)
            .env(RUN_VARIABLE, self.token.secret())
            // Ctrl-C must reach the orchestrator alone, which then ends the run in good order.
            .process_group(0)
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(Stdio::piped());
        let failure = || format!("cannot start {}", job.name);
        let stderr = child.insert(command.spawn().with_context(failure)?).stderr.take();
        *copier = stderr.map(|stderr| log.copy_from(stderr)).transpose().with_context(failure)?;
        Ok(())
    }

    /// The index of the process that holds `node` and no other.
    pub fn sole_holder(&self, node: NodeId) -> Option<usize> {
        self.slots.iter().position(|slot| slot.job.nodes == [node])
    }

    /// Kills the process that holds `node` and no other. Returns whether one was running.
    pub fn kill_holder(&mut self, node: NodeId) -> bool {
        self.sole_holder(node).is_some_and(|index| self.kill(index))
    }

    fn kill(&mut self, index: usize) -> bool {
        let slot = &mut self.slots[index];
        let ended = slot.child.take().map(|mut child| child.kill().and_then(|()| child.wait()));
        slot.finish_log();
        ended.is_some()
    }

    /// Waits for `work`, unless one of `children` ends first.
    pub async fn watching<T>(children: Option<&mut Self>, work: impl Future<Output = T>) -> Result<T> {
        let Some(children) = children else { return Ok(work.await) };
        let mut work = std::pin::pin!(work);
        loop {
            tokio::select! {
                done = &mut work => return Ok(done),
                _ = children.watch.tick() => children.casualty().map_or(Ok(()), |news| Err(anyhow!(news)))?,
            }
        }
    }

    /// What to say about the first process that has ended, if one has. Those that a signal ended come first,
    /// since the others may only have followed them.
    fn casualty(&mut self) -> Option<String> {
        let ended = self.slots.iter_mut().filter_map(|slot| Some((slot.status()?, &*slot)));
        let (status, slot) = ended.min_by_key(|(status, _)| status.code().is_some())?;
        Some(slot.obituary(&format!("has ended ({status})")))
    }

    /// What to say about the process `name`, which the channel has lost.
    pub fn explain_loss(&mut self, name: &str, cause: &str) -> String {
        // Its socket closes a moment before its status can be read.
        self.wait_until(GRACE / 4, |slots| slots.iter_mut().any(|slot| slot.status().is_some()));
        self.casualty().unwrap_or_else(|| match self.slots.iter().find(|slot| slot.job.name == name) {
            Some(slot) => slot.obituary(&format!("hangs: {cause}")),
            None => format!("lost {name}: {cause}"),
        })
    }

    /// What to say about the process at `index`, which has been started but has not joined.
    pub fn explain_absence(&self, index: usize) -> String {
        self.slots[index].obituary("did not join the run again")
    }

    fn wait_until(&mut self, limit: Duration, done: impl Fn(&mut [Slot]) -> bool) {
        let deadline = Instant::now() + limit;
        while !done(&mut self.slots) && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    /// Gives the processes a moment to end by themselves, as they do when the run ends in good order.
    pub fn await_exit(&mut self) {
        self.wait_until(GRACE, |slots| {
            slots.iter_mut().all(|slot| slot.child.is_none() || slot.status().is_some())
        });
    }
}

impl Drop for Children {
    fn drop(&mut self) {
        for index in (0..self.slots.len()).rev() {
            self.kill(index);
        }
    }
}

impl Slot {
    /// How it ended, if it has. Its log is then complete.
    fn status(&mut self) -> Option<ExitStatus> {
        let status = self.child.as_mut()?.try_wait().ok()??;
        self.finish_log();
        Some(status)
    }

    fn finish_log(&mut self) {
        self.copier.take().map(JoinHandle::join);
    }

    fn obituary(&self, what: &str) -> String {
        let lines = self.log.tail(LOG_LINES);
        let quoted: String = lines.iter().map(|line| format!("\n    {}", log::printable(line))).collect();
        format!(
            "the process of {} {what}\n  the end of {}:{quoted}",
            self.job.name,
            self.log.path().display()
        )
    }
}
