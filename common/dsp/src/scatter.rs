//! Rayleigh fading as sums of plane waves.

use crate::approx::cis;
use crate::kernel::vectorised;
use crate::{Iq, Kernel};

/// Plane waves in each process.
const WAVES: usize = 16;
/// Cosines and distances in wavelengths have this many steps to 1, so that their product is a 32-bit phase.
const FIXED_ONE: f32 = 65_536.0;

/// Independent fading processes of unit power between two moving ends, each with the classical spectrum.
///
/// A gain depends only on the key and on how far each end has travelled, so both directions of a link, and
/// every thread and process, agree on it without sharing state. It repeats after 65,536 wavelengths.
#[derive(Debug, Clone, Default)]
pub struct Scatter {
    processes: Vec<Waves>,
}

#[derive(Debug, Clone, Copy, Default)]
struct Waves {
    phases: [u32; WAVES],
    /// For each end, the cosine of each wave's angle to its heading.
    cosines: [[u32; WAVES]; 2],
}

impl Scatter {
    /// Becomes the first `count` processes that `key` stands for. The key must be well mixed.
    pub fn draw(&mut self, kernel: Kernel, key: u64, count: usize) {
        self.processes.resize(count, Waves::default());
        draw(kernel, key, &mut self.processes);
    }

    /// Writes each process's gain once the ends have travelled these many wavelengths.
    pub fn gains(&self, kernel: Kernel, travelled: [f64; 2], out: &mut [Iq]) {
        let fixed = travelled.map(|wavelengths| (wavelengths * f64::from(FIXED_ONE)) as i64 as u32);
        sum(kernel, &self.processes, fixed, out);
    }
}

#[inline(always)]
fn hash(key: u64, index: u32) -> u32 {
    let mut x = index.wrapping_add(key as u32).wrapping_mul(0x9e37_79b1);
    x = (x ^ x >> 16 ^ (key >> 32) as u32).wrapping_mul(0x85eb_ca6b);
    x = (x ^ x >> 13).wrapping_mul(0xc2b2_ae35);
    x ^ x >> 16
}

/// The cosine of a random angle in the given one of `WAVES` equal parts of a half turn. One wave in each
/// part gives every single process the right spectrum, not just their average.
#[inline(always)]
fn cosine<const FUSED: bool>(part: u32, random: u32) -> u32 {
    const ROUNDER: f32 = 12_582_912.0;
    let angle = ((part % WAVES as u32) << 27) | random >> 5;
    (cis::<FUSED>(angle).0 * FIXED_ONE + ROUNDER).to_bits().wrapping_sub(ROUNDER.to_bits())
}

vectorised! {
    fn draw(key: u64, processes: &mut [Waves]) {
        for (process, waves) in processes.iter_mut().enumerate() {
            let first = (process * 4 * WAVES) as u32;
            let shift = hash(key, first + 3);
            for wave in 0..WAVES {
                let (part, index) = (wave as u32, first + 4 * wave as u32);
                waves.phases[wave] = hash(key, index);
                waves.cosines[0][wave] = cosine::<FUSED>(part, hash(key, index + 1));
                waves.cosines[1][wave] = cosine::<FUSED>(shift.wrapping_add(7 * part), hash(key, index + 2));
            }
        }
    }
}

vectorised! {
    fn sum(processes: &[Waves], travelled: [u32; 2], out: &mut [Iq]) {
        for (waves, gain) in processes.iter().zip(out) {
            let (mut re, mut im) = ([0.0; WAVES], [0.0; WAVES]);
            for wave in 0..WAVES {
                let phase = waves.phases[wave]
                    .wrapping_add(waves.cosines[0][wave].wrapping_mul(travelled[0]))
                    .wrapping_add(waves.cosines[1][wave].wrapping_mul(travelled[1]));
                (re[wave], im[wave]) = cis::<FUSED>(phase);
            }
            *gain = Iq::new(total(re), total(im)) / (WAVES as f32).sqrt();
        }
    }
}

#[inline(always)]
fn total(parts: [f32; WAVES]) -> f32 {
    let four: [f32; 4] = std::array::from_fn(|n| (parts[n] + parts[n + 8]) + (parts[n + 4] + parts[n + 12]));
    (four[0] + four[2]) + (four[1] + four[3])
}

#[cfg(test)]
mod tests {
    use super::*;

    const COUNT: usize = 40_000;

    fn gains(kernel: Kernel, travelled: [f64; 2]) -> Vec<Iq> {
        let (mut scatter, mut gains) = (Scatter::default(), vec![Iq::ZERO; COUNT]);
        scatter.draw(kernel, 0x1234_5678_9abc_def1, COUNT);
        scatter.gains(kernel, travelled, &mut gains);
        gains
    }

    fn correlation(a: &[Iq], b: &[Iq]) -> Iq {
        a.iter().zip(b).map(|(a, b)| a * b.conj()).sum::<Iq>() / b.len() as f32
    }

    #[test]
    fn every_kernel_fades_as_the_portable_one_does() {
        let portable = gains(Kernel::PORTABLE, [1.3, 0.4]);
        for kernel in Kernel::available() {
            assert!(gains(kernel, [1.3, 0.4]).iter().zip(&portable).all(|(a, b)| (a - b).norm() < 1e-3));
        }
    }

    #[test]
    fn gains_are_independent_and_rayleigh() {
        let gains = gains(Kernel::best(), [7.0, 0.0]);
        assert!((1..5).all(|lag| correlation(&gains, &gains[lag..]).norm() < 0.015));
        for power in [0.01f32, 0.1, 1.0, 3.0] {
            let share = gains.iter().filter(|gain| gain.norm_sqr() < power).count() as f32 / COUNT as f32;
            assert!((share / (1.0 - (-power).exp()) - 1.0).abs() < 0.03 + 0.01 / power.sqrt(), "{share}");
        }
    }

    #[test]
    fn the_autocorrelation_is_a_bessel_function_of_each_ends_travel() {
        let start = gains(Kernel::best(), [0.0; 2]);
        for (x, j0) in [(0.0, 1.0), (1.0, 0.7652), (2.4048, 0.0), (3.8317, -0.4028), (10.0, -0.2459)] {
            let d = x / std::f64::consts::TAU;
            for (travelled, expected) in [([d, 0.0], j0), ([0.0, d], j0), ([d, d], j0 * j0)] {
                let got = correlation(&gains(Kernel::best(), travelled), &start);
                assert!((got - expected).norm() < 0.02, "{got} for {expected} at {travelled:?}");
            }
        }
    }
}
