//! Everything that passes between nodes other than over the air: the backhaul, a mobile's application
//! port, scripted commands and telemetry. None of it says anything about the radio to a node.

use bytes::Bytes;
use dot16_dsp::Sample;
use serde::{Deserialize, Serialize};

use crate::config::Change;
use crate::world::WorldChange;
use crate::{Event, Status, Trace};

/// A node's identity within a run. Sums and mail are ordered by it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct NodeId(pub u16);

impl NodeId {
    /// The orchestrator, which is also the gateway. It has no radio.
    pub const ORCHESTRATOR: Self = Self(0);
    /// The channel emulator.
    pub const CHANNEL: Self = Self(u16::MAX);

    /// The node's locally administered 48-bit address: a mobile's MAC address, or a cell's BS ID.
    pub fn address(self) -> [u8; 6] {
        let [high, low] = self.0.to_be_bytes();
        [0x02, 0x16, 0, 0, high, low]
    }

    /// The node with that address.
    pub fn from_address(address: [u8; 6]) -> Self {
        Self(u16::from_be_bytes([address[4], address[5]]))
    }
}

/// A flow's identity within a run, and its service flow ID on the air.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct FlowId(pub u32);

/// A message in virtual time.
///
/// The channel carries it: it arrives with the first later round that starts at or after `at` plus the
/// path's latency. Only the backhaul (between cells, and between a cell and the gateway) has a latency.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Mail {
    /// The addressee in an [`crate::Output`]; the sender in an [`crate::Input`].
    pub peer: NodeId,
    /// When it was sent, in an output; when it arrived, in an input. On the clock of the node that holds it.
    pub at: Sample,
    /// What it says.
    pub body: Body,
}

/// The content of a [`Mail`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Body {
    /// User data. From the gateway it enters the network at a cell (downlink) or a mobile (uplink);
    /// to the gateway it has crossed it; between cells it is forwarded after a handover.
    Packet(Packet),
    /// To the gateway: a packet was discarded. It may have been delivered all the same.
    Dropped {
        /// The packet's flow.
        flow: FlowId,
        /// The packet.
        bytes: Bytes,
        /// Why.
        reason: DropReason,
    },
    /// To the gateway, once a frame for each greedy flow, from the node where it enters the network.
    Backlog {
        /// The flow.
        flow: FlowId,
        /// Bytes that wait for their first transmission.
        queued_bytes: u32,
        /// The [`Packet::sequence`] after the last that the node has taken in.
        next_sequence: u32,
    },
    /// To the gateway: the sending cell now serves the mobile, and its flows are set up.
    Attached(NodeId),
    /// To the gateway: the sending cell has forgotten the mobile.
    Detached(NodeId),
    /// Between cells: handover and paging, in the base station's own encoding.
    Backhaul(Bytes),
    /// A relay's backhaul mail, at its parent. The channel wraps packets and backhaul messages addressed to a
    /// relay in this and gives them to the parent; what a parent sends in it arrives unwrapped, from the relay.
    Relayed {
        /// The relay.
        relay: NodeId,
        /// The mail.
        #[serde(deserialize_with = "crate::codec::unnested")]
        body: Box<Body>,
    },
    /// To the orchestrator, only when asked for: something that the node saw, for captures and the page.
    Trace(Trace),
    /// From the orchestrator: a scripted or live action.
    Command(Command),
    /// From the orchestrator to the channel: a scripted or live action.
    World(WorldChange),
    /// To the orchestrator: a protocol event.
    Event(Event),
    /// To the orchestrator, from a node's shell: the core's latest status.
    Status(Box<Status>),
}

/// One packet of a flow.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Packet {
    /// The mobile at the flow's far end.
    pub mobile: NodeId,
    /// The flow.
    pub flow: FlowId,
    /// Counts the flow's packets as the gateway hands them in, so that a cell can restore their order
    /// after a handover. It does not cross the air, and is 0 in packets that have.
    pub sequence: u32,
    /// The payload.
    pub bytes: Bytes,
}

/// Why a packet was discarded.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DropReason {
    /// Its queue was at its bound.
    QueueFull,
    /// It was still waiting at its flow's deadline.
    Deadline,
    /// HARQ did not deliver it, on a flow without ARQ.
    Harq,
    /// ARQ gave up on it.
    ArqLifetime,
    /// The connection that held it was lost.
    LinkLost,
    /// No cell serves its mobile.
    NoRoute,
    /// The node that held it was powered off.
    PoweredOff,
}

/// An action that a node carries out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Command {
    /// To any radio node: stop sending and forget every connection.
    PowerOff,
    /// To any radio node: start afresh.
    PowerOn,
    /// To a mobile: ask for idle mode.
    Idle,
    /// To a mobile: hand over to this cell.
    Handover(NodeId),
    /// To a cell: change the configuration that it broadcasts.
    Configure(Change),
}
