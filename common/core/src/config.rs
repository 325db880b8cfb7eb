//! Each node's own configuration: all that its core is told. Nothing here describes the propagation.

pub(crate) mod relay;

use dot16_dsp::Sample;
pub use dot16_phy::downlink::{AmcZone, Mimo};
use dot16_phy::numerology::{Bandwidth, Numerology};
use serde::{Deserialize, Serialize};

use self::relay::ZoneConfig;
use crate::ServiceClass;
use crate::{FlowId, NodeId, Tracing};

/// One cell: a base station with one sector, one sector of a site, or a relay's cell.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct CellConfig {
    /// Its identity. Frame 0 starts when its clock reads 0, half a gap into the run's first round.
    pub id: NodeId,
    /// The shape of its frames.
    pub numerology: Numerology,
    /// Its carrier.
    pub frequency_hz: f64,
    /// Its ID on the air, 0 to 63.
    pub cell_id: u8,
    /// Its power over all antennas when every tone is in use.
    pub power_dbm: f32,
    /// 2, 4 or 8.
    pub antennas: u8,
    /// Its own receiver's noise figure, from which it sets the uplink's target level.
    pub noise_figure_db: f32,
    /// How many mobiles it admits, 1 to 320. The uplink's feedback channels are sized for them.
    pub capacity: u16,
    /// The relay zone, for which a parent and a relay's own cell leave the end of each direction free.
    pub relay_zone: Option<ZoneConfig>,
    /// What it traces.
    pub tracing: Tracing,
    /// Choices within the air interface.
    pub air: AirOptions,
    /// How it shares the downlink band with its neighbours.
    pub reuse: Reuse,
    /// When its mobiles hand over.
    pub handover: HandoverOptions,
    /// Every other cell on the backhaul, nearest first.
    pub neighbours: Vec<Neighbour>,
    /// The frames that a message takes over the backhaul to another cell and back, to the nearest.
    pub backhaul_frames: u8,
}

/// Choices within the air interface.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct AirOptions {
    /// Whether assignment IEs are coded at rate 1/4, and not 1/2.
    pub dlach_quarter_rate: bool,
    /// Whether the BCH has the repetitions for 95% coverage (16 and 6), and not 98% (24 and 8).
    pub short_bch: bool,
    /// Whether uplink control tiles are 3x3 (optional PUSC), and not 4x3 (PUSC).
    pub small_tiles: bool,
    /// The uplink subchannels in use (UCD TLV 158), in rising order; `None` for all.
    pub ul_subchannels: Option<Vec<u8>>,
    /// HARQ retransmissions after the first transmission, 0 to 7.
    pub max_retransmissions: u8,
    /// The share of first transmissions that link adaptation lets fail.
    pub target_error_rate: f32,
    /// An MCS, 0 to 15, that replaces link adaptation for downlink user data.
    pub dl_mcs: Option<u8>,
    /// An MCS, 0 to 15, that replaces link adaptation for uplink user data.
    pub ul_mcs: Option<u8>,
    /// Whether a burst may span every subframe of its direction.
    pub long_tti: bool,
    /// Subframes from one USCCH to the next: 1 or 2.
    pub uscch_period: u8,
    /// Whether the cell reaches past 13 km, to 100 km. A subframe of each direction is left to the round trip.
    pub long_range: bool,
    /// The most that the downlink does with its antennas.
    pub mimo: Mimo,
    /// Groups of 4 PRUs that are kept contiguous. With 0, a cell that precodes takes as many as its USCCH can spare.
    pub subbands: u8,
    /// What the downlink subframes without a USCCH are.
    pub amc_zone: AmcZone,
    /// The name of the policy that shares out each direction.
    pub scheduler: String,
}

impl Default for AirOptions {
    fn default() -> Self {
        Self {
            dlach_quarter_rate: false,
            short_bch: false,
            small_tiles: false,
            ul_subchannels: None,
            max_retransmissions: 4,
            target_error_rate: 0.1,
            dl_mcs: None,
            ul_mcs: None,
            long_tti: false,
            uscch_period: 1,
            long_range: false,
            mimo: Mimo::Diversity,
            subbands: 0,
            amc_zone: AmcZone::None,
            scheduler: "proportional-fair".into(),
        }
    }
}

/// What a running cell changes in its configuration. `None` leaves a setting as it is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Change {
    /// [`AirOptions::dlach_quarter_rate`].
    pub dlach_quarter_rate: Option<bool>,
    /// [`AirOptions::small_tiles`].
    pub small_tiles: Option<bool>,
    /// [`AirOptions::uscch_period`].
    pub uscch_period: Option<u8>,
    /// [`CellConfig::reuse`].
    pub reuse: Option<Reuse>,
    /// [`CellConfig::power_dbm`].
    pub power_dbm: Option<f32>,
    /// [`AirOptions::scheduler`], by its place in the table of policies.
    pub scheduler: Option<u8>,
    /// [`HandoverOptions::hysteresis_db`].
    pub hysteresis_db: Option<u8>,
    /// [`HandoverOptions::time_to_trigger_ms`].
    pub time_to_trigger_ms: Option<u16>,
}

