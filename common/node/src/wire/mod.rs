//! The messages between the channel and the other processes.
//!
//! A message's first frame names the wire's version, its second is a value in `bincode`, and each further
//! frame is the raw samples of one block, which are neither encoded nor copied here.
//!
//! In a run with mixers the samples go round the channel: its messages hold empty blocks, and the full ones pass as
//! [`Parcel`]s between each process of nodes and each mixer.

mod samples;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::SocketAddr;
use std::ops::Range;

use bytes::Bytes;
use dot16_core::world::{Position, Role, World, WorldChange};
use dot16_core::{NodeId, Status, codec};
use dot16_dsp::Sample;
pub use samples::{
    PackedBlock, PackedHeard, PackedInput, PackedOutput, PackedTap, Parcel, SampleError, Samples,
};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::host::{self, Usage};
use crate::token::Token;
use crate::transport::{Endpoint, PeerId};

/// Both ends must say exactly this. Raise the number when any type that crosses the wire changes.
pub const VERSION: &str = concat!("dot16 ", env!("CARGO_PKG_VERSION"), " wire 4");
/// The first frame of a refusal, whose second is the reason as text. Every version understands it.
const REFUSED: &str = "refused";

/// Why frames are not the expected message.
#[derive(Debug, thiserror::Error)]
pub enum WireError {
    /// The peer speaks another version.
    #[error("its wire version is \"{0}\", and the version here is \"{VERSION}\"")]
    Version(String),
    /// The peer turned us away.
    #[error("{0}")]
    Refused(String),
    /// A frame is missing.
    #[error("a message lacks a frame")]
    MissingFrame,
    /// The value cannot be decoded.
    #[error(transparent)]
    Value(#[from] codec::DecodeError),
    /// The samples do not match their description.
    #[error(transparent)]
    Samples(#[from] SampleError),
}

/// A process's first message, and all that is decoded from a stranger.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Hello {
    /// The run's token; empty if it has none.
    pub token: String,
    /// What it wants to be.
    pub claim: Claim,
    /// Its ID on its own host.
    pub pid: u32,
    /// Where it serves its metrics.
    pub metrics: Option<SocketAddr>,
    /// The same for all processes on one machine, whatever their containers.
    pub machine: String,
}

impl Hello {
    /// This process's.
    pub fn new(token: &Token, claim: Claim, metrics: Option<SocketAddr>) -> Self {
        Self {
            token: token.secret().into(),
            claim,
            pid: std::process::id(),
            metrics,
            machine: host::machine(),
        }
    }
}

/// Where a mixer listens for the processes of nodes.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct MixerAddress {
    /// Its socket.
    pub endpoint: Endpoint,
    /// A secret of its own, which only the run's processes are told. The run's token goes to no other address than
    /// the one that the user gave.
    pub key: String,
}

/// A process's first message to a mixer, which answers with `()`. Only [`Parcel`]s follow.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct MixerHello {
    /// The [`MixerAddress::key`].
    pub key: String,
    /// The process, as the channel knows it.
    pub process: PeerId,
}

/// A run's mixers, as a process of nodes is told of them.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Mixing {
    /// The process itself.
    pub process: PeerId,
    /// Each mixer, with its name.
    pub mixers: Vec<(PeerId, String, MixerAddress)>,
    /// The nodes whose samples the channel needs too.
    pub tapped: BTreeSet<NodeId>,
}

/// One radio's round, as a mixer is told of it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MixedRadio {
    /// The radio.
    pub node: NodeId,
    /// The process that runs it, unless that has gone.
    pub process: Option<PeerId>,
    /// Its windows, and its bursts with empty blocks.
    pub output: PackedOutput,
    /// Whether what lies between its windows is wanted.
    pub fill_gaps: bool,
}

/// A process's part in a run.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Claim {
    /// The orchestrator.
    Orchestrator,
    /// Radio nodes.
    Nodes {
        /// What they all are.
        role: Role,
        /// Their names, or their groups'.
        names: Vec<String>,
        /// The bandwidth that the operator expects, in megahertz.
        bandwidth_mhz: Option<f64>,
    },
    /// A further channel process, which mixes for a share of the receivers.
    Mixer,
}

