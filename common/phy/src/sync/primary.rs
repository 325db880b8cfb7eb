//! Finding the P-SCH in a stream at 5.6 Msps, whatever its frequency offset.
//!
//! Every half symbol, the products of tones two subcarriers apart are matched against each sequence at each offset.
//! The channel, the timing and the number of cells all drop out of those products. The few windows that match are
//! then put through a matched filter, which gives the timing and rejects most chance matches.

use std::sync::LazyLock;

use dot16_dsp::{Fft, Iq};

use super::meter::sum_powers;
use super::profile::vertex;
use super::sequence::{PRIMARY_LEN, PRIMARY_LOWEST, primary};
use crate::numerology::Bandwidth;

/// Samples in a symbol without its prefix.
const BODY: usize = Bandwidth::Mhz5.fft_size();
/// Samples from one window to the next.
pub(super) const HOP: usize = BODY / 2;
/// Windows are padded so that their bins are half a subcarrier apart, and the P-SCH's tones this many bins.
const COARSE_SIZE: usize = 2 * BODY;
const STRIDE: usize = 4;
/// Offsets tried, in those bins: -104 to 109 kHz. 20 ppm of 3.8 GHz is 76 kHz.
const OFFSETS: usize = 40;
const LOWEST_OFFSET: i32 = -19;
/// Products that some offset needs.
const PRODUCTS: usize = STRIDE * (PRIMARY_LEN - 2) + OFFSETS;
/// Samples kept: a window with one symbol on each side.
const HISTORY: usize = 3 * BODY;
/// The matched filter's bins are a quarter of a subcarrier apart, and it tries this many on each side of the offset.
const FINE_SIZE: usize = 4 * BODY;
const FINE_REACH: i32 = 3;

/// Both scores average 1 on noise. A few windows of noise in a superframe reach this coarse score.
const COARSE_THRESHOLD: f32 = 8.5;
const FINE_THRESHOLD: f32 = 11.0;
/// Noise never reaches this on both.
const CERTAIN: f32 = 25.0;

/// What one bandwidth's P-SCH is matched against.
struct Reference {
    /// The product of each value with the next.
    products: Vec<f32>,
    /// The conjugate spectrum of the symbol's body, of unit energy and padded to `FINE_SIZE`.
    spectrum: Vec<Iq>,
}

static REFERENCES: LazyLock<[Reference; 4]> = LazyLock::new(|| {
    Bandwidth::ALL.map(|bandwidth| {
        let values = primary(bandwidth);
        let mut spectrum = vec![Iq::ZERO; FINE_SIZE];
        for (subcarrier, value) in (PRIMARY_LOWEST..).step_by(2).zip(values) {
            spectrum[subcarrier.rem_euclid(BODY as i32) as usize].re =
                value / ((PRIMARY_LEN * BODY) as f32).sqrt();
        }
        Fft::inverse(BODY).run(&mut spectrum[..BODY]);
        Fft::forward(FINE_SIZE).run(&mut spectrum);
        spectrum.iter_mut().for_each(|bin| *bin = bin.conj() / FINE_SIZE as f32);
        Reference { products: values.windows(2).map(|pair| pair[0] * pair[1]).collect(), spectrum }
    })
});

/// A likely P-SCH symbol.
#[derive(Debug, Clone, Copy)]
pub(super) struct Candidate {
    pub bandwidth: Bandwidth,
    /// Samples from the end of its strongest path's prefix to the end of the stream so far.
    pub age: usize,
    /// The frequency offset in subcarriers.
    pub offset: f32,
    /// The matched filter's output power over what noise would give.
    pub score: f32,
    /// Whether it is too good to be chance.
    pub certain: bool,
}

/// The best match in one window.
#[derive(Clone, Copy)]
struct Match {
    bandwidth: Bandwidth,
    offset: i32,
    score: f32,
    hops_ago: usize,
}

