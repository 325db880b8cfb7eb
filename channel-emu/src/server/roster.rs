//! Who is in a run: admission, nodes, deadlines and departures.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::rc::Rc;

use bytes::Bytes;
use dot16_core::NodeId;
use dot16_core::world::Role;
use dot16_node::host::Usage;
use dot16_node::log;
use dot16_node::transport::{Peer, PeerId};
use dot16_node::wire::{
    self, Claim, Down, Health, Hello, MixerAddress, Mixing, NodeSpec, Process, Samples, Setup,
};

use dot16_node::token::Token;

/// One connected process.
pub struct Member {
    peer: Peer,
    pub claim: Claim,
    pub process: Process,
    /// Ticks since it last spoke.
    pub silent_s: u32,
    pub machine: String,
    /// Where it listens, if it is a mixer that has said so.
    pub address: Option<MixerAddress>,
    sample_bytes: Rc<Cell<u64>>,
}

impl Member {
    pub fn send(&self, message: &Down, samples: Samples) {
        self.count(&samples);
        self.peer.send(wire::encode(message, samples));
    }

    /// Counts samples that pass between it and the channel.
    pub fn count(&self, samples: &Samples) {
        self.sample_bytes.update(|bytes| bytes + samples.bytes() as u64);
    }
}

/// The processes of a run.
pub struct Roster {
    token: Token,
    own: Process,
    pub members: BTreeMap<PeerId, Member>,
    pub orchestrator: Option<PeerId>,
    /// The mixers, in the order of their shares.
    pub mixers: Vec<PeerId>,
    pub setup: Option<Setup>,
    pub owners: BTreeMap<NodeId, PeerId>,
    /// The nodes that have been taken or left since the last round began.
    pub changed: BTreeSet<NodeId>,
    pub digest: u64,
    /// The samples that have come and gone, for the channel's own metrics.
    pub sample_bytes: Rc<Cell<u64>>,
    departed_cpu_s: f64,
    has_begun: bool,
}

impl Roster {
    pub fn new(token: Token, metrics: Option<SocketAddr>) -> Self {
        let (name, pid) = ("channel".to_owned(), std::process::id());
        Self {
            token,
            own: Process { role: name.clone(), name, pid, metrics, ..Process::default() },
            members: BTreeMap::new(),
            orchestrator: None,
            mixers: Vec::new(),
            setup: None,
            owners: BTreeMap::new(),
            changed: BTreeSet::new(),
            digest: 0,
            sample_bytes: Rc::default(),
            departed_cpu_s: 0.0,
            has_begun: false,
        }
    }

    /// Admits or refuses a new connection. Before the set-up has come, a process waits without a spec.
    pub fn knock(&mut self, peer: Peer, frames: Vec<Bytes>) {
        let hello = match wire::decode(frames) {
            Ok((hello, _)) => hello,
            Err(error) => return refuse(peer, "a process", error.to_string()),
        };
        let Hello { token, claim, pid, mut metrics, machine } = hello;
        let (name, role) = match &claim {
            Claim::Orchestrator => ("orchestrator".into(), "orchestrator"),
            Claim::Mixer => ("mixer".into(), "mixer"),
            Claim::Nodes { role, names, .. } => (process_name(names), role.key()),
        };
        if !self.token.matches(&token) {
            let reason = "its run token is not the channel's; give both the same --token-file or DOT16_TOKEN";
            return refuse(peer, &name, reason.into());
        }
        if claim == Claim::Orchestrator && self.orchestrator.is_some() {
            return refuse(peer, &name, "the run has an orchestrator already".into());
        }
        if let (Some(address), Some(ip)) = (metrics.as_mut().filter(|at| at.ip().is_unspecified()), peer.ip())
        {
            address.set_ip(ip);
        }
        let id = peer.id();
        if claim == Claim::Orchestrator {
            self.orchestrator = Some(id);
        }
        peer.admit();
        let process = Process { name, role: role.into(), pid, metrics, ..Process::default() };
        let sample_bytes = self.sample_bytes.clone();
        self.members
            .insert(id, Member { peer, claim, process, silent_s: 0, machine, address: None, sample_bytes });
        self.place(id);
    }

    /// Takes the run's description, and places those who wait.
    pub fn set_up(&mut self, setup: Setup) {
        self.setup = Some(setup);
        for id in self.members.keys().copied().collect::<Vec<_>>() {
            self.place(id);
        }
    }

    fn place(&mut self, id: PeerId) {
        let (Some(setup), Some(member)) = (&self.setup, self.members.get_mut(&id)) else { return };
        let placed = match &member.claim {
            Claim::Orchestrator => return,
            Claim::Mixer if self.mixers.len() < setup.mixers => {
                self.mixers.push(id);
                member.process.name = format!("mixer-{}", self.mixers.len());
                Ok(Down::World(setup.world.clone().into()))
            }
            Claim::Mixer => Err(format!("the run has all of its {} mixers; see --mixers", setup.mixers)),
            Claim::Nodes { bandwidth_mhz: Some(mhz), .. } if *mhz != setup.bandwidth_mhz => {
                Err(format!("its bandwidth is {mhz} MHz, and the run's is {} MHz", setup.bandwidth_mhz))
            }
            Claim::Nodes { role, names, .. } => free_nodes(setup, &self.owners, *role, names).map(|nodes| {
                member.process.nodes = nodes.iter().map(|spec| spec.id).collect();
                self.owners.extend(nodes.iter().map(|spec| (spec.id, id)));
                self.changed.extend(&member.process.nodes);
                let cells = setup.nodes.iter().filter(|spec| spec.role != Role::Mobile);
                let cells = cells.map(|spec| (spec.id, spec.name.clone())).collect();
                Down::Welcome { nodes, sample_rate: setup.world.sample_rate, cells }
            }),
        };
        match placed {
            Ok(welcome) => {
                log::info!("{} has joined", member.process.name);
                member.send(&welcome, Samples::default());
                let joined = Down::Joined(member.process.nodes.clone());
                self.tell_orchestrator(&Down::Health(self.health()), Samples::default());
                self.tell_orchestrator(&joined, Samples::default());
                self.introduce_mixers(id);
            }
            Err(reason) => {
                if let Some(member) = self.members.remove(&id) {
                    refuse(member.peer, &member.process.name, reason);
                }
            }
        }
    }

