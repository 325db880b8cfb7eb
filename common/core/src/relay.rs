//! Configuration, status and events of relays and the relay zone.

use serde::{Deserialize, Serialize};

use crate::CellStatus;

/// The relay zone of one parent.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ZoneConfig {
    /// Whether slots are 1 bin by 6 symbols, and not 2 by 3.
    pub narrow_slots: bool,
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
}

/// A parent's counters for its relay zone.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct ZoneStatus {
    /// Relays in service.
    pub connected: u32,
}

/// A relay's state and counters.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct RelayStatus {
    /// Its own cell.
    pub cell: CellStatus,
}

/// Something that happened in the relay zone.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RelayEvent {
    /// A relay completed its entry.
    RelayConnected,
}
