//! The downlink: broadcast and control channels and bursts, between their bits and samples.
//!
//! `docs/downlink.md` defines the signal and explains the receiver.

mod bands;
mod bch;
mod beam;
mod bits;
mod block;
mod dedicated;
mod estimator;
mod group;
mod ie;
mod info;
mod interference;
mod layout;
mod mapping;
mod matrix;
mod precoder;
mod receiver;
mod scramble;
mod sfbc;
mod smoother;
mod track;
mod transmitter;
mod tree;

pub use bands::{BANDS, Bands};
pub use bch::SoftBch;
pub use beam::{Beam, MOST_USERS, PORT_PMIS, Spread};
pub use group::{Codebook, GroupIe};
pub use ie::{BandIe, DlIe, IE_BYTES, Ie, MimoMode, PollIe, SubbandIe, UlIe};
pub use info::{
    AmcZone, FRAME_NUMBERS, Mimo, PBCH_BYTES, Partitioning, Pbch, RelayZone, SBCH_BYTES, SBCH_PERIOD,
    SystemInfo, UscchConfig,
};
pub use layout::{BCH_LRUS, DataLrus, Layout, SEARCH_POSITIONS};
pub use mapping::SUBBAND_PRUS;
pub use precoder::Outlook;
pub use receiver::{Reading, Receiver, Sounding};
pub use transmitter::Transmitter;
pub use tree::{Node, Tree};
