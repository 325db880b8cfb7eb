//! A tapped delay line from several antennas to several.

// The only kernel that the compiler does not vectorise well enough alone: its sums must stay in registers.
#![allow(unsafe_code)]

use crate::kernel::{Level, fma};
use crate::{Iq, Kernel};

/// Samples in a [`Tile`].
pub const TILE: usize = 64;
/// Floats in a cache line.
const CACHE_LINE: usize = 16;
/// How many samples ahead the inputs are fetched.
const AHEAD: usize = 3 * TILE;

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

/// A long run of samples, with I and Q apart.
#[derive(Debug, Clone, Default)]
pub struct Planes {
    /// The I values.
    pub re: Vec<f32>,
    /// The Q values.
    pub im: Vec<f32>,
}

/// Adds to sample `n` of each output, for each tap `(planes, from)`, sample `from + n` of those planes times
/// that tap's gain for that output.
///
/// Panics unless there is a row of gains for each tap, the outputs are equally long and the planes long enough.
pub fn add_delayed<const N: usize>(
    kernel: Kernel,
    taps: &[(&Planes, usize)],
    gains: &[[Iq; N]],
    outputs: [&mut [Tile]; N],
) {
    let len = outputs.first().map_or(0, |tiles| tiles.len() * TILE);
    assert!(taps.len() == gains.len() && outputs.iter().all(|tiles| tiles.len() * TILE == len));
    assert!(taps.iter().all(|(planes, from)| len <= planes.re[*from..].len().min(planes.im[*from..].len())));
    // SAFETY: the lengths have been checked, and a `Kernel` has a level only if the CPU has its features.
    unsafe {
        match kernel.0 {
            Level::Portable => run::<[f32; 4], 2, N>(taps, gains, outputs),
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => x86::avx2(taps, gains, outputs),
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => x86::avx512(taps, gains, outputs),
        }
    }
}

/// A vector of floats. Every method needs the CPU features of the type, and pointers need `LANES` floats.
trait Vector: Copy {
    const LANES: usize;
    unsafe fn splat(value: f32) -> Self;
    unsafe fn load(from: *const f32) -> Self;
    unsafe fn store(self, to: *mut f32);
    /// `self + a * b`
    unsafe fn add_product(self, a: Self, b: Self) -> Self;
    /// `self - a * b`
    unsafe fn sub_product(self, a: Self, b: Self) -> Self;
}

/// Works on `WIDE` vectors of each output at a time. The caller upholds what [`add_delayed`] asserts.
#[inline(always)]
unsafe fn run<V: Vector, const WIDE: usize, const N: usize>(
    taps: &[(&Planes, usize)],
    gains: &[[Iq; N]],
    mut outputs: [&mut [Tile]; N],
) {
    const { assert!(TILE.is_multiple_of(WIDE * V::LANES)) };
    let len = outputs.first().map_or(0, |tiles| tiles.len() * TILE);
    for at in (0..len).step_by(WIDE * V::LANES) {
        // SAFETY: each access lies within `at..at + WIDE * LANES`, which is in one tile and under `len`.
        unsafe {
            let mut sums = [[(V::splat(0.0), V::splat(0.0)); WIDE]; N];
            for (sums, tiles) in sums.iter_mut().zip(&outputs) {
                let tile = tiles.get_unchecked(at / TILE);
                for (v, sum) in sums.iter_mut().enumerate() {
                    let n = at % TILE + v * V::LANES;
                    *sum = (V::load(tile.re.as_ptr().add(n)), V::load(tile.im.as_ptr().add(n)));
                }
            }
            let mut fetched = std::ptr::null();
            for (&(planes, from), gains) in taps.iter().zip(gains) {
                // With many senders the inputs come from the last-level cache, in runs too short for the CPU to foresee.
                if !std::ptr::eq(std::mem::replace(&mut fetched, planes), planes) {
                    for n in (0..WIDE * V::LANES).step_by(CACHE_LINE) {
                        prefetch(planes.re.as_ptr().wrapping_add(from + at + n + AHEAD));
                        prefetch(planes.im.as_ptr().wrapping_add(from + at + n + AHEAD));
                    }
                }
                for v in 0..WIDE {
                    let n = from + at + v * V::LANES;
                    let (re, im) = (V::load(planes.re.as_ptr().add(n)), V::load(planes.im.as_ptr().add(n)));
                    for (sums, gain) in sums.iter_mut().zip(gains) {
                        let (gain_re, gain_im) = (V::splat(gain.re), V::splat(gain.im));
                        sums[v].0 = sums[v].0.add_product(re, gain_re).sub_product(im, gain_im);
                        sums[v].1 = sums[v].1.add_product(re, gain_im).add_product(im, gain_re);
                    }
                }
            }
            for (sums, tiles) in sums.iter().zip(&mut outputs) {
                let tile = tiles.get_unchecked_mut(at / TILE);
                for (v, sum) in sums.iter().enumerate() {
                    let n = at % TILE + v * V::LANES;
                    sum.0.store(tile.re.as_mut_ptr().add(n));
                    sum.1.store(tile.im.as_mut_ptr().add(n));
                }
            }
        }
    }
}

