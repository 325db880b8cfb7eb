//! Channel estimation along frequency: polynomials, each shrunk by how likely it is to be noise.
//!
//! A block of adjacent subchannels has a pilot on every third tone. Their values are expanded in polynomials
//! that are orthonormal on that comb. The delay spread and speed that best explain the coefficients' energies
//! then give each coefficient its Wiener gain.

use std::f64::consts::TAU;
use std::sync::LazyLock;

use dot16_dsp::Iq;

use crate::numerology::{PRU_TONES, SUBCARRIER_SPACING_HZ};

/// The most subchannels that are estimated together.
pub(super) const MAX_BLOCK: usize = 4;
/// Tones of a subchannel that carry pilots, each in two symbols.
pub(super) const COMB: usize = 6;
pub(super) const MAX_DEGREES: usize = 2 * MAX_BLOCK + 2;

/// The RMS delay spreads among which the estimator chooses, in µs.
const SPREADS_US: [f64; 6] = [0.0, 0.15, 0.4, 0.8, 1.6, 4.0];
/// The power in the difference of two pilots three symbols apart, against that in their sum: at rest, and
/// at about 30, 120 and 350 km/h on 2.5 GHz.
const MOTIONS: [f32; 4] = [0.0, 0.002, 0.035, 0.3];
/// The log-likelihood that each step to a harsher channel must gain.
const STEP_COST: f32 = 0.7;
/// The shares of a long burst's channel that differ from one subframe to the next, among which the estimator chooses.
const DRIFTS: [f32; 6] = [0.0005, 0.004, 0.02, 0.1, 0.4, 1.0];
const LEAST_GAIN: f32 = 0.01;

/// The polynomials of one block size.
pub(super) struct Basis {
    /// Their values on the comb.
    comb: Vec<Vec<f32>>,
    /// Their values on every tone.
    tones: Vec<Vec<f32>>,
    /// For each delay spread, the variance of each coefficient in a channel of unit power.
    priors: [[f32; MAX_DEGREES]; SPREADS_US.len()],
}

static BASES: LazyLock<[Basis; MAX_BLOCK]> =
    LazyLock::new(|| std::array::from_fn(|size| Basis::new(size + 1)));

impl Basis {
    pub(super) fn of(subchannels: usize) -> &'static Self {
        &BASES[subchannels - 1]
    }

    fn new(subchannels: usize) -> Self {
        let len = subchannels * PRU_TONES;
        let on_comb = |values: &[f64]| values.iter().copied().skip(1).step_by(3).collect::<Vec<_>>();
        let inner = |a: &[f64], b: &[f64]| on_comb(a).iter().zip(on_comb(b)).map(|(a, b)| a * b).sum::<f64>();
        let mut polynomials: Vec<Vec<f64>> = Vec::new();
        for degree in 0..2 * subchannels as i32 + 2 {
            let mut next: Vec<f64> =
                (0..len).map(|k| ((2 * k + 1) as f64 / len as f64 - 1.0).powi(degree)).collect();
            for lower in &polynomials {
                let overlap = inner(&next, lower);
                next.iter_mut().zip(lower).for_each(|(value, lower)| *value -= overlap * lower);
            }
            let norm = inner(&next, &next).sqrt();
            polynomials.push(next.iter().map(|value| value / norm).collect());
        }
        let priors = SPREADS_US.map(|spread| {
            // The correlation of a two-sided exponential delay profile.
            let step = TAU * spread * 1e-6 * 3.0 * SUBCARRIER_SPACING_HZ;
            let correlation = |i: usize, j: usize| 1.0 / (1.0 + (step * i.abs_diff(j) as f64).powi(2) / 2.0);
            let mut variances = [0.0; MAX_DEGREES];
            for (variance, polynomial) in variances.iter_mut().zip(&polynomials) {
                let u = on_comb(polynomial);
                let pairs = (0..u.len()).flat_map(|i| (0..u.len()).map(move |j| (i, j)));
                *variance = pairs.map(|(i, j)| u[i] * u[j] * correlation(i, j)).sum::<f64>().max(0.0) as f32;
            }
            variances
        });
        let narrow = |values: &[f64]| values.iter().map(|&value| value as f32).collect();
        Self {
            comb: polynomials.iter().map(|values| narrow(&on_comb(values))).collect(),
            tones: polynomials.iter().map(|values| narrow(values)).collect(),
            priors,
        }
    }

    /// Moves what the first polynomials explain from `values` on the comb into `coefficients`.
    #[inline(always)]
    pub(super) fn extract(&self, values: &mut [Iq], coefficients: &mut [Iq]) {
        for (coefficient, polynomial) in coefficients.iter_mut().zip(&self.comb) {
            *coefficient = values.iter().zip(polynomial).map(|(value, weight)| value * weight).sum();
        }
        for (coefficient, polynomial) in coefficients.iter().zip(&self.comb) {
            values.iter_mut().zip(polynomial).for_each(|(value, weight)| *value -= coefficient * weight);
        }
    }

    /// Evaluates the polynomials from a block's tone `first` on, weighted by `coefficients`.
    #[inline(always)]
    pub(super) fn evaluate(&self, coefficients: &[Iq], first: usize, out: &mut [Iq]) {
        out.fill(Iq::ZERO);
        for (weight, polynomial) in
            coefficients.iter().zip(&self.tones).filter(|(weight, _)| **weight != Iq::ZERO)
        {
            out.iter_mut().zip(&polynomial[first..]).for_each(|(value, shape)| *value += weight * shape);
        }
    }
}

/// Polynomials that describe the channel's mean over the subframe, and its change.
pub(super) const fn degrees(subchannels: usize) -> [usize; 2] {
    [2 * subchannels + 2, subchannels + 1]
}

