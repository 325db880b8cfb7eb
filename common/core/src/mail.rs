//! Everything that passes between nodes other than over the air: the backhaul, a mobile's application
//! port, scripted commands and telemetry. None of it says anything about the radio to a node.

use bytes::Bytes;
use dot16_dsp::Sample;
use serde::{Deserialize, Serialize};

use crate::config::Change;
use crate::world::WorldChange;
use crate::{Event, FlowId, NodeId, Status, Trace};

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

/// The content of a [`Mail`], by kind.
///
/// User data and signalling are the network's own traffic, and so a [`Payload`]: they take the backhaul, and a relay's
/// cross the air. Commands and telemetry are the emulator's, and reach every node directly.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Body {
    /// User data. From the gateway it enters the network at a cell (downlink) or a mobile (uplink);
    /// to the gateway it has crossed it; between cells it is forwarded after a handover.
    Packet(Packet),
    /// What the network's nodes tell each other.
    Signalling(Signalling),
    /// Either of those, to or from a relay, on its way over the wire to or from the relay's parent.
    Relayed(Relayed),
    /// From the orchestrator to a node: a scripted or live action.
    Command(Command),
    /// From the orchestrator to the channel: a scripted or live action.
    World(WorldChange),
    /// To the orchestrator: what a node did or saw.
    Telemetry(Telemetry),
}

impl Body {
    /// The gateway's notice that it was discarded, if it holds a packet.
    pub fn discarded(self, reason: DropReason) -> Option<Self> {
        match self {
            Self::Relayed(relayed) => relayed.payload.discarded(reason),
            body => Payload::try_from(body).ok()?.discarded(reason),
        }
    }
}

/// What the network itself carries.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Payload {
    /// User data.
    Packet(Packet),
    /// Backhaul signalling.
    Signalling(Signalling),
}

impl Payload {
    /// The gateway's notice that it was discarded, if it is a packet.
    pub fn discarded(self, reason: DropReason) -> Option<Body> {
        let Self::Packet(Packet { flow, bytes, .. }) = self else { return None };
        Some(Body::Telemetry(Telemetry::Dropped { flow, bytes, reason }))
    }
}

impl From<Payload> for Body {
    fn from(payload: Payload) -> Self {
        match payload {
            Payload::Packet(packet) => Self::Packet(packet),
            Payload::Signalling(signalling) => Self::Signalling(signalling),
        }
    }
}

impl TryFrom<Body> for Payload {
    /// Mail of any other kind, unchanged.
    type Error = Body;

    fn try_from(body: Body) -> Result<Self, Body> {
        match body {
            Body::Packet(packet) => Ok(Self::Packet(packet)),
            Body::Signalling(signalling) => Ok(Self::Signalling(signalling)),
            Body::Relayed(_) | Body::Command(_) | Body::World(_) | Body::Telemetry(_) => Err(body),
        }
    }
}

/// A payload with both its ends, of which one at least is a relay. See [`crate::Routes`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Relayed {
    /// Who sent it.
    pub source: NodeId,
    /// Whom it is for.
    pub destination: NodeId,
    /// What it says.
    pub payload: Payload,
}

/// What cells and the gateway tell each other.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Signalling {
    /// To the gateway, once a frame for each greedy flow, from the node where it enters the network.
    Backlog {
        /// The flow.
        flow: FlowId,
        /// Bytes that wait for their first transmission.
        queued_bytes: u32,
        /// The [`Packet::sequence`] after the last that the node has taken in.
        next_sequence: u32,
    },
    /// To the gateway, the path switch: the sending cell now serves the mobile, and its flows are set up.
    Attached(NodeId),
    /// To the gateway: the sending cell has forgotten the mobile.
    Detached(NodeId),
    /// Between cells: handover and paging, in the base station's own encoding.
    Mobility(Bytes),
}

/// What a node tells the orchestrator. Nothing in the network acts on it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Telemetry {
    /// A protocol event.
    Event(Event),
    /// From a node's shell: the core's latest status.
    Status(Box<Status>),
    /// Only when asked for: something that the node saw, for captures and the page.
    Trace(Trace),
    /// A packet was discarded. It may have been delivered all the same.
    Dropped {
        /// The packet's flow.
        flow: FlowId,
        /// The packet.
        bytes: Bytes,
        /// Why.
        reason: DropReason,
    },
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