#[inline(always)]
fn prefetch(_at: *const f32) {
    // SAFETY: a prefetch never faults, and every x86-64 CPU has it.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_at.cast());
    }
}

macro_rules! vector {
    ($type:ty, $splat:expr, $load:expr, $store:expr, $add:expr, $sub:expr) => {
        // Some portable operations need no `unsafe`.
        #[allow(unused_unsafe)]
        impl Vector for $type {
            const LANES: usize = size_of::<Self>() / size_of::<f32>();
            #[inline(always)]
            unsafe fn splat(value: f32) -> Self {
                // SAFETY: the caller upholds the trait's contract, here and below.
                unsafe { $splat(value) }
            }
            #[inline(always)]
            unsafe fn load(from: *const f32) -> Self {
                // SAFETY: as above.
                unsafe { $load(from.cast()) }
            }
            #[inline(always)]
            unsafe fn store(self, to: *mut f32) {
                // SAFETY: as above.
                unsafe { $store(to.cast(), self) }
            }
            #[inline(always)]
            unsafe fn add_product(self, a: Self, b: Self) -> Self {
                // SAFETY: as above.
                unsafe { $add(a, b, self) }
            }
            #[inline(always)]
            unsafe fn sub_product(self, a: Self, b: Self) -> Self {
                // SAFETY: as above.
                unsafe { $sub(a, b, self) }
            }
        }
    };
}

#[inline(always)]
fn product<const SIGN: i8>(a: [f32; 4], b: [f32; 4], c: [f32; 4]) -> [f32; 4] {
    std::array::from_fn(|n| fma::<{ cfg!(target_arch = "aarch64") }>(f32::from(SIGN) * a[n], b[n], c[n]))
}

vector!([f32; 4], |value| [value; 4], std::ptr::read, std::ptr::write, product::<1>, product::<-1>);

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use super::{Iq, Planes, Tile, Vector, run};

    vector!(__m256, _mm256_set1_ps, _mm256_loadu_ps, _mm256_storeu_ps, _mm256_fmadd_ps, _mm256_fnmadd_ps);
    vector!(__m512, _mm512_set1_ps, _mm512_loadu_ps, _mm512_storeu_ps, _mm512_fmadd_ps, _mm512_fnmadd_ps);

    #[target_feature(enable = "avx2,fma")]
    pub unsafe fn avx2<const N: usize>(taps: &[(&Planes, usize)], gains: &[[Iq; N]], out: [&mut [Tile]; N]) {
        // SAFETY: the caller upholds the contract of `run`.
        unsafe { run::<__m256, 2, N>(taps, gains, out) }
    }

    #[target_feature(enable = "avx512f")]
    pub unsafe fn avx512<const N: usize>(
        taps: &[(&Planes, usize)],
        gains: &[[Iq; N]],
        out: [&mut [Tile]; N],
    ) {
        // SAFETY: the caller upholds the contract of `run`.
        unsafe { run::<__m512, 4, N>(taps, gains, out) }
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng as _;

    use super::*;

    #[test]
    fn every_kernel_matches_direct_convolution() {
        let mut rng = crate::stream(1, &[]);
        let mut plane = || (0..3 * TILE + 41).map(|_| rng.random::<f32>() - 0.5).collect();
        let inputs = [Planes { re: plane(), im: plane() }, Planes { re: plane(), im: plane() }];
        let taps = [(&inputs[0], 41), (&inputs[0], 0), (&inputs[1], 13)];
        let gains = [0.3, 1.7, -2.2].map(|angle| [Iq::cis(angle), Iq::from_polar(0.5, 3.0 * angle)]);
        for kernel in Kernel::available() {
            let mut outputs = [[Tile { re: [1.0; TILE], im: [0.0; TILE] }; 3]; 2];
            add_delayed(kernel, &taps, &gains, outputs.each_mut().map(|tiles| &mut tiles[..]));
            for (antenna, n) in (0..2).flat_map(|antenna| (0..3 * TILE).map(move |n| (antenna, n))) {
                let terms = taps.iter().zip(&gains).map(|((planes, from), gains)| {
                    Iq::new(planes.re[from + n], planes.im[from + n]) * gains[antenna]
                });
                let tile = &outputs[antenna][n / TILE];
                let error = Iq::new(tile.re[n % TILE], tile.im[n % TILE]) - Iq::ONE - terms.sum::<Iq>();
                assert!(error.norm() < 1e-6, "{kernel:?} at {n}");
            }
        }
    }
}
