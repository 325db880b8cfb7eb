//! Gray-mapped square constellations of unit mean power, and their soft demapper.

use dot16_dsp::Iq;
use multiversion::multiversion;
use serde::{Deserialize, Serialize};

/// A constellation. The first half of a symbol's bits gives I and the second Q, each sign first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Modulation {
    /// 2 bits a symbol.
    Qpsk,
    /// 4 bits a symbol.
    Qam16,
    /// 6 bits a symbol.
    Qam64,
}

impl Modulation {
    /// Bits in a symbol.
    pub const fn bits(self) -> usize {
        match self {
            Self::Qpsk => 2,
            Self::Qam16 => 4,
            Self::Qam64 => 6,
        }
    }
}

impl std::fmt::Display for Modulation {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Qpsk => "QPSK",
            Self::Qam16 => "16QAM",
            Self::Qam64 => "64QAM",
        })
    }
}

/// Half the distance between neighbouring points: 1/√2, 1/√10 and 1/√42.
const fn unit(bits: usize) -> f32 {
    match bits {
        2 => std::f32::consts::FRAC_1_SQRT_2,
        4 => 0.316_227_76,
        _ => 0.154_303_36,
    }
}

/// The points by label, a symbol's first bit being the label's highest.
const fn points<const BITS: usize>() -> [Iq; 64] {
    let levels: &[f32] = match BITS {
        2 => &[1.0, -1.0],
        4 => &[1.0, 3.0, -1.0, -3.0],
        _ => &[3.0, 1.0, 5.0, 7.0, -3.0, -1.0, -5.0, -7.0],
    };
    let mut points = [Iq::new(0.0, 0.0); 64];
    let mut label = 0;
    while label < 1 << BITS {
        let (i, q) = (levels[label / levels.len()], levels[label % levels.len()]);
        points[label] = Iq::new(i * unit(BITS), q * unit(BITS));
        label += 1;
    }
    points
}

fn map<const BITS: usize>(bits: &[u8], out: &mut [Iq]) {
    let points = const { &points::<BITS>() };
    for (symbol, bits) in out.iter_mut().zip(bits.as_chunks::<BITS>().0) {
        *symbol = points[bits.iter().fold(0, |label, &bit| 2 * label + usize::from(bit)) % 64];
    }
}

/// Maps `bits`, each 0 or 1, to symbols.
///
/// # Panics
/// Unless the bits fill `out` exactly.
pub fn modulate(modulation: Modulation, bits: &[u8], out: &mut [Iq]) {
    assert_eq!(bits.len(), out.len() * modulation.bits(), "the bits must fill the symbols");
    match modulation {
        Modulation::Qpsk => map::<2>(bits, out),
        Modulation::Qam16 => map::<4>(bits, out),
        Modulation::Qam64 => map::<6>(bits, out),
    }
}

/// Max-log LLRs of one axis at `x` units, in steps of four times the SNR of one unit.
#[inline(always)]
fn axis<const BITS: usize>(x: f32) -> [f32; 3] {
    let size = x.abs();
    let above = |value: f32, edge: f32| if value > edge { value - edge } else { 0.0 };
    match BITS {
        2 => [x, 0.0, 0.0],
        4 => [(size + above(size, 2.0)).copysign(x), 2.0 - size, 0.0],
        _ => [
            (size + above(size, 2.0) + above(size, 4.0) + above(size, 6.0)).copysign(x),
            4.0 - size + above(2.0, size) - above(size, 6.0),
            2.0 - (size - 4.0).abs(),
        ],
    }
}

#[inline(always)]
fn demap_as<const BITS: usize>(symbols: &[Iq], snr: &[f32], llrs: &mut [f32]) {
    let unit = unit(BITS);
    for ((symbol, snr), llrs) in symbols.iter().zip(snr).zip(llrs.as_chunks_mut::<BITS>().0) {
        let weight = 4.0 * unit * unit * snr;
        let (i, q) = (axis::<BITS>(symbol.re * unit.recip()), axis::<BITS>(symbol.im * unit.recip()));
        for bit in 0..BITS / 2 {
            llrs[bit] = weight * i[bit];
            llrs[BITS / 2 + bit] = weight * q[bit];
        }
    }
}

/// Writes the max-log LLRs of equalised, unbiased `symbols`, each with the linear SINR in `snr`.
///
/// # Panics
/// Unless there is an SINR for each symbol and an LLR for each of their bits.
#[multiversion(targets("x86_64+avx2"))]
pub fn demap(modulation: Modulation, symbols: &[Iq], snr: &[f32], llrs: &mut [f32]) {
    assert_eq!(snr.len(), symbols.len(), "each symbol needs its SINR");
    assert_eq!(llrs.len(), symbols.len() * modulation.bits(), "each bit needs its LLR");
    match modulation {
        Modulation::Qpsk => demap_as::<2>(symbols, snr, llrs),
        Modulation::Qam16 => demap_as::<4>(symbols, snr, llrs),
        Modulation::Qam64 => demap_as::<6>(symbols, snr, llrs),
    }
}

/// Rounds `value` and clips it to `±limit`. NaN becomes 0, an erasure.
#[inline(always)]
pub(crate) fn quantise(value: f32, limit: f32) -> i16 {
    // Adding 1.5 * 2^23 leaves the rounded integer in the low bits, and unlike `as` it vectorises.
    const ROUNDER: f32 = 12_582_912.0;
    let value = if value.is_nan() { 0.0 } else { value };
    (value.clamp(-limit, limit) + ROUNDER).to_bits() as i16
}

/// Swaps the best and the worst protected bit on each axis of every symbol. Doing so again restores them.
pub(crate) fn rearrange<T>(modulation: Modulation, bits: &mut [T]) {
    match modulation {
        Modulation::Qpsk => {}
        Modulation::Qam16 => bits.as_chunks_mut::<2>().0.iter_mut().for_each(|axis| axis.swap(0, 1)),
        Modulation::Qam64 => bits.as_chunks_mut::<3>().0.iter_mut().for_each(|axis| axis.swap(0, 2)),
    }
}
