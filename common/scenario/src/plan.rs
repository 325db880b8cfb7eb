//! A scenario with every name, default and unit resolved: all that a run needs.

use std::net::IpAddr;
use std::path::PathBuf;

use dot16_core::config::{CellConfig, Direction, FlowConfig, MobileConfig};
use dot16_core::relay::RelayConfig;
use dot16_core::world::{Role, World, WorldChange};
use dot16_core::{Command, FlowId, NodeId, Tracing};
use dot16_dsp::Sample;
use dot16_phy::numerology::{Numerology, UL_SYMBOLS};
use serde::{Deserialize, Serialize};

use crate::Check;

/// How far a cell reaches without `long_range`, and with it.
pub(crate) const SHORT_RANGE_M: f64 = 13_000.0;
const LONG_RANGE_M: f64 = 100_000.0;

/// A valid scenario. Times are samples on the run's clock.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    /// The example's name, or the file's without its extension.
    pub name: String,
    /// Seeds every random choice.
    pub seed: u64,
    /// How long it runs, in whole frames; `None` for ever.
    pub duration: Option<Sample>,
    /// The time at the start that rates, ratios, mean SINRs and latencies leave out.
    pub warmup: Sample,
    /// The shape of every cell's frames.
    pub numerology: Numerology,
    /// What the channel emulator is told.
    pub world: World,
    /// Cells, then relays, then mobiles. Identities count from 1, as in `world.radios`.
    pub nodes: Vec<Node>,
    /// Every flow. Identities count from 1.
    pub flows: Vec<Flow>,
    /// The TUN devices that carry flows of [`Traffic::Ip`].
    pub tuns: Vec<Tun>,
    /// The script, with the late starts and departures of nodes, ordered by first time.
    pub events: Vec<ScriptedEvent>,
    /// What must hold at the end.
    pub checks: Vec<Check>,
    /// The recordings that the run must read into `world.interferers` before it starts.
    pub recordings: Vec<Recording>,
    /// The trace files that were read.
    pub traces: Vec<PathBuf>,
    /// A sentence for each key that has no effect in this scenario, and is not refused for it.
    pub warnings: Vec<String>,
    /// The scenario as TOML, with its overrides applied. Loading it gives this plan again.
    pub resolved: String,
}

impl Plan {
    /// The node with that identity.
    pub fn node(&self, id: NodeId) -> Option<&Node> {
        self.nodes.get(usize::from(id.0).checked_sub(1)?)
    }

    /// The node with that name, or the members of the group or site with that name.
    pub fn members<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Node> {
        self.nodes.iter().filter(move |node| node.name == name || node.group.as_deref() == Some(name))
    }

    /// The flow with that identity.
    pub fn flow(&self, id: FlowId) -> Option<&Flow> {
        self.flows.get(usize::try_from(id.0).ok()?.checked_sub(1)?)
    }

    /// The share of a frame's symbols that a direction has.
    pub fn share_of_symbols(&self, direction: Direction) -> f64 {
        let down = self.numerology.dl_symbols(self.numerology.dl_subframes() - 1).end;
        let up = self.numerology.ul_subframes() * UL_SYMBOLS;
        (if direction == Direction::Down { down } else { up }) as f64 / (down + up) as f64
    }

    /// Whether a cell's timing lets a mobile in from so far away.
    pub fn reaches(&self, cell: NodeId, distance_m: f64) -> bool {
        let is_long = self.node(cell).and_then(Node::cell).is_some_and(|cell| cell.air.long_range);
        distance_m <= if is_long { LONG_RANGE_M } else { SHORT_RANGE_M }
    }

    /// A time in seconds.
    pub fn seconds(&self, time: Sample) -> f64 {
        time as f64 / f64::from(self.world.sample_rate)
    }

    /// A time in samples.
    pub fn samples(&self, seconds: f64) -> Sample {
        (seconds * f64::from(self.world.sample_rate)).round() as Sample
    }
}

/// A cell, a relay or a mobile.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Node {
    /// Its identity.
    pub id: NodeId,
    /// Its name, unique among nodes, groups and sites.
    pub name: String,
    /// The group of mobiles or the sectored site that it belongs to.
    pub group: Option<String>,
    /// All that its core is told.
    pub config: NodeConfig,
}

impl Node {
    /// Its part in the network.
    pub fn role(&self) -> Role {
        match self.config {
            NodeConfig::Cell(_) => Role::Base,
            NodeConfig::Relay(_) => Role::Relay,
            NodeConfig::Mobile(_) => Role::Mobile,
        }
    }

    /// Its cell's configuration, unless it is a mobile.
    pub fn cell(&self) -> Option<&CellConfig> {
        match &self.config {
            NodeConfig::Cell(cell) | NodeConfig::Relay(RelayConfig { cell, .. }) => Some(cell),
            NodeConfig::Mobile(_) => None,
        }
    }

    pub(crate) fn cell_mut(&mut self) -> Option<&mut CellConfig> {
        match &mut self.config {
            NodeConfig::Cell(cell) | NodeConfig::Relay(RelayConfig { cell, .. }) => Some(cell),
            NodeConfig::Mobile(_) => None,
        }
    }

