//! Between tones and samples.
//!
//! A tone of magnitude 1 carries 1 mW in both directions, so tones heard are tones sent times the channel.

use std::cell::RefCell;

use dot16_dsp::{Fft, Iq, IqBlock, Sample};
use multiversion::multiversion;

use crate::numerology::Numerology;

/// The most tones in a symbol, at 40 MHz.
const MOST_TONES: usize = 3456;
/// The most grids' storage that a thread keeps for the next to borrow.
const MOST_SPARE: usize = 4;

static SILENCE: [Iq; MOST_TONES] = [Iq::ZERO; MOST_TONES];

thread_local! {
    /// A thread steps hundreds of receivers in turn. Storage that they pass on stays in the cache.
    static SPARE: RefCell<Vec<Vec<Iq>>> = const { RefCell::new(Vec::new()) };
}

/// One antenna's used subcarriers, lowest first and without DC, over a run of symbols.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Grid {
    symbols: usize,
    tones: usize,
    /// Empty while it is released.
    cells: Vec<Iq>,
}

impl Grid {
    /// A silent grid.
    pub fn new(symbols: usize, tones: usize) -> Self {
        Self { symbols, tones, cells: vec![Iq::ZERO; symbols * tones] }
    }

    /// Its symbols.
    pub fn symbols(&self) -> usize {
        self.symbols
    }

    /// One symbol's tones.
    #[inline]
    pub fn symbol(&self, symbol: usize) -> &[Iq] {
        let released = || {
            assert!(symbol < self.symbols);
            &SILENCE[..self.tones]
        };
        self.cells.get(symbol * self.tones..(symbol + 1) * self.tones).unwrap_or_else(released)
    }

    /// One symbol's tones.
    pub fn symbol_mut(&mut self, symbol: usize) -> &mut [Iq] {
        &mut self.cells[symbol * self.tones..][..self.tones]
    }

    /// Every tone, one symbol after another.
    pub fn cells(&self) -> &[Iq] {
        &self.cells
    }

    /// Every tone, one symbol after another.
    pub fn cells_mut(&mut self) -> &mut [Iq] {
        &mut self.cells
    }

    /// Gives up its storage. Its symbols read as silence, and cannot be written, until it is [claimed](Self::claim).
    pub(crate) fn release(&mut self) {
        let cells = std::mem::take(&mut self.cells);
        SPARE.with_borrow_mut(|spare| {
            spare.extend((!cells.is_empty() && spare.len() < MOST_SPARE).then_some(cells))
        });
    }

    /// Has storage again, with anything in it: the caller must write every symbol.
    pub(crate) fn claim(&mut self) {
        if self.cells.is_empty() {
            self.cells = SPARE.with_borrow_mut(Vec::pop).unwrap_or_default();
            self.cells.resize(self.symbols * self.tones, Iq::ZERO);
        }
    }

    /// Silences it.
    pub fn clear(&mut self) {
        self.cells.fill(Iq::ZERO);
    }
}

/// The OFDM modulator and demodulator of one numerology.
#[derive(Clone)]
pub struct Ofdm {
    numerology: Numerology,
    forward: Fft,
    inverse: Fft,
    work: Vec<Iq>,
}

impl Ofdm {
    /// Plans the transforms.
    pub fn new(numerology: Numerology) -> Self {
        let size = numerology.bandwidth.fft_size();
        Self {
            numerology,
            forward: Fft::forward(size),
            inverse: Fft::inverse(size),
            work: vec![Iq::ZERO; size],
        }
    }

    /// Writes one symbol, prefix first, over the first `symbol_len` samples of `out`.
    pub fn modulate(&mut self, tones: &[Iq], out: &mut [Iq]) {
        let (size, half) = (self.work.len(), tones.len() / 2);
        let (prefix, body) = out[..self.numerology.symbol_len()].split_at_mut(self.numerology.cp_len());
        body[0] = Iq::ZERO;
        body[1..=half].copy_from_slice(&tones[half..]);
        body[half + 1..size - half].fill(Iq::ZERO);
        body[size - half..].copy_from_slice(&tones[..half]);
        self.inverse.run(body);
        prefix.copy_from_slice(&body[size - prefix.len()..]);
    }