/// The P-SCH detector.
#[derive(Clone)]
pub(super) struct Scanner {
    widest: Bandwidth,
    fft: Fft,
    /// The latest samples of each antenna.
    history: Vec<Iq>,
    spectra: Vec<Iq>,
    /// The best recent match, held until the history is centred on it.
    held: Option<Match>,
}

impl Scanner {
    /// Looks for the cells that fit in `widest`.
    pub fn new(widest: Bandwidth, antennas: usize) -> Self {
        Self {
            widest,
            fft: Fft::forward(COARSE_SIZE),
            history: vec![Iq::ZERO; antennas * HISTORY],
            spectra: vec![Iq::ZERO; antennas * COARSE_SIZE],
            held: None,
        }
    }

    /// Appends `HOP` samples of one antenna.
    pub fn push(&mut self, antenna: usize, samples: &[Iq]) {
        let history = &mut self.history[antenna * HISTORY..][..HISTORY];
        history.copy_within(HOP.., 0);
        history[HISTORY - HOP..].copy_from_slice(samples);
    }

    /// Examines the stream once every antenna has been pushed.
    pub fn step(&mut self) -> Option<Candidate> {
        let latest = self.match_window().filter(|new| self.held.is_none_or(|held| new.score > held.score));
        self.held = latest.or(self.held.map(|held| Match { hops_ago: held.hops_ago + 1, ..held }));
        let ripe = self.held.take_if(|held| held.hops_ago == BODY / HOP)?;
        self.refine(ripe)
    }

    fn match_window(&mut self) -> Option<Match> {
        for (history, spectrum) in
            self.history.chunks_exact(HISTORY).zip(self.spectra.chunks_exact_mut(COARSE_SIZE))
        {
            spectrum[..BODY].copy_from_slice(&history[HISTORY - BODY..]);
            spectrum[BODY..].fill(Iq::ZERO);
            self.fft.run(spectrum);
        }
        let mut products = [Iq::ZERO; PRODUCTS];
        let energies = tone_products(&self.spectra, &mut products);
        let mut best: Option<Match> = None;
        for bandwidth in Bandwidth::ALL.into_iter().filter(|&bandwidth| bandwidth <= self.widest) {
            let sums = correlate(bytemuck::cast_slice(&products), &REFERENCES[bandwidth as usize].products);
            for (index, [re, im]) in sums.as_chunks().0.iter().enumerate() {
                let score = (re * re + im * im) / energies[index % STRIDE];
                if score > best.map_or(COARSE_THRESHOLD, |best| best.score) {
                    best =
                        Some(Match { bandwidth, offset: LOWEST_OFFSET + index as i32, score, hops_ago: 0 });
                }
            }
        }
        best
    }

    /// Runs the matched filter over the history, at offsets around the one that matched.
    fn refine(&self, coarse: Match) -> Option<Candidate> {
        const LAGS: usize = HISTORY - BODY + 1;
        let mut spectra = vec![Iq::ZERO; self.history.len() / HISTORY * FINE_SIZE];
        for (history, spectrum) in self.history.chunks_exact(HISTORY).zip(spectra.chunks_exact_mut(FINE_SIZE))
        {
            spectrum[..HISTORY].copy_from_slice(history);
        }
        Fft::forward(FINE_SIZE).run(&mut spectra);
        let weights = self.inverse_powers();

        let reference = &REFERENCES[coarse.bandwidth as usize].spectrum;
        let (mut inverse, mut outputs) = (Fft::inverse(FINE_SIZE), spectra.clone());
        let lowest = 2 * coarse.offset - FINE_REACH;
        let scores: Vec<Vec<f32>> = (lowest..=lowest + 2 * FINE_REACH)
            .map(|offset| {
                outputs.copy_from_slice(&spectra);
                for output in outputs.chunks_exact_mut(FINE_SIZE) {
                    output.rotate_left(offset.rem_euclid(FINE_SIZE as i32) as usize);
                    output.iter_mut().zip(reference).for_each(|(bin, reference)| *bin *= reference);
                }
                inverse.run(&mut outputs);
                let mut powers = vec![0.0; FINE_SIZE];
                sum_powers(&outputs, &mut powers);
                powers.iter().zip(&weights).map(|(power, weight)| power * weight).collect()
            })
            .collect();
        let (mut score, mut row, mut lag) = (FINE_THRESHOLD, None, 0);
        for (index, scores) in scores.iter().enumerate() {
            for (at, &value) in scores[..LAGS].iter().enumerate() {
                if value > score && value.is_finite() {
                    (score, row, lag) = (value, Some(index), at);
                }
            }
        }
        let row = row?;
        let between = match (scores.get(row.wrapping_sub(1)), scores.get(row + 1)) {
            (Some(below), Some(above)) => vertex(below[lag], score, above[lag]),
            _ => 0.0,
        };
        Some(Candidate {
            bandwidth: coarse.bandwidth,
            age: HISTORY - lag,
            offset: ((lowest + row as i32) as f32 + between) * BODY as f32 / FINE_SIZE as f32,
            score,
            certain: score.min(coarse.score) > CERTAIN,
        })
    }

