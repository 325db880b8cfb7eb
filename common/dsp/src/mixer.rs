//! Frequency shifts, and the way from a block into a delay line.

use std::f64::consts::TAU;

use num_complex::Complex64;

use crate::delay::{halves, word};
use crate::kernel::{fma, vectorised};
use crate::{Iq, IqBlock, Kernel, TILE, Tile, Word};

/// A turn can make an I or Q value √2 times as great, and it must still fit 16 bits.
const SHRINK: f32 = 0.707;

/// Multiplies a run of samples by a complex sinusoid.
#[derive(Clone)]
pub struct Mixer {
    /// The sinusoid over one tile, from phase 0.
    pub(crate) within: Tile,
    /// Its value at the start of the next tile.
    pub(crate) phasor: Complex64,
    per_tile: Complex64,
    pub(crate) kernel: Kernel,
}

impl Mixer {
    /// A sinusoid that starts at `turns` and gains `turns_per_sample`.
    pub fn new(kernel: Kernel, turns: f64, turns_per_sample: f64) -> Self {
        let step = Complex64::cis(TAU * turns_per_sample);
        let (mut within, mut per_tile) = (Tile::ZERO, Complex64::ONE);
        for (re, im) in within.re.iter_mut().zip(&mut within.im) {
            (*re, *im) = (per_tile.re as f32, per_tile.im as f32);
            per_tile *= step;
        }
        Self { within, phasor: Complex64::cis(TAU * turns), per_tile, kernel }
    }

    /// Shifts `samples` where they are.
    pub fn shift(mut self, samples: &mut [Iq]) {
        for tile in samples.chunks_mut(TILE) {
            let (re, im) = self.advance();
            let within = self.within.re.iter().zip(&self.within.im).map(|(&re, &im)| Iq::new(re, im));
            tile.iter_mut().zip(within).for_each(|(sample, within)| *sample *= Iq::new(re, im) * within);
        }
    }

    /// The amplitude of one integer step in what [`Self::unpack`] makes of `block`.
    pub fn unpacked_scale(block: &IqBlock) -> f32 {
        block.scale() / SHRINK
    }

    /// Fills `out` with `antenna` of `block`, shifted, between two runs of `margin` zeros. An antenna that
    /// the block lacks is silent. Returns the mean power.
    pub fn unpack(mut self, block: &IqBlock, antenna: usize, margin: usize, out: &mut Vec<Word>) -> f32 {
        let (whole, rest) = block.row(antenna).unwrap_or_default().as_chunks::<{ 4 * TILE }>();
        let mut last = [0; 4 * TILE];
        last[..rest.len()].copy_from_slice(rest);
        let filled = margin + (whole.len() + 1) * TILE;
        out.resize(block.len() + TILE + 2 * margin, 0);
        out[..margin].fill(0);
        out[filled..].fill(0);
        self.phasor *= f64::from(SHRINK);
        let energy = unpack(self.kernel, &mut self, whole, &mut out[margin..])
            + unpack(self.kernel, &mut self, &[last], &mut out[filled - TILE..]);
        energy / block.len().max(1) as f32 * block.scale().powi(2)
    }

    #[inline(always)]
    pub(crate) fn advance(&mut self) -> (f32, f32) {
        let now = self.phasor;
        self.phasor *= self.per_tile;
        (now.re as f32, now.im as f32)
    }
}

#[inline(always)]
pub(crate) fn times<const FUSED: bool>(a: (f32, f32), b: (f32, f32)) -> (f32, f32) {
    (fma::<FUSED>(a.0, b.0, -a.1 * b.1), fma::<FUSED>(a.0, b.1, a.1 * b.0))
}

vectorised! {
    /// Returns the energy of the integers.
    fn unpack(mixer: &mut Mixer, data: &[[u8; 4 * TILE]], out: &mut [Word]) -> f32 {
        let mut energy = [0.0; TILE];
        for (bytes, out) in data.iter().zip(out.as_chunks_mut::<TILE>().0) {
            let (phasor, words) = (mixer.advance(), bytes.as_chunks::<4>().0);
            for n in 0..TILE {
                let x = halves(Word::from_le_bytes(words[n]));
                let x = (x.0 as f32, x.1 as f32);
                energy[n] = fma::<FUSED>(x.0, x.0, fma::<FUSED>(x.1, x.1, energy[n]));
                let (re, im) = times::<FUSED>(times::<FUSED>(x, phasor), (mixer.within.re[n], mixer.within.im[n]));
                out[n] = word(re, im);
            }
        }
        energy.iter().sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn turn(n: usize) -> Iq {
        Iq::cis((TAU * (0.3 - 0.0123 * n as f64).fract()) as f32)
    }

    #[test]
    fn shifting_turns_each_sample() {
        let mut samples = vec![Iq::new(0.0, 2.0); 1001];
        Mixer::new(Kernel::best(), 0.3, -0.0123).shift(&mut samples);
        assert!(samples.iter().enumerate().all(|(n, got)| (got - Iq::new(0.0, 2.0) * turn(n)).norm() < 1e-5));
    }

    #[test]
    fn unpacking_shifts_and_pads_over_a_dirty_buffer() {
        let samples: Vec<Iq> = (0..20_002).map(|n| Iq::from_polar(2.0, n as f32)).collect();
        let block = IqBlock::pack(0, 0b11, &samples);
        for kernel in Kernel::available() {
            let mut words = vec![Word::MAX / 3; 30_000];
            let power = Mixer::new(kernel, 0.3, -0.0123).unpack(&block, 1, 7, &mut words);
            assert!((power - 4.0).abs() < 1e-3);
            for (at, (re, im)) in words.into_iter().map(halves).enumerate() {
                let got = Iq::new(re as f32, im as f32) * Mixer::unpacked_scale(&block);
                let sent = at.checked_sub(7).and_then(|n| Some(samples.get(10_001 + n)? * turn(n)));
                assert!((got - sent.unwrap_or_default()).norm() < 1e-4, "{kernel:?} at {at}");
            }
        }
    }
}
