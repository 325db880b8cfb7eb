//! Wiener interpolation from the pilot tones to every tone pair.
//!
//! The channel's mean delay is taken out first, so the weights are real. They depend only on a class of delay
//! spread and a class of SNR, and are worked out once for the process.

use std::f64::consts::TAU;
use std::sync::OnceLock;

use dot16_dsp::to_db;
use multiversion::multiversion;

use super::links::{Links, SILENT, solve};
use super::mapping::PRU_PAIRS;
use crate::numerology::{PRU_TONES, SUBCARRIER_SPACING_HZ};

/// The pairs of a PRU that have pilots, rising.
pub(super) const PILOTS: [usize; 3] = [0, 4, 8];
/// How far paths lie from the mean delay, by class. The pilots' spacing resolves up to 5.7 µs.
const SPANS_US: [f64; 5] = [0.2, 0.9, 2.2, 3.6, 5.4];
const LOWEST_DB: f32 = -9.0;
const STEP_DB: f32 = 6.0;
const LEVELS: usize = 10;
/// PRUs on each side whose pilots count.
const REACH: usize = 3;
const WINDOW: usize = 2 * REACH + 1;
const TAPS: usize = WINDOW * PILOTS.len();

/// For each pilot of the window and each pair of a PRU, the weights of one antenna's lanes.
type Weights = [[[f32; 4]; PRU_PAIRS]; TAPS];

/// The weights for one class of channel.
#[derive(Debug)]
pub(super) struct Smoother {
    /// By the PRU's place in its window, and then by the place of DC in a window that is centred on the PRU.
    shapes: Vec<Weights>,
    /// The mean weight of a pilot in the estimate of its own pair.
    own_weight: f32,
    /// The noise in an estimate, over that in a pilot.
    noise_gain: f32,
}

impl Smoother {
    /// The smoother that suits `pilots`, and its mean squared error for each link.
    ///
    /// Stein's unbiased risk estimate chooses the delay spread, so weak late paths count when the SNR shows them.
    pub fn choose(pilots: &[Links], signal: f32, noise: f32) -> (&'static Self, f32) {
        static TABLES: [[OnceLock<Smoother>; SPANS_US.len()]; LEVELS] =
            [const { [const { OnceLock::new() }; SPANS_US.len()] }; LEVELS];
        let level = (((to_db(signal / noise) - LOWEST_DB) / STEP_DB).round() as usize).min(LEVELS - 1);
        let snr = 10f64.powf(f64::from(LOWEST_DB + STEP_DB * level as f32) / 10.0);
        let risks = TABLES[level].iter().zip(SPANS_US).map(|(table, span)| {
            let smoother = table.get_or_init(|| Self::new(span * 1e-6, snr));
            (smoother, misfit(smoother, pilots) + noise * (2.0 * smoother.own_weight - 1.0))
        });
        let (best, risk) = risks.min_by(|a, b| a.1.total_cmp(&b.1)).expect("there are classes");
        (best, risk.max(noise * best.noise_gain))
    }

    /// Estimates every pair from `pilots`, which holds three for each PRU.
    pub fn run(&self, pilots: &[Links], pairs: &mut [Links]) {
        interpolate(self, pilots, pairs);
    }

    fn new(span: f64, snr: f64) -> Self {
        let edges = (0..WINDOW).map(|pru| weights(span, snr, pru, WINDOW));
        let shapes: Vec<_> = edges.chain((1..WINDOW).map(|dc| weights(span, snr, REACH, dc))).collect();
        let centred = &shapes[REACH];
        let own = PILOTS.iter().enumerate().map(|(tap, pair)| centred[REACH * PILOTS.len() + tap][*pair][0]);
        let own_weight = own.sum::<f32>() / PILOTS.len() as f32;
        let noise_gain =
            centred.as_flattened().iter().map(|lanes| lanes[0].powi(2)).sum::<f32>() / PRU_PAIRS as f32;
        Self { shapes, own_weight, noise_gain }
    }