    /// For each lag, one over the mean power of the symbol that begins there, summed over the antennas.
    fn inverse_powers(&self) -> Vec<f32> {
        let mut powers = [0.0; HISTORY];
        // The least that counts as power: rounding in the transforms would otherwise pass for a match in silence.
        let least = f64::from(sum_powers(&self.history, &mut powers)) * 1e-6;
        let mut totals = vec![0.0; HISTORY + 1];
        for (index, &power) in powers.iter().enumerate() {
            totals[index + 1] = totals[index] + f64::from(power);
        }
        totals
            .iter()
            .zip(&totals[BODY..])
            .map(|(from, to)| ((to - from) / BODY as f64).max(least).recip() as f32)
            .collect()
    }
}

/// Fills `products` with each bin's product with the one `STRIDE` above, summed over the antennas, and returns
/// their energy for each of the `STRIDE` interleaved sets.
///
/// Each is divided by its bins' power, so that a strong narrow signal outweighs no other tones.
#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
fn tone_products(spectra: &[Iq], products: &mut [Iq; PRODUCTS]) -> [f32; STRIDE] {
    const BELOW_DC: usize = -(2 * PRIMARY_LOWEST + LOWEST_OFFSET) as usize;
    let mut powers = [0.0; PRODUCTS + STRIDE];
    let mut bins = [Iq::ZERO; PRODUCTS + STRIDE];
    for spectrum in spectra.chunks_exact(COARSE_SIZE) {
        bins[..BELOW_DC].copy_from_slice(&spectrum[COARSE_SIZE - BELOW_DC..]);
        bins[BELOW_DC..].copy_from_slice(&spectrum[..PRODUCTS + STRIDE - BELOW_DC]);
        powers.iter_mut().zip(&bins).for_each(|(power, bin)| *power += bin.norm_sqr());
        for ((product, low), high) in products.iter_mut().zip(&bins).zip(&bins[STRIDE..]) {
            *product += high * low.conj();
        }
    }
    for ((product, low), high) in products.iter_mut().zip(&powers).zip(&powers[STRIDE..]) {
        *product *= (low + high + f32::MIN_POSITIVE).recip();
    }
    let mut squares = [0.0; 2 * STRIDE];
    for parts in bytemuck::cast_slice::<Iq, f32>(products).as_chunks::<{ 2 * STRIDE }>().0 {
        squares.iter_mut().zip(parts).for_each(|(square, part)| *square += part * part);
    }
    std::array::from_fn(|set| squares[2 * set] + squares[2 * set + 1])
}

/// The sum of `products` weighted by `signs`, at each offset. Complex numbers are pairs of floats here.
#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
fn correlate(products: &[f32], signs: &[f32]) -> [f32; 2 * OFFSETS] {
    let mut sums = [0.0; 2 * OFFSETS];
    for (index, sign) in signs.iter().enumerate() {
        let run = &products[2 * STRIDE * index..][..2 * OFFSETS];
        sums.iter_mut().zip(run).for_each(|(sum, product)| *sum += sign * product);
    }
    sums
}
