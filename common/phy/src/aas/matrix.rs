//! The small Hermitian systems of channel estimation and beamforming.

use dot16_dsp::Iq;

/// Inverts the positive definite `size` by `size` matrix in the top left of `rows`, which needs no pivoting.
pub(super) fn invert<const N: usize>(rows: &mut [[Iq; N]; N], size: usize) {
    for pivot in 0..size {
        let scale = 1.0 / rows[pivot][pivot].re.max(f32::MIN_POSITIVE);
        rows[pivot][pivot] = Iq::ONE;
        let scaled = rows[pivot].map(|entry| entry * scale);
        for (index, row) in rows.iter_mut().enumerate().take(size) {
            if index == pivot {
                *row = scaled;
            } else {
                let factor = std::mem::take(&mut row[pivot]);
                row.iter_mut().zip(&scaled).take(size).for_each(|(entry, above)| *entry -= factor * above);
            }
        }
    }
}

/// The inner product of two vectors, with the first conjugated.
pub(super) fn inner(first: &[Iq], second: &[Iq]) -> Iq {
    first.iter().zip(second).map(|(a, b)| a.conj() * b).sum()
}
