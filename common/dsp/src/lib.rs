//! Signal-processing kernels: sample blocks, FFTs, delay lines and noise.
//!
//! Pure computation: no I/O, no clock. A sample's squared magnitude is a power in milliwatts.

mod approx;
mod block;
mod convert;
mod delay;
mod density;
mod fft;
mod kernel;
mod mixer;
mod noise;
mod packer;
mod pool;
mod random;
mod scatter;
mod units;

pub use block::{BlockError, IqBlock};
pub use delay::{MOST_TAPS, TILE, Tile, Word, add_delayed};
pub use density::DensityMeter;
pub use fft::Fft;
pub use kernel::{Kernel, Level};
pub use mixer::Mixer;
pub use noise::Noise;
pub use packer::Packer;
pub use pool::PooledNoise;
pub use random::{Rng, stream};
pub use scatter::{Scatter, sum_of_cosines};
pub use units::{from_db, to_db};

/// One complex baseband sample.
pub type Iq = num_complex::Complex32;

/// An instant, counted in samples on some radio's clock.
pub type Sample = i64;
