//! The channel's side of its connections: every wait, with its deadline.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::io::ErrorKind;
use std::rc::Rc;
use std::time::{Duration, Instant};

use dot16_core::NodeId;
use dot16_node::host::ticker;
use dot16_node::log;
use dot16_node::socket::reminder_due;
use dot16_node::transport::{Incoming, PeerId, Router};
use dot16_node::wire::{self, Down, Health, Samples, Setup, Up};
use tokio::time::{Interval, timeout};

use super::roster::Roster;

/// How long the processes have to take the news that the run is over.
const FAREWELL: Duration = Duration::from_millis(500);

/// Why the rounds have stopped.
pub enum Ending {
    /// The orchestrator ended the run in good order.
    Done,
    /// The run broke, for this reason.
    Broken(String),
}

/// What makes a message unacceptable.
pub type Misbehaviour = Box<dyn std::error::Error>;

/// The error for a message that is well formed, but out of turn.
pub fn out_of_turn<T>() -> Result<T, Misbehaviour> {
    Err("it sent a message out of turn".into())
}

/// The router and the roster, kept up to date during every wait.
pub struct Exchange {
    router: Router,
    ticker: Interval,
    pub roster: Roster,
    /// The latest health, for the channel's own metrics.
    pub health: Rc<RefCell<Health>>,
    /// How long to wait for the orchestrator, and for anyone until it has set a patience.
    wait_s: u32,
    /// Ticks in the present wait.
    waited_s: u32,
    /// The parcels that have been reported late since the last tick, and for how many seconds.
    in_transit: BTreeMap<String, u32>,
}

impl Exchange {
    pub fn new(router: Router, roster: Roster, wait_s: u32) -> Self {
        Self {
            router,
            ticker: ticker(),
            roster,
            health: Rc::default(),
            wait_s,
            waited_s: 0,
            in_transit: BTreeMap::new(),
        }
    }

    /// Waits for the set-up and for every process that it calls for. The orchestrator decides for how long.
    pub async fn gather(&mut self) -> Result<Setup, Ending> {
        loop {
            let missing = self.roster.missing();
            match &self.roster.setup {
                Some(setup) if missing.is_empty() => return Ok(setup.clone()),
                None if self.waited_s >= self.wait_s => {
                    return Err(Ending::Broken(format!(
                        "the orchestrator did not arrive in {} s",
                        self.wait_s
                    )));
                }
                _ => {}
            }
            match self.next(|_| missing).await? {
                Some((id, Up::Setup(setup), _))
                    if self.roster.orchestrator == Some(id) && self.roster.setup.is_none() =>
                {
                    self.roster.set_up(*setup);
                }
                Some((id, ..)) => self.expel(id, "it spoke before the run began")?,
                None => {}
            }
        }
    }

    /// Hands `take` one message from each of `awaited`, but for those who leave first.
    pub async fn collect(
        &mut self,
        mut awaited: BTreeSet<PeerId>,
        mut take: impl FnMut(&mut Roster, PeerId, Up, Samples) -> Result<(), Misbehaviour>,
    ) -> Result<(), Ending> {
        self.waited_s = 0;
        let mut since = Instant::now();
        loop {
            awaited.retain(|id| self.roster.members.contains_key(id));
            if awaited.is_empty() {
                return Ok(());
            }
            // A paused orchestrator is awaited too, but it keeps speaking.
            let late = |roster: &Roster| {
                let members = awaited.iter().filter_map(|id| roster.members.get(id));
                members
                    .filter(|member| member.silent_s > 1)
                    .map(|member| member.process.name.clone())
                    .collect()
            };
            let Some((id, message, samples)) = self.next(late).await? else { continue };
            let taken = if awaited.remove(&id) {
                take(&mut self.roster, id, message, samples)
            } else {
                out_of_turn()
            };
            if let Err(error) = taken {
                self.expel(id, &error.to_string())?;
            }
            if let Some(member) = self.roster.members.get_mut(&id).filter(|_| awaited.is_empty()) {
                member.process.delay_s += since.elapsed().as_secs_f64();
            }
            since = Instant::now();
        }
    }

    /// Tells everyone that the run is over, and gives them a moment to hear it.
    pub async fn end(&mut self, reason: Option<String>) {
        self.roster.tell_all(&Down::End(reason));
        let departures = async {
            while !self.roster.members.is_empty() {
                if let Incoming::Closed(id, _) = self.router.next().await {
                    self.roster.members.remove(&id);
                }
            }
        };
        let _ = timeout(FAREWELL, departures).await;
    }

