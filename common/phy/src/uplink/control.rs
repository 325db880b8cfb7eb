//! ACK and fast-feedback channels: orthogonal vectors on tiles, read without a channel estimate.

use std::f32::consts::FRAC_1_SQRT_2;

use dot16_dsp::Iq;

use super::Layout;
use super::statistics::{Covariance, SILENCE, dot, energy, gamma_quantile};
use crate::numerology::{MAX_ANTENNAS, PRU_TONES};
use crate::ofdm::Grid;

/// The eight vectors of the enhanced UL ACK channel, as indices into [`POINTS`].
const VECTORS: [[u8; 8]; 8] = [
    [0, 1, 2, 3, 0, 1, 2, 3],
    [0, 3, 2, 1, 0, 3, 2, 1],
    [0, 0, 1, 1, 2, 2, 3, 3],
    [0, 0, 3, 3, 2, 2, 1, 1],
    [0, 0, 0, 0, 0, 0, 0, 0],
    [0, 2, 0, 2, 0, 2, 0, 2],
    [0, 2, 0, 2, 2, 0, 2, 0],
    [0, 2, 2, 0, 2, 0, 0, 2],
];
const POINTS: [Iq; 4] = [
    Iq::new(FRAC_1_SQRT_2, FRAC_1_SQRT_2),
    Iq::new(-FRAC_1_SQRT_2, FRAC_1_SQRT_2),
    Iq::new(-FRAC_1_SQRT_2, -FRAC_1_SQRT_2),
    Iq::new(FRAC_1_SQRT_2, -FRAC_1_SQRT_2),
];
const ACK: [u8; 3] = [0, 0, 0];
const NAK: [u8; 3] = [4, 7, 2];
/// The feedback code's words for 0, 8, .. 56.
const FEEDBACK_ROWS: [[u8; 6]; 8] = [
    [0, 0, 0, 0, 0, 0],
    [2, 4, 3, 6, 7, 5],
    [4, 3, 6, 7, 5, 1],
    [3, 6, 7, 5, 1, 2],
    [6, 7, 5, 1, 2, 4],
    [7, 5, 1, 2, 4, 3],
    [5, 1, 2, 4, 3, 6],
    [1, 2, 4, 3, 6, 7],
];
const TILE_SYMBOLS: usize = 3;
/// Every vector on a 4×3 tile, whose corners are pilots, and on a 3×3 tile, whose centre is.
const PATTERNS: [[[Iq; 12]; 8]; 2] =
    [patterns([1, 2, 4, 5, 6, 7, 9, 10]), patterns([0, 1, 2, 3, 5, 6, 7, 8])];

/// Noise passes for an ACK at most once in 2,000 tries, for a NAK once in 100, for feedback once in 1,000.
const ACK_SIGMAS: f32 = 3.3;
const NAK_SIGMAS: f32 = 2.33;
const FEEDBACK_SIGMAS: f32 = 4.2;
/// By how much the best feedback word must beat the next, in units of noise.
const FEEDBACK_MARGIN: f32 = 2.0;
/// A tile with so many cells for each antenna can be whitened by its own covariance, with this share of white noise.
const CELLS_PER_ANTENNA: usize = 3;
const LOADING: f32 = 1e-3;

const fn patterns(data_cells: [usize; 8]) -> [[Iq; 12]; 8] {
    let mut tiles = [[Iq::ONE; 12]; 8];
    let mut at = 0;
    while at < 64 {
        tiles[at / 8][data_cells[at % 8]] = POINTS[VECTORS[at / 8][at % 8] as usize];
        at += 1;
    }
    tiles
}

fn feedback_word(value: u8) -> [u8; 6] {
    FEEDBACK_ROWS[usize::from(value >> 3 & 7)].map(|vector| vector ^ value & 7)
}

/// What an ACK channel held.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ack {
    /// The burst was decoded.
    Ack,
    /// The burst was not decoded.
    Nak,
    /// Nothing was sent, or too little arrived to tell.
    Null,
}

/// What a fast-feedback channel held.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Feedback {
    /// Six bits.
    pub value: u8,
    /// The power received, in mW a tone and antenna.
    pub signal: f32,
}

/// One tile as the antennas heard it, descrambled.
struct Tile {
    cells: [[Iq; 12]; MAX_ANTENNAS],
    antennas: usize,
    len: usize,
    patterns: &'static [[Iq; 12]; 8],
}

/// How well a tile matches each of `N` vectors.
struct Match<const N: usize> {
    /// The energy along each vector, over the antennas.
    energies: [f32; N],
    /// The same against the noise: by chance, the sum of `terms` unit exponentials.
    scores: [f32; N],
    terms: f32,
    noise: f32,
}

