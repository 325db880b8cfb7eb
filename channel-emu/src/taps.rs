//! Taps that are summed in one pass of the delay line.

use std::ops::Range;

use dot16_dsp::{Iq, Kernel, MOST_TAPS, Tile, Word, add_delayed};

/// Tiles that are worked on at a time, so that the sums and one input stay in the first-level cache.
pub(crate) const CHUNK: usize = 16;
/// The delay line works on this many receive antennas at once.
pub(crate) const PAIR: usize = 2;

/// Taps of one path or of several, which cover the same tiles.
pub(crate) struct Taps<'a> {
    kernel: Kernel,
    antennas: usize,
    samples: Vec<&'a [Word]>,
    /// For each pair of receive antennas: by tap, and antenna of the pair.
    gains: Vec<Vec<Iq>>,
}

impl<'a> Taps<'a> {
    /// None yet, into that many antennas.
    pub fn new(kernel: Kernel, antennas: usize) -> Self {
        Self { kernel, antennas, samples: Vec::new(), gains: vec![Vec::new(); antennas.div_ceil(PAIR)] }
    }

    /// Takes more taps. `gains` are by pair of receive antennas, tap and antenna of the pair.
    pub fn extend(&mut self, samples: impl ExactSizeIterator<Item = &'a [Word]>, gains: &[Iq]) {
        debug_assert_eq!(gains.len(), samples.len() * self.antennas);
        for (all, more) in self.gains.iter_mut().zip(gains.chunks(PAIR * samples.len())) {
            all.extend_from_slice(more);
        }
        self.samples.extend(samples);
    }

    /// Adds them all to those tiles of each antenna's sums, and forgets them.
    pub fn add_to(&mut self, sums: &mut [[Tile; CHUNK]], tiles: Range<usize>) {
        for (pair, gains) in sums.chunks_mut(PAIR).zip(&mut self.gains) {
            for (taps, gains) in self.samples.chunks(MOST_TAPS).zip(gains.chunks(pair.len() * MOST_TAPS)) {
                if let [a, b] = pair {
                    let outputs = [&mut a[tiles.clone()], &mut b[tiles.clone()]];
                    add_delayed(self.kernel, taps, gains.as_chunks().0, outputs);
                } else {
                    add_delayed(self.kernel, taps, gains.as_chunks().0, [&mut pair[0][tiles.clone()]]);
                }
            }
            gains.clear();
        }
        self.samples.clear();
    }
}
