//! Protocol events: the lines of `events.jsonl`.

pub(crate) mod relay;

use dot16_dsp::Sample;
use serde::{Deserialize, Serialize};

use self::relay::RelayEvent;
use crate::{DropReason, FlowId, NodeId};

/// Something that happened at a node. Fields named `cell`, `mobile`, `from`, `to` and `peer` are nodes.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[expect(missing_docs, reason = "each variant's line explains its fields")]
pub enum Event {
    /// The node was powered on.
    PowerOn,
    /// The node was powered off.
    PowerOff,
    /// A cell began to broadcast a new configuration, or kept its old one for the reason given.
    Configured { change_count: u8, refusal: Option<String> },
    /// A mobile found a cell's timing, frequency and ID on the SCH.
    Synced { cell_id: u8, frequency_hz: f64, frequency_error_hz: f32 },
    /// A mobile read the PBCH and the SBCH, the latter combined over so many superframes.
    BchRead { cell_id: u8, superframes: u8 },
    /// A mobile sent a ranging code.
    CodeSent { purpose: RangingPurpose, code: u8, power_dbm: f32 },
    /// A cell detected a ranging code, and measured how far off it was.
    CodeDetected { purpose: RangingPurpose, code: u8, delay_us: f32, snr_db: f32, frequency_error_hz: f32 },
    /// A mobile completed initial ranging and has its management connections.
    Ranged { cell: NodeId, basic_cid: u16, timing_advance_us: f32 },
    /// A mobile registered with a cell. A handover is not a registration.
    Registered { cell: NodeId },
    /// A mobile's flows are set up.
    Connected { cell: NodeId },
    /// The node queued a management message, named as in the standard (`RNG-REQ`).
    MessageSent { message: String, cid: u16, peer: Option<NodeId> },
    /// The node received a management message addressed to it.
    MessageReceived { message: String, cid: u16, peer: Option<NodeId> },
    /// A mobile gave up its cell and scans again.
    LinkLost { reason: String },
    /// A cell forgot a mobile.
    Released { mobile: NodeId, reason: String },
    /// A mobile completed a handover.
    Handover { from: NodeId, to: NodeId, cause: HandoverCause, interruption_ms: f32 },
    /// A handover did not take place.
    HandoverFailed { from: NodeId, to: NodeId, cause: HandoverCause, reason: String },
    /// A mobile entered idle mode.
    Idle { cell: NodeId },
    /// An idle mobile heard its page.
    Paged { cell: NodeId },
    /// A mobile left idle mode with its connections intact.
    Resumed { cell: NodeId },
    /// One end took up a persistent allocation or a place in a group, or let go of it. A cell names the mobile.
    Allocation { mobile: Option<NodeId>, uplink: bool, held: bool },
    /// A message between cells, or to the gateway, was lost with a relay's link.
    SignallingLost { reason: DropReason },
    /// A cell could not keep a flow's reservation, and carries the flow as best effort.
    ReservationRefused { mobile: NodeId, flow: FlowId, reason: String },
    /// An idle mobile has told the network where it is.
    LocationUpdated { cell: NodeId },
    /// Something happened in the relay zone. It is written as the inner event.
    Relay(RelayEvent),
    /// A mobile's service changed. It goes into the report's outages and diagnoses, and is not written.
    Service(ServiceChange),
}

/// A change in a mobile's service.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum ServiceChange {
    /// It has none.
    Lost {
        /// The time since its last frame with service.
        ago: Sample,
    },
    /// It has service again.
    Restored,
    /// A cell answered it, and would not serve it.
    TurnedAway {
        /// The cell.
        cell: NodeId,
        /// Why.
        refusal: Refusal,
    },
}

/// Why a cell turns a mobile away.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Refusal {
    /// It has no room.
    CellFull,
    /// They found no common capabilities in SBC.
    Capabilities,
    /// It refused REG-REQ.
    Registration,
    /// It refused a DSA-REQ.
    Flow,
}

/// What a ranging code asks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RangingPurpose {
    /// Network entry.
    Initial,
    /// A check of timing, power and frequency.
    Periodic,
    /// Uplink bandwidth.
    Request,
    /// Re-entry at a handover's target.
    Handover,
    /// Re-entry from idle mode.
    IdleExit,
}

/// Who began a handover.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum HandoverCause {
    /// The mobile, on its measurements.
    Mobile,
    /// The serving cell, on the mobile's reports.
    BaseStation,
    /// A scripted or live action.
    Script,
}
