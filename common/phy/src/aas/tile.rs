//! One stream's signal in one partition: before the beam on the way out, after the combiner on the way in.

use dot16_dsp::Iq;

use super::array::Weights;
use super::cqich;
use super::layout::{MAX_SYMBOLS, PREAMBLES, Pattern, Place, SLOT_TONES};
use super::preamble::{CELLS, common_cover, cover, preamble_element};
use crate::ofdm::Grid;

/// How far chance alone takes the pilots' errors above those that a combiner expects.
const PILOT_TOLERANCE: f32 = 1.4;

/// One stream's cells in one partition, at a mean power of 1.
#[derive(Debug, Clone)]
pub struct Tile<'a> {
    pattern: &'a Pattern,
    place: Place,
    index: usize,
    pub(super) cells: [Iq; CELLS],
}

impl<'a> Tile<'a> {
    pub(super) fn silent(pattern: &'a Pattern, place: Place, index: u8) -> Self {
        Self { pattern, place, index: usize::from(index) % PREAMBLES, cells: [Iq::ZERO; CELLS] }
    }

    /// Preamble `index` alone, as a probe is.
    pub fn preamble(pattern: &'a Pattern, place: Place, index: u8) -> Self {
        let (mut tile, cover) = (Self::silent(pattern, place, index), common_cover(place));
        for (element, &cell) in pattern.preamble.iter().enumerate() {
            tile.cells[cell] = preamble_element(tile.index, element) * cover[cell];
        }
        tile
    }

    /// Preamble `index` and its pilots, to which slots and a CQICH word may be added.
    pub fn traffic(pattern: &'a Pattern, place: Place, index: u8) -> Self {
        let mut tile = Self::preamble(pattern, place, index);
        let cover = cover(place, tile.index);
        pattern.pilots.iter().for_each(|&cell| tile.cells[cell] = cover[cell].into());
        tile
    }

    /// Fills slots from `first_slot` on, as far as `symbols` last, and returns the symbols left over.
    pub fn put<'s>(&mut self, first_slot: usize, symbols: &'s [Iq]) -> &'s [Iq] {
        let (cells, cover) = (&self.pattern.data[first_slot * SLOT_TONES..], cover(self.place, self.index));
        cells.iter().zip(symbols).for_each(|(&cell, symbol)| self.cells[cell] = symbol * cover[cell]);
        &symbols[cells.len().min(symbols.len())..]
    }

    /// Puts a 5-bit word on the CQICH, which only the uplink has.
    pub fn put_cqich(&mut self, word: u8) {
        self.pattern
            .cqich
            .iter()
            .zip(cqich::map(word))
            .for_each(|(&cell, chip)| self.cells[cell] = chip.into());
    }

    /// Adds it to each antenna's grid through `beam`, with `power` milliwatts a tone.
    pub fn radiate(&self, beam: &Weights, power: f32, grids: &mut [Grid]) {
        let (width, first) = (self.pattern.width, self.pattern.first_tone(self.place));
        for (grid, weights) in grids.iter_mut().zip(&beam.by_antenna) {
            let weights = weights.map(|weight| weight * power.sqrt());
            for (symbol, cells) in self.cells.chunks_exact(width).take(self.pattern.symbols).enumerate() {
                let tones = &mut grid.symbol_mut(symbol)[first..first + width];
                tones
                    .iter_mut()
                    .zip(cells)
                    .zip(&weights)
                    .for_each(|((tone, cell), weight)| *tone += cell * weight);
            }
        }
    }

    /// The stream with preamble `index`, drawn out of each antenna's grid by `combiner`.
    pub fn combine(
        pattern: &'a Pattern,
        place: Place,
        index: u8,
        combiner: &Weights,
        grids: &[Grid],
    ) -> Self {
        let (mut tile, first) = (Self::silent(pattern, place, index), pattern.first_tone(place));
        for (grid, weights) in grids.iter().zip(&combiner.by_antenna) {
            for (symbol, cells) in
                tile.cells.chunks_exact_mut(pattern.width).take(pattern.symbols).enumerate()
            {
                let tones = &grid.symbol(symbol)[first..];
                cells
                    .iter_mut()
                    .zip(tones)
                    .zip(weights)
                    .for_each(|((cell, tone), weight)| *cell += tone * weight);
            }
        }
        tile
    }

    /// Undoes a turn of `radians` a symbol since the preamble.
    pub fn derotate(&mut self, radians: f32) {
        let pattern = self.pattern;
        for (symbol, cells) in self.cells.chunks_exact_mut(pattern.width).take(pattern.symbols).enumerate() {
            let turn = Iq::cis(-radians * symbols_since_preamble(pattern, symbol));
            cells.iter_mut().for_each(|cell| *cell *= turn);
        }
    }

    /// Undoes the steady change of gain that the pilots show since the preamble, and lowers `combiner`'s SINR
    /// to what they then bear out. A moving relay's channel does not hold for a whole downlink zone.
    pub fn follow_pilots(&mut self, combiner: &mut Weights) {
        let (pattern, cover) = (self.pattern, cover(self.place, self.index));
        let pilots = pattern.pilots.iter().map(|&cell| {
            let distance = symbols_since_preamble(pattern, cell / pattern.width);
            (self.cells[cell] * cover[cell] - 1.0, distance, combiner.sinr[cell % pattern.width])
        });
        let inertia: f32 = pilots.clone().map(|(_, distance, sinr)| sinr * distance * distance).sum();
        let slope =
            pilots.clone().map(|(error, distance, sinr)| error * (sinr * distance)).sum::<Iq>() / inertia;
        // A slope that noise could have made is mostly ignored.
        let slope = slope * (1.0 - 1.0 / (slope.norm_sqr() * inertia)).max(0.0);
        let left: f32 =
            pilots.map(|(error, distance, sinr)| (error - slope * distance).norm_sqr() * sinr).sum();
        let excess = left / (pattern.pilots.len() as f32 * PILOT_TOLERANCE);
        if !excess.is_finite() {
            return;
        }
        combiner.sinr.iter_mut().for_each(|sinr| *sinr /= excess.max(1.0));
        for (symbol, cells) in self.cells.chunks_exact_mut(pattern.width).take(pattern.symbols).enumerate() {
            let gain = 1.0 + slope * symbols_since_preamble(pattern, symbol);
            let inverse = gain.conj() / gain.norm_sqr().max(0.1);
            cells.iter_mut().for_each(|cell| *cell *= inverse);
        }
    }

    /// Appends the symbols of `slots`, each with the SINR that `combiner` gives it.
    pub fn take(&self, slots: std::ops::Range<usize>, combiner: &Weights, out: &mut Symbols) {
        let cover = cover(self.place, self.index);
        let cells = &self.pattern.data[slots.start * SLOT_TONES..slots.end * SLOT_TONES];
        out.points.extend(cells.iter().map(|&cell| self.cells[cell] * cover[cell]));
        out.sinr.extend(cells.iter().map(|&cell| combiner.sinr[cell % self.pattern.width]));
    }

    /// The CQICH word, or `None` if the CQICH is silent.
    pub fn cqich(&self, combiner: &Weights) -> Option<u8> {
        let (mut soft, mut expected) = ([0.0; cqich::TONES], 0.0);
        for (soft, &cell) in soft.iter_mut().zip(&self.pattern.cqich) {
            let sinr = combiner.sinr[cell % self.pattern.width];
            *soft = self.cells[cell].re * sinr;
            expected += sinr;
        }
        let (word, correlation) = cqich::demap(&soft);
        (correlation > 0.5 * expected).then_some(word)
    }
}