    /// What it traces: nothing, until the run asks for it.
    pub fn tracing_mut(&mut self) -> &mut Tracing {
        match &mut self.config {
            NodeConfig::Cell(cell) => &mut cell.tracing,
            NodeConfig::Relay(relay) => &mut relay.cell.tracing,
            NodeConfig::Mobile(mobile) => &mut mobile.tracing,
        }
    }
}

/// A node's own configuration.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum NodeConfig {
    /// A base station's cell; a relay's parent if its `relay_zone` is set.
    Cell(CellConfig),
    /// A relay.
    Relay(RelayConfig),
    /// A mobile.
    Mobile(MobileConfig),
}

/// Traffic in one direction between the gateway and one mobile.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Flow {
    /// Its name, unique among flows and their groups.
    pub name: String,
    /// The `[[flow]]` that it came from, if that named a group of mobiles.
    pub group: Option<String>,
    /// Its mobile.
    pub mobile: NodeId,
    /// Its identity, direction, mean rate and deadline.
    pub config: FlowConfig,
    /// For a ping or TCP, the connection in the other direction that carries the replies. Its identity follows
    /// those of all flows.
    pub reply: Option<FlowConfig>,
    /// What it carries.
    pub traffic: Traffic,
    /// The size of a packet; for VoIP, of a speech packet.
    pub packet_bytes: u32,
    /// It begins no earlier than this, once its mobile is connected.
    pub start: Sample,
    /// When it sends its last packet at the latest.
    pub stop: Option<Sample>,
}

/// What a flow carries.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Traffic {
    /// Evenly spaced packets.
    Cbr {
        /// Their rate.
        rate_bps: f64,
    },
    /// Packets with exponential gaps.
    Poisson {
        /// Their mean rate.
        rate_bps: f64,
    },
    /// As much as the network takes.
    FullBuffer,
    /// AMR talk spurts with silence descriptors.
    Voip,
    /// Packets that the far end sends back. Their latency is the round trip.
    Ping {
        /// The time between them.
        interval: Sample,
    },
    /// An application over TCP.
    Tcp {
        /// What it does.
        application: Application,
        /// The receiver's window, in bytes.
        window: u32,
    },
    /// Packets from outside the emulator, through TUN devices.
    Ip,
}

/// What is sent over TCP. Times are in seconds.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Application {
    /// One transfer without end.
    Endless,
    /// One file after another, each on a connection of its own.
    Files {
        /// The size of each.
        bytes: u64,
        /// The time between them.
        pause_s: f64,
    },
    /// Pages, as the IEEE 802.16m evaluation methodology models them.
    Web {
        /// The mean time for which one is read.
        reading_s: f64,
    },
    /// A live stream into a playout buffer.
    Video {
        /// Its rate.
        rate_bps: f64,
        /// How much must be buffered before it plays.
        buffer_s: f64,
    },
}

/// A point-to-point IP link between the gateway and a mobile.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Tun {
    /// Its name.
    pub name: String,
    /// The flow to the mobile.
    pub down: FlowId,
    /// The flow from the mobile.
    pub up: FlowId,
    /// The mobile's device.
    pub mobile_end: TunEnd,
    /// The gateway's device.
    pub gateway_end: TunEnd,
}

/// One TUN device.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct TunEnd {
    /// Its network namespace.
    pub namespace: String,
    /// Its address.
    pub address: IpAddr,
}

/// The SigMF recording that an interferer plays.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Recording {
    /// The index in `world.interferers`, where the samples are empty until the run has read them.
    pub interferer: usize,
    /// The file.
    pub path: PathBuf,
}

impl Recording {
    /// The files that hold its metadata and its samples. An archive holds both.
    pub fn files(&self) -> [PathBuf; 2] {
        let is_archive = self.path.extension().is_some_and(|extension| extension == "sigmf");
        ["sigmf-meta", "sigmf-data"]
            .map(|part| if is_archive { self.path.clone() } else { self.path.with_extension(part) })
    }
}

/// An action at a set time.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ScriptedEvent {
    /// When it first happens.
    pub at: Sample,
    /// The time between repetitions.
    pub every: Option<Sample>,
    /// No repetition happens later than this.
    pub until: Option<Sample>,
    /// Whether it repeats a live action, which the cells of its run were not planned for.
    pub was_live: bool,
    /// What happens.
    pub action: Action,
}

/// Something that a script or a live request does.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Action {
    /// A command for a node: `power-off`, `power-on`, `idle` or `handover`.
    Command(NodeId, Command),
    /// A change for the channel: `move` or `set-link`.
    World(WorldChange),
    /// Weighs a mobile's best-effort traffic in one direction, or else in both.
    SetWeight(NodeId, Option<Direction>, f32),
    /// Gives a flow another mean rate, in bit/s.
    SetFlow(FlowId, f64),
    /// Ends a node without warning.
    Kill(NodeId),
    /// Starts a node afresh, ending it first if it runs.
    Restart(NodeId),
}
