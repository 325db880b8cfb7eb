//! Configuration, status and events of relays and the relay zone.

pub use crate::config::relay::{MAX_DISTANCE_M, MAX_RELAYS_PER_5MHZ, RelayConfig, ZoneConfig, ZoneError};
pub use crate::event::relay::{RangingStatus, RelayEvent, UlaPurpose};
pub use crate::status::relay::{LinkStatus, RelayState, RelayStatus, ZoneStatus};