    /// Notes that everyone has arrived.
    pub fn begin(&mut self) {
        self.has_begun = true;
        self.members.keys().for_each(|id| self.introduce_mixers(*id));
    }

    /// Tells a process of nodes where the mixers are, once all of them have said so.
    fn introduce_mixers(&self, process: PeerId) {
        let (Some(setup), Some(member)) = (&self.setup, self.members.get(&process)) else { return };
        if self.has_begun && !self.mixers.is_empty() && matches!(member.claim, Claim::Nodes { .. }) {
            let mixers = self.mixers.iter().filter_map(|id| {
                let mixer = self.members.get(id)?;
                Some((*id, mixer.process.name.clone(), mixer.address.clone()?))
            });
            let mixing = Mixing { process, mixers: mixers.collect(), tapped: setup.tapped() };
            member.send(&Down::Mixing(mixing), Samples::default());
        }
    }

    /// Closes a process's connection and frees its nodes. Returns why the run cannot go on, if it cannot.
    pub fn remove(&mut self, id: PeerId, cause: &str) -> Result<(), String> {
        let Some(Member { process, .. }) = self.members.remove(&id) else { return Ok(()) };
        let news = format!("lost {}: {cause}", process.name);
        log::warn!("{news}");
        self.departed_cpu_s += process.usage.cpu_s;
        self.owners.retain(|_, owner| *owner != id);
        self.changed.extend(&process.nodes);
        self.tell_orchestrator(&Down::Left(process.name, process.nodes, cause.into()), Samples::default());
        if self.orchestrator == Some(id) || self.mixers.contains(&id) {
            return Err(news);
        }
        if self.has_begun {
            self.mixers.iter().for_each(|mixer| self.tell(*mixer, &Down::Gone(id), Samples::default()));
        }
        Ok(())
    }

    /// Who must still arrive before the first round.
    pub fn missing(&self) -> Vec<String> {
        let Some(setup) = &self.setup else { return vec!["the orchestrator".into()] };
        let empty = setup.nodes.iter().filter(|spec| !self.owners.contains_key(&spec.id));
        let address = |index: usize| self.members.get(self.mixers.get(index)?)?.address.as_ref();
        let mixers = (0..setup.mixers).filter(|index| address(*index).is_none());
        let mixers = mixers.map(|index| format!("mixer-{}", index + 1));
        empty.map(|spec| spec.name.clone()).chain(mixers).collect()
    }

    /// Sends a process a message, unless it has gone.
    pub fn tell(&self, id: PeerId, message: &Down, samples: Samples) {
        if let Some(member) = self.members.get(&id) {
            member.send(message, samples);
        }
    }

    pub fn tell_orchestrator(&self, message: &Down, samples: Samples) {
        if let Some(id) = self.orchestrator {
            self.tell(id, message, samples);
        }
    }

    pub fn tell_all(&self, message: &Down) {
        self.members.values().for_each(|member| member.send(message, Samples::default()));
    }

    pub fn health(&self) -> Health {
        let own = Process { usage: Usage::now(), ..self.own.clone() };
        let others = self.members.values().filter(|member| member.claim != Claim::Orchestrator);
        Health {
            digest: self.digest,
            processes: [own].into_iter().chain(others.map(|member| member.process.clone())).collect(),
            departed_cpu_s: self.departed_cpu_s,
        }
    }

    /// Counts wall time for which the run waited for the channel's own work.
    pub fn add_own_delay(&mut self, seconds: f64) {
        self.own.delay_s += seconds;
    }
}

/// What to call a process that was given these names.
pub fn process_name(names: &[String]) -> String {
    match names {
        [first, .., last] => format!("{first}..{last}"),
        _ => names.concat(),
    }
}

/// The nodes that `names` stand for, if all are free.
fn free_nodes(
    setup: &Setup,
    owners: &BTreeMap<NodeId, PeerId>,
    role: Role,
    names: &[String],
) -> Result<Vec<NodeSpec>, String> {
    let mut nodes = BTreeMap::new();
    for name in names {
        let mut named =
            setup.nodes.iter().filter(|spec| spec.name == *name || spec.group == *name).peekable();
        if named.peek().is_none() {
            let known = setup.nodes.iter().filter(|spec| spec.role == role).map(|spec| &spec.name);
            let (kind, known) = (role.key(), log::list(&known.collect::<Vec<_>>()));
            let known = if known.is_empty() { "none" } else { &known };
            return Err(format!("the scenario has no {kind} named \"{name}\"; it has {known}"));
        }
        for spec in named {
            if spec.role != role {
                return Err(format!("start \"{name}\" with `dot16 {}`", spec.role.key()));
            }
            if owners.contains_key(&spec.id) {
                return Err(format!("the name \"{}\" is in use by another process", spec.name));
            }
            nodes.insert(spec.id, spec.clone());
        }
    }
    Ok(nodes.into_values().collect())
}

fn refuse(peer: Peer, name: &str, reason: String) {
    let origin = peer.ip().map(|ip| format!(" from {ip}")).unwrap_or_default();
    log::warn!("refused {name}{origin}: {reason}");
    peer.send(wire::refusal(reason));
}