fn symbols_since_preamble(pattern: &Pattern, symbol: usize) -> f32 {
    symbol as f32 - (pattern.preamble[0] / pattern.width + pattern.preamble[1] / pattern.width) as f32 / 2.0
}

/// Equalised data symbols.
#[derive(Debug, Clone, Default)]
pub struct Symbols {
    /// The symbols, unbiased.
    pub points: Vec<Iq>,
    /// Each one's SINR.
    pub sinr: Vec<f32>,
}

impl Symbols {
    /// Appends slots of which nothing is known.
    pub fn erase(&mut self, slots: usize) {
        self.points.resize(self.points.len() + slots * SLOT_TONES, Iq::ZERO);
        self.sinr.resize(self.points.len(), 0.0);
    }

    /// Whether their power says that the slots were in use.
    pub fn occupied(&self) -> bool {
        let known = self.points.iter().zip(&self.sinr).filter(|(_, sinr)| **sinr > 0.0);
        let excess = known.map(|(point, sinr)| point.norm_sqr() * sinr - 1.0);
        excess.sum::<f32>() > 0.5 * self.sinr.iter().sum::<f32>()
    }
}

/// How fast one radio's phase turns within a zone, gathered over its partitions.
#[derive(Debug, Clone, Default)]
pub struct Drift {
    by_symbol: [Iq; MAX_SYMBOLS],
}

impl Drift {
    /// Takes in a tile's pilots.
    pub fn add_pilots(&mut self, tile: &Tile, combiner: &Weights) {
        let cover = cover(tile.place, tile.index);
        tile.pattern.pilots.iter().for_each(|&cell| self.add(tile, combiner, cell, cover[cell]));
    }

    /// Takes in a tile's CQICH, known to hold `word`.
    pub fn add_cqich(&mut self, tile: &Tile, combiner: &Weights, word: u8) {
        tile.pattern
            .cqich
            .iter()
            .zip(cqich::map(word))
            .for_each(|(&cell, chip)| self.add(tile, combiner, cell, chip));
    }

    fn add(&mut self, tile: &Tile, combiner: &Weights, cell: usize, sign: f32) {
        let width = tile.pattern.width;
        self.by_symbol[cell / width] += tile.cells[cell] * (sign * combiner.sinr[cell % width]);
    }

    /// Radians a symbol: the weighted least-squares line through the preamble's phase.
    pub fn radians(&self, pattern: &Pattern) -> f32 {
        let (mut moment, mut inertia) = (0.0, f32::MIN_POSITIVE);
        for (symbol, sum) in self.by_symbol.iter().enumerate() {
            let (distance, weight) = (symbols_since_preamble(pattern, symbol), sum.norm());
            moment += weight * distance * sum.arg();
            inertia += weight * distance * distance;
        }
        if moment.is_finite() { moment / inertia } else { 0.0 }
    }
}
