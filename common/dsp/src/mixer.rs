//! Frequency shifts, and the way from a block into a delay line.

use std::f64::consts::TAU;

use num_complex::Complex64;

use crate::kernel::{fma, vectorised};
use crate::{IqBlock, Kernel, Planes, TILE, Tile};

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

    /// Fills `out` with `antenna` of `block`, shifted, between two runs of `margin` zeros. An antenna that
    /// the block lacks is silent. Returns the mean power.
    pub fn unpack(mut self, block: &IqBlock, antenna: usize, margin: usize, out: &mut Planes) -> f32 {
        let (whole, rest) = block.row(antenna).unwrap_or_default().as_chunks::<{ 4 * TILE }>();
        let mut last = [0; 4 * TILE];
        last[..rest.len()].copy_from_slice(rest);
        let filled = margin + (whole.len() + 1) * TILE;
        for plane in [&mut out.re, &mut out.im] {
            plane.resize(block.len() + TILE + 2 * margin, 0.0);
            plane[..margin].fill(0.0);
            plane[filled..].fill(0.0);
        }
        self.phasor *= f64::from(block.scale());
        let (kernel, split) = (self.kernel, filled - TILE);
        let energy = unpack(kernel, &mut self, whole, &mut out.re[margin..], &mut out.im[margin..])
            + unpack(kernel, &mut self, &[last], &mut out.re[split..], &mut out.im[split..]);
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
    fn unpack(mixer: &mut Mixer, data: &[[u8; 4 * TILE]], re: &mut [f32], im: &mut [f32]) -> f32 {
        let mut energy = [0.0; TILE];
        let planes = re.as_chunks_mut::<TILE>().0.iter_mut().zip(im.as_chunks_mut::<TILE>().0);
        for (bytes, (re, im)) in data.iter().zip(planes) {
            let (phasor, words) = (mixer.advance(), bytes.as_chunks::<4>().0);
            for n in 0..TILE {
                let word = i32::from_le_bytes(words[n]);
                let x = ((word << 16 >> 16) as f32, (word >> 16) as f32);
                energy[n] = fma::<FUSED>(x.0, x.0, fma::<FUSED>(x.1, x.1, energy[n]));
                (re[n], im[n]) = times::<FUSED>(times::<FUSED>(x, phasor), (mixer.within.re[n], mixer.within.im[n]));
            }
        }
        energy.iter().sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Iq;

    fn turn(n: usize) -> Iq {
        Iq::cis((TAU * (0.3 - 0.0123 * n as f64).fract()) as f32)
    }

    #[test]
    fn unpacking_shifts_and_pads_over_a_dirty_buffer() {
        let samples: Vec<Iq> = (0..20_002).map(|n| Iq::from_polar(2.0, n as f32)).collect();
        let block = IqBlock::pack(0, 0b11, &samples);
        for kernel in Kernel::available() {
            let mut planes = Planes { re: vec![f32::NAN; 30_000], im: vec![f32::NAN; 50] };
            let power = Mixer::new(kernel, 0.3, -0.0123).unpack(&block, 1, 7, &mut planes);
            assert!((power - 4.0).abs() < 1e-3);
            for (at, (re, im)) in planes.re.iter().zip(&planes.im).enumerate() {
                let sent = at.checked_sub(7).and_then(|n| Some(samples.get(10_001 + n)? * turn(n)));
                assert!((Iq::new(*re, *im) - sent.unwrap_or_default()).norm() < 1e-4, "{kernel:?} at {at}");
            }
        }
    }
}
