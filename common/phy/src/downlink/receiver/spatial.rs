//! Receives bursts of several streams, and precoded ones.

use std::f32::consts::FRAC_1_SQRT_2;

use dot16_dsp::Iq;

use super::{Air, Receiver};
use crate::downlink::beam::MOST_USERS;
use crate::downlink::estimator::Part;
use crate::downlink::ie::MimoMode;
use crate::downlink::mapping::{PRU_PAIRS, Place, transposed};
use crate::downlink::matrix::{Matrix2x2, SILENT, blend, complex, gather, turn};
use crate::downlink::scramble::dedicated_signs;
use crate::downlink::smoother::PILOTS;
use crate::downlink::tree::Node;

/// What both antennas hear of one stream.
pub(super) type Column = [Iq; 2];

/// The two columns of a 2x2 channel.
#[inline(always)]
pub(super) fn columns(links: Matrix2x2) -> [Column; 2] {
    let links = complex(links);
    [[links[0], links[2]], [links[1], links[3]]]
}

/// Noise and interference on both antennas, over the noise: a Hermitian matrix.
#[derive(Debug, Clone, Copy)]
pub(super) struct Covariance {
    powers: [f32; 2],
    /// Antenna 0 times the conjugate of antenna 1.
    cross: Iq,
}

impl Covariance {
    pub const NOISE: Self = Self { powers: [1.0; 2], cross: Iq::ZERO };

    /// With one more stream at `power`. The column is in units of the noise's amplitude.
    #[inline(always)]
    pub fn with(self, stream: Column, power: f32) -> Self {
        Self {
            powers: [
                self.powers[0] + power * stream[0].norm_sqr(),
                self.powers[1] + power * stream[1].norm_sqr(),
            ],
            cross: self.cross + stream[0] * stream[1].conj() * power,
        }
    }

    /// Rounding cannot take it below what the noise alone gives it.
    #[inline(always)]
    pub fn determinant(&self) -> f32 {
        let [first, second] = self.powers;
        (first * second - self.cross.norm_sqr()).max(first + second - 1.0)
    }

    /// The unbiased MMSE weights for `stream`, and its SINR.
    #[inline(always)]
    pub fn combiner(&self, stream: Column) -> (Column, f32) {
        let [first, second] = self.powers;
        let rows =
            [stream[0] * second - self.cross * stream[1], stream[1] * first - self.cross.conj() * stream[0]];
        let gain = (rows[0].conj() * stream[0] + rows[1].conj() * stream[1]).re.max(0.0);

        let scale = (gain + 1e-20).recip();
        ([rows[0].conj() * scale, rows[1].conj() * scale], gain / self.determinant())
    }
}

impl Receiver {
    /// As [`Self::equalise`], for a burst that a DL MIMO IE assigns.
    pub fn equalise_mimo(
        &self,
        subframe: usize,
        node: Node,
        mode: MimoMode,
        symbols: &mut Vec<Iq>,
        snr: &mut Vec<f32>,
    ) {
        symbols.clear();
        snr.clear();
        let air = &self.air;
        if mode == MimoMode::Multiplexed {
            air.multiplexed(subframe, node, symbols, snr);
        } else if air.layout.can_precode(air.frame, subframe, node) {
            air.precoded(subframe, node, mode, symbols, snr);
        }
        let each = air.layout.mimo_symbols(subframe, mode);
        (*symbols, *snr) = (transposed(symbols, each), transposed(snr, each));
    }
}

impl Air {
    fn multiplexed(&self, subframe: usize, node: Node, symbols: &mut Vec<Iq>, snr: &mut Vec<f32>) {
        if self.layout.places(self.frame, subframe, node.range()).is_empty() {
            return;
        }
        let heard = self.subframe(subframe);
        for (part, lrus) in self.parts(subframe, node.range()) {
            let scales = self.floors(subframe, part).map(|noise| noise.sqrt().recip());
            for place in self.layout.places(self.frame, subframe, lrus) {
                let (heard, scale) = (&heard[place.symbol()], scales[place.exposure()]);
                let [first, second] = columns(heard.channel.pair(place.pair()).map(|part| part * scale));
                let combiners = [
                    Covariance::NOISE.with(second, 1.0).combiner(first),
                    Covariance::NOISE.with(first, 1.0).combiner(second),
                ];
                self.detect(gather(heard.tones, place.pair()), scale, &combiners, symbols, snr);
            }
        }
    }

