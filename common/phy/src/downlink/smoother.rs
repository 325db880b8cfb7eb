//! Wiener interpolation from the pilot tones to every tone pair.
//!
//! The channel's mean delay is taken out first, so the weights are real. They depend only on a class of delay
//! spread and a class of SNR, and are worked out once for the process.

use std::f64::consts::TAU;
use std::sync::OnceLock;

use dot16_dsp::to_db;
use multiversion::multiversion;

use super::mapping::{DEDICATED_PAIRS, PRU_PAIRS};
use super::matrix::{Matrix2x2, SILENT, solve};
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
type Weights<const N: usize = TAPS> = [[[f32; 4]; PRU_PAIRS]; N];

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
    /// The class and the smoother that suit `pilots`, and the mean squared error for each link.
    ///
    /// Stein's unbiased risk estimate chooses the delay spread, so weak late paths count when the SNR shows them.
    /// A `known` class gives the delay spread instead.
    pub fn choose(
        pilots: &[Matrix2x2],
        signal: f32,
        noise: f32,
        known: Option<Class>,
    ) -> (Class, &'static Self, f32) {
        let level = Class::default().at(signal / noise);
        let risks = known.map_or(0..SPANS_US.len(), |class| class.span..class.span + 1).map(|span| {
            let class = Class { span, ..level };
            let smoother = Self::of(class);
            (class, smoother, misfit(smoother, pilots) + noise * (2.0 * smoother.own_weight - 1.0))
        });
        let (class, best, risk) = risks.min_by(|a, b| a.2.total_cmp(&b.2)).expect("there are classes");
        (class, best, risk.max(noise * best.noise_gain))
    }

    pub fn of(class: Class) -> &'static Self {
        static TABLES: Tables<Smoother> = [const { [const { OnceLock::new() }; SPANS_US.len()] }; LEVELS];
        class.look_up(&TABLES, Self::new)
    }

    /// Estimates every pair from `pilots`, which holds three for each PRU.
    pub fn run(&self, pilots: &[Matrix2x2], pairs: &mut [Matrix2x2]) {
        interpolate(self, pilots, pairs);
    }

    fn new(span: f64, snr: f64) -> Self {
        let shape = |target: usize, dc: usize| {
            let prus: [_; WINDOW] = std::array::from_fn(|pru| Some(pru * PRU_TONES + usize::from(pru >= dc)));
            weights(span, snr, &prus, &PILOTS, target)
        };
        let edges = (0..WINDOW).map(|pru| shape(pru, WINDOW));
        let shapes: Vec<_> = edges.chain((1..WINDOW).map(|dc| shape(REACH, dc))).collect();
        let centred = &shapes[REACH];
        let own = PILOTS.iter().enumerate().map(|(tap, pair)| centred[REACH * PILOTS.len() + tap][*pair][0]);
        let own_weight = own.sum::<f32>() / PILOTS.len() as f32;
        Self { noise_gain: noise_gain(centred), shapes, own_weight }
    }

    /// The weights of `pru`, and the pilots that they apply to.
    #[inline(always)]
    fn window<'a>(&'a self, pilots: &'a [Matrix2x2], pru: usize) -> (&'a Weights, &'a [Matrix2x2]) {
        let prus = pilots.len() / PILOTS.len();
        let first = pru.saturating_sub(REACH).min(prus - WINDOW);
        let dc = (prus / 2).saturating_sub(first);
        let shape = if (1..WINDOW).contains(&dc) { WINDOW + dc - 1 } else { pru - first };
        (&self.shapes[shape], &pilots[first * PILOTS.len()..][..TAPS])
    }
}

/// The weights for the `target`-th of `prus`, which each give the subcarrier that they begin at, if they have pilots.
fn weights<const N: usize>(
    span: f64,
    snr: f64,
    prus: &[Option<usize>],
    pilots: &[usize],
    target: usize,
) -> Weights<N> {
    let centre = |pru: usize, pair: usize| prus[pru].map(|first| (first + 2 * pair) as f64);
    let taps: Vec<_> =
        (0..prus.len()).flat_map(|pru| pilots.iter().map(move |pair| centre(pru, *pair))).collect();
    let sinc = |x: f64| if x == 0.0 { 1.0 } else { x.sin() / x };
    // Most power lies within a third of the span.
    let correlations = |at: Option<f64>| -> Vec<f64> {
        let phases = taps.iter().map(|tap| Some(TAU * span * SUBCARRIER_SPACING_HZ * ((*tap)? - at?)));
        phases.map(|phase| phase.map_or(0.0, |phase| 0.7 * sinc(phase / 3.0) + 0.3 * sinc(phase))).collect()
    };
    // Port 0's pilot lies half a tone below the pair's centre, and port 1's half a tone above.
    let targets = (0..PRU_PAIRS).flat_map(|pair| [0.5, -0.5].map(|half| Some(centre(target, pair)? + half)));
    let mut columns: Vec<_> = targets.map(correlations).collect();
    let mut matrix: Vec<_> = taps.iter().copied().map(correlations).collect();
    matrix.iter_mut().enumerate().for_each(|(tap, row)| row[tap] += snr.recip());
    solve(matrix, &mut columns);
    std::array::from_fn(|tap| {
        std::array::from_fn(|pair| [0, 0, 1, 1].map(|port| columns[2 * pair + port][tap] as f32))
    })
}

