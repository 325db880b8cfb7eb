//! The configuration of a relay, and of its parent's relay zone.

use dot16_phy::numerology::Numerology;
use serde::{Deserialize, Serialize};

use super::CellConfig;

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
    /// The most bursts that a relay is given in a group, 1 to 4.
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
