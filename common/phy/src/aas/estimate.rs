//! Spatial signatures from preambles.
//!
//! Across a partition each antenna's channel is a polynomial in frequency. The polynomials of all the streams
//! are fitted at once, since a delay or a slope makes their preambles leak into each other.

use std::collections::BTreeMap;
use std::f32::consts::TAU;

use dot16_dsp::Iq;

use super::layout::{PREAMBLE_TONES, PREAMBLES, Pattern, Place};
use super::matrix::{inner, invert};
use super::preamble::{SHIFTS, common_cover, preamble_element};
use crate::numerology::{MAX_ANTENNAS, SUBCARRIER_SPACING_HZ};
use crate::ofdm::Grid;

const MAX_TERMS: usize = 3;
/// The cyclic shift between preambles that a quadratic term needs to be told from its neighbour's.
const QUADRATIC_SPACING: usize = 4;
/// No estimate is trusted beyond this share of the received power, which keeps the systems well conditioned.
const NOISE_FLOOR: f32 = 1e-4;

/// The Legendre polynomials across a partition, each of mean square 1.
fn basis(width: usize, tone: usize) -> [f32; MAX_TERMS] {
    let squared = (width * width) as f32;
    let x = (tone as f32 - (width - 1) as f32 / 2.0) / spread(width);
    [1.0, x, (x * x - 1.0) / (0.8 * (squared - 4.0) / (squared - 1.0)).sqrt()]
}

/// The RMS distance of a partition's tones from its middle.
fn spread(width: usize) -> f32 {
    ((width * width - 1) as f32 / 12.0).sqrt()
}

/// One stream's channel to every antenna, across one partition.
#[derive(Debug, Clone, Copy)]
pub struct Signature {
    pub(super) terms: [[Iq; MAX_ANTENNAS]; MAX_TERMS],
    pub(super) antennas: usize,
    pub(super) width: usize,
}

impl Signature {
    /// The channel at one tone.
    pub(super) fn at(&self, tone: usize) -> [Iq; MAX_ANTENNAS] {
        let [_, linear, quadratic] = basis(self.width, tone);
        std::array::from_fn(|a| self.terms[0][a] + self.terms[1][a] * linear + self.terms[2][a] * quadratic)
    }

    /// The power of a tone, summed over the antennas.
    pub fn power(&self) -> f32 {
        inner(&self.terms[0], &self.terms[0]).re
    }

    /// Whether it stands clear of what noise of power `noise` would leave in an estimate.
    pub fn present(&self, noise: f32) -> bool {
        PREAMBLE_TONES as f32 * self.power() > (3 * self.antennas + 14) as f32 * noise
    }

    /// The share of its power that a null towards `earlier` would miss.
    pub fn drift(&self, earlier: &Self) -> f32 {
        let kept = inner(&earlier.terms[0], &self.terms[0]).norm_sqr() / self.power() / earlier.power();
        (1.0 - kept).max(0.0)
    }

    /// The phase that each tone gains on the one below.
    pub(super) fn slope(&self) -> f32 {
        let ratio = inner(&self.terms[0], &self.terms[1]).im / self.power().max(f32::MIN_POSITIVE);
        ratio.atan() / spread(self.width)
    }

    /// How late its mean path arrives, in microseconds.
    pub fn delay_us(&self) -> f32 {
        -self.slope() * 1e6 / (TAU * SUBCARRIER_SPACING_HZ as f32)
    }
}

/// What the preambles of one partition show.
#[derive(Debug, Clone)]
pub struct Sounding {
    /// A signature for each preamble asked for, in the same order.
    pub signatures: Vec<Signature>,
    /// The power of everything else, per tone and antenna.
    pub noise: f32,
    /// The factor by which the errors of the signatures add to the noise.
    pub penalty: f32,
    /// The powers of everything else at the first two antennas, and its correlation between them.
    pub(super) covariance: (f32, f32, Iq),
}

type Row = [Iq; PREAMBLE_TONES];

/// The least-squares fit for one set of preambles: a row for each term of each, in rising order of index.
#[derive(Debug, Clone)]
struct Fit {
    terms: usize,
    model: Vec<Row>,
    solution: Vec<Row>,
}