/// One node of a run, as its process is told of it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct NodeSpec {
    /// Its identity.
    pub id: NodeId,
    /// Its name.
    pub name: String,
    /// The name of its table in the scenario.
    pub group: String,
    /// What it is.
    pub role: Role,
    /// Whether it has metrics of its own, or is counted with the rest.
    pub detailed: bool,
    /// Its core's configuration, which the channel hands on unread.
    pub config: Bytes,
}

/// All that the channel is told about a run.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Setup {
    /// The radios, and what lies between them.
    pub world: World,
    /// The nominal bandwidth.
    pub bandwidth_mhz: f64,
    /// Every node, in order of identity.
    pub nodes: Vec<NodeSpec>,
    /// How long a process may keep a round waiting before it is dropped.
    pub patience_s: u32,
    /// Whether the orchestrator started the other processes. They end with it, so it may be suspended at will.
    pub supervised: bool,
    /// The nodes whose samples the orchestrator wants copies of, and whether also between their windows.
    pub taps: Vec<(NodeId, bool)>,
    /// How many further channel processes share the mixing.
    pub mixers: usize,
}

impl Setup {
    /// The nodes that have taps.
    pub fn tapped(&self) -> BTreeSet<NodeId> {
        self.taps.iter().map(|(node, _)| *node).collect()
    }
}

/// What a script does to a node's existence, between two rounds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Lifecycle {
    /// It ends, and its state is lost.
    Kill(NodeId),
    /// It begins afresh, whether or not it was running.
    Restart(NodeId),
}

impl Lifecycle {
    /// The node that it befalls.
    pub fn node(self) -> NodeId {
        let (Self::Kill(node) | Self::Restart(node)) = self;
        node
    }
}

/// What the channel does when a round is over.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Then {
    /// It begins the next.
    Continue,
    /// It sends [`Down::Held`], and waits for [`Up::Proceed`] or [`Up::Finish`].
    Hold,
}

/// A message to the channel, after a [`Hello`].
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Up {
    /// The answer to [`Down::Step`], from a process of nodes.
    Outputs(Vec<(NodeId, PackedOutput)>),
    /// The answer to [`Down::Turn`].
    Orders {
        /// The orchestrator's own output.
        output: PackedOutput,
        /// What happens to nodes once this round is planned.
        fates: Vec<Lifecycle>,
        /// What follows this round.
        then: Then,
    },
    /// The answer to [`Down::Mix`]: what each of the mixer's receivers heard.
    Mixed(Vec<PackedHeard>),
    /// The orchestrator's second message.
    Setup(Box<Setup>),
    /// From the orchestrator, to a held channel: begin the next round.
    Proceed,
    /// From the orchestrator, to a held channel: there are no more rounds.
    Finish,
    /// The process is alive, and has cost this much. Sent once a second.
    Alive(Usage),
    /// The answer to [`Down::Report`].
    Statuses(Vec<(NodeId, Status)>, Usage),
    /// From the orchestrator: the run is over, with the reason if it broke.
    End(Option<String>),
    /// The answer to [`Down::World`].
    Listening(MixerAddress),
    /// A parcel for a process to which there is no connection.
    Forward(PeerId, Parcel),
    /// These nodes' parcels have been awaited for so many seconds.
    Late(Vec<NodeId>, u32),
}

