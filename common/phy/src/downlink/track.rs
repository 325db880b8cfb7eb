//! Fits the channel at each pilot tone with straight lines in time, which meet at knots.

use std::ops::Range;

use multiversion::multiversion;

use super::matrix::{Matrix2x2, SILENT, solve};

/// A tone has a pilot in one symbol of this many.
pub(super) const CYCLE: usize = 3;
/// The least distance between knots, in symbols. It follows 350 km/h at 2.5 GHz to about -17 dB.
const CLOSEST: f32 = 4.5;
/// A slight penalty on bends, which keeps the outermost knots from amplifying noise.
const STIFFNESS: f64 = 0.003;

/// The least-squares fit with one number of knots. Rows are the symbols that have pilots.
#[derive(Debug, Clone)]
pub(super) struct Track {
    pub knots: usize,
    pub rows: Vec<Row>,
}

#[derive(Debug, Clone)]
pub(super) struct Row {
    /// The knots on each side of the symbol.
    pub between: [usize; 2],
    /// How far it lies from the first towards the second.
    pub share: f32,
    /// The share of the noise that this row's residual keeps.
    pub freedom: f32,
    /// Whether its pilots come from the ports.
    pub is_heard: bool,
    /// What the row's pilots add to each knot.
    weights: Vec<f32>,
}

impl Track {
    /// The fits worth trying on `rows` symbols, simplest first. Those in `gap` have other antennas' pilots.
    pub fn candidates(rows: usize, gap: Range<usize>) -> Vec<Self> {
        let most = (1 + ((rows - 1) as f32 / CLOSEST).round() as usize).min((rows - gap.len()) / CYCLE);
        (1..most.min(5)).chain([most]).map(|knots| Self::new(rows, &gap, knots)).collect()
    }

    fn new(count: usize, gap: &Range<usize>, knots: usize) -> Self {
        let place = |row: usize| (row * (knots - 1)) as f64 / (count - 1) as f64;
        let basis = |row| (0..knots).map(|knot| (1.0 - (place(row) - knot as f64).abs()).max(0.0)).collect();
        let basis: Vec<Vec<f64>> = (0..count).map(basis).collect();
        let peers = |row: usize| (row % CYCLE..count).step_by(CYCLE).filter(|peer| !gap.contains(peer));
        let bend = |at: usize, knot: usize| [-2.0, 1.0].get(at.abs_diff(knot)).copied().unwrap_or(0.0);
        let normal = |row, a: usize, b: usize| {
            peers(row).map(|peer| basis[peer][a] * basis[peer][b]).sum::<f64>()
                + STIFFNESS * (1..knots - 1).map(|at| bend(at, a) * bend(at, b)).sum::<f64>()
        };
        let mut weights = basis.clone();
        for (row, column) in weights.chunks_mut(1).enumerate() {
            solve((0..knots).map(|a| (0..knots).map(|b| normal(row, a, b)).collect()).collect(), column);
            if gap.contains(&row) {
                column[0].fill(0.0);
            }
        }
        let rows = (0..count).map(|row| {
            let pull = |peer: usize| basis[row].iter().zip(&weights[peer]).map(|(a, b)| a * b).sum::<f64>();
            let first = (place(row) as usize).min(knots.saturating_sub(2));
            let freedom: f64 = peers(row).map(|peer| (f64::from(peer == row) - pull(peer)).powi(2)).sum();
            Row {
                between: [first, (first + 1).min(knots - 1)],
                share: (place(row) - first as f64) as f32,
                freedom: if gap.contains(&row) { 0.0 } else { freedom as f32 },
                is_heard: !gap.contains(&row),
                weights: weights[row].iter().map(|weight| *weight as f32).collect(),
            }
        });
        Self { knots, rows: rows.collect() }
    }

    /// The noise in a knot, over that in a pilot.
    pub fn knot_noise(&self, knot: usize) -> f32 {
        self.rows.iter().map(|row| row.weights[knot].powi(2)).sum::<f32>() / CYCLE as f32
    }

    /// The noise in the fitted lines, over that in a pilot.
    pub fn line_noise(&self) -> f32 {
        (self.knots * CYCLE) as f32 / self.heard() as f32
    }

    /// The rows whose pilots come from the ports.
    pub fn heard(&self) -> usize {
        self.rows.iter().filter(|row| row.is_heard).count()
    }

    /// The share of the noise that all residuals keep, in rows.
    pub fn freedom(&self) -> f32 {
        self.rows.iter().map(|row| row.freedom).sum()
    }

    /// Fits the first `prus` of each row of `pilots`. The result is by knot, then by row modulo 3, then by PRU.
    pub fn fit(&self, pilots: &[Matrix2x2], prus: usize, knots: &mut Vec<Matrix2x2>) {
        knots.clear();
        knots.resize(self.knots * CYCLE * prus, SILENT);
        accumulate(&self.rows, pilots, prus, knots);
    }

    /// Writes what the fit leaves of each pilot in a row, and returns the energy of that.
    pub fn residuals(
        &self,
        row: usize,
        pilots: &[Matrix2x2],
        knots: &[Matrix2x2],
        out: &mut [Matrix2x2],
    ) -> f32 {
        let Row { between, share, is_heard, .. } = self.rows[row];
        if !is_heard {
            out.fill(SILENT);
            return 0.0;
        }
        let [from, to] = between.map(|knot| &knots[(knot * CYCLE + row % CYCLE) * out.len()..]);
        subtract(&pilots[row * (pilots.len() / self.rows.len())..], from, to, share, out)
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn accumulate(rows: &[Row], pilots: &[Matrix2x2], prus: usize, knots: &mut [Matrix2x2]) {
    for (index, (row, pilots)) in rows.iter().zip(pilots.chunks_exact(pilots.len() / rows.len())).enumerate()
    {
        for (knot, weight) in row.weights.iter().enumerate() {
            let sums = knots[(knot * CYCLE + index % CYCLE) * prus..][..prus].as_flattened_mut();
            sums.iter_mut().zip(pilots.as_flattened()).for_each(|(sum, pilot)| *sum += weight * pilot);
        }
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn subtract(
    pilots: &[Matrix2x2],
    from: &[Matrix2x2],
    to: &[Matrix2x2],
    share: f32,
    out: &mut [Matrix2x2],
) -> f32 {
    let lines = from.as_flattened().iter().zip(to.as_flattened());
    for ((left, pilot), (from, to)) in out.as_flattened_mut().iter_mut().zip(pilots.as_flattened()).zip(lines)
    {
        *left = pilot - (from + share * (to - from));
    }
    super::matrix::total_energy(out)
}
