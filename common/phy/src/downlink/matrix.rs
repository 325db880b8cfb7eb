//! A 2x2 channel matrix as one vector, and the small linear algebra that estimating it needs.

use dot16_dsp::Iq;

/// Four complex numbers: antenna 0's two ports (or two tones), then antenna 1's.
pub(super) type Matrix2x2 = [f32; 8];

pub(super) const SILENT: Matrix2x2 = [0.0; 8];

/// One tone pair on both antennas.
#[inline(always)]
pub(super) fn gather(tones: [&[Iq]; 2], pair: usize) -> Matrix2x2 {
    let [first, second] = tones.map(|tones| &tones[2 * pair..2 * pair + 2]);
    bytemuck::cast([first[0], first[1], second[0], second[1]])
}

#[inline(always)]
pub(super) fn complex(links: Matrix2x2) -> [Iq; 4] {
    bytemuck::cast(links)
}

/// Multiplies each antenna's first number by `by[0]` and its second by `by[1]`.
#[inline(always)]
pub(super) fn turn(links: Matrix2x2, by: [Iq; 2]) -> Matrix2x2 {
    let links = complex(links);
    bytemuck::cast([links[0] * by[0], links[1] * by[1], links[2] * by[0], links[3] * by[1]])
}

/// The point `share` of the way from `from` to `to`.
#[inline(always)]
pub(super) fn blend(from: &Matrix2x2, to: &Matrix2x2, share: f32) -> Matrix2x2 {
    std::array::from_fn(|lane| from[lane] + share * (to[lane] - from[lane]))
}

/// The sum of the four powers.
#[inline(always)]
pub(super) fn energy(links: &Matrix2x2) -> f32 {
    links.iter().map(|part| part * part).sum()
}

/// Sums the products of links with the conjugates of others.
#[derive(Default)]
pub(super) struct Correlation {
    direct: Matrix2x2,
    crossed: Matrix2x2,
    squares: Matrix2x2,
    count: usize,
}

impl Correlation {
    #[inline(always)]
    pub fn add(&mut self, earlier: &Matrix2x2, later: &Matrix2x2) {
        for lane in 0..8 {
            let (direct, crossed) = (earlier[lane] * later[lane], earlier[lane ^ 1] * later[lane]);
            self.direct[lane] += direct;
            self.crossed[lane] += crossed;
            self.squares[lane] += direct * direct + crossed * crossed;
        }
        self.count += 4;
    }

    /// The mean of the later times the conjugate of the earlier.
    pub fn mean(&self) -> Iq {
        let imaginary = self.crossed.chunks_exact(2).map(|parts| parts[1] - parts[0]).sum();
        Iq::new(self.direct.iter().sum(), imaginary) / self.count.max(1) as f32
    }

    /// Without correlation, this exceeds x with probability exp(-x), however uneven the powers.
    pub fn significance(&self) -> f32 {
        (self.mean() * self.count as f32).norm_sqr() / self.squares.iter().sum::<f32>().max(f32::MIN_POSITIVE)
    }
}

/// Replaces each of `columns` by `matrix`'s inverse times it. The matrix must be positive definite.
pub(super) fn solve(mut matrix: Vec<Vec<f64>>, columns: &mut [Vec<f64>]) {
    let size = matrix.len();
    for pivot in 0..size {
        let (above, below) = matrix.split_at_mut(pivot + 1);
        for (row, entries) in (pivot + 1..).zip(below) {
            let factor = entries[pivot] / above[pivot][pivot];
            entries.iter_mut().zip(&above[pivot]).for_each(|(entry, over)| *entry -= factor * over);
            columns.iter_mut().for_each(|column| column[row] -= factor * column[pivot]);
        }
    }
    for column in columns {
        for row in (0..size).rev() {
            let known: f64 = (row + 1..size).map(|later| matrix[row][later] * column[later]).sum();
            column[row] = (column[row] - known) / matrix[row][row];
        }
    }
}

/// The sum of all powers.
#[inline(always)]
pub(super) fn total_energy(links: &[Matrix2x2]) -> f32 {
    let mut sums = [0.0; 32];
    let (chunks, rest) = links.as_flattened().as_chunks::<32>();
    for chunk in chunks {
        sums.iter_mut().zip(chunk).for_each(|(sum, part)| *sum += part * part);
    }
    sums.iter().copied().chain(rest.iter().map(|part| part * part)).sum()
}
