//! Web pages as the IEEE 802.16m evaluation methodology models them.

use std::f64::consts::TAU;
use std::ops::RangeInclusive;

use dot16_dsp::Rng;
use rand::Rng as _;

/// The size of a request for one object.
pub(super) const REQUEST_BYTES: u64 = 328;
/// The mean time in which a browser finds the embedded objects in the main one.
const PARSING_S: f64 = 0.13;
/// The mean and the deviation of an object's size, which is log-normal, and its bounds.
const MAIN_OBJECT: (f64, f64, RangeInclusive<f64>) = (10_710.0, 25_032.0, 100.0..=2e6);
const EMBEDDED_OBJECT: (f64, f64, RangeInclusive<f64>) = (7_758.0, 126_168.0, 50.0..=2e6);
/// The number of embedded objects is Pareto with this shape, scale and cut, less the scale.
const OBJECT_COUNT: (f64, f64, f64) = (1.1, 2.0, 55.0);

#[derive(Debug, Clone, Copy)]
pub(super) struct Page {
    pub main_bytes: u64,
    pub parsing_s: f64,
    pub embedded: u64,
    pub embedded_bytes: u64,
}

impl Page {
    pub fn random(random: &mut Rng) -> Self {
        let (shape, scale, cut) = OBJECT_COUNT;
        let embedded = ((scale / uniform(random).powf(1.0 / shape)).min(cut) - scale) as u64;
        Self {
            main_bytes: log_normal(random, MAIN_OBJECT),
            parsing_s: exponential(random, PARSING_S),
            embedded,
            embedded_bytes: (0..embedded).map(|_| log_normal(random, EMBEDDED_OBJECT)).sum(),
        }
    }
}

/// Within (0, 1].
fn uniform(random: &mut Rng) -> f64 {
    1.0 - random.random::<f64>()
}

pub(super) fn exponential(random: &mut Rng, mean: f64) -> f64 {
    -mean * uniform(random).ln()
}

fn log_normal(random: &mut Rng, (mean, deviation, bounds): (f64, f64, RangeInclusive<f64>)) -> u64 {
    let variance = (deviation / mean).powi(2).ln_1p();
    loop {
        let normal = (-2.0 * uniform(random).ln()).sqrt() * (TAU * uniform(random)).cos();
        let size = mean * (variance.sqrt() * normal - variance / 2.0).exp();
        if bounds.contains(&size) {
            return size as u64;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pages_have_the_models_means() {
        let mut random = dot16_dsp::stream(1, &["web"]);
        let pages: Vec<_> = (0..40_000).map(|_| Page::random(&mut random)).collect();
        let mean = |of: fn(&Page) -> u64| pages.iter().map(of).sum::<u64>() as f64 / pages.len() as f64;
        assert!((mean(|page| page.main_bytes) / 10_710.0 - 1.0).abs() < 0.04);
        // The model's 5.64 is before rounding down.
        assert!((5.0..5.4).contains(&mean(|page| page.embedded)));
    }
}
