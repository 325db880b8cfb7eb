//! Figures over several members.

use crate::declare::record;
use crate::figure::PLAIN;

record! {
    /// How a figure is spread over members, by nearest rank.
    pub struct Spread {
        /// The least.
        min: Option<f64> = PLAIN,
        /// The 5th percentile.
        p5: Option<f64> = PLAIN,
        /// The median.
        p50: Option<f64> = PLAIN,
        /// The 95th percentile.
        p95: Option<f64> = PLAIN,
        /// The 99th percentile.
        p99: Option<f64> = PLAIN,
        /// The greatest.
        max: Option<f64> = PLAIN,
        /// The mean.
        mean: Option<f64> = PLAIN,
    }
}

impl Spread {
    /// An infinite value, as for what never happened, makes the statistics that reach it null.
    pub fn of(mut values: Vec<f64>, decimals: i32) -> Self {
        values.sort_by(f64::total_cmp);
        let known = |value: f64| value.is_finite().then(|| rounded(value, decimals));
        let at =
            |percent: usize| known(*values.get((percent * values.len()).div_ceil(100).saturating_sub(1))?);
        let mean = ratio(values.iter().sum(), values.len() as f64).and_then(known);
        Self { min: at(0), p5: at(5), p50: at(50), p95: at(95), p99: at(99), max: at(100), mean }
    }
}

/// `part` over `whole`, unless there is no whole.
pub fn ratio(part: f64, whole: f64) -> Option<f64> {
    (whole > 0.0).then(|| part / whole)
}

/// Jain's index: 1 if all rates are equal, 1/n if one of n takes all.
pub fn fairness(rates: &[f64]) -> Option<f64> {
    let squares: f64 = rates.iter().map(|rate| rate * rate).sum();
    ratio(rates.iter().sum::<f64>().powi(2), rates.len() as f64 * squares)
}

/// `value` to so many decimals.
pub fn rounded(value: f64, decimals: i32) -> f64 {
    let scale = 10f64.powi(decimals);
    (value * scale).round() / scale
}
