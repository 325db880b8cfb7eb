//! Precoding: the codebook, the midamble, and beams for several users at once.

use std::f32::consts::TAU;

use dot16_dsp::Iq;

use super::scramble::{Purpose, word};
use crate::numerology::PRU_TONES;

/// Entries in the codebook.
pub const PMIS: u8 = 64;
/// The most users on one resource.
pub const MOST_USERS: usize = 4;
pub(super) const MOST_ANTENNAS: usize = 8;
/// The first entries steer the line of antennas; the rest suit scattering.
const STEERED: u8 = 32;
/// Keeps zero forcing from spending power on nulls that a 6-bit PMI cannot place.
const REGULARISATION: f32 = 0.02;

/// A weight for each antenna. The sum of their powers is the stream's share of a tone's power.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Beam(pub(super) [Iq; MOST_ANTENNAS]);

impl Beam {
    /// An entry of the codebook, at full power.
    pub fn of(antennas: u8, pmi: u8) -> Self {
        let (pmi, amplitude) = (pmi % PMIS, f32::from(antennas).sqrt().recip());
        let draws = word(Purpose::Codebook, pmi.into(), 0).to_le_bytes();
        Self(std::array::from_fn(|antenna| {
            let steps = if pmi < STEERED { usize::from(pmi) * antenna } else { draws[antenna].into() };
            let turns = (steps % usize::from(STEERED)) as f32 / f32::from(STEERED);
            if antenna < antennas.into() { Iq::from_polar(amplitude, TAU * turns) } else { Iq::ZERO }
        }))
    }

    /// The two beams of a PMI at rank 2, at half power each: its own, and that with the odd antennas negated.
    pub fn pair(antennas: u8, pmi: u8) -> [Self; 2] {
        let first = Self::of(antennas, pmi).scaled(0.5);
        [first, Self(std::array::from_fn(|antenna| first.0[antenna] * [1.0, -1.0][antenna % 2]))]
    }

    /// A beam for each user that avoids the others' PMIs, with equal shares of the power. With each comes the share of
    /// its gain that it keeps, which is near 0 if the users cannot be told apart.
    pub fn separate(antennas: u8, pmis: &[u8]) -> Vec<(Self, f32)> {
        let beam = |user: usize| {
            let wanted = Self::of(antennas, pmis[user]);
            // The Sherman-Morrison formula inverts the others' covariance one user at a time.
            let mut solved: Vec<_> = pmis.iter().map(|pmi| Self::of(antennas, *pmi)).collect();
            for other in (0..pmis.len()).filter(|other| *other != user) {
                let (direction, along) = (Self::of(antennas, pmis[other]), solved[other]);
                let scale = (REGULARISATION + direction.dot(&along).re).recip();
                for beam in &mut solved {
                    let share = direction.dot(beam) * scale;
                    beam.0.iter_mut().zip(along.0).for_each(|(weight, along)| *weight -= along * share);
                }
            }
            let unit = solved[user].scaled(solved[user].dot(&solved[user]).re.recip());
            // What regularisation lets through to the others is as bad as gain lost.
            let leaks = pmis.iter().map(|pmi| Self::of(antennas, *pmi).dot(&unit).norm_sqr());
            let kept = 2.0 * wanted.dot(&unit).norm_sqr() - leaks.sum::<f32>();
            (unit.scaled((pmis.len() as f32).recip()), kept.max(0.0))
        };
        (0..pmis.len()).map(beam).collect()
    }

    /// The beams at right angles to an entry of the codebook and to each other.
    pub(super) fn complement(&self, antennas: u8) -> Vec<Self> {
        let steered =
            (1..antennas).map(|step| Self::of(antennas, step * (STEERED / antennas)).scaled(antennas.into()));
        steered.map(|by| Self(std::array::from_fn(|antenna| self.0[antenna] * by.0[antenna]))).collect()
    }

    /// What an antenna with this channel hears of the beam.
    pub(super) fn through(&self, channel: &[Iq; MOST_ANTENNAS]) -> Iq {
        self.0.iter().zip(channel).map(|(weight, link)| weight * link).sum()
    }

    fn dot(&self, other: &Self) -> Iq {
        self.0.iter().zip(other.0).map(|(own, other)| own.conj() * other).sum()
    }

    fn scaled(&self, power: f32) -> Self {
        Self(self.0.map(|weight| weight * power.sqrt()))
    }
}

/// The antenna that sends a tone of the midamble. Each antenna's tones lie evenly about the middle of their PRU, whose
/// outermost two are silent.
pub(super) fn midamble_antenna(antennas: u8, tone: usize) -> Option<usize> {
    let from_edge = (tone % PRU_TONES).min(PRU_TONES - 1 - tone % PRU_TONES);
    Some(from_edge.checked_sub(1)? % usize::from(antennas))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn separated_beams_spare_the_other_users() {
        let pmis = [0, 7, 17, 24];
        for (user, (beam, kept)) in Beam::separate(4, &pmis).into_iter().enumerate() {
            assert!((beam.dot(&beam).re - 0.25).abs() < 1e-5 && kept > 0.8);
            for (other, pmi) in pmis.into_iter().enumerate() {
                let gain = 4.0 * Beam::of(4, pmi).dot(&beam).norm_sqr();
                assert!(if other == user { gain > 0.8 } else { gain < 1e-3 }, "{user} to {other}: {gain}");
            }
        }
        assert!(Beam::separate(4, &[9, 9]).iter().all(|(_, kept)| *kept < 0.01));
    }
}
