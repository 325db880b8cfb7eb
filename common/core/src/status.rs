//! What a core says about itself. The report and the metrics are both made from it.

pub(crate) mod relay;

use serde::{Deserialize, Serialize};

use self::relay::{RelayStatus, ZoneStatus};
use crate::NodeId;

/// A recent figure is unknown once nothing has been measured for this many milliseconds.
pub const RECENT_MS: f32 = 250.0;

/// A core's state and counters. Counters only grow, even across a power cycle.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[expect(clippy::large_enum_variant, reason = "it is made a few times a second, and boxed in mail")]
pub enum Status {
    /// A core with nothing to say, such as the gateway.
    None,
    /// One cell of a base station.
    Cell(CellStatus),
    /// A mobile.
    Mobile(MobileStatus),
    /// A relay.
    Relay(RelayStatus),
}

impl Status {
    /// A base station's cell, or a relay's own.
    pub fn cell(&self) -> Option<&CellStatus> {
        match self {
            Self::Cell(cell) | Self::Relay(RelayStatus { cell, .. }) => Some(cell),
            Self::None | Self::Mobile(_) => None,
        }
    }
}

/// Outcomes of one direction's HARQ, as the cell sees them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct HarqCounters {
    /// First transmissions.
    pub first: u64,
    /// First transmissions that were not decoded, or met silence.
    pub first_failed: u64,
    /// Later transmissions.
    pub retransmissions: u64,
    /// Transmissions that were decoded.
    pub acks: u64,
    /// Transmissions that were received but not decoded.
    pub nacks: u64,
    /// Transmissions that met silence: the assignment was missed.
    pub nulls: u64,
    /// Bursts given up.
    pub dropped: u64,
}

/// A cell's state and counters.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct CellStatus {
    /// Whether it transmits.
    pub on_air: bool,
    /// Mobiles in service.
    pub connected: u32,
    /// Assignment IEs sent.
    pub assignment_ies: u64,
    /// Downlink tones set aside for the BCH and the USCCH.
    pub control_tones: u64,
    /// Downlink tones that carried bursts.
    pub data_tones: u64,
    /// Downlink tones in all, without pilots and the SCH.
    pub dl_tones: u64,
    /// Downlink HARQ.
    pub dl_harq: HarqCounters,
    /// Uplink HARQ.
    pub ul_harq: HarqCounters,
    /// First transmissions in the downlink, by MCS.
    pub dl_mcs: [u64; 16],
    /// First transmissions in the uplink, by MCS.
    pub ul_mcs: [u64; 16],
    /// Ranging codes detected, other than bandwidth requests.
    pub ranging_codes: u64,
    /// Bandwidth-request codes detected.
    pub request_codes: u64,
    /// Power commands sent: -0.5, 0, +0.5 and +1 dB.
    pub power_commands: [u64; 4],
    /// Mobiles turned away because the cell was full.
    pub refused: u64,
    /// Mobiles taken over from other cells.
    pub handovers_in: u64,
    /// Mobiles given to other cells.
    pub handovers_out: u64,
    /// Its relay zone, if it is a parent.
    pub relay_zone: Option<ZoneStatus>,
    /// The mobiles for which it holds anything: those with a CID, idle, or expected back.
    pub contexts: Vec<NodeId>,
    /// What it hears of each mobile in service.
    pub uplinks: Vec<UplinkStatus>,
}

/// What a cell hears of one mobile.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct UplinkStatus {
    /// The mobile.
    pub mobile: NodeId,
    /// The recent SINR of its bursts.
    pub sinr_db: Option<f32>,
    /// For how long nothing has come from it, once it is overdue.
    pub silent_ms: Option<f32>,
}

/// Power summed over the frames in which a cell was heard. The ratio is the mean SINR, as a link budget has it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct SinrSums {
    /// The cell's.
    pub signal: f64,
    /// That of noise and interference.
    pub noise: f64,
}

impl SinrSums {
    /// The mean SINR, if any frame was measured.
    pub fn db(self) -> Option<f32> {
        (self.signal > 0.0 && self.noise > 0.0).then(|| dot16_dsp::to_db((self.signal / self.noise) as f32))
    }
}

/// How far a mobile has come.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum MobileState {
    /// Not powered.
    #[default]
    Off,
    /// Looking for a cell and its BCH.
    Scanning,
    /// Reading the UCD and DCD, or ranging.
    Ranging,
    /// Exchanging SBC, REG and DSA messages.
    Registering,
    /// In service.
    Connected,
    /// Between two cells.
    Handover,
    /// Asleep but for paging.
    Idle,
}

/// A mobile's state and counters. The times of its entry stages and its handovers are in its events.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct MobileStatus {
    /// How far it has come.
    pub state: MobileState,
    /// The cell that it is registered with.
    pub serving: Option<NodeId>,
    /// The round trip that it makes up for.
    pub timing_advance_us: Option<f32>,
    /// Its estimate of its own oscillator's error at the carrier; positive if fast.
    pub frequency_error_hz: Option<f32>,
    /// Its estimates over the run, per tone and antenna, at nominal power.
    pub sinr_sums: SinrSums,
    /// The SINR over the last few frames, unless they are [`RECENT_MS`] old.
    pub recent_sinr_db: Option<f32>,
    /// The time since it last measured that.
    pub sinr_age_ms: f32,
    /// Its basic CID, while it has one.
    pub basic_cid: Option<u16>,
    /// The level of each neighbour that it detects, against its own cell's, in dB.
    pub neighbours: Vec<(NodeId, f32)>,
    /// The power of its last transmission.
    pub tx_power_dbm: Option<f32>,
    /// The MCS of its last new downlink burst.
    pub dl_mcs: Option<u8>,
    /// The MCS of its last new uplink burst.
    pub ul_mcs: Option<u8>,
    /// PBCH blocks decoded.
    pub bch_decoded: u64,
    /// PBCH blocks not decoded.
    pub bch_failed: u64,
    /// Assignment IEs decoded that were addressed to it.
    pub assignments: u64,
    /// Ranging codes sent, other than bandwidth requests.
    pub ranging_codes: u64,
    /// Bandwidth-request codes sent.
    pub request_codes: u64,
    /// Frames that it slept through between its groups' IEs.
    pub frames_asleep: u64,
    /// Times that it lost its cell.
    pub link_losses: u64,
}
