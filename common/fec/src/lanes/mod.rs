//! Vectors of 16-bit integers, 16 or 32 lanes wide, that both decoders are written in.
//!
//! Every kernel computes the same integers, so a decision never depends on the processor.

#![allow(unsafe_code, reason = "intrinsics, and calls into code compiled for a detected instruction set")]

mod portable;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::array::from_fn;

use bytemuck::{Pod, Zeroable};
use dot16_dsp::{Kernel, Level};
use portable::Pair;

pub(crate) const LANES: usize = 16;

/// A narrow vector in memory.
#[derive(Clone, Copy)]
#[repr(C, align(32))]
pub(crate) struct Row(pub [i16; LANES]);

/// A wide vector in memory.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(crate) struct WideRow([Row; 2]);

// SAFETY: 32 bytes of integers, with no padding.
unsafe impl Zeroable for Row {}
// SAFETY: as above.
unsafe impl Pod for Row {}
// SAFETY: 64 bytes of integers, with no padding.
unsafe impl Zeroable for WideRow {}
// SAFETY: as above.
unsafe impl Pod for WideRow {}

/// The lanes of a [`Row`] or a [`WideRow`].
#[inline(always)]
pub(crate) fn lanes_of<R: Pod>(row: &R) -> &[i16] {
    bytemuck::cast_slice(std::slice::from_ref(row))
}

/// For each lane, the lane that it is taken from.
#[derive(Clone, Copy)]
pub(crate) struct Shuffle(WideRow);

impl Shuffle {
    /// Panics unless each half of a wide vector is taken from one half, which saves narrow kernels most of the work.
    pub fn new(source: impl Fn(usize) -> usize) -> Self {
        assert!((0..2 * LANES).all(|lane| source(lane) / LANES == source(lane - lane % LANES) / LANES));
        Self(WideRow(from_fn(|half| Row(from_fn(|lane| source(half * LANES + lane) as i16)))))
    }
}

/// Operations on every lane at once. Sums wrap, which is faster than saturating: callers bound their values.
pub(crate) trait Lanes: Copy {
    type Row: Pod;
    /// What fits one register: the whole vector, or half of it.
    type Part: Lanes;
    fn load(row: &Self::Row) -> Self;
    fn row(self) -> Self::Row;
    fn splat(value: i16) -> Self;
    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn min(self, other: Self) -> Self;
    fn max(self, other: Self) -> Self;
    fn xor(self, other: Self) -> Self;
    /// A mask: -1 where `self` is the greater, 0 elsewhere.
    fn greater(self, other: Self) -> Self;
    /// Multiplies by 3/4, rounding to nearest.
    fn three_quarters(self) -> Self;
    fn shuffle(self, by: &Shuffle) -> Self;
}

/// What only the narrow vectors do.
pub(crate) trait Narrow: Lanes<Row = Row> {
    /// Multiplies by `signs`, which are +1 or -1.
    fn signed(self, signs: Self) -> Self;
    /// `set` where the mask `self` is set, `clear` elsewhere.
    fn select(self, set: Self, clear: Self) -> Self;
    /// Takes each lane from the lane that `sources` gives, modulo 16.
    fn pick(self, sources: &Row) -> Self;
    /// The 32 values `self[0], other[0], self[1], ...`.
    fn zip(self, other: Self) -> [Self; 2];
    /// Zips two masks into a bit each, the first lowest.
    fn zip_bits(self, other: Self) -> u32;
}

/// A computation that can run on any kernel. `run` must be `#[inline(always)]`, as must all that it calls
/// with `V` and `W`, to be compiled for the kernel's instruction set.
pub(crate) trait Job {
    type Output;
    fn run<V: Narrow, W: Lanes<Row = WideRow>>(self) -> Self::Output;
}

/// Runs `job` in the vectors of `kernel`.
pub(crate) fn run<J: Job>(kernel: Kernel, job: J) -> J::Output {
    match kernel.level() {
        Level::Portable => job.run::<Row, Pair<Row>>(),
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a `Kernel` has this level only if the CPU has its features.
        Level::Avx2 => unsafe { x86::run_avx2(job) },
        #[cfg(target_arch = "x86_64")]
        // SAFETY: as above.
        Level::Avx512 => unsafe { x86::run_avx512(job) },
    }
}