impl Change {
    /// Whether it lays the frame out anew, so that mobiles must read the BCH again and come back.
    pub fn reshapes_frame(self) -> bool {
        let Self { dlach_quarter_rate, small_tiles, uscch_period, reuse, .. } = self;
        dlach_quarter_rate.is_some() || small_tiles.is_some() || uscch_period.is_some() || reuse.is_some()
    }

    /// Carries it out. `policies` is the table of scheduling policies.
    pub fn apply(self, config: &mut CellConfig, policies: &[(&str, &str)]) {
        if let Some((name, _)) = self.scheduler.and_then(|place| policies.get(usize::from(place))) {
            config.air.scheduler = (*name).into();
        }
        config.power_dbm = self.power_dbm.unwrap_or(config.power_dbm);
        let handover = &mut config.handover;
        handover.hysteresis_db = self.hysteresis_db.unwrap_or(handover.hysteresis_db);
        handover.time_to_trigger_ms = self.time_to_trigger_ms.unwrap_or(handover.time_to_trigger_ms);
        let air = &mut config.air;
        air.dlach_quarter_rate = self.dlach_quarter_rate.unwrap_or(air.dlach_quarter_rate);
        air.small_tiles = self.small_tiles.unwrap_or(air.small_tiles);
        air.uscch_period = self.uscch_period.unwrap_or(air.uscch_period);
        config.reuse = self.reuse.unwrap_or(config.reuse);
    }
}

/// Frequency reuse in the downlink. A cell's own reuse-3 partition is its cell ID modulo 3.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reuse {
    /// Every cell uses the whole band.
    #[default]
    One,
    /// Data keeps to a third of the band, beside a small shared part for control.
    Three,
    /// Three eighths of the band are shared; a third of the rest is the cell's own, for its edge.
    Fractional,
}

/// When mobiles hand over without a script.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct HandoverOptions {
    /// Who decides.
    pub initiator: Initiator,
    /// How much stronger a neighbour must be.
    pub hysteresis_db: u8,
    /// For how long.
    pub time_to_trigger_ms: u16,
}

impl Default for HandoverOptions {
    fn default() -> Self {
        Self { initiator: Initiator::Mobile, hysteresis_db: 3, time_to_trigger_ms: 40 }
    }
}

/// Who decides on a handover.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Initiator {
    /// The mobile asks for it.
    Mobile,
    /// The mobile reports, and the cell orders it.
    BaseStation,
    /// Only scripts do.
    Script,
}

/// What an operator tells a cell about another.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Neighbour {
    /// Its identity.
    pub id: NodeId,
    /// Its ID on the air.
    pub cell_id: u8,
    /// Its carrier.
    pub frequency_hz: f64,
    /// If it is a relay's cell, the parent through which the backhaul reaches it.
    pub parent: Option<NodeId>,
}

/// A mobile. It has two receive antennas and sends on the first.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct MobileConfig {
    /// Its identity.
    pub id: NodeId,
    /// Seeds its random choices.
    pub seed: u64,
    /// The bandwidth whose sample rate its front end runs at.
    pub front_end: Bandwidth,
    /// The carriers that it searches.
    pub frequencies_hz: Vec<f64>,
    /// Its greatest power.
    pub power_dbm: f32,
    /// Whether it announces the enhanced UL ACK channel.
    pub enhanced_ul_ack: bool,
    /// Whether it waits for [`crate::Command::PowerOn`].
    pub starts_off: bool,
    /// The flows that it asks for when it registers.
    pub flows: Vec<FlowConfig>,
    /// What it traces.
    pub tracing: Tracing,
}

/// What the network needs to know of a flow.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct FlowConfig {
    /// Its identity.
    pub id: FlowId,
    /// Its direction.
    pub direction: Direction,
    /// Its mean rate; `None` for a greedy flow, which takes what it gets.
    pub rate_bps: Option<u32>,
    /// Whether ARQ recovers what HARQ leaves.
    pub arq: bool,
    /// How long a packet is worth delivering, in samples.
    pub deadline: Option<Sample>,
    /// How its bursts are assigned.
    pub allocation: Allocation,
    /// Its scheduling service.
    pub class: ServiceClass,
    /// The rate that is reserved for it.
    pub min_rate_bps: Option<u32>,
    /// Its greatest sustained rate.
    pub max_rate_bps: Option<u32>,
    /// For a flow that is granted or allocated room unasked: the frames from one burst to the next, and the
    /// bytes of the packets in each.
    pub cadence: Option<(u8, u16)>,
}

impl FlowConfig {
    /// A greedy best-effort flow under ARQ.
    pub fn best_effort(id: FlowId, direction: Direction) -> Self {
        Self {
            id,
            direction,
            rate_bps: None,
            arq: true,
            deadline: None,
            allocation: Allocation::Dynamic,
            class: ServiceClass::BestEffort,
            min_rate_bps: None,
            max_rate_bps: None,
            cadence: None,
        }
    }
}

/// How a flow's bursts are assigned.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Allocation {
    /// An IE for each burst.
    #[default]
    Dynamic,
    /// One IE for a burst that repeats.
    Persistent,
    /// One IE, with bitmaps, for a group of mobiles.
    Group,
}

/// A flow's direction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Direction {
    /// To the mobile.
    Down,
    /// From the mobile.
    Up,
}
