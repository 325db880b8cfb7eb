//! The access uplink: data bursts, ACK and fast-feedback channels, and ranging.
//!
//! Everything works on the [`Grid`](crate::ofdm::Grid) of one uplink subframe. A mobile writes one grid, and a
//! base station reads one for each of its antennas. A tone's squared magnitude is its power in milliwatts.

mod block;
mod burst;
mod control;
mod layout;
pub mod ranging;
mod sequence;
mod smoothing;
mod statistics;

pub use block::LRU_DATA_TONES;
pub use burst::{BurstReceiver, Measurement};
pub use control::{Ack, Feedback};
pub use layout::{Layout, LayoutError, UplinkConfig};
