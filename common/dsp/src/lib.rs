//! Signal-processing kernels: sample blocks, FFTs, delay lines and noise.
//!
//! Pure computation: no I/O, no clock. A sample's squared magnitude is a power in milliwatts.

mod block;
mod fft;
mod random;
mod units;

pub use block::{BlockError, IqBlock};
pub use fft::Fft;
pub use random::{Rng, stream};
pub use units::{from_db, to_db};

/// One complex baseband sample.
pub type Iq = num_complex::Complex32;

/// An instant, counted in samples on some radio's clock.
pub type Sample = i64;
