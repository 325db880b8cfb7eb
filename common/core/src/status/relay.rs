//! The status of a relay, and of its parent's relay zone.

use serde::{Deserialize, Serialize};

use super::{CellStatus, HarqCounters};
use crate::NodeId;

/// A parent's counters for its relay zone.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct ZoneStatus {
    /// Relays in service.
    pub connected: u32,
    /// Partitions that are open to one relay or more.
    pub partitions: u32,
    /// Partitions that are open to two relays or more.
    pub shared_partitions: u32,
    /// Ranging codewords detected.
    pub ranging_codes: u64,
    /// Probes that let a relay into a partition.
    pub probes_accepted: u64,
    /// Probes that kept a relay out of a partition.
    pub probes_refused: u64,
    /// PMAPs sent.
    pub pmaps_sent: u64,
    /// CQICH words received.
    pub cqich_received: u64,
    /// CQICH words that were missing or failed their parity.
    pub cqich_errors: u64,
    /// Downlink HARQ, over all relays.
    pub dl_harq: HarqCounters,
    /// Uplink HARQ, over all relays.
    pub ul_harq: HarqCounters,
    /// Each relay in service, in order of identity.
    pub links: Vec<LinkStatus>,
}

/// What a parent knows of one relay's link.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct LinkStatus {
    /// The relay.
    pub relay: NodeId,
    /// The open partitions of each burst: bit `p` is partition `p` of the group that the relay entered.
    pub open: [u32; 4],
    /// The first burst's DIUC.
    pub diuc: u8,
    /// The first burst's UIUC.
    pub uiuc: u8,
    /// The power of the beams to the relay, over all its partitions.
    pub dl_power_dbm: f32,
    /// The uplink's recent SINR after the array.
    pub ul_sinr_db: f32,
    /// How far that lies above the power loop's target.
    pub ul_power_error_db: f32,
    /// How late the uplink arrives.
    pub timing_error_us: f32,
    /// How far above the carrier the uplink arrives.
    pub frequency_error_hz: f32,
    /// Bytes that wait to go down the tunnel.
    pub queued_bytes: u32,
}

/// How far a relay has come.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RelayState {
    /// Not powered.
    #[default]
    Off,
    /// Looking for its parent and the BCH.
    Scanning,
    /// Between its first ranging codeword and RNG_RSP2.
    Ranging,
    /// In service, with its own cell on the air.
    Connected,
}

/// A relay's state and counters.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct RelayStatus {
    /// Its own cell.
    pub cell: CellStatus,
    /// How far it has come.
    pub state: RelayState,
    /// Frames that its latest entry took, from the first ranging codeword to RNG_RSP2, both counted.
    pub entry_frames: Option<u32>,
    /// Entries completed.
    pub entries: u64,
    /// Times that it lost its parent.
    pub link_losses: u64,
    /// Open partitions, in all its groups.
    pub partitions: u32,
    /// Open bursts.
    pub bursts: u32,
    /// The open partitions of each burst: bit `p` is partition `p` of the group that it entered.
    pub open: [u32; 4],
    /// PMAPs decoded.
    pub pmaps: u64,
    /// PMAPs due but not decoded.
    pub pmap_errors: u64,
    /// CQICH words sent.
    pub cqich_sent: u64,
    /// HARQ on the link from its parent.
    pub relay_dl_harq: HarqCounters,
    /// HARQ on the link to its parent.
    pub relay_ul_harq: HarqCounters,
    /// Bytes that came down the tunnel.
    pub tunnel_dl_bytes: u64,
    /// Bytes put into the tunnel to its parent.
    pub tunnel_ul_bytes: u64,
    /// Bytes that wait to go up the tunnel.
    pub queued_bytes: u32,
    /// The round trip that it makes up for.
    pub timing_advance_us: Option<f32>,
    /// Its estimate of its own oscillator's error against its parent's carrier; positive if fast.
    pub frequency_error_hz: Option<f32>,
    /// The recent SINR of its parent's beams, after combining.
    pub dl_sinr_db: Option<f32>,
    /// How far that lies above the power loop's target.
    pub dl_power_error_db: Option<f32>,
    /// The power of its last transmission to its parent.
    pub tx_power_dbm: Option<f32>,
}
