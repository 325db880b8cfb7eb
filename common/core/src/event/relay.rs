//! What happens in a relay zone.

use serde::{Deserialize, Serialize};

use crate::NodeId;

/// Something that happened in the relay zone. Fields named `relay` and `cell` are nodes; `frame` is the
/// parent's frame number modulo 2^14. The entry ladder is logged by the relay, as it sends or decodes each step.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[expect(missing_docs, reason = "each variant's line explains its fields")]
pub enum RelayEvent {
    /// A relay sent an initial ranging codeword.
    RangingCodeword { frame: u32, code: u8, power_dbm: f32 },
    /// A relay decoded DLA message 1, which holds RNG_RSP1.
    DlaMessage1 { frame: u32, status: RangingStatus, time_us: f32, frequency_hz: f32, power_db: f32 },
    /// A relay sent a ULA message.
    UlaMessage { frame: u32, purpose: UlaPurpose },
    /// A relay decoded DLA message 2.
    DlaMessage2 { frame: u32, partitions: Vec<u8>, preamble: u8, harq: bool },
    /// A relay began to probe these partitions.
    Probe { frame: u32, partitions: Vec<u8> },
    /// A relay sent its first traffic preamble on the partitions of DLA message 2.
    TrafficPreamble { frame: u32 },
    /// A relay sent RNG_REQ.
    RngReq { frame: u32 },
    /// A relay decoded RNG_RSP2.
    RngRsp2 { frame: u32, status: RangingStatus },
    /// A relay completed its entry.
    RelayConnected { entry_frames: u32, basic_cid: u16 },
    /// A relay's attempt met no answer, as after a collision, and it waits so many frames.
    RelayBackoff { frames: u32 },
    /// A relay lost its parent, and took its cell off the air.
    ParentLost { reason: String },
    /// A parent changed the partitions of a relay's burst in one group. None are left of a closed burst.
    Grant {
        relay: NodeId,
        #[serde(default)]
        group: u8,
        burst: u8,
        partitions: Vec<u8>,
    },
    /// A probe showed that a relay cannot share a partition with those in it.
    SharingRefused { relay: NodeId, partition: u8, loss_db: f32 },
    /// A parent forgot a relay.
    RelayReleased { relay: NodeId, reason: String },
}

/// The outcome of a ranging step.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RangingStatus {
    /// Correct and try again.
    Continue,
    /// Go on.
    Success,
}

/// What a ULA message asks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum UlaPurpose {
    /// The first grant, for RNG_REQ.
    Entry,
    /// Bandwidth for data.
    Bandwidth,
    /// Periodic ranging.
    Ranging,
}
