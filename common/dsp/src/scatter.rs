//! Rayleigh fading as sums of plane waves.

use crate::approx::cis;
use crate::convert::ROUNDER;
use crate::kernel::vectorised;
use crate::{Iq, Kernel};

/// Plane waves in each process.
const WAVES: usize = 16;
/// Processes that are worked on side by side.
const LANES: usize = 16;
/// Cosines and distances in wavelengths have this many steps to 1, so that their product is a 32-bit phase.
const FIXED_ONE: f32 = 65_536.0;
/// A whole turn of such a phase.
const TURN: f64 = u32::MAX as f64 + 1.0;

/// Independent fading processes of unit power between two moving ends, each with the classical spectrum.
///
/// A gain depends only on the key and on how far each end has travelled, so both directions of a link, and
/// every thread and process, agree on it without sharing state. It repeats after 65,536 wavelengths.
#[derive(Debug, Clone, Default)]
pub struct Scatter {
    groups: Vec<[Wave; WAVES]>,
}

/// One wave of each of `LANES` processes.
#[derive(Debug, Clone, Copy, Default)]
#[repr(align(64))]
struct Wave {
    phases: [u32; LANES],
    /// For each end, the cosine of the wave's angle to its heading.
    cosines: [[u32; LANES]; 2],
}

impl Scatter {
    /// Becomes the first `count` processes that `key` stands for. The key must be well mixed.
    pub fn draw(&mut self, kernel: Kernel, key: u64, count: usize) {
        self.groups.resize(count.div_ceil(LANES), Default::default());
        draw(kernel, key, &mut self.groups);
    }

    /// Turns each wave of the first `count` processes on by `turns(process, share)`. The shares of a process's
    /// waves lie one in each equal part of 0 to 1, and depend on `key` alone.
    pub fn turn(&mut self, key: u64, count: usize, turns: impl Fn(usize, f64) -> f64) {
        for process in 0..count {
            let first = (process * 2 * WAVES) as u32;
            for (part, wave) in (0..).zip(&mut self.groups[process / LANES]) {
                let other_part = hash(!key, first + WAVES as u32).wrapping_add(5 * part) % WAVES as u32;
                let within = f64::from(hash(!key, first + part)) / TURN;
                let turns = turns(process, (f64::from(other_part) + within) / WAVES as f64).fract();
                let phase = &mut wave.phases[process % LANES];
                *phase = phase.wrapping_add((turns * TURN) as i64 as u32);
            }
        }
    }

    /// Makes the first `count` processes those of a line of `antennas`, whose processes lie `stride` apart. They all
    /// get the waves of the first antenna, and for a wave each antenna leads the one before by `lead(share)` turns.
    /// The shares lie one in each equal part of 0 to 1, and depend on `key` alone.
    pub fn steer(
        &mut self,
        key: u64,
        count: usize,
        [antennas, stride]: [usize; 2],
        lead: impl Fn(f32) -> f32,
    ) {
        let key = key.rotate_left(17);
        let leads: [u32; WAVES] = std::array::from_fn(|part| {
            let within = ((hash(key, part as u32) >> 16) as f32 + 0.5) / FIXED_ONE;
            (f64::from(lead((part as f32 + within) / WAVES as f32)) * TURN) as i64 as u32
        });
        for process in 0..count {
            let antenna = process / stride % antennas;
            let first = process - antenna * stride;
            // Which wave comes from where is unrelated to its Doppler shift.
            let order = hash(key, (WAVES + first) as u32) as usize;
            let (start, step) = (order % WAVES, (order / WAVES % WAVES) | 1);
            for part in (0..WAVES).filter(|_| antenna > 0) {
                let (from, lane) = (&self.groups[first / LANES][part], first % LANES);
                let lead = leads[(start + step * part) % WAVES].wrapping_mul(antenna as u32);
                let (phase, cosines) = (from.phases[lane], [from.cosines[0][lane], from.cosines[1][lane]]);
                let (to, lane) = (&mut self.groups[process / LANES][part], process % LANES);
                to.phases[lane] = phase.wrapping_add(lead);
                [to.cosines[0][lane], to.cosines[1][lane]] = cosines;
            }
        }
    }

    /// Writes each process's gain once the ends have travelled these many wavelengths. `out` holds one for each.
    pub fn gains(&self, kernel: Kernel, travelled: [f64; 2], out: &mut [Iq]) {
        let fixed = travelled.map(|wavelengths| (wavelengths * f64::from(FIXED_ONE)) as i64 as u32);
        for (waves, out) in self.groups.iter().zip(out.chunks_mut(LANES)) {
            let mut sums = [[0.0; LANES]; 2];
            sum(kernel, waves, fixed, &mut sums);
            for (gain, (re, im)) in out.iter_mut().zip(sums[0].iter().zip(&sums[1])) {
                *gain = Iq::new(*re, *im) / (WAVES as f32).sqrt();
            }
        }
    }
}

vectorised! {
    /// The sum of the cosines of `phases`, of which 2³² make a turn. Each is right to 2e-5.
    pub fn sum_of_cosines(phases: &[u32; 32]) -> f32 {
        let mut cosines = [0.0; 32];
        for (cosine, phase) in cosines.iter_mut().zip(phases) {
            *cosine = cis::<FUSED>(*phase).0;
        }
        cosines.iter().sum()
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
    let angle = ((part % WAVES as u32) << 27) | random >> 5;
    (cis::<FUSED>(angle).0 * FIXED_ONE + ROUNDER).to_bits().wrapping_sub(ROUNDER.to_bits())
}

vectorised! {
    fn draw(key: u64, groups: &mut [[Wave; WAVES]]) {
        for (index, wave) in groups.as_flattened_mut().iter_mut().enumerate() {
            let (group, part) = ((index / WAVES) as u32, (index % WAVES) as u32);
            for lane in 0..LANES {
                let first = (group * LANES as u32 + lane as u32) * 4 * WAVES as u32;
                let (index, other_part) = (first + 4 * part, hash(key, first + 3).wrapping_add(7 * part));
                wave.phases[lane] = hash(key, index);
                wave.cosines[0][lane] = cosine::<FUSED>(part, hash(key, index + 1));
                wave.cosines[1][lane] = cosine::<FUSED>(other_part, hash(key, index + 2));
            }
        }
    }
}

vectorised! {
    fn sum(waves: &[Wave], travelled: [u32; 2], sums: &mut [[f32; LANES]; 2]) {
        let [re, im] = sums;
        for wave in waves {
            for (lane, (re, im)) in re.iter_mut().zip(im.iter_mut()).enumerate() {
                let phase = wave.phases[lane]
                    .wrapping_add(wave.cosines[0][lane].wrapping_mul(travelled[0]))
                    .wrapping_add(wave.cosines[1][lane].wrapping_mul(travelled[1]));
                let (cos, sin) = cis::<FUSED>(phase);
                (*re, *im) = (*re + cos, *im + sin);
            }
        }
    }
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