impl Tile {
    fn matches<const N: usize>(&self, vectors: [u8; N], noise: f32) -> Match<N> {
        let rows = &self.cells[..self.antennas];
        let total = rows.iter().map(|row| energy(row)).sum::<f32>().max(SILENCE);
        let energies = vectors.map(|vector| {
            let pattern = &self.patterns[usize::from(vector)];
            rows.iter().map(|row| dot(row, pattern).norm_sqr()).sum::<f32>() / self.len as f32
        });
        let spare = (self.len - 1) as f32;
        let left =
            (total - energies.into_iter().fold(0.0, f32::max)).max(0.0) / (spare * self.antennas as f32);
        if left > 2.0 * noise && CELLS_PER_ANTENNA * self.antennas <= self.len {
            return Match {
                energies,
                scores: self.whitened_scores(vectors),
                terms: self.antennas as f32,
                noise: left,
            };
        }
        if left > 2.0 * noise {
            // An interferer of unknown power, which may look the same at every antenna.
            let scores = energies.map(|along| -spare * (1.0 - along / total).max(1e-4).ln());
            return Match { energies, scores, terms: 1.0, noise: left };
        }
        let noise = noise.max((noise + left) / 2.0).max(SILENCE);
        Match { energies, scores: energies.map(|along| along / noise), terms: self.antennas as f32, noise }
    }

    /// The likelihood ratio of each vector under interference of any power and from any direction.
    fn whitened_scores<const N: usize>(&self, vectors: [u8; N]) -> [f32; N] {
        let mut rows = self.cells;
        let (rows, width) = (&mut rows[..self.antennas], self.cells[0].len());
        let covariance = Covariance::measure(rows.as_flattened(), width, 1.0);
        let power = covariance.power();
        covariance.whitener(LOADING, power).apply(rows.as_flattened_mut(), width);
        // Bartlett's factor makes a score by chance the sum of a unit exponential for each antenna.
        let factor = self.len as f32 - (self.antennas + 1) as f32 / 2.0;
        vectors.map(|vector| {
            let pattern = &self.patterns[usize::from(vector)];
            let along = rows.iter().map(|row| dot(row, pattern).norm_sqr()).sum::<f32>() / self.len as f32;
            -factor * (1.0 - along).max(1e-4).ln()
        })
    }
}

impl Layout {
    /// Tones that an ACK channel fills, pilots included, all within three symbols.
    pub fn ack_tones(&self) -> usize {
        3 * TILE_SYMBOLS * self.tile_width()
    }

    /// Tones that a feedback channel fills, pilots included: half of them in each half of the subframe.
    pub fn feedback_tones(&self) -> usize {
        2 * self.ack_tones()
    }

    /// Sends an ACK or a NAK. A channel that the cell lacks sends nothing.
    pub fn write_ack(&self, grid: &mut Grid, channel: usize, ack: bool, amplitude: f32) {
        if channel < self.ack_channels() {
            self.write_tiles(grid, 3 * self.ack_triple(channel), if ack { &ACK } else { &NAK }, amplitude);
        }
    }

    /// Sends the low six bits of `value`. A channel that the cell lacks sends nothing.
    pub fn write_feedback(&self, grid: &mut Grid, channel: usize, value: u8, amplitude: f32) {
        if let Some(first) = self.first_feedback_tile(channel) {
            self.write_tiles(grid, first, &feedback_word(value), amplitude);
        }
    }

    /// Reads an ACK channel, given the [`noise_floor`](Self::noise_floor). Doubt never gives an ACK.
    pub fn read_ack(&self, grids: &[Grid], channel: usize, noise: f32) -> Ack {
        let [ack, nak, terms] = self.ack_scores(grids, channel, noise);
        if ack > nak && ack > gamma_quantile(terms, ACK_SIGMAS) {
            Ack::Ack
        } else if nak > ack && nak > gamma_quantile(terms, NAK_SIGMAS) {
            Ack::Nak
        } else {
            Ack::Null
        }
    }

    /// Whether an ACK channel that is known to be in use looks more like an ACK than a NAK.
    pub fn is_nearer_ack(&self, grids: &[Grid], channel: usize, noise: f32) -> bool {
        let [ack, nak, _] = self.ack_scores(grids, channel, noise);
        ack > nak
    }

