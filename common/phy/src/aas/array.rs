//! Combiners, beams and nulls.

use dot16_dsp::{Iq, to_db};

use super::estimate::{Signature, Sounding};
use super::layout::{MAX_WIDTH, PREAMBLES};
use super::matrix::{inner, invert};
use crate::numerology::MAX_ANTENNAS;

/// Added to the diagonal of a covariance that was measured on one preamble.
const LOADING: f32 = 1.05;

type Square = [[Iq; PREAMBLES]; PREAMBLES];

/// A weight for each antenna at each tone of a partition: a combiner or a beam.
#[derive(Debug, Clone)]
pub struct Weights {
    pub(super) by_antenna: [[Iq; MAX_WIDTH]; MAX_ANTENNAS],
    /// A combiner's SINR at each tone.
    pub(super) sinr: [f32; MAX_WIDTH],
    width: usize,
}

impl Weights {
    fn zero(width: usize) -> Self {
        Self { by_antenna: [[Iq::ZERO; MAX_WIDTH]; MAX_ANTENNAS], sinr: [0.0; MAX_WIDTH], width }
    }

    /// The beam of the first antenna alone.
    pub fn first_antenna() -> Self {
        let mut weights = Self::zero(MAX_WIDTH);
        weights.by_antenna[0].fill(Iq::ONE);
        weights
    }

    /// A combiner's SINR in decibels, averaged over the partition.
    pub fn sinr_db(&self) -> f32 {
        self.sinr[..self.width].iter().map(|&sinr| to_db(sinr.max(1e-2))).sum::<f32>() / self.width as f32
    }

    /// The unbiased MMSE combiner of each of up to [`PREAMBLES`] streams that share a partition, in white noise
    /// of power `noise`.
    pub fn separate(signatures: &[Signature], noise: f32) -> Vec<Self> {
        let Some(&Signature { width, antennas, .. }) = signatures.first() else { return Vec::new() };
        let (streams, scale) = (signatures.len(), noise.sqrt().recip());
        let mut combiners = vec![Self::zero(width); streams];
        let mut channels = [[Iq::ZERO; MAX_ANTENNAS]; PREAMBLES];
        for tone in 0..width {
            for (channel, signature) in channels.iter_mut().zip(signatures) {
                *channel = signature.at(tone).map(|gain| gain * scale);
            }
            let errors = inverse_gram(&channels[..streams], antennas, 1.0);
            for (stream, combiner) in combiners.iter_mut().enumerate() {
                let error = errors[stream][stream].re.clamp(1e-6, 0.999);
                combiner.sinr[tone] = 1.0 / error - 1.0;
                for (antenna, weights) in combiner.by_antenna.iter_mut().enumerate().take(antennas) {
                    let terms = errors[stream].iter().zip(&channels[..streams]);
                    let weight: Iq = terms.map(|(entry, channel)| entry * channel[antenna].conj()).sum();
                    weights[tone] = weight * (scale / (1.0 - error));
                }
            }
        }
        combiners
    }

    /// The beam to each stream's sender, with nulls towards the others, at a mean power of 1.
    ///
    /// The channel is reciprocal, so a combiner that rejects a relay is a beam that it does not hear.
    pub fn beams(signatures: &[Signature], noise: f32) -> Vec<Self> {
        let mut beams = Self::separate(signatures, noise);
        for (beam, signature) in beams.iter_mut().zip(signatures) {
            // A combiner inverts the channel, and a beam that did so would spend its power on the fades.
            for tone in 0..beam.width {
                let power: f32 = beam.by_antenna.iter().map(|weights| weights[tone].norm_sqr()).sum();
                let scale = (power * noise).max(1e-15).sqrt().recip();
                beam.by_antenna.iter_mut().for_each(|weights| weights[tone] *= scale);
            }
            let energy: f32 = beam.by_antenna.iter().map(|weights| inner(weights, weights).re).sum();
            let scale = (beam.width as f32 / energy.max(f32::MIN_POSITIVE)).sqrt().min(f32::MAX);
            // A combiner also undoes the uplink's timing error, which is no part of the downlink's channel.
            let step = Iq::cis(signature.slope());
            let mut turn = Iq::from(scale);
            for tone in 0..beam.width {
                beam.by_antenna.iter_mut().for_each(|weights| weights[tone] *= turn);
                turn *= step;
            }
        }
        beams
    }

    /// The unbiased MMSE combiner of two antennas for a sounding's first stream. It rejects whatever else the
    /// sounding found, such as the beams to other relays.
    pub fn reject(sounding: &Sounding) -> Self {
        let signature = &sounding.signatures[0];
        let scale = sounding.noise.recip();
        let (first, second, cross) = sounding.covariance;
        let (first, second, cross) = (first * scale * LOADING, second * scale * LOADING, cross * scale);
        let determinant = first * second - cross.norm_sqr();
        let mut combiner = Self::zero(signature.width);
        for tone in 0..signature.width {
            let [a, b, ..] = signature.at(tone).map(|gain| gain * scale.sqrt());
            let whitened =
                [(a * second - cross * b) / determinant, (b * first - cross.conj() * a) / determinant];
            let sinr = inner(&whitened, &[a, b]).re.max(1e-3);
            combiner.sinr[tone] = sinr / sounding.penalty;
            for (weights, whitened) in combiner.by_antenna.iter_mut().zip(whitened) {
                weights[tone] = whitened.conj() * (scale.sqrt() / sinr);
            }
        }
        combiner
    }
}

fn inverse_gram(channels: &[[Iq; MAX_ANTENNAS]], antennas: usize, diagonal: f32) -> Square {
    let mut gram: Square = [[Iq::ZERO; PREAMBLES]; PREAMBLES];
    for (row, first) in channels.iter().enumerate() {
        for (column, second) in channels.iter().enumerate().skip(row) {
            let product = inner(&first[..antennas], &second[..antennas]);
            (gram[column][row], gram[row][column]) = (product.conj(), product);
        }
        gram[row][row] += diagonal;
    }
    invert(&mut gram, channels.len());
    gram
}

/// The most that any of up to [`PREAMBLES`] streams loses, in decibels, by nulling the others; at most 30.
pub fn sharing_loss_db(signatures: &[Signature]) -> f32 {
    let unit = |signature: &Signature| signature.terms[0].map(|gain| gain / signature.power().sqrt());
    let inverse = inverse_gram(&signatures.iter().map(unit).collect::<Vec<_>>(), MAX_ANTENNAS, 1e-3);
    to_db((0..signatures.len()).map(|stream| inverse[stream][stream].re).fold(1.0, f32::max))
}