    /// Appends the samples of `symbols` of `grid` to `out`.
    pub fn modulate_grid(&mut self, grid: &Grid, symbols: std::ops::Range<usize>, out: &mut Vec<Iq>) {
        let (first, len) = (out.len(), self.numerology.symbol_len());
        out.resize(first + symbols.len() * len, Iq::ZERO);
        for (symbol, samples) in symbols.zip(out[first..].chunks_exact_mut(len)) {
            self.modulate(grid.symbol(symbol), samples);
        }
    }

    /// Recovers the tones of the symbol whose prefix begins at `start`. What `heard` lacks counts as silence.
    ///
    /// The transform begins `early` samples before the prefix ends, which leaves room for a path that arrives
    /// that much too soon. The phase slope that this would cause is taken out.
    pub fn demodulate(
        &mut self,
        heard: &[IqBlock],
        antenna: usize,
        start: Sample,
        early: usize,
        tones: &mut [Iq],
    ) {
        let (size, half) = (self.work.len(), tones.len() / 2);
        let from = start + self.numerology.cp_len() as Sample;
        let (first, last) = (from - early as Sample, from + (size - early) as Sample);
        if !heard.iter().any(|block| block.start <= first && last <= block.end()) {
            self.work.fill(Iq::ZERO);
        }
        for block in heard {
            block.read(antenna, from, &mut self.work[..size - early]);
            block.read(antenna, first, &mut self.work[size - early..]);
        }
        self.forward.run(&mut self.work);
        let (below, above) = tones.split_at_mut(half);
        scale(&self.work[size - half..], 1.0 / size as f32, below);
        scale(&self.work[1..], 1.0 / size as f32, above);
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn scale(bins: &[Iq], by: f32, tones: &mut [Iq]) {
    let (bins, tones): (&[f32], &mut [f32]) = (bytemuck::cast_slice(bins), bytemuck::cast_slice_mut(tones));
    tones.iter_mut().zip(bins).for_each(|(tone, bin)| *tone = bin * by);
}

#[cfg(test)]
mod tests {
    use std::f32::consts::TAU;

    use super::*;
    use crate::numerology::Bandwidth;

    #[test]
    fn a_released_grid_is_silent_and_its_storage_serves_one_of_another_size() {
        let (mut wide, mut narrow) = (Grid::new(2, Bandwidth::Mhz40.tones()), Grid::new(3, 18));
        wide.cells_mut().fill(Iq::ONE);
        let storage = wide.cells().as_ptr();
        narrow.release();
        wide.release();
        assert_eq!(wide.symbol(1), SILENCE);
        narrow.claim();
        assert_eq!((narrow.cells().as_ptr(), narrow.cells().len()), (storage, 54));
    }

    #[test]
    fn a_tone_is_a_sinusoid_of_its_own_power_and_comes_back() {
        let numerology = Numerology::default();
        let mut ofdm = Ofdm::new(numerology);
        let mut grid = Grid::new(1, numerology.bandwidth.tones());
        grid.symbol_mut(0)[500] = Iq::new(0.0, 2.0);
        let mut samples = Vec::new();
        ofdm.modulate_grid(&grid, 0..1, &mut samples);
        let step = Iq::cis(
            TAU / numerology.bandwidth.fft_size() as f32 * numerology.bandwidth.subcarrier(500) as f32,
        );
        assert!(samples.windows(2).all(|pair| (pair[1] - pair[0] * step).norm() < 1e-4));
        assert!(samples.iter().all(|sample| (sample.norm_sqr() - 4.0).abs() < 1e-3));

        let mut tones = vec![Iq::ONE; numerology.bandwidth.tones()];
        ofdm.demodulate(&[IqBlock::pack(70, 1, &samples)], 0, 70, 20, &mut tones);
        assert!(tones.iter().zip(grid.symbol(0)).all(|(got, sent)| (got - sent).norm() < 1e-3));
    }
}
