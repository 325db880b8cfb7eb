//! Beams, and the codebooks that name them.

use std::f32::consts::{FRAC_1_SQRT_2, TAU};

use dot16_dsp::Iq;

/// The most users on one resource.
pub const MOST_USERS: usize = 4;
/// Entries in the codebook of two antennas.
pub const PORT_PMIS: u8 = 8;
/// Entries in the codebook of more antennas.
const ARRAY_PMIS: u8 = 16;
pub(super) const MOST_ANTENNAS: usize = 8;
/// For each class of [`Spread`], the correlation between neighbouring antennas and the number of directions.
const CLASSES: [(f32, u8); 4] = [(0.0, 1), (0.45, 7), (0.75, 24), (0.95, 32)];
/// Four mutually unbiased bases: each of these, in quarter turns, times each row of a Hadamard matrix.
const BASES: [[usize; 4]; 4] = [[0, 0, 0, 0], [0, 2, 3, 3], [0, 3, 3, 2], [0, 3, 2, 3]];
const QUARTER_TURNS: [Iq; 4] = [Iq::new(1.0, 0.0), Iq::new(0.0, 1.0), Iq::new(-1.0, 0.0), Iq::new(0.0, -1.0)];

/// A weight for each antenna. The sum of their powers is the stream's share of a tone's power.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Beam(pub(super) [Iq; MOST_ANTENNAS]);

impl Beam {
    /// An entry of the codebook of two antennas, at full power. Entries 4 apart are at right angles.
    pub fn on_ports(pmi: u8) -> Self {
        let mut beam = Self::default();
        beam.0[0] = Iq::from(FRAC_1_SQRT_2);
        let eighth = if pmi.is_multiple_of(2) { beam.0[0] } else { Iq::new(0.5, 0.5) };
        beam.0[1] = eighth * QUARTER_TURNS[usize::from(pmi / 2 % 4)];
        beam
    }

    /// That entry and the one at right angles to it, at half power each.
    pub fn opposites(pmi: u8) -> [Self; 2] {
        [pmi, pmi % PORT_PMIS + PORT_PMIS / 2].map(|pmi| Self::on_ports(pmi).scaled(0.5))
    }

    /// The same beam with so many times the power.
    pub fn scaled(&self, power: f32) -> Self {
        Self(self.0.map(|weight| weight * power.sqrt()))
    }

    /// What an antenna with this channel hears of the beam.
    #[inline]
    pub(super) fn through(&self, channel: &[Iq]) -> Iq {
        self.0.iter().zip(channel).map(|(weight, link)| weight * link).sum()
    }

    #[inline]
    pub(super) fn dot(&self, other: &Self) -> Iq {
        self.0.iter().zip(other.0).map(|(own, other)| own.conj() * other).sum()
    }

    /// At full power.
    pub(super) fn unit(&self) -> Self {
        self.scaled(self.dot(self).re.max(1e-30).recip())
    }

    /// Its part at right angles to a unit beam.
    pub(super) fn beside(&self, unit: &Self) -> Self {
        let along = unit.dot(self);
        Self(std::array::from_fn(|antenna| self.0[antenna] - unit.0[antenna] * along))
    }
}

/// Where a mobile lies as the array sees it, and how widely its paths are spread: 6 bits.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Spread(pub u8);

impl Spread {
    /// The nearest to this mean of an antenna's channel times the conjugate of the next one's, over their power.
    pub fn nearest(correlation: Iq) -> Self {
        let class =
            CLASSES.windows(2).filter(|pair| 2.0 * correlation.norm() > pair[0].0 + pair[1].0).count();
        let directions = CLASSES[class].1;
        let direction =
            (correlation.arg() / TAU * f32::from(directions)).round().rem_euclid(directions.into());
        Self(CLASSES[..class].iter().map(|class| class.1).sum::<u8>() + direction as u8)
    }

    /// The correlation between neighbouring antennas, and the phase step of the beam that points at the mobile.
    fn polar(self) -> (f32, f32) {
        let mut rest = self.0;
        for (correlation, directions) in CLASSES {
            match rest.checked_sub(directions) {
                Some(later) => rest = later,
                None => return (correlation, TAU * f32::from(rest) / f32::from(directions)),
            }
        }
        (0.0, 0.0)
    }

    /// Whether nearly all power comes by one path.
    pub fn is_narrow(self) -> bool {
        self.polar().0 == CLASSES[CLASSES.len() - 1].0
    }

    /// The beam that points at the mobile.
    pub fn steered(self, antennas: u8) -> Beam {
        let (step, mut beam) = (Iq::cis(self.polar().1), Beam::default());
        let mut weight = Iq::from(f32::from(antennas).sqrt().recip());
        for slot in &mut beam.0[..antennas.into()] {
            (*slot, weight) = (weight, weight * step);
        }
        beam
    }

    /// The correlation between antennas so many apart, as a Laplacian spread of angles gives it.
    pub(super) fn lags(self, antennas: u8) -> [Iq; MOST_ANTENNAS] {
        let (correlation, steered) = (self.polar().0, self.steered(antennas).scaled(antennas.into()));
        std::array::from_fn(|lag| match lag {
            0 => Iq::ONE,
            _ => steered.0[lag] * correlation / (correlation + (lag * lag) as f32 * (1.0 - correlation)),
        })
    }

    /// Entries in a band's codebook.
    pub fn pmis(antennas: u8) -> u8 {
        if antennas == 2 { PORT_PMIS } else { ARRAY_PMIS }
    }

    /// An entry of a band's codebook. With more than two antennas, the entries crowd to where the paths are.
    pub fn beam(self, antennas: u8, pmi: u8) -> Beam {
        if antennas == 2 {
            return Beam::on_ports(pmi);
        }
        let (base, row) = (usize::from(pmi % ARRAY_PMIS / 4), usize::from(pmi % 4));
        let (mut even, lags) = (self.steered(antennas), self.lags(antennas));
        for (antenna, weight) in even.0.iter_mut().enumerate() {
            let sign = 2 * (antenna & row).count_ones() as usize;
            *weight *= QUARTER_TURNS[(BASES[base][antenna % 4] + sign + antenna / 4 * (base + row)) % 4];
        }
        let mut beam = Beam::default();
        for (own, weight) in beam.0[..antennas.into()].iter_mut().enumerate() {
            *weight = (0..antennas.into()).map(|other| between(&lags, own, other) * even.0[other]).sum();
        }
        beam.unit()
    }
}

/// An entry of the Hermitian Toeplitz matrix whose first column is `lags`.
#[inline]
pub(super) fn between(lags: &[Iq; MOST_ANTENNAS], row: usize, column: usize) -> Iq {
    if row >= column { lags[row - column] } else { lags[column - row].conj() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn without_correlation_the_codebook_is_four_unbiased_bases() {
        for (a, b) in (0..16).flat_map(|a| (0..a).map(move |b| (a, b))) {
            let overlap = Spread(0).beam(4, a).dot(&Spread(0).beam(4, b)).norm_sqr();
            assert!((overlap - if a / 4 == b / 4 { 0.0 } else { 0.25 }).abs() < 1e-5, "{a} and {b}");
        }
    }

    #[test]
    fn every_spread_is_the_nearest_to_itself() {
        for spread in (0..64).map(Spread) {
            assert_eq!(Spread::nearest(spread.lags(4)[1]), spread);
        }
    }
}
