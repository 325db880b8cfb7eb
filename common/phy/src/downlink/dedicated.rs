//! The channel of each stream in a precoded band, from its dedicated pilots.

use dot16_dsp::Iq;

use super::mapping::{DEDICATED_PAIRS, PRU_PAIRS};
use super::matrix::{Matrix2x2, SILENT, blend, solve};
use super::smoother::{Class, LocalSmoother};

/// The least that the channel is taken to turn in a symbol, in radians.
const LEAST_DOPPLER: f32 = 0.003;
/// About the share of a pilot's noise that smoothing in frequency leaves.
const SMOOTHED: f32 = 0.6;

/// One set's pilots in one PRU and subframe: two streams on both antennas.
pub(super) type Pilots = [Matrix2x2; DEDICATED_PAIRS.len()];

/// A Wiener filter over the subframes of a burst, and then one over the PRUs of a band.
pub(super) struct Filter {
    /// For each subframe, the weight of each.
    in_time: Vec<Vec<f64>>,
    in_frequency: &'static LocalSmoother,
    /// The noise in an estimate, over that in a pilot.
    pub noise_gain: f32,
}

impl Filter {
    /// For pilots at `snr` in `symbols`, where the channel turns by `doppler` in a symbol as a root mean square.
    pub fn new(symbols: &[usize], doppler: f32, class: Class, snr: f32) -> Self {
        let edge = f64::from(3f32.sqrt() * doppler.max(LEAST_DOPPLER));
        let correlation =
            |apart: usize| if apart == 0 { 1.0 } else { (edge * apart as f64).sin() / (edge * apart as f64) };
        let row =
            |&at: &usize| symbols.iter().map(|other| correlation(other.abs_diff(at))).collect::<Vec<_>>();
        let mut in_time: Vec<_> = symbols.iter().map(row).collect();
        let mut matrix = in_time.clone();
        matrix.iter_mut().enumerate().for_each(|(at, row)| row[at] += f64::from(SMOOTHED / snr));
        solve(matrix, &mut in_time);
        let left =
            in_time.iter().flatten().map(|weight| weight.powi(2)).sum::<f64>() as f32 / symbols.len() as f32;
        let in_frequency = LocalSmoother::of(class.at(snr / left));
        Self { in_time, in_frequency, noise_gain: left * in_frequency.noise_gain }
    }

    /// Estimates every pair of a band. Both are by subframe and then by PRU, and `prus` are the band's.
    pub fn run(&self, prus: &[usize], pilots: &[Pilots]) -> Vec<[Matrix2x2; PRU_PAIRS]> {
        let mut estimates = Vec::with_capacity(pilots.len());
        for weights in &self.in_time {
            let mut sums = vec![[SILENT; DEDICATED_PAIRS.len()]; prus.len()];
            for (weight, pilots) in weights.iter().zip(pilots.chunks_exact(prus.len())) {
                let parts = sums.as_flattened_mut().as_flattened_mut().iter_mut();
                parts
                    .zip(pilots.as_flattened().as_flattened())
                    .for_each(|(sum, part)| *sum += *weight as f32 * part);
            }
            estimates.extend((0..prus.len()).map(|at| {
                let beside = |other: usize| {
                    prus.get(other).filter(|pru| pru.abs_diff(prus[at]) == 1).map(|_| &sums[other])
                };
                self.in_frequency.run([beside(at.wrapping_sub(1)), Some(&sums[at]), beside(at + 1)])
            }));
        }
        estimates
    }
}

/// The estimate at `symbol`, on the line through the nearest two of those in `symbols`.
#[inline(always)]
pub(super) fn at_symbol(
    symbols: &[usize],
    symbol: usize,
    estimate: impl Fn(usize) -> Matrix2x2,
) -> Matrix2x2 {
    let Some(last) = symbols.len().checked_sub(2) else { return estimate(0) };
    let from = symbols[1..].iter().take_while(|at| **at < symbol).count().min(last);
    let share = (symbol as f32 - symbols[from] as f32) / (symbols[from + 1] - symbols[from]) as f32;
    blend(&estimate(from), &estimate(from + 1), share)
}

/// The mean power of each of a set's two streams, per antenna.
pub(super) fn powers(pilots: &[Pilots]) -> [f32; 2] {
    let links: &[[Iq; 2]] = bytemuck::cast_slice(pilots);
    [0, 1].map(|stream| links.iter().map(|link| link[stream].norm_sqr()).sum::<f32>() / links.len() as f32)
}
