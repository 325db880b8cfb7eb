//! The way from a delay line into a block.

use std::mem::{MaybeUninit, take};

use crate::delay::word;
use crate::kernel::vectorised;
use crate::mixer::times;
use crate::{IqBlock, Mixer, Sample, TILE, Tile};

/// Shifts and quantises tiles as they come, so that a long block never exists as floats.
///
/// The price is that the scale must be chosen first: see [`Self::peak`].
pub struct Packer {
    /// One for each antenna, with how many samples it has written.
    rows: Vec<(Mixer, usize)>,
    len: usize,
    scale: f32,
    /// The bits of the greatest magnitude at each place in a tile, in integer steps.
    peaks: [i32; TILE],
    /// Empty until it is finished: the samples lie in its spare capacity.
    words: Vec<[u8; 4]>,
}

impl Packer {
    /// A packer of `len` samples on each of the first `antennas`, which can hold I and Q values up to `full_scale`.
    /// If that is zero or not finite, the block is silent. Panics unless there are 1 to 8 antennas.
    pub fn new(mut mixer: Mixer, antennas: usize, len: usize, full_scale: f32) -> Self {
        assert!((1..=8).contains(&antennas));
        let scale = crate::convert::step(full_scale);
        mixer.phasor /= f64::from(scale);
        let words = Vec::with_capacity(antennas * len);
        Self { rows: vec![(mixer, 0); antennas], len, scale, peaks: [0; TILE], words }
    }

    /// Takes the next tiles of `antenna`, and leaves them silent. What lies beyond the block's length is left out.
    pub fn push(&mut self, antenna: usize, tiles: &mut [Tile]) {
        let (mixer, done) = &mut self.rows[antenna];
        let row = &mut self.words.spare_capacity_mut()[antenna * self.len..][..self.len];
        let end = self.len.min(*done + tiles.len() * TILE);
        let (whole, rest) = row[*done..end].as_chunks_mut();
        pack(mixer.kernel, mixer, tiles, &mut self.peaks, whole);
        if !rest.is_empty() {
            let mut last = [[MaybeUninit::uninit(); TILE]];
            pack(mixer.kernel, mixer, &mut tiles[whole.len()..], &mut self.peaks, &mut last);
            rest.copy_from_slice(&last[0][..rest.len()]);
        }
        *done = end;
    }

    /// The greatest magnitude of an I or Q value in the tiles so far. Values beyond the full scale wrap, so the
    /// caller must then start again with a greater one. It is not finite if a value is not, or the block is silent.
    pub fn peak(&self) -> f32 {
        f32::from_bits(self.peaks.into_iter().fold(0, i32::max) as u32) * self.scale
    }

    /// The block. It is silent if a value was not finite. Panics unless every antenna has all its samples.
    #[allow(unsafe_code)]
    pub fn finish(mut self, start: Sample) -> IqBlock {
        assert!(self.rows.iter().all(|(_, done)| *done == self.len));
        // SAFETY: `push` has written the first `done` words of each row, and the rows fill this much capacity.
        unsafe { self.words.set_len(self.rows.len() * self.len) };
        if !self.peak().is_finite() {
            self.scale = 0.0;
            self.words.fill([0; 4]);
        }
        IqBlock::new(start, u8::MAX >> (8 - self.rows.len()), self.scale, self.words.into_flattened())
    }
}

vectorised! {
    /// Writes all of `out`. Panics if there are too few tiles.
    fn pack(mixer: &mut Mixer, tiles: &mut [Tile], peaks: &mut [i32; TILE], out: &mut [[MaybeUninit<[u8; 4]>; TILE]]) {
        for (tile, out) in tiles[..out.len()].iter_mut().zip(out) {
            let phasor = mixer.advance();
            for (n, out) in out.iter_mut().enumerate() {
                let turn = times::<FUSED>(phasor, (mixer.within.re[n], mixer.within.im[n]));
                let (re, im) = times::<FUSED>((take(&mut tile.re[n]), take(&mut tile.im[n])), turn);
                peaks[n] = peaks[n].max(re.abs().to_bits() as i32).max(im.abs().to_bits() as i32);
                out.write(word(re, im).to_le_bytes());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Iq, Kernel};

    const LEN: usize = 5 * TILE + 9;

    fn packer(kernel: Kernel, level: f32, full_scale: f32) -> Packer {
        let tiles = [Tile { re: [0.0; TILE], im: [level; TILE] }; 4];
        let mut packer = Packer::new(Mixer::new(kernel, 0.3, -0.0123), 2, LEN, full_scale);
        for (antenna, count) in [(0, 4), (1, 2), (1, 4), (0, 2)] {
            let mut taken = tiles;
            packer.push(antenna, &mut taken[..count]);
            assert!(taken[..count].iter().all(|tile| tile.im == [0.0; TILE]));
        }
        packer
    }

    #[test]
    fn every_kernel_shifts_and_packs_without_a_seam() {
        for kernel in Kernel::available() {
            let (block, mut out) = (packer(kernel, 3.0, 4.0).finish(0), [Iq::ONE; LEN]);
            for antenna in 0..2 {
                block.read(antenna, 0, &mut out);
                let sent =
                    |n: usize| Iq::new(0.0, 3.0) * Iq::cis(std::f32::consts::TAU * (0.3 - 0.0123 * n as f32));
                assert!(out.iter().enumerate().all(|(n, got)| (got - sent(n)).norm() < block.scale()));
            }
        }
    }

    #[test]
    fn overflow_shows_in_the_peak_and_nonsense_becomes_silence() {
        for kernel in Kernel::available() {
            assert!((packer(kernel, 3.0, 0.01).peak() - 3.0).abs() < 1e-3);
            for (level, full_scale) in [(f32::NAN, 1.0), (0.0, 0.0), (1.0, f32::INFINITY)] {
                let block = packer(kernel, level, full_scale).finish(0);
                assert!(block.scale() == 0.0 && block.data().iter().all(|byte| *byte == 0));
            }
        }
    }
}
