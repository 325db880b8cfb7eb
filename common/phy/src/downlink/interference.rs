//! The level and the direction of the interference in each PRU, from what the channel's fit leaves of the pilots.
//!
//! A beam reaches both antennas as one vector, and an SFBC burst as one Alamouti matrix. Either can be nulled: antenna 1
//! keeps only what antenna 0 does not predict of it.

use dot16_dsp::Iq;
use multiversion::multiversion;

use super::matrix::{Matrix2x2, SILENT, complex};

/// Differences between PRUs are believed as far as they exceed this many times what chance gives.
const CHANCE: f32 = 1.5;
/// Keeps a null from being deeper than the estimates can place it.
const MOST_COHERENCE: f32 = 0.995;

/// The covariance of noise and interference on a tone pair, over its partition's mean.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Colour {
    pub powers: [f32; 2],
    /// Antenna 0 times the conjugate of antenna 1.
    pub cross: Iq,
    /// Half the determinant of the pair's four tones, in which only SFBC shows.
    twist: Iq,
}

impl Colour {
    pub const WHITE: Self = Self { powers: [1.0; 2], cross: Iq::ZERO, twist: Iq::ZERO };

    /// The point `share` of the way to `other`.
    pub fn towards(self, other: Self, share: f32) -> Self {
        Self {
            powers: [0, 1].map(|at| self.powers[at] + share * (other.powers[at] - self.powers[at])),
            cross: self.cross + (other.cross - self.cross) * share,
            twist: self.twist + (other.twist - self.twist) * share,
        }
    }

    /// For a receiver that takes each tone by itself.
    pub fn by_tone(self) -> Self {
        Self { twist: Iq::ZERO, ..self }
    }

    pub fn whitener(self) -> Whitener {
        let [first, second] = self.powers;
        let left = second - (self.cross.norm_sqr() + self.twist.norm_sqr()) / first;
        let (direct, twisted) = (self.cross.conj() / first, self.twist / first);
        let scales = [first, left.max((1.0 - MOST_COHERENCE) * second)].map(|power| power.sqrt().recip());
        [scales[0], scales[1], direct.re, direct.im, twisted.re, twisted.im, 0.0, 0.0]
    }
}

/// Each antenna's scale, and what antenna 0 predicts of antenna 1 on the same tone and on the other.
pub(super) type Whitener = Matrix2x2;

pub(super) const UNCHANGED: Whitener = [1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];

/// Whitens a pair's tones or its channel, and keeps their Alamouti form.
#[inline(always)]
pub(super) fn whiten(by: Whitener, pair: [Iq; 4]) -> [Iq; 4] {
    let [_, direct, twisted, _] = complex(by);
    [
        pair[0] * by[0],
        pair[1] * by[0],
        (pair[2] - direct * pair[0] + twisted * pair[1].conj()) * by[1],
        (pair[3] - direct * pair[1] - twisted * pair[0].conj()) * by[1],
    ]
}

/// Sums of products of one PRU's residuals, lane by lane.
#[derive(Debug, Clone, Copy, Default)]
struct Sums {
    squares: Matrix2x2,
    crosses: Matrix2x2,
    twists: Matrix2x2,
}

impl Sums {
    fn colour(&self) -> Colour {
        let (squares, crosses, twists) = (self.squares, self.crosses, self.twists);
        Colour {
            powers: [squares[..4].iter().sum(), squares[4..].iter().sum()].map(|power: f32| power.max(1e-12)),
            cross: Iq::new(crosses[..4].iter().sum(), crosses[4] - crosses[5] + crosses[6] - crosses[7]),
            twist: Iq::new(
                twists[0] - twists[1] - twists[2] + twists[3],
                twists[6] + twists[7] - twists[4] - twists[5],
            ),
        }
    }
}

/// Gathers a frame's residuals, and holds the colours that they show.
#[derive(Debug, Clone)]
pub(super) struct Interference {
    sums: Vec<Sums>,
    /// By PRU.
    pub colours: Vec<Colour>,
    pub whiteners: Vec<Whitener>,
}

impl Interference {
    pub fn new(prus: usize) -> Self {
        Self {
            sums: vec![Sums::default(); prus],
            colours: vec![Colour::WHITE; prus],
            whiteners: vec![UNCHANGED; prus],
        }
    }

    /// Adds one symbol's residuals, which have had `signs` taken off.
    pub fn add(&mut self, residuals: &[Matrix2x2], signs: &[f32]) {
        accumulate(&mut self.sums, residuals, signs);
    }

    /// Ends the frame. The residuals keep `freedom` symbols' worth of the noise, and the channel's estimate adds the
    /// share `error` of white noise. Each of `parts` lists PRUs with one mean level.
    pub fn finish(&mut self, parts: &[&[usize]], freedom: f32, error: f32) {
        let mut spreads = [0.0; 3];
        for prus in parts {
            prus.iter().for_each(|&pru| self.colours[pru] = std::mem::take(&mut self.sums[pru]).colour());
            let total: f32 = prus.iter().flat_map(|&pru| self.colours[pru].powers).sum();
            for &pru in *prus {
                // For now the powers are logarithms, and the rest are coherences.
                let Colour { powers, cross, twist } = &mut self.colours[pru];
                let scale = (powers[0] * powers[1]).sqrt().recip();
                (*cross, *twist) = (*cross * scale, *twist * scale);
                *powers = powers.map(|power| (power * (2 * prus.len()) as f32 / total).ln());
                spreads[0] += (powers[0].powi(2) + powers[1].powi(2)) / 2.0;
                spreads[1] += cross.norm_sqr();
                spreads[2] += twist.norm_sqr();
            }
        }
        let chance = CHANCE * self.colours.len() as f32 / (2.0 * freedom);
        let [in_powers, in_cross, in_twist] = spreads.map(|spread| (1.0 - chance / spread).max(0.0));
        for (colour, whitener) in self.colours.iter_mut().zip(&mut self.whiteners) {
            let powers = colour.powers.map(|log| (in_powers * log).exp());
            let scale = (powers[0] * powers[1]).sqrt();
            let (cross, twist) = (colour.cross * (in_cross * scale), colour.twist * (in_twist * scale));
            *colour = Colour { powers, cross, twist }.towards(Colour::WHITE, error);
            *whitener = colour.whitener();
        }
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn accumulate(sums: &mut [Sums], residuals: &[Matrix2x2], signs: &[f32]) {
    const CROSSED: [usize; 8] = [4, 5, 6, 7, 1, 0, 3, 2];
    const TWISTED: [usize; 8] = [6, 7, 4, 5, 3, 2, 1, 0];
    for ((sums, left), sign) in sums.iter_mut().zip(residuals).zip(signs) {
        let (mut crossed, mut twisted) = (SILENT, SILENT);
        for lane in 0..8 {
            (crossed[lane], twisted[lane]) = (left[CROSSED[lane]], left[TWISTED[lane]] * sign);
        }
        sums.squares = std::array::from_fn(|lane| sums.squares[lane] + left[lane] * left[lane]);
        sums.crosses = std::array::from_fn(|lane| sums.crosses[lane] + left[lane] * crossed[lane]);
        sums.twists = std::array::from_fn(|lane| sums.twists[lane] + left[lane] * twisted[lane]);
    }
}