    /// Appends what each of `combiners` makes of each tone of a pair.
    #[inline(always)]
    fn detect(
        &self,
        pair: Matrix2x2,
        scale: f32,
        combiners: &[(Column, f32)],
        symbols: &mut Vec<Iq>,
        snr: &mut Vec<f32>,
    ) {
        for tone in columns(turn(pair, self.estimator.centring.map(|half| half * scale))) {
            for (weights, sinr) in combiners {
                symbols.push(if *sinr > 0.0 {
                    weights[0] * tone[0] + weights[1] * tone[1]
                } else {
                    Iq::ZERO
                });
                snr.push(sinr.max(0.0));
            }
        }
    }

    fn precoded(
        &self,
        subframe: usize,
        node: Node,
        mode: MimoMode,
        symbols: &mut Vec<Iq>,
        snr: &mut Vec<f32>,
    ) {
        let (own, streams) = match mode {
            MimoMode::MultiUser(stream) => (usize::from(stream) % MOST_USERS, MOST_USERS),
            _ => (0, mode.streams()),
        };
        let (heard, crus) = (self.subframe(subframe), self.dedicated_pilots(subframe, node, streams <= 2));
        let noise = self.estimator.noise(subframe, Part::Contiguous);
        let (smoother, half) =
            (self.estimator.local_smoother(), self.layout.info().numerology.bandwidth.prus() / 2);
        // Each stream's estimate brings a share of the noise with it. A single user's pilots come twice.
        let error = smoother.noise_gain * streams as f32 / if streams <= 2 { 4.0 } else { 2.0 };
        let scale = (noise * (1.0 + error) + self.estimator.summary.error).sqrt().recip();
        for (index, lru) in node.range().enumerate() {
            let pru = crus[index].0;
            let neighbour = |at: usize, is_next: fn(usize, usize) -> bool| {
                crus.get(at).filter(|(other, _)| is_next(pru, *other) && (pru < half) == (*other < half))
            };
            let below = neighbour(index.wrapping_sub(1), |pru, other| other + 1 == pru);
            let window = [below, Some(&crus[index]), neighbour(index + 1, |pru, other| other == pru + 1)];
            let sets = [0, 1].map(|set| smoother.run(window.map(|cru| cru.map(|(_, sets)| &sets[set]))));
            let combiners: [_; PRU_PAIRS] = std::array::from_fn(|pair| {
                let by = self.estimator.turn(pru * PRU_PAIRS + pair) * (scale * FRAC_1_SQRT_2);
                let channel = sets.map(|set| columns(turn(set[pair], [by; 2])));
                let channel = &channel.as_flattened()[..streams];
                [own, 1.min(streams - 1)].map(|wanted| {
                    let others = channel.iter().enumerate().filter(|(stream, _)| *stream != wanted);
                    others
                        .fold(Covariance::NOISE, |sum, (_, other)| sum.with(*other, 1.0))
                        .combiner(channel[wanted])
                })
            });
            for place in self.layout.places(self.frame, subframe, lru..lru + 1) {
                if place.dedicated_set().is_none() {
                    let pair = gather(heard[place.symbol()].tones, place.pair());
                    self.detect(
                        pair,
                        scale,
                        &combiners[place.pair() % PRU_PAIRS][..mode.streams()],
                        symbols,
                        snr,
                    );
                }
            }
        }
    }

    /// Each CRU's PRU and its two sets of pilots, without their signs and the mean delay.
    fn dedicated_pilots(
        &self,
        subframe: usize,
        node: Node,
        are_alike: bool,
    ) -> Vec<(usize, [[Matrix2x2; 3]; 2])> {
        let (heard, cell_id) = (self.subframe(subframe), self.layout.info().cell_id);
        let of_cru = |places: &[Place]| {
            let mut sets = [[SILENT; PILOTS.len()]; 2];
            for (place, set) in places.iter().filter_map(|place| Some((place, place.dedicated_set()?))) {
                let (signs, back) = (
                    dedicated_signs(cell_id, place.symbol(), place.pair()),
                    self.estimator.turn(place.pair()).conj(),
                );
                let by = [0, 1].map(|tone| self.estimator.centring[tone] * back * signs[tone]);
                let pilot = turn(gather(heard[place.symbol()].tones, place.pair()), by);
                sets[set][place.pair() % PRU_PAIRS / PILOTS[1]] = pilot;
            }
            if are_alike {
                sets[0] = std::array::from_fn(|index| blend(&sets[0][index], &sets[1][index], 0.5));
            }
            (places[0].pair() / PRU_PAIRS, sets)
        };
        node.range().map(|lru| of_cru(self.layout.places(self.frame, subframe, lru..lru + 1))).collect()
    }
}