    /// The weights of `pru`, and the pilots that they apply to.
    #[inline(always)]
    fn window<'a>(&'a self, pilots: &'a [Links], pru: usize) -> (&'a Weights, &'a [Links]) {
        let prus = pilots.len() / PILOTS.len();
        let first = pru.saturating_sub(REACH).min(prus - WINDOW);
        let dc = (prus / 2).saturating_sub(first);
        let shape = if (1..WINDOW).contains(&dc) { WINDOW + dc - 1 } else { pru - first };
        (&self.shapes[shape], &pilots[first * PILOTS.len()..][..TAPS])
    }
}

/// The weights for the `target`-th PRU of a window in which DC lies below the `dc`-th.
fn weights(span: f64, snr: f64, target: usize, dc: usize) -> Weights {
    let centre = |pru: usize, pair: usize| (pru * PRU_TONES + 2 * pair + usize::from(pru >= dc)) as f64;
    let taps: Vec<f64> = (0..WINDOW).flat_map(|pru| PILOTS.map(|pair| centre(pru, pair))).collect();
    let sinc = |x: f64| if x == 0.0 { 1.0 } else { x.sin() / x };
    // Most power lies within a third of the span.
    let correlation = |apart: f64| {
        let phase = TAU * span * SUBCARRIER_SPACING_HZ * apart;
        0.7 * sinc(phase / 3.0) + 0.3 * sinc(phase)
    };
    let row = |at: &f64| taps.iter().map(|tap| correlation(tap - at) + f64::from(tap == at) / snr).collect();
    // Port 0's pilot lies half a tone below the pair's centre, and port 1's half a tone above.
    let mut columns: Vec<Vec<f64>> = (0..PRU_PAIRS)
        .flat_map(|pair| [0.5, -0.5].map(|half| centre(target, pair) + half))
        .map(|at| taps.iter().map(|tap| correlation(tap - at)).collect())
        .collect();
    solve(taps.iter().map(row).collect(), &mut columns);
    std::array::from_fn(|tap| {
        std::array::from_fn(|pair| [0, 0, 1, 1].map(|port| columns[2 * pair + port][tap] as f32))
    })
}

#[inline(always)]
fn estimate<const N: usize>(weights: &Weights, taps: &[Links], pairs: [usize; N]) -> [Links; N] {
    let mut sums = [SILENT; N];
    for (weights, tap) in weights.iter().zip(taps) {
        for (sum, pair) in sums.iter_mut().zip(pairs) {
            *sum = std::array::from_fn(|lane| sum[lane] + weights[pair][lane % 4] * tap[lane]);
        }
    }
    sums
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn interpolate(smoother: &Smoother, pilots: &[Links], pairs: &mut [Links]) {
    for (pru, pairs) in pairs.as_chunks_mut::<PRU_PAIRS>().0.iter_mut().enumerate() {
        let (weights, taps) = smoother.window(pilots, pru);
        *pairs = estimate(weights, taps, std::array::from_fn(|pair| pair));
    }
}

/// The mean squared distance of each link's pilots from their estimates, away from the band's edges.
#[multiversion(targets("x86_64+avx2+fma"))]
fn misfit(smoother: &Smoother, pilots: &[Links]) -> f32 {
    let inner = 1..pilots.len() / PILOTS.len() - 1;
    let mut squares = SILENT;
    for pru in inner.clone() {
        let (weights, taps) = smoother.window(pilots, pru);
        for (estimate, pilot) in estimate(weights, taps, PILOTS).iter().zip(&pilots[pru * PILOTS.len()..]) {
            squares = std::array::from_fn(|lane| squares[lane] + (estimate[lane] - pilot[lane]).powi(2));
        }
    }
    squares.iter().sum::<f32>() / (4 * PILOTS.len() * inner.len()) as f32
}
