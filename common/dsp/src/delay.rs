//! A tapped delay line from several antennas to several.
//!
//! It multiplies 16-bit integers, which takes half the instructions and half the memory that floats would.

// The only kernel that the compiler does not vectorise well enough alone: its sums must stay in registers.
#![allow(unsafe_code)]

use std::mem::MaybeUninit;

use crate::convert::ROUNDER;
use crate::kernel::{Level, fma};
use crate::{Iq, Kernel};

/// Samples in a [`Tile`].
pub const TILE: usize = 64;
/// The most taps that are summed at once.
pub const MOST_TAPS: usize = 48;
/// The most outputs that are worked on at once.
const MOST_OUTPUTS: usize = 2;
/// The gains' parts are scaled to at most this sum, less room for rounding, so that no 32-bit sum overflows.
const GAIN_BUDGET: f32 = 65_000.0;
/// Samples are fetched this far ahead: the CPU cannot follow the signals of dozens of cells by itself.
const PREFETCH: usize = 64;

/// A short run of samples, with I and Q apart so that each fills whole vectors.
#[derive(Debug, Clone, Copy)]
#[repr(align(64))]
pub struct Tile {
    /// The I values.
    pub re: [f32; TILE],
    /// The Q values.
    pub im: [f32; TILE],
}

impl Tile {
    /// Silence.
    pub const ZERO: Self = Self { re: [0.0; TILE], im: [0.0; TILE] };
}

/// Two 16-bit integers in one word: a sample's I in the low half, and its Q in the high.
pub type Word = u32;

/// The word of the nearest integers to `low` and `high`, which must fit 16 bits.
#[inline(always)]
pub(crate) fn word(low: f32, high: f32) -> Word {
    (low + ROUNDER).to_bits() & 0xffff | (high + ROUNDER).to_bits() << 16
}

/// The low and the high half of `word`.
#[inline(always)]
pub(crate) fn halves(word: Word) -> (i32, i32) {
    ((word << 16) as i32 >> 16, word as i32 >> 16)
}

/// Adds to sample `n` of each output, for each tap, its sample `n` times its gain for that output.
///
/// Each gain is rounded to a 65,000th of the sum of all their I and Q magnitudes, or to 16 bits if that is coarser.
/// Panics unless there is a row of gains for each of at most [`MOST_TAPS`] taps, and all are as long as the outputs.
pub fn add_delayed<const N: usize>(
    kernel: Kernel,
    taps: &[&[Word]],
    gains: &[[Iq; N]],
    outputs: [&mut [Tile]; N],
) {
    const { assert!(N <= MOST_OUTPUTS) };
    let len = outputs.first().map_or(0, |tiles| tiles.len() * TILE);
    assert!(taps.len() == gains.len() && taps.len() <= MOST_TAPS && taps.iter().all(|tap| len <= tap.len()));
    assert!(outputs.iter().all(|tiles| tiles.len() * TILE == len));
    // SAFETY: the lengths have been checked, and a `Kernel` has a level only if the CPU has its features.
    unsafe {
        match kernel.0 {
            Level::Portable => run::<[i32; 4], 2, N>(taps, gains, outputs),
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => x86::avx2(taps, gains, outputs),
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => x86::avx512(taps, gains, outputs),
        }
    }
}

/// A vector of words or of their sums. Every method needs the CPU features of the type, and pointers `LANES` items.
trait Vector: Copy {
    const LANES: usize = size_of::<Self>() / size_of::<Word>();
    unsafe fn splat(word: Word) -> Self;
    /// `self`, plus the product of the low halves of `a` and `b`, plus that of the high halves.
    unsafe fn add_products(self, a: Self, b: Self) -> Self;
    /// Asks for what lies at any address to be brought into the cache.
    unsafe fn prefetch(_: *const Word) {}
    /// Adds `self * scale` to the floats at `to`.
    unsafe fn add_scaled_to(self, scale: f32, to: *mut f32);
}

