//! Error counts, and what can be said of them with 95% confidence.

use std::fmt;
use std::iter::Sum;

use dot16_dsp::{Rng, stream};
use rand::Rng as _;

/// Standard deviations either side of the mean that hold 95% of a normal variable.
pub const Z: f64 = 1.96;
const RESAMPLES: usize = 400;

/// `count` SNRs from `first`, `step` apart.
pub fn snrs(first: f64, step: f64, count: u8) -> Vec<f64> {
    (0..count).map(|index| first + step * f64::from(index)).collect()
}

/// The outcome of some blocks.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Tally {
    pub blocks: u64,
    pub errors: u64,
    /// The sum of the blocks' powers, where 1 is the nominal power. Only power control departs from that.
    pub energy: f64,
}

impl Tally {
    /// One block at the nominal power.
    pub fn of(is_right: bool) -> Self {
        Self { blocks: 1, errors: u64::from(!is_right), energy: 1.0 }
    }

    pub fn rate(self) -> f64 {
        self.errors as f64 / self.blocks as f64
    }

    /// Wilson's interval for the rate, which takes the blocks to be independent.
    pub fn interval(self) -> (f64, f64) {
        let (n, k) = (self.blocks as f64, self.errors as f64);
        let (centre, half) = (k + Z * Z / 2.0, Z * (k * (n - k) / n + Z * Z / 4.0).sqrt());
        let end = |count: f64| count / (n + Z * Z);
        (end(centre - half).clamp(0.0, self.rate()), end(centre + half).clamp(self.rate(), 1.0))
    }
}

impl Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(tallies: I) -> Self {
        tallies.fold(Self::default(), |a, b| Self {
            blocks: a.blocks + b.blocks,
            errors: a.errors + b.errors,
            energy: a.energy + b.energy,
        })
    }
}

/// The batches that were run at one nominal SNR.
#[derive(Debug, Clone, PartialEq)]
pub struct Point {
    pub snr_db: f64,
    pub batches: Vec<Tally>,
}

impl Point {
    pub fn total(&self) -> Tally {
        self.batches.iter().copied().sum()
    }

    /// The mean SNR of `tally`, which is some of this point's blocks.
    pub fn mean_snr_db(&self, tally: Tally) -> f64 {
        self.snr_db + 10.0 * (tally.energy / tally.blocks as f64).log10()
    }

    /// An interval for the rate that also holds when the blocks of a batch share a channel.
    pub fn batch_interval(&self) -> (f64, f64) {
        let (total, count) = (self.total(), self.batches.len() as f64);
        let squares: f64 = self.batches.iter().map(|batch| (batch.rate() - total.rate()).powi(2)).sum();
        let (half, wilson) = (Z * (squares / (count * (count - 1.0).max(1.0))).sqrt(), total.interval());
        (wilson.0.min(total.rate() - half).max(0.0), wilson.1.max(total.rate() + half).min(1.0))
    }
}

/// Error rates against SNR.
#[derive(Debug, Clone, PartialEq)]
pub struct Curve {
    pub points: Vec<Point>,
}

/// A figure in decibels with its 95% interval. What the points did not bracket is NaN.
#[derive(Debug, Clone, Copy)]
pub struct Estimate {
    pub value: f64,
    pub interval: (f64, f64),
}

impl fmt::Display for Estimate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.value, self.interval) {
            (value, _) if value.is_nan() => write!(f, "outside the SNRs measured"),
            (value, (low, high)) if (high - low).is_nan() => {
                write!(f, "{value:.2} dB (too few blocks for an interval)")
            }
            (value, (low, high)) => write!(f, "{value:.2} dB ({low:.2} to {high:.2})"),
        }
    }
}

impl Curve {
    /// The SNR at which the error rate falls to `rate`. The points must rise in SNR.
    pub fn threshold(&self, rate: f64) -> Estimate {
        bootstrap(|rng| self.crossing(rate, rng))
    }

    /// How much more SNR it needs for `rate` than `other`, which had the same seeds and so much the same luck.
    pub fn loss_against(&self, other: &Self, rate: f64) -> Estimate {
        bootstrap(|rng| self.crossing(rate, rng) - other.crossing(rate, rng))
    }

    /// Interpolates the rate's logarithm, over the batches or over those that `rng` draws from them.
    fn crossing(&self, rate: f64, rng: Option<&Rng>) -> f64 {
        let place = |point: &Point| {
            let count = point.batches.len();
            let tally = rng.cloned().map_or_else(
                || point.total(),
                |mut rng| (0..count).map(|_| point.batches[rng.random_range(0..count)]).sum(),
            );
            // A point without errors counts as half of one, which has a logarithm.
            let errors = (tally.errors as f64).max(0.5);
            (point.mean_snr_db(tally), (errors / tally.blocks as f64 / rate).ln())
        };
        let places: Vec<_> = self.points.iter().map(place).collect();
        let across = places.windows(2).find(|pair| pair[0].1 >= 0.0 && pair[1].1 < 0.0);
        across.map_or(f64::NAN, |pair| {
            pair[0].0 + (pair[1].0 - pair[0].0) * pair[0].1 / (pair[0].1 - pair[1].1)
        })
    }
}

fn bootstrap(statistic: impl Fn(Option<&Rng>) -> f64) -> Estimate {
    let draw = |index: usize| statistic(Some(&stream(index as u64, &["bootstrap"])));
    let mut draws: Vec<f64> = (0..RESAMPLES).map(draw).filter(|value| value.is_finite()).collect();
    draws.sort_by(f64::total_cmp);
    // A draw that brackets nothing may belong in either tail, so each takes a place in both.
    let ends = (RESAMPLES / 40).checked_sub(RESAMPLES - draws.len());
    let interval = ends.map_or((f64::NAN, f64::NAN), |skip| (draws[skip], draws[draws.len() - 1 - skip]));
    Estimate { value: statistic(None), interval }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wilson_intervals_match_known_values() {
        for (errors, blocks, low, high) in
            [(81, 263, 0.2553, 0.3662), (0, 20, 0.0, 0.1611), (1, 29, 0.0061, 0.1718)]
        {
            let interval = Tally { blocks, errors, energy: 0.0 }.interval();
            assert!((interval.0 - low).abs() < 1e-4 && (interval.1 - high).abs() < 1e-4, "{interval:?}");
        }
    }

    #[test]
    fn a_thresholds_interval_usually_holds_the_truth() {
        let covers = |seed: &u64| {
            let mut rng = stream(*seed, &[]);
            let mut point = |snr_db: f64| {
                let mut batch =
                    || (0..50).map(|_| Tally::of(!rng.random_bool(10f64.powf(-snr_db / 2.0)))).sum();
                Point { snr_db, batches: (0..40).map(|_| batch()).collect() }
            };
            let (low, high) = Curve { points: vec![point(1.5), point(2.5)] }.threshold(0.1).interval;
            assert!(high - low < 0.4);
            (low..high).contains(&2.0)
        };
        assert!((88..100).contains(&(0..100).filter(covers).count()));
    }
}
