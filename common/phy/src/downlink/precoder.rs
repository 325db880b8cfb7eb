//! What a cell expects of a mobile's channel in one band, and the beams that follow from that.

use dot16_dsp::Iq;

use super::beam::{Beam, MOST_ANTENNAS, MOST_USERS, Spread, between};

/// What the other directions keep of their mean gain, given that the best of the codebook is known.
const REST: f32 = 0.75;
/// The share of its own stream that a mobile keeps when it nulls another, in scattering and on a single path.
const KEPT: [f32; 2] = [0.36, 0.12];
/// How much a beam's leak counts against the noise, since the other user nulls some of it.
const LEAK_WEIGHT: f32 = 0.5;

type Matrix = [[Iq; MOST_ANTENNAS]; MOST_ANTENNAS];

/// The expected covariance of a mobile's channel over the cell's antennas, in units of its noise and interference.
#[derive(Debug, Clone)]
pub struct Outlook {
    antennas: usize,
    covariance: Matrix,
    best: Beam,
    kept: f32,
}

impl Outlook {
    /// From the long term alone. `sinr` is that of the beam that points at the mobile.
    pub fn new(antennas: u8, spread: Spread, sinr: f32) -> Self {
        let lags = spread.lags(antennas);
        let mut outlook = Self {
            antennas: antennas.into(),
            covariance: std::array::from_fn(|row| std::array::from_fn(|column| between(&lags, row, column))),
            best: spread.steered(antennas),
            kept: KEPT[usize::from(spread.is_narrow())],
        };
        let scale = sinr / outlook.gain(&outlook.best);
        outlook.covariance.as_flattened_mut().iter_mut().for_each(|entry| *entry *= scale);
        outlook
    }

    /// With a report that the unit `beam` had `sinr`. Of that news, the share `freshness` still holds.
    pub fn with_report(&self, beam: &Beam, sinr: f32, freshness: f32) -> Self {
        let (mut outlook, image) = (self.clone(), self.apply(beam));
        let along = sinr + REST * beam.dot(&image).re;
        for (row, entries) in outlook.covariance[..self.antennas].iter_mut().enumerate() {
            for (column, entry) in entries[..self.antennas].iter_mut().enumerate() {
                let cross = beam.0[row] * image.0[column].conj() + image.0[row] * beam.0[column].conj();
                let reported = (*entry - cross) * REST + beam.0[row] * beam.0[column].conj() * along;
                *entry += (reported - *entry) * freshness;
            }
        }
        outlook.best = outlook.apply(&outlook.apply(beam).unit()).unit();
        outlook
    }

    /// The unit beam with the most gain.
    pub fn best(&self) -> Beam {
        self.best
    }

    /// The unit beam with the most gain at right angles to that.
    pub fn second(&self) -> Beam {
        let middle = (self.antennas - 1) as f32 / 2.0;
        let tilted = Beam(std::array::from_fn(|antenna| self.best.0[antenna] * (antenna as f32 - middle)));
        self.apply(&tilted.beside(&self.best).unit()).beside(&self.best).unit()
    }

    /// The SINR of a beam that has the tones to itself.
    pub fn gain(&self, beam: &Beam) -> f32 {
        beam.dot(&self.apply(beam)).re.max(0.0)
    }

    /// The SINR of a stream with the gain `own`, beside streams with the gains `others`, after two antennas' MMSE.
    pub fn sinr(&self, own: f32, others: impl Iterator<Item = f32>) -> f32 {
        let (sum, products) =
            others.fold((0.0, 0.0), |(sum, products), gain| (sum + gain, products + sum * gain));
        own * (1.0 + self.kept * sum) / (1.0 + sum + self.kept * products)
    }

    /// For each of up to [`MOST_USERS`] that share a band at equal power, the beam with the best ratio of signal to
    /// leakage and noise, and its SINR.
    pub fn share(users: &[&Self]) -> [(Beam, f32); MOST_USERS] {
        let (mut beams, power) = ([Beam::default(); MOST_USERS], (users.len() as f32).recip());
        let others = |user: usize| (0..users.len()).filter(move |other| *other != user);
        for (user, (own, beam)) in users.iter().zip(&mut beams).enumerate() {
            let mut leaks = [[Iq::ZERO; MOST_ANTENNAS]; MOST_ANTENNAS];
            for (row, sums) in leaks[..own.antennas].iter_mut().enumerate() {
                sums[row] = Iq::from((LEAK_WEIGHT * power).recip());
                for other in others(user) {
                    sums.iter_mut().zip(users[other].covariance[row]).for_each(|(sum, entry)| *sum += entry);
                }
            }
            *beam = solve(&mut leaks, own.best, own.antennas).unit().scaled(power);
        }
        std::array::from_fn(|user| {
            let sinr =
                |own: &&Self| own.sinr(own.gain(&beams[user]), others(user).map(|at| own.gain(&beams[at])));
            (beams[user], users.get(user).map_or(0.0, sinr))
        })
    }

    fn apply(&self, beam: &Beam) -> Beam {
        let mut image = Beam::default();
        for (sum, row) in image.0.iter_mut().zip(&self.covariance[..self.antennas]) {
            *sum = beam.through(&row[..self.antennas]);
        }
        image
    }
}

/// The inverse of a positive definite matrix of that size, times `beam`.
fn solve(matrix: &mut Matrix, Beam(mut column): Beam, size: usize) -> Beam {
    for pivot in 0..size {
        let over = matrix[pivot];
        for row in pivot + 1..size {
            let factor = matrix[row][pivot] / over[pivot].re;
            (pivot..size).for_each(|at| matrix[row][at] -= factor * over[at]);
            column[row] -= factor * column[pivot];
        }
    }
    for row in (0..size).rev() {
        let known: Iq = (row + 1..size).map(|later| matrix[row][later] * column[later]).sum();
        column[row] = (column[row] - known) / matrix[row][row].re;
    }
    Beam(column)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The first of the narrowest class, whose 32 directions follow.
    const NARROW: u8 = 32;

    #[test]
    fn users_apart_share_a_band_and_users_in_line_cannot() {
        let outlook = |direction: u8| Outlook::new(4, Spread(NARROW + direction), 100.0);
        let [first, apart, in_line] = [0, 16, 1].map(outlook);
        let shared = Outlook::share(&[&first, &apart]);
        assert!((shared[0].0.dot(&shared[0].0).re - 0.5).abs() < 1e-5);
        assert!(shared[..2].iter().all(|(_, sinr)| (35.0..50.0).contains(sinr)), "{shared:?}");
        assert!(Outlook::share(&[&first, &in_line])[0].1 < 10.0);
    }

    #[test]
    fn a_report_fades_into_the_long_term() {
        let (usual, beam) = (Outlook::new(4, Spread(0), 2.0), Spread(0).beam(4, 9));
        for (freshness, gain) in [(1.0, 6.0), (0.5, 4.0), (0.0, 2.0)] {
            let outlook = usual.with_report(&beam, 6.0, freshness);
            assert!((outlook.gain(&outlook.best()) - gain).abs() < 1e-4);
            assert!(outlook.second().dot(&outlook.best()).norm() < 1e-4);
        }
    }
}