impl Fit {
    fn new(pattern: &Pattern, set: u8) -> Self {
        let indices = || (0..PREAMBLES).filter(move |index| set >> index & 1 == 1);
        let apart = |a: usize, b: usize| {
            a == b
                || (QUADRATIC_SPACING..=PREAMBLE_TONES - QUADRATIC_SPACING)
                    .contains(&SHIFTS[a].abs_diff(SHIFTS[b]))
        };
        let terms = if indices().all(|a| indices().all(|b| apart(a, b))) { MAX_TERMS } else { 2 };
        let row = |index: usize, term: usize| -> Row {
            std::array::from_fn(|i| {
                preamble_element(index, i) * basis(pattern.width, pattern.preamble[i] % pattern.width)[term]
            })
        };
        let model: Vec<Row> =
            indices().flat_map(|index| (0..terms).map(move |term| row(index, term))).collect();
        let mut gram = [[Iq::ZERO; PREAMBLE_TONES]; PREAMBLE_TONES];
        for (entries, first) in gram.iter_mut().zip(&model) {
            entries.iter_mut().zip(&model).for_each(|(entry, second)| *entry = inner(first, second));
        }
        invert(&mut gram, model.len());
        let solve = |entries: &Row| -> Row {
            std::array::from_fn(|i| {
                entries.iter().zip(&model).map(|(entry, row)| entry.conj() * row[i]).sum()
            })
        };
        Self { terms, solution: gram[..model.len()].iter().map(solve).collect(), model }
    }
}

/// Estimates signatures in one direction of one zone.
#[derive(Debug, Clone, Default)]
pub struct Estimator {
    fits: BTreeMap<u8, Fit>,
}

impl Estimator {
    /// Fits the preambles `indices` to one partition of `grids`. Panics on an index of [`PREAMBLES`] or more.
    pub fn sound(&mut self, pattern: &Pattern, place: Place, indices: &[u8], grids: &[Grid]) -> Sounding {
        let set = indices.iter().fold(0_u8, |set, index| set | 1 << index);
        let fit = self.fits.entry(set).or_insert_with(|| Fit::new(pattern, set));
        let (width, first, cover) = (pattern.width, pattern.first_tone(place), common_cover(place));
        let empty = Signature { terms: [[Iq::ZERO; MAX_ANTENNAS]; MAX_TERMS], antennas: grids.len(), width };
        let mut signatures = vec![empty; indices.len()];
        let mut residuals = [[Iq::ZERO; PREAMBLE_TONES]; MAX_ANTENNAS];
        let mut received = 0.0;
        for (antenna, (grid, residual)) in grids.iter().zip(&mut residuals).enumerate() {
            let heard: Row = std::array::from_fn(|i| {
                let cell = pattern.preamble[i];
                grid.symbol(cell / width)[first + cell % width] * cover[cell]
            });
            received += inner(&heard, &heard).re;
            *residual = heard;
            for (signature, index) in signatures.iter_mut().zip(indices) {
                let rank = (set & ((1 << index) - 1)).count_ones() as usize;
                for term in 0..fit.terms {
                    let row = rank * fit.terms + term;
                    let gain = inner(&fit.solution[row], &heard);
                    signature.terms[term][antenna] = gain;
                    residual
                        .iter_mut()
                        .zip(&fit.model[row])
                        .for_each(|(left, element)| *left -= gain * element);
                }
            }
        }
        let freedom = (PREAMBLE_TONES - fit.model.len()) as f32;
        let floor = (NOISE_FLOOR * received / (PREAMBLE_TONES * grids.len()) as f32).max(1e-30);
        let power = |residual: &Row| inner(residual, residual).re / freedom + floor;
        Sounding {
            signatures,
            noise: residuals[..grids.len()].iter().map(power).sum::<f32>() / grids.len() as f32,
            penalty: 1.0 + fit.model.len() as f32 / PREAMBLE_TONES as f32,
            covariance: (
                power(&residuals[0]),
                power(&residuals[1]),
                inner(&residuals[1], &residuals[0]) / freedom,
            ),
        }
    }
}
