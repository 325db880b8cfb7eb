//! Configuration, status and events of relays and the relay zone.

use dot16_phy::numerology::Numerology;
use serde::{Deserialize, Serialize};

use crate::config::CellConfig;
use crate::{CellStatus, HarqCounters, NodeId};

/// The farthest that a relay may be from its parent. Beyond it, the end of the downlink zone arrives after
/// the middle of the gap, and the ranging codeword's round trip nears the length of a symbol.
pub const MAX_DISTANCE_M: f64 = 12_000.0;
/// The most relays that one parent serves in each 5 MHz of its carrier.
pub const MAX_RELAYS_PER_5MHZ: usize = 8;

/// The relay zone of one parent.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ZoneConfig {
    /// Whether slots are 1 bin by 6 symbols, and not 2 by 3.
    pub narrow_slots: bool,
    /// Whether relays that the array can tell apart share partitions.
    pub sharing: bool,
    /// Whether each of a relay's four bursts uses HARQ.
    pub harq: [bool; 4],
    /// The most bursts that a relay is given, 1 to 4.
    pub bursts: u8,
    /// The most partitions in a burst, 1 to 8.
    pub burst_partitions: u8,
    /// The highest DIUC that link adaptation may choose, 0 to 7.
    pub max_diuc: u8,
    /// The range adjustment's `dt`.
    pub dt_us: f32,
    /// The frequency adjustment's `df`.
    pub df_hz: f32,
    /// Frames between a relay's requests for periodic ranging.
    pub ranging_period_frames: u16,
}

impl Default for ZoneConfig {
    fn default() -> Self {
        Self {
            narrow_slots: false,
            sharing: true,
            harq: [true; 4],
            bursts: 4,
            burst_partitions: 8,
            max_diuc: 7,
            dt_us: 0.714,
            df_hz: 50.0,
            ranging_period_frames: 200,
        }
    }
}

/// Why a relay zone cannot be run.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum ZoneError {
    /// The zone leaves no subframe for mobiles.
    #[error(
        "the frame cannot hold the relay zone: 1x6 slots take {zone} uplink subframes of {frame}, which leaves \
         none for mobiles; use 2x3 slots, or a dl_ul of 5:3 or 4:4"
    )]
    NoRoom {
        /// Uplink subframes that the zone takes.
        zone: usize,
        /// Uplink subframes in the frame.
        frame: usize,
    },
    /// A setting is out of its range.
    #[error("the relay zone's {key} must be {allowed}")]
    OutOfRange {
        /// The setting, named as in a scenario.
        key: &'static str,
        /// Its range.
        allowed: &'static str,
    },
}

impl ZoneConfig {
    /// The downlink subframes that the zone takes from the end.
    pub fn dl_subframes(&self) -> usize {
        2
    }

    /// The uplink subframes that the zone takes from the end.
    pub fn ul_subframes(&self) -> usize {
        1 + usize::from(self.narrow_slots)
    }

    /// Checks every setting's range, and that frames of this shape can hold the zone.
    pub fn validate(&self, numerology: Numerology) -> Result<(), ZoneError> {
        let ranges = [
            ((1..=4).contains(&self.bursts), "bursts", "1 to 4"),
            ((1..=8).contains(&self.burst_partitions), "burst_partitions", "1 to 8"),
            (self.max_diuc <= 7, "max_diuc", "0 to 7"),
            ((0.35..=2.0).contains(&self.dt_us), "dt", "0.35us to 2us"),
            ((10.0..=200.0).contains(&self.df_hz), "df", "10Hz to 200Hz"),
            ((20..=12_000).contains(&self.ranging_period_frames), "ranging_period", "100ms to 60s"),
        ];
        if let Some(&(_, key, allowed)) = ranges.iter().find(|(holds, ..)| !holds) {
            return Err(ZoneError::OutOfRange { key, allowed });
        }
        let (zone, frame) = (self.ul_subframes(), numerology.ul_subframes());
        if zone >= frame { Err(ZoneError::NoRoom { zone, frame }) } else { Ok(()) }
    }
}

/// A relay. It has two antennas.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RelayConfig {
    /// Its own cell, whose identity, power and tracing are the relay's. The cell's `relay_zone` is ignored:
    /// the relay learns the zone from its parent, over the air.
    pub cell: CellConfig,
    /// Seeds its random choices.
    pub seed: u64,
    /// Its parent's ID on the air.
    pub parent_cell_id: u8,
    /// Its parent's carrier.
    pub parent_frequency_hz: f64,
    /// Whether it waits for [`crate::Command::PowerOn`].
    pub starts_off: bool,
}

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
    /// The open partitions of each burst: bit `p` is partition `p` of the relay's group.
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
    /// Open partitions.
    pub partitions: u32,
    /// Open bursts.
    pub bursts: u32,
    /// The open partitions of each burst: bit `p` is partition `p` of its group.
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
    /// A parent changed the partitions of a relay's burst. None are left of a closed burst.
    Grant { relay: NodeId, burst: u8, partitions: Vec<u8> },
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