/// A message from the channel.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Down {
    /// To a process of nodes: it is in the run.
    Welcome {
        /// Its own nodes.
        nodes: Vec<NodeSpec>,
        /// Samples in a second.
        sample_rate: u32,
        /// The names of the cells, for logs and metrics.
        cells: BTreeMap<NodeId, String>,
    },
    /// To a process of nodes: plan a round.
    Step {
        /// Its number.
        round: u64,
        /// The nodes whose cores end first.
        ended: Vec<NodeId>,
        /// The input of each node that is awake. A node without a core gets a new one.
        inputs: Vec<(NodeId, PackedInput)>,
    },
    /// To the orchestrator: plan a round.
    Turn {
        /// Its input.
        input: PackedInput,
        /// What tapped nodes sent and heard in the round before.
        taps: Vec<PackedTap>,
        /// Where the radios are; empty in most rounds.
        positions: Vec<(NodeId, Position)>,
    },
    /// To a mixer: it is in the run.
    World(Box<World>),
    /// To a mixer, before the first round.
    Share {
        /// The nodes for which it works out what is heard.
        receivers: BTreeSet<NodeId>,
        /// The nodes whose samples the channel needs too.
        tapped: BTreeSet<NodeId>,
    },
    /// To a process of nodes, before its first round, if the run has mixers.
    Mixing(Mixing),
    /// What another process has had forwarded.
    Parcel(Parcel),
    /// To a mixer: this process of nodes has gone, and sends no more.
    Gone(PeerId),
    /// To a mixer: close a round, and mix it for some receivers.
    Mix {
        /// Its number.
        round: u64,
        /// Its samples.
        span: Range<Sample>,
        /// What changes as it begins.
        changes: Vec<WorldChange>,
        /// What each radio sent and listened to.
        radios: Vec<MixedRadio>,
    },
    /// To every process, once a second: the channel is alive, and for how long it has waited for whom.
    Waiting(Vec<String>, u32),
    /// To the orchestrator: a process has taken these nodes.
    Joined(Vec<NodeId>),
    /// To the orchestrator: a process has gone, with its name, its nodes and the cause.
    Left(String, Vec<NodeId>, String),
    /// To the orchestrator: the channel is between two rounds, and these are the statuses there.
    Held(Vec<(NodeId, Status)>),
    /// To the orchestrator, once a second, whenever a process joins, and before [`Down::Held`].
    Health(Health),
    /// To a process of nodes or a mixer: say how things stand.
    Report,
    /// To the orchestrator, after [`Up::Finish`]: its last mail and the last round's taps.
    Finished(PackedInput, Vec<PackedTap>),
    /// To every process: the run is over, with the reason if it broke.
    End(Option<String>),
}

/// The run as the channel sees it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Health {
    /// The hash of all that has been received.
    pub digest: u64,
    /// The channel, and then every process other than the orchestrator that is connected.
    pub processes: Vec<Process>,
    /// The CPU time of the processes that have gone.
    pub departed_cpu_s: f64,
}

/// One process of a run.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Process {
    /// What to call it.
    pub name: String,
    /// The subcommand that it runs.
    pub role: String,
    /// Its nodes.
    pub nodes: Vec<NodeId>,
    /// Its ID on its own host.
    pub pid: u32,
    /// Where it serves its metrics.
    pub metrics: Option<SocketAddr>,
    /// What it has cost.
    pub usage: Usage,
    /// The wall time for which the run has waited for it alone.
    pub delay_s: f64,
}

/// The frames of a message.
pub fn encode(message: &impl Serialize, samples: Samples) -> Vec<Bytes> {
    [Bytes::from_static(VERSION.as_bytes()), codec::encode(message).into()]
        .into_iter()
        .chain(samples.0)
        .collect()
}

/// The frames that turn a peer away.
pub fn refusal(reason: String) -> Vec<Bytes> {
    vec![REFUSED.into(), reason.into()]
}

/// Reads what [`encode`] or [`refusal`] wrote.
pub fn decode<T: DeserializeOwned>(frames: Vec<Bytes>) -> Result<(T, Samples), WireError> {
    const LONGEST_QUOTE: usize = 400;
    let quote = |frame: &[u8]| String::from_utf8_lossy(&frame[..frame.len().min(LONGEST_QUOTE)]).into_owned();
    let mut frames = VecDeque::from(frames);
    let version = frames.pop_front().ok_or(WireError::MissingFrame)?;
    let value = frames.pop_front().ok_or(WireError::MissingFrame);
    if version == REFUSED {
        Err(WireError::Refused(quote(&value?)))
    } else if version != VERSION {
        Err(WireError::Version(quote(&version)))
    } else {
        Ok((codec::decode(&value?)?, Samples(frames)))
    }
}

#[cfg(test)]
mod tests;