/// Writes for each gain the words that give I and Q of its product with a sample. Returns the value of one step.
#[inline(always)]
fn round_gains(gains: &[Iq], words: &mut [MaybeUninit<[Word; 2]>]) -> f32 {
    let (rows, rest) = bytemuck::cast_slice::<_, f32>(gains).as_chunks::<8>();
    let (mut sums, mut peaks) = ([0.0; 8], [0; 8]);
    let mut take = |parts: &[f32]| {
        for ((sum, peak), part) in sums.iter_mut().zip(&mut peaks).zip(parts) {
            (*sum, *peak) = (*sum + part.abs(), part.abs().to_bits().max(*peak));
        }
    };
    rows.iter().for_each(|row| take(row));
    take(rest);
    let peak = f32::from_bits(peaks.into_iter().fold(0, u32::max));
    let step = (sums.iter().sum::<f32>() / GAIN_BUDGET).max(peak / f32::from(i16::MAX));
    let scale = if step.is_normal() { step.recip() } else { 0.0 };
    for (words, gain) in words.iter_mut().zip(gains) {
        let (re, im) = (gain.re * scale, gain.im * scale);
        words.write([word(re, -im), word(im, re)]);
    }
    step
}

/// Works on `WIDE` vectors of each output at a time. The caller upholds what [`add_delayed`] asserts.
#[inline(always)]
unsafe fn run<V: Vector, const WIDE: usize, const N: usize>(
    taps: &[&[Word]],
    gains: &[[Iq; N]],
    mut outputs: [&mut [Tile]; N],
) {
    const { assert!(TILE.is_multiple_of(WIDE * V::LANES)) };
    let mut words = [MaybeUninit::uninit(); MOST_TAPS * MOST_OUTPUTS];
    let step = round_gains(gains.as_flattened(), &mut words);
    let len = outputs.first().map_or(0, |tiles| tiles.len() * TILE);
    for at in (0..len).step_by(WIDE * V::LANES) {
        // SAFETY: each access lies within `at..at + WIDE * LANES`, which is in one tile and under `len`, and
        // `round_gains` has written `N` pairs of words for each tap.
        unsafe {
            let mut sums = [[[V::splat(0); WIDE]; 2]; N];
            for (tap, words) in taps.iter().zip(words.as_chunks::<N>().0) {
                V::prefetch(tap.as_ptr().wrapping_add(at + PREFETCH));
                let samples = tap.as_ptr().add(at).cast::<[V; WIDE]>().read_unaligned();
                for (sums, words) in sums.iter_mut().zip(words) {
                    for (sums, word) in sums.iter_mut().zip(words.assume_init_ref()) {
                        for (sum, samples) in sums.iter_mut().zip(samples) {
                            *sum = sum.add_products(samples, V::splat(*word));
                        }
                    }
                }
            }
            for (sums, tiles) in sums.iter().zip(&mut outputs) {
                let Tile { re, im } = tiles.get_unchecked_mut(at / TILE);
                for (sums, part) in sums.iter().zip([re, im]) {
                    for (v, sum) in sums.iter().enumerate() {
                        sum.add_scaled_to(step, part.as_mut_ptr().add(at % TILE + v * V::LANES));
                    }
                }
            }
        }
    }
}

impl Vector for [i32; 4] {
    #[inline(always)]
    unsafe fn splat(word: Word) -> Self {
        [word as i32; 4]
    }

    #[inline(always)]
    unsafe fn add_products(self, a: Self, b: Self) -> Self {
        std::array::from_fn(|n| {
            let (a, b) = (halves(a[n] as Word), halves(b[n] as Word));
            self[n].wrapping_add(a.0 * b.0).wrapping_add(a.1 * b.1)
        })
    }

