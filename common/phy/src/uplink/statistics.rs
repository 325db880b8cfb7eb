//! Detection thresholds, and the spatial whitening that rejects interference.

use dot16_dsp::Iq;

use crate::numerology::MAX_ANTENNAS;

/// A power below any receiver's noise, in mW, which keeps ratios finite in silence.
pub(super) const SILENCE: f32 = 1e-25;

/// The sum of squared magnitudes.
#[inline(always)]
pub(super) fn energy(values: &[Iq]) -> f32 {
    dot(values, values).re
}

/// The sum of `a` times the conjugate of `b`, in lanes so that it vectorises.
#[inline(always)]
pub(super) fn dot(a: &[Iq], b: &[Iq]) -> Iq {
    let len = a.len().min(b.len());
    let ((a_lanes, a_rest), (b_lanes, b_rest)) = (a[..len].as_chunks::<4>(), b[..len].as_chunks::<4>());
    let (mut straight, mut crossed) = ([0.0f32; 8], [0.0f32; 8]);
    for (a, b) in a_lanes.iter().zip(b_lanes) {
        let (a, b): ([f32; 8], [f32; 8]) = (bytemuck::cast(*a), bytemuck::cast(*b));
        for lane in 0..8 {
            straight[lane] += a[lane] * b[lane];
            crossed[lane] += a[lane] * b[lane ^ 1];
        }
    }
    let lanes = Iq::new(straight.iter().sum(), crossed.chunks_exact(2).map(|pair| pair[1] - pair[0]).sum());
    a_rest.iter().zip(b_rest).fold(lanes, |sum, (a, b)| sum + a * b.conj())
}

/// What the sum of `terms` unit exponentials exceeds as seldom as a normal variable exceeds `sigmas`.
///
/// This is the Wilson-Hilferty approximation.
pub(super) fn gamma_quantile(terms: f32, sigmas: f32) -> f32 {
    let variance = 1.0 / (9.0 * terms);
    terms * (1.0 - variance + sigmas * variance.sqrt()).powi(3)
}

/// By how many standard deviations a `ratio` of two mean powers, of `above` and `below` terms, exceeds chance.
///
/// This is Paulson's approximation of the F distribution.
pub(super) fn ratio_sigmas(ratio: f32, above: f32, below: f32) -> f32 {
    let (a, b, root) = (1.0 / (9.0 * above), 1.0 / (9.0 * below), ratio.cbrt());
    ((1.0 - b) * root - (1.0 - a)) / (b * root * root + a).sqrt()
}

/// The covariance of what the antennas hear: the lower triangle.
#[derive(Clone)]
pub(super) struct Covariance {
    antennas: usize,
    entries: [[Iq; MAX_ANTENNAS]; MAX_ANTENNAS],
}

impl Covariance {
    /// Measures `rows`, one of `len` values for each antenna, which hold `terms` independent values each.
    #[inline(always)]
    pub(super) fn measure(rows: &[Iq], len: usize, terms: f32) -> Self {
        let mut entries = [[Iq::ZERO; MAX_ANTENNAS]; MAX_ANTENNAS];
        for (i, row) in rows.chunks_exact(len).enumerate() {
            for (j, other) in rows.chunks_exact(len).take(i + 1).enumerate() {
                entries[i][j] = dot(row, other) / terms;
            }
        }
        Self { antennas: rows.len() / len, entries }
    }

    /// That of no values.
    pub(super) fn empty(antennas: usize) -> Self {
        Self { antennas, entries: [[Iq::ZERO; MAX_ANTENNAS]; MAX_ANTENNAS] }
    }

    /// Adds the products of the values at `columns` of `rows`, one row of `len` values for each antenna.
    #[inline(always)]
    pub(super) fn add_products(&mut self, rows: &[Iq], len: usize, columns: std::ops::Range<usize>) {
        for (i, row) in rows.chunks_exact(len).enumerate() {
            for (entry, other) in self.entries[i][..=i].iter_mut().zip(rows.chunks_exact(len)) {
                let pairs = row[columns.clone()].iter().zip(&other[columns.clone()]);
                *entry += pairs.map(|(a, b)| a * b.conj()).sum::<Iq>();
            }
        }
    }

    /// Adds `other` times `weight`.
    pub(super) fn add(&mut self, other: &Self, weight: f32) {
        for (i, (row, others)) in self.entries[..self.antennas].iter_mut().zip(&other.entries).enumerate() {
            row[..=i].iter_mut().zip(others).for_each(|(entry, other)| *entry += other * weight);
        }
    }

    /// The mean power at an antenna.
    pub(super) fn power(&self) -> f32 {
        ((0..self.antennas).map(|i| self.entries[i][i].re).sum::<f32>() / self.antennas as f32).max(SILENCE)
    }

    /// How much of its departure from white noise chance would explain, from 0 to 1, given its `terms`.
    pub(super) fn chance(&self, terms: f32) -> f32 {
        let scale = 1.0 / self.power();
        let mut departure = 0.0;
        for (i, row) in self.entries[..self.antennas].iter().enumerate() {
            departure += (row[i].re * scale - 1.0).powi(2);
            departure += row[..i].iter().map(|entry| 2.0 * (entry * scale).norm_sqr()).sum::<f32>();
        }
        (2.0 * (self.antennas * self.antennas) as f32 / (terms * departure)).min(1.0)
    }

    /// The whitener for this covariance, once a `share` of it is replaced by white noise of `power`.
    pub(super) fn whitener(mut self, share: f32, power: f32) -> Whitener {
        let factor = &mut self.entries;
        for i in 0..self.antennas {
            for j in 0..=i {
                let rest = factor[i][j] * (1.0 - share) - dot(&factor[i][..j], &factor[j][..j]);
                factor[i][j] = if j < i {
                    rest / factor[j][j].re
                } else {
                    Iq::from((rest.re.max(0.0) + share * power).max(SILENCE).sqrt())
                };
            }
        }
        Whitener(self)
    }
}

/// The Cholesky factor of a covariance.
pub(super) struct Whitener(Covariance);

impl Whitener {
    /// Mixes `rows`, one of `len` values for each antenna, so that their noise is independent and of power 1.
    #[inline(always)]
    pub(super) fn apply(&self, rows: &mut [Iq], len: usize) {
        for (i, factor) in self.0.entries[..self.0.antennas].iter().enumerate() {
            let (done, row) = rows[..(i + 1) * len].split_at_mut(i * len);
            for (other, weight) in
                done.chunks_exact(len).zip(factor).filter(|(_, weight)| **weight != Iq::ZERO)
            {
                row.iter_mut().zip(other).for_each(|(value, other)| *value -= other * weight);
            }
            let scale = 1.0 / factor[i].re;
            row.iter_mut().for_each(|value| *value *= scale);
        }
    }
}
