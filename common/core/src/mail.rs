//! Everything that passes between nodes other than over the air: the backhaul, a mobile's application
//! port, scripted commands and telemetry. None of it says anything about the radio to a node.

use bytes::Bytes;
use dot16_dsp::Sample;
use serde::{Deserialize, Serialize};

use crate::config::{Change, Direction};
use crate::world::WorldChange;
use crate::{DropReason, Event, FlowId, FrameNumber, Generation, NodeId, Packet, Status, Trace};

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
    /// The notice that it was discarded, if it is the network's own traffic.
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
    /// The notice that it was discarded, unless it is a packet that had been already.
    pub fn discarded(self, reason: DropReason) -> Option<Body> {
        Some(Body::Telemetry(match self {
            Self::Packet(packet) if packet.bytes.is_empty() => return None,
            Self::Packet(Packet { flow, bytes, .. }) => Telemetry::Dropped { flow, bytes, reason },
            Self::Signalling(_) => Telemetry::Event(Event::SignallingLost { reason }),
        }))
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
    /// To the gateway, the path switch: the sending cell now has the mobile's context, and its flows are set up.
    Attached(Attachment),
    /// To the gateway: that registration of the mobile has ended.
    Detached(NodeId, Generation),
    /// To a cell, from the gateway: the mobile has registered afresh, so that earlier registration is void.
    Superseded(NodeId, Generation),
    /// For a relay, from the gateway: the mobile has gone from it to that cell. The parent acts on it, and sends there
    /// what still waits to go down to the relay, which would only send it back up.
    Redirect(NodeId, NodeId),
    /// To a cell, from the gateway: another cell has failed, and what it was forwarding will not come.
    CellFailed,
    /// To the gateway, from a parent: it has lost that relay, and so the relay's mobiles.
    RelayLost(NodeId),
    /// Between cells: handover and paging, in the base station's own encoding.
    Mobility(Bytes),
    /// The same, for the bulky part of a context. It gives way to other signalling and to real-time packets.
    Transfer(Bytes),
}

/// A cell's claim to a mobile's packets.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Attachment {
    /// The mobile.
    pub mobile: NodeId,
    /// Its registration.
    pub generation: Generation,
    /// When the cell made the claim. One that crosses a relay zone can arrive after a later one.
    pub frame: FrameNumber,
    /// The mobile's flows whose reservations were refused.
    pub refused: Vec<FlowId>,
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
    /// Once a frame for each greedy flow, from the node where it enters the network. It lets a source stand for a
    /// buffer that is always full.
    Backlog {
        /// The flow.
        flow: FlowId,
        /// Bytes that wait for their first transmission.
        queued_bytes: u32,
        /// The [`Packet::sequence`] after the last that the node has taken in.
        next_sequence: u64,
    },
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

/// An action that a node carries out.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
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
    /// To a cell: multiply the priority of this mobile's best-effort traffic, whenever it serves the mobile.
    SetWeight(NodeId, Direction, f32),
}