    /// Deals with the next thing that happens. Returns it if it is a message that belongs to a round.
    async fn next(
        &mut self,
        awaited: impl FnOnce(&Roster) -> Vec<String>,
    ) -> Result<Option<(PeerId, Up, Samples)>, Ending> {
        let incoming = tokio::select! {
            biased;
            _ = self.ticker.tick() => return self.tick(awaited).map(|()| None),
            incoming = self.router.next() => incoming,
        };
        match incoming {
            Incoming::Knock(peer, frames) => self.roster.knock(peer, frames),
            Incoming::Closed(id, error) if self.roster.members.contains_key(&id) => {
                self.expel(id, &error.to_string())?;
            }
            Incoming::Closed(_, error) => {
                if matches!(error.kind(), ErrorKind::InvalidData | ErrorKind::TimedOut) {
                    log::warn!("closed a stranger's connection: {error}");
                }
            }
            Incoming::Message(id, frames) => {
                let Some(member) = self.roster.members.get_mut(&id) else { return Ok(None) };
                member.silent_s = 0;
                match wire::decode(frames).inspect(|(_, samples)| member.count(samples)) {
                    Ok((Up::Listening(address), _)) => member.address = Some(address),
                    Ok((Up::Forward(to, parcel), samples)) => {
                        self.roster.tell(to, &Down::Parcel(parcel), samples)
                    }
                    Ok((Up::Late(nodes, seconds), _)) => self.note_late_parcels(id, &nodes, seconds)?,
                    Ok((Up::Alive(usage), _)) => member.process.usage = usage,
                    Ok((Up::End(reason), _)) if self.roster.orchestrator == Some(id) => {
                        return Err(reason.map_or(Ending::Done, Ending::Broken));
                    }
                    Ok((message, samples)) => return Ok(Some((id, message, samples))),
                    Err(error) => self.expel(id, &error.to_string())?,
                }
            }
        }
        Ok(None)
    }

    fn patience_s(&self) -> u32 {
        self.roster.setup.as_ref().map_or(self.wait_s, |setup| setup.patience_s)
    }

    /// Keeps the deadline of the parcels of `nodes`, which `waiter` has awaited for so many `seconds`.
    ///
    /// It is longer than that of a silent process. So both ends are alive, and the connection between them is at fault.
    fn note_late_parcels(&mut self, waiter: PeerId, nodes: &[NodeId], seconds: u32) -> Result<(), Ending> {
        let name = |id: &PeerId| self.roster.members.get(id).map_or("", |member| &member.process.name);
        let mixer = if self.roster.mixers.contains(&waiter) { name(&waiter) } else { "a mixer" }.to_owned();
        let owners: BTreeSet<_> =
            nodes.iter().filter_map(|node| self.roster.owners.get(node)).copied().collect();
        self.in_transit.extend(
            owners.iter().map(|id| {
                (format!("the samples between {} and {mixer}", name(id)), seconds.saturating_add(1))
            }),
        );
        if seconds > self.patience_s().saturating_add(1) {
            let cause = format!("no samples have passed between it and {mixer} for {seconds} s");
            owners.into_iter().try_for_each(|id| self.expel(id, &cause))?;
        }
        Ok(())
    }

    fn tick(&mut self, awaited: impl FnOnce(&Roster) -> Vec<String>) -> Result<(), Ending> {
        self.waited_s += 1;
        let patience_s = self.patience_s();
        self.roster.members.values_mut().for_each(|member| member.silent_s += 1);
        let exempt =
            self.roster.setup.as_ref().filter(|setup| setup.supervised).and(self.roster.orchestrator);
        let hung = self.roster.members.iter().filter(|(_, member)| member.silent_s > patience_s);
        for id in hung.map(|(id, _)| *id).filter(|id| Some(*id) != exempt).collect::<Vec<_>>() {
            self.expel(id, &format!("it has been silent for {patience_s} s"))?;
        }

        let (mut awaited, in_transit) = (awaited(&self.roster), std::mem::take(&mut self.in_transit));
        // Their reports come a tick late, and would miss the first reminder.
        let waited_s = in_transit.values().copied().max().unwrap_or(self.waited_s);
        awaited.extend(in_transit.into_keys());
        if reminder_due(waited_s) && !awaited.is_empty() {
            log::info!("the channel is waiting for {}", log::list(&awaited));
        }
        self.roster.tell_all(&Down::Waiting(awaited, waited_s));
        self.publish_health();
        Ok(())
    }

    pub fn publish_health(&self) {
        let health = self.roster.health();
        self.roster.tell_orchestrator(&Down::Health(health.clone()), Samples::default());
        self.health.replace(health);
    }

    fn expel(&mut self, id: PeerId, cause: &str) -> Result<(), Ending> {
        self.roster.remove(id, cause).map_err(Ending::Broken)
    }
}