/// The coefficients' energies over a burst, by block size. Index 0 is the mean and index 1 the change.
#[derive(Default)]
pub(super) struct Spectrum {
    /// Blocks times antennas.
    rows: [f32; MAX_BLOCK],
    energies: [[[f32; MAX_DEGREES]; 2]; MAX_BLOCK],
}

/// The statistics that fit a burst's channel.
pub(super) struct Model {
    /// The power of a pilot at one antenna.
    pub(super) signal: f32,
    spread: usize,
    motion: f32,
}

impl Model {
    /// The variance of each coefficient, over the signal's power. A sum of two pilots doubles it.
    fn prior(&self, subchannels: usize, part: usize) -> impl Iterator<Item = f32> + use<> {
        let scale = 2.0 * [1.0, self.motion][part] / (1.0 + self.motion);
        Basis::of(subchannels).priors[self.spread][..degrees(subchannels)[part]]
            .iter()
            .map(move |v| v * scale)
    }

    /// The Wiener gain of each coefficient that has `share` of the usual power. One too small to matter is 0.
    pub(super) fn gains(
        &self,
        subchannels: usize,
        part: usize,
        share: f32,
        noise: f32,
    ) -> [f32; MAX_DEGREES] {
        let (mut gains, snr) = ([0.0; MAX_DEGREES], share * self.signal / noise);
        for (gain, v) in gains.iter_mut().zip(self.prior(subchannels, part)) {
            *gain = Some(v * snr / (v * snr + 1.0)).filter(|&gain| gain > LEAST_GAIN).unwrap_or(0.0);
        }
        gains
    }

    /// How a long burst's channel most likely divides its power between what its `subframes` have in common and each
    /// one's departure from that. The spectra hold the coefficients' sum over the root of their number, and the rest.
    pub(super) fn shares(
        &self,
        common: &Spectrum,
        rest: &Spectrum,
        subframes: usize,
        noise: f32,
    ) -> [f32; 2] {
        let others = (subframes - 1) as f32;
        let shares = DRIFTS.map(|drift| [1.0 + others * (1.0 - drift), drift]);
        let cost = |[of_common, of_rest]: [f32; 2]| {
            let surprise = |share: f32, terms: f32| {
                let snr = share * self.signal / noise;
                move |rows: f32, v: f32, e: f32| {
                    terms * rows * (v * snr).ln_1p() + e / noise / (v * snr + 1.0)
                }
            };
            common.sum(self, 1, surprise(of_common, 1.0))
                + rest.sum(self, 1, surprise(of_rest, others / subframes as f32))
        };
        let costs = shares.into_iter().map(|shares| (shares, cost(shares)));
        costs.min_by(|a, b| a.1.total_cmp(&b.1)).map_or([1.0; 2], |best| best.0)
    }
}

impl Spectrum {
    pub(super) fn add(&mut self, subchannels: usize, coefficients: &[[Iq; MAX_DEGREES]; 2]) {
        self.rows[subchannels - 1] += 1.0;
        let energies = self.energies[subchannels - 1].as_flattened_mut();
        energies
            .iter_mut()
            .zip(coefficients.as_flattened())
            .for_each(|(sum, value)| *sum += value.norm_sqr());
    }

    fn sizes(&self) -> impl Iterator<Item = (usize, f32, &[[f32; MAX_DEGREES]; 2])> {
        (1..)
            .zip(self.rows)
            .zip(&self.energies)
            .map(|((size, rows), e)| (size, rows, e))
            .filter(|size| size.1 > 0.0)
    }

    /// The energy and number of the coefficients in which any channel puts most of its power.
    pub(super) fn smoothest(&self) -> (f32, f32) {
        self.sizes().fold((0.0, 0.0), |(energy, terms), (size, rows, energies)| {
            let count = size / 2 + 1;
            (energy + energies[0][..count].iter().sum::<f32>(), terms + rows * count as f32)
        })
    }

    /// Sums `term(rows, prior, energy)` over the coefficients of the mean, and with 2 `parts` of the change too.
    fn sum(&self, model: &Model, parts: usize, term: impl Fn(f32, f32, f32) -> f32) -> f32 {
        let mut sum = 0.0;
        for (size, rows, energies) in self.sizes() {
            for (part, energies) in energies[..parts].iter().enumerate() {
                sum += model.prior(size, part).zip(energies).map(|(v, &e)| term(rows, v, e)).sum::<f32>();
            }
        }
        sum
    }

    /// The likeliest model, given the `noise` and a first guess of the `signal`.
    pub(super) fn fit(&self, signal: f32, noise: f32) -> Model {
        let snr = (signal / noise).max(0.05);
        let cost = |spread: usize, motion: usize| {
            let surprise = |rows: f32, v: f32, e: f32| rows * (v * snr).ln_1p() + e / noise / (v * snr + 1.0);
            self.sum(&Model { signal, spread, motion: MOTIONS[motion] }, 2, surprise)
                + STEP_COST * (spread + motion) as f32
        };
        let least = |count: usize, cost: &dyn Fn(usize) -> f32| {
            (0..count).map(|at| (at, cost(at))).min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |best| best.0)
        };
        let motion = least(MOTIONS.len(), &|motion| cost(SPREADS_US.len() / 2, motion));
        let spread = least(SPREADS_US.len(), &|spread| cost(spread, motion));
        let model = Model { signal, spread, motion: MOTIONS[motion] };
        let gain = |v: f32| v * snr / (v * snr + 1.0);
        let excess = self.sum(&model, 2, |rows, v, e| gain(v) * (e - rows * noise));
        Model {
            signal: (excess / self.sum(&model, 2, |rows, v, _| gain(v) * rows * v)).max(0.01 * noise),
            ..model
        }
    }
}