    #[inline(always)]
    unsafe fn add_scaled_to(self, scale: f32, to: *mut f32) {
        // SAFETY: the caller upholds the trait's contract.
        let to = unsafe { &mut *to.cast::<[f32; 4]>() };
        *to = std::array::from_fn(|n| fma::<{ cfg!(target_arch = "aarch64") }>(self[n] as f32, scale, to[n]));
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use super::{Iq, Tile, Vector, Word, run};

    macro_rules! vector {
        ($type:ty, $splat:ident, $multiply:ident, $add:ident, $float:ident, $scale:ident, $fma:ident) => {
            impl Vector for $type {
                #[inline(always)]
                unsafe fn splat(word: Word) -> Self {
                    // SAFETY: the caller upholds the trait's contract.
                    unsafe { $splat(word as i32) }
                }

                #[inline(always)]
                unsafe fn add_products(self, a: Self, b: Self) -> Self {
                    // SAFETY: as above.
                    unsafe { $add(self, $multiply(a, b)) }
                }

                #[inline(always)]
                unsafe fn prefetch(at: *const Word) {
                    // SAFETY: a prefetch reads nothing, and never faults.
                    unsafe { _mm_prefetch::<_MM_HINT_T0>(at.cast()) }
                }

                #[inline(always)]
                unsafe fn add_scaled_to(self, scale: f32, to: *mut f32) {
                    // SAFETY: as above.
                    unsafe {
                        let sum = $fma($float(self), $scale(scale), std::ptr::read_unaligned(to.cast()));
                        std::ptr::write_unaligned(to.cast(), sum);
                    }
                }
            }
        };
    }

    vector! {
        __m256i, _mm256_set1_epi32, _mm256_madd_epi16, _mm256_add_epi32,
        _mm256_cvtepi32_ps, _mm256_set1_ps, _mm256_fmadd_ps
    }
    vector! {
        __m512i, _mm512_set1_epi32, _mm512_madd_epi16, _mm512_add_epi32,
        _mm512_cvtepi32_ps, _mm512_set1_ps, _mm512_fmadd_ps
    }

    #[target_feature(enable = "avx2,fma")]
    pub unsafe fn avx2<const N: usize>(taps: &[&[Word]], gains: &[[Iq; N]], out: [&mut [Tile]; N]) {
        // SAFETY: the caller upholds the contract of `run`.
        unsafe { run::<__m256i, 2, N>(taps, gains, out) }
    }

    #[target_feature(enable = "avx512f,avx512bw")]
    pub unsafe fn avx512<const N: usize>(taps: &[&[Word]], gains: &[[Iq; N]], out: [&mut [Tile]; N]) {
        // SAFETY: the caller upholds the contract of `run`.
        unsafe { run::<__m512i, 4, N>(taps, gains, out) }
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng as _;

    use super::*;

    /// The error against direct convolution in floats, in dB under the output.
    fn error_db(kernel: Kernel, taps: &[&[Word]], gains: &[[Iq; 2]]) -> f32 {
        let mut outputs = [[Tile { re: [1.0; TILE], im: [0.0; TILE] }; 3]; 2];
        add_delayed(kernel, taps, gains, outputs.each_mut().map(|tiles| &mut tiles[..]));
        let (mut error, mut power) = (0.0, 0.0);
        for (antenna, n) in (0..2).flat_map(|antenna| (0..3 * TILE).map(move |n| (antenna, n))) {
            let sample = |tap: &[Word]| Iq::new(halves(tap[n]).0 as f32, halves(tap[n]).1 as f32);
            let exact: Iq = taps.iter().zip(gains).map(|(tap, gains)| sample(tap) * gains[antenna]).sum();
            let tile = &outputs[antenna][n / TILE];
            error += (Iq::new(tile.re[n % TILE], tile.im[n % TILE]) - Iq::ONE - exact).norm_sqr();
            power += exact.norm_sqr();
        }
        crate::to_db(power / error)
    }

    #[test]
    fn every_kernel_matches_direct_convolution() {
        let mut rng = crate::stream(1, &[]);
        let samples: Vec<Word> = (0..4 * TILE).map(|_| rng.random()).collect();
        for (count, bound_db) in [(1, 85.0), (12, 72.0), (MOST_TAPS, 60.0)] {
            let taps: Vec<_> = (0..count).map(|delay| &samples[delay..]).collect();
            let mut gain = || Iq::from_polar(1e-4 * rng.random::<f32>(), 7.0 * rng.random::<f32>());
            let gains: Vec<_> = (0..count).map(|_| [gain(), gain()]).collect();
            for kernel in Kernel::available() {
                let error_db = error_db(kernel, &taps, &gains);
                assert!(error_db > bound_db, "{kernel:?}, {count} taps: {error_db} dB");
            }
        }
    }

    #[test]
    fn the_greatest_samples_in_phase_do_not_overflow() {
        let samples = [word(-32_768.0, -32_768.0); 3 * TILE];
        let gains = [[Iq::new(1.0, 1.0), Iq::ZERO]; MOST_TAPS];
        assert!(
            Kernel::available().all(|kernel| error_db(kernel, &[&samples[..]; MOST_TAPS], &gains) > 60.0)
        );
    }
}
