//! The vectors that the decoders are written in: 16 signed words for Viterbi, and 32 unsigned bytes for the turbo code.
//!
//! Every kernel computes the same integers, so a decision never depends on the processor.

#![allow(unsafe_code, reason = "intrinsics, and calls into code compiled for a detected instruction set")]

mod portable;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::array::from_fn;

use bytemuck::{Pod, Zeroable};
use dot16_dsp::{Kernel, Level};

pub(crate) const LANES: usize = 16;
pub(crate) const BYTE_LANES: usize = 32;
/// AVX2 shuffles bytes only within each half of a vector.
const HALF: usize = BYTE_LANES / 2;
/// In place of a lane's number, this gives a zero.
const NO_LANE: u8 = 0x80;

/// A vector of words in memory.
#[derive(Clone, Copy)]
#[repr(C, align(32))]
pub(crate) struct Row(pub [i16; LANES]);

/// A vector of bytes in memory.
#[derive(Clone, Copy)]
#[repr(C, align(32))]
pub(crate) struct ByteRow(pub [u8; BYTE_LANES]);

// SAFETY: 32 bytes of integers, with no padding.
unsafe impl Zeroable for Row {}
// SAFETY: as above.
unsafe impl Pod for Row {}
// SAFETY: as above.
unsafe impl Zeroable for ByteRow {}
// SAFETY: as above.
unsafe impl Pod for ByteRow {}

/// For each lane, the lane that it is taken from: either in its own half or in the other, and [`NO_LANE`] there.
#[derive(Clone, Copy)]
pub(crate) struct Shuffle {
    own_half: ByteRow,
    other_half: ByteRow,
}

impl Shuffle {
    pub fn new(source: impl Fn(usize) -> usize) -> Self {
        let sources: [usize; BYTE_LANES] = from_fn(source);
        let from = |own: bool| {
            let applies = |lane: usize| (sources[lane] / HALF == lane / HALF) == own;
            ByteRow(from_fn(|lane| if applies(lane) { sources[lane] as u8 } else { NO_LANE }))
        };
        Self { own_half: from(true), other_half: from(false) }
    }
}

/// Operations on every word at once. Sums wrap, which is faster than saturating: callers bound their values.
pub(crate) trait Words: Copy {
    fn load(row: &Row) -> Self;
    fn row(self) -> Row;
    fn splat(value: i16) -> Self;
    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn max(self, other: Self) -> Self;
    fn xor(self, other: Self) -> Self;
    /// A mask: -1 where `self` is the greater, 0 elsewhere.
    fn greater(self, other: Self) -> Self;
    /// Multiplies by `signs`, which are +1 or -1.
    fn signed(self, signs: Self) -> Self;
    /// `set` where the mask `self` is set, `clear` elsewhere.
    fn select(self, set: Self, clear: Self) -> Self;
    /// The 32 values `self[0], other[0], self[1], ...`.
    fn zip(self, other: Self) -> [Self; 2];
    /// Zips two masks into a bit each, the first lowest.
    fn zip_bits(self, other: Self) -> u32;
}

/// Operations on every byte at once.
pub(crate) trait Bytes: Copy {
    fn load(row: &ByteRow) -> Self;
    fn row(self) -> ByteRow;
    fn splat(value: u8) -> Self;
    /// It wraps.
    fn add(self, other: Self) -> Self;
    /// It wraps.
    fn sub(self, other: Self) -> Self;
    fn saturating_add(self, other: Self) -> Self;
    fn saturating_sub(self, other: Self) -> Self;
    fn min(self, other: Self) -> Self;
    fn xor(self, other: Self) -> Self;
    /// A mask: 255 where they are equal, 0 elsewhere.
    fn equals(self, other: Self) -> Self;
    /// The mean, rounded up.
    fn mean(self, other: Self) -> Self;
    fn shuffle(self, by: &Shuffle) -> Self;

    /// The same value, worked out at this point. Left free, the compiler begins so much at once that it runs out of
    /// registers.
    #[inline(always)]
    fn pinned(self) -> Self {
        self
    }
}

/// A computation that can run on any kernel. `run` must be `#[inline(always)]`, as must all that it calls
/// with `W` and `B`, to be compiled for the kernel's instruction set.
pub(crate) trait Job {
    type Output;
    fn run<W: Words, B: Bytes>(self) -> Self::Output;
}

/// Runs `job` in the vectors of `kernel`.
pub(crate) fn run<J: Job>(kernel: Kernel, job: J) -> J::Output {
    match kernel.level() {
        Level::Portable => job.run::<Row, ByteRow>(),
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a `Kernel` has this level only if the CPU has its features.
        Level::Avx2 => unsafe { x86::run_avx2(job) },
        #[cfg(target_arch = "x86_64")]
        // SAFETY: as above.
        Level::Avx512 => unsafe { x86::run_avx512(job) },
    }
}