    /// Reads a feedback channel, given the [`noise_floor`](Self::noise_floor). Doubt gives nothing.
    pub fn read_feedback(&self, grids: &[Grid], channel: usize, noise: f32) -> Option<Feedback> {
        let first = self.first_feedback_tile(channel)?;
        let tiles: [_; 6] = std::array::from_fn(|index| {
            self.read_tile(grids, first + index).matches([0, 1, 2, 3, 4, 5, 6, 7], noise)
        });
        let (mut value, mut best, mut second) = (0, 0.0, 0.0f32);
        for word in 0..64 {
            let score =
                tiles.iter().zip(feedback_word(word)).map(|(tile, v)| tile.scores[usize::from(v)]).sum();
            second = second.max(f32::min(score, best));
            if score > best {
                (value, best) = (word, score);
            }
        }
        let threshold = gamma_quantile(tiles.iter().map(|tile| tile.terms).sum(), FEEDBACK_SIGMAS);
        let excess =
            |(tile, v): (&Match<8>, u8)| tile.energies[usize::from(v)] / grids.len() as f32 - tile.noise;
        let signal =
            tiles.iter().zip(feedback_word(value)).map(excess).sum::<f32>() / self.feedback_tones() as f32;
        (best > threshold && best > second + FEEDBACK_MARGIN && signal.is_finite())
            .then_some(Feedback { value, signal: signal.max(SILENCE) })
    }

    /// The scores of ACK and NAK, and their terms. A channel that the cell lacks scores nothing.
    fn ack_scores(&self, grids: &[Grid], channel: usize, noise: f32) -> [f32; 3] {
        let tiles = if channel < self.ack_channels() { 0..3 } else { 0..0 };
        tiles.fold([0.0; 3], |[ack, nak, terms], index| {
            let found = self
                .read_tile(grids, 3 * self.ack_triple(channel) + index)
                .matches([ACK[index], NAK[index]], noise);
            [ack + found.scores[0], nak + found.scores[1], terms + found.terms]
        })
    }

    /// Each channel past the cell's own takes the place of two ACK channels, from the last down.
    fn first_feedback_tile(&self, channel: usize) -> Option<usize> {
        match channel.checked_sub(self.feedback_channels()) {
            None => Some(3 * self.feedback_triple(channel)),
            Some(past) => self.ack_channels().checked_sub(2 * (past + 1)).map(|ack| 3 * self.ack_triple(ack)),
        }
    }

    fn tile_width(&self) -> usize {
        if self.config().small_tiles { 3 } else { 4 }
    }

    fn patterns(&self) -> &'static [[Iq; 12]; 8] {
        &PATTERNS[usize::from(self.config().small_tiles)]
    }

    /// The symbol and tone of each cell of a tile. Each three tiles in turn share a place in a set.
    fn tile_cells(&self, tile: usize) -> impl Iterator<Item = (usize, usize)> {
        let (width, control) = (self.tile_width(), self.control_subchannels());
        let per_subchannel = self.config().triples_in_set();
        let (set, place) = (tile / 3 / per_subchannel, tile / 3 % per_subchannel);
        let tone = usize::from(control[tile % 3 * control.len() / 3 + set]) * PRU_TONES + place / 2 * width;
        let symbol = place % 2 * TILE_SYMBOLS;
        (symbol..symbol + TILE_SYMBOLS)
            .flat_map(move |symbol| (tone..tone + width).map(move |tone| (symbol, tone)))
    }

    fn write_tiles(&self, grid: &mut Grid, first: usize, vectors: &[u8], amplitude: f32) {
        for (tile, &vector) in (first..).zip(vectors) {
            for ((symbol, tone), point) in self.tile_cells(tile).zip(self.patterns()[usize::from(vector)]) {
                grid.symbol_mut(symbol)[tone] = point * self.scrambling(symbol)[tone] * amplitude;
            }
        }
    }

    fn read_tile(&self, grids: &[Grid], tile: usize) -> Tile {
        let mut cells = [[Iq::ZERO; 12]; MAX_ANTENNAS];
        for (cell, (symbol, tone)) in self.tile_cells(tile).enumerate() {
            let turn = self.scrambling(symbol)[tone].conj();
            cells.iter_mut().zip(grids).for_each(|(row, grid)| row[cell] = grid.symbol(symbol)[tone] * turn);
        }
        Tile {
            cells,
            antennas: grids.len(),
            len: TILE_SYMBOLS * self.tile_width(),
            patterns: self.patterns(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_vectors_are_orthogonal() {
        let vectors = VECTORS.map(|vector| vector.map(|point| POINTS[usize::from(point)]));
        for (i, a) in vectors.iter().enumerate() {
            for (j, b) in vectors.iter().enumerate() {
                assert!((dot(a, b) - if i == j { 8.0 } else { 0.0 }).norm() < 1e-5, "{i} and {j}");
            }
        }
    }

    #[test]
    fn feedback_words_differ_in_five_tiles() {
        let distance =
            |a, b| feedback_word(a).iter().zip(feedback_word(b)).filter(|(x, y)| **x != *y).count();
        assert_eq!((0..64).flat_map(|a| (0..a).map(move |b| distance(a, b))).min(), Some(5));
    }
}
