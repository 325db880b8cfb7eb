//! Channel coding and modulation of IEEE 802.16.
//!
//! Control messages use the tail-biting convolutional code of [`cc`]. Data goes from [`EncodedBurst`] through
//! [`SoftBurst`] to [`BurstDecoder`] in the duo-binary turbo code of [`ctc`].
//!
//! Bytes are sent most significant bit first. A log-likelihood ratio (LLR) is positive for a 0 bit.

mod burst;
pub mod cc;
pub mod crc;
pub mod ctc;
mod lanes;
mod mcs;
mod modulation;
mod randomizer;
mod size;

pub use burst::{BurstDecoder, EncodedBurst, SoftBurst};
pub use dot16_dsp::Kernel;
pub use mcs::{Mcs, SubPacket};
pub use modulation::{Modulation, demap, modulate};
pub use randomizer::randomize;
pub use size::BurstSize;