/// The noise in an estimate, over that in a pilot.
fn noise_gain<const N: usize>(weights: &Weights<N>) -> f32 {
    weights.as_flattened().iter().map(|lanes| lanes[0].powi(2)).sum::<f32>() / PRU_PAIRS as f32
}

/// A class of channel.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Class {
    span: usize,
    level: usize,
}

type Tables<T> = [[OnceLock<Box<T>>; SPANS_US.len()]; LEVELS];

impl Class {
    /// The same delay spread, with pilots at `snr`.
    pub fn at(self, snr: f32) -> Self {
        Self { level: (((to_db(snr) - LOWEST_DB) / STEP_DB).round() as usize).min(LEVELS - 1), ..self }
    }

    /// Its entry of `tables`, which `make` works out from the span and the SNR.
    fn look_up<T>(self, tables: &'static Tables<T>, make: fn(f64, f64) -> T) -> &'static T {
        let snr = || 10f64.powf(f64::from(LOWEST_DB + STEP_DB * self.level as f32) / 10.0);
        tables[self.level][self.span].get_or_init(|| Box::new(make(SPANS_US[self.span] * 1e-6, snr())))
    }
}

/// The weights for dedicated pilots, which reach no further than a CRU's neighbours in the same band.
#[derive(Debug)]
pub(super) struct LocalSmoother {
    /// Bit 0 of the index is set if the PRU below has pilots, and bit 1 if the one above has.
    shapes: [Weights<{ 3 * DEDICATED_PAIRS.len() }>; 4],
    /// The noise in an estimate, over that in a pilot.
    pub noise_gain: f32,
}

impl LocalSmoother {
    pub fn of(class: Class) -> &'static Self {
        static TABLES: Tables<LocalSmoother> =
            [const { [const { OnceLock::new() }; SPANS_US.len()] }; LEVELS];
        class.look_up(&TABLES, |span, snr| {
            let shapes = std::array::from_fn(|shape| {
                let prus = [
                    (shape & 1 != 0).then_some(0),
                    Some(PRU_TONES),
                    (shape & 2 != 0).then_some(2 * PRU_TONES),
                ];
                weights(span, snr, &prus, &DEDICATED_PAIRS, 1)
            });
            Self { noise_gain: noise_gain(&shapes[1]), shapes }
        })
    }

    /// Estimates the pairs of the middle one of three PRUs.
    pub fn run(&self, window: [Option<&[Matrix2x2; DEDICATED_PAIRS.len()]>; 3]) -> [Matrix2x2; PRU_PAIRS] {
        let shape = usize::from(window[0].is_some()) | usize::from(window[2].is_some()) << 1;
        let taps = window.map(|pilots| pilots.copied().unwrap_or([SILENT; _]));
        estimate(&self.shapes[shape], taps.as_flattened(), std::array::from_fn(|pair| pair))
    }
}

#[inline(always)]
fn estimate<const N: usize>(
    weights: &[[[f32; 4]; PRU_PAIRS]],
    taps: &[Matrix2x2],
    pairs: [usize; N],
) -> [Matrix2x2; N] {
    let mut sums = [SILENT; N];
    for (weights, tap) in weights.iter().zip(taps) {
        for (sum, pair) in sums.iter_mut().zip(pairs) {
            *sum = std::array::from_fn(|lane| sum[lane] + weights[pair][lane % 4] * tap[lane]);
        }
    }
    sums
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn interpolate(smoother: &Smoother, pilots: &[Matrix2x2], pairs: &mut [Matrix2x2]) {
    for (pru, pairs) in pairs.as_chunks_mut::<PRU_PAIRS>().0.iter_mut().enumerate() {
        let (weights, taps) = smoother.window(pilots, pru);
        *pairs = estimate(weights, taps, std::array::from_fn(|pair| pair));
    }
}

/// The mean squared distance of each link's pilots from their estimates, away from the band's edges.
#[multiversion(targets("x86_64+avx2+fma"))]
fn misfit(smoother: &Smoother, pilots: &[Matrix2x2]) -> f32 {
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
