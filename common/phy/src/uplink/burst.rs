//! Data bursts on AMC subchannels: the mobile's mapping and the base station's receiver.

use std::f32::consts::TAU;
use std::ops::Range;

use dot16_dsp::Iq;

use super::Layout;
use super::block::{
    Alignment, Block, Burst, LRU_DATA_TONES, SLOT_SYMBOLS, align, data_index, expand, pilot_offset,
};
use super::smoothing::{COMB, MAX_BLOCK, MAX_DEGREES};
use super::statistics::{SILENCE, dot, energy, ratio_sigmas};
use crate::numerology::{BIN_TONES, Bandwidth, MAX_ANTENNAS, PRU_TONES, UL_SYMBOLS};
use crate::ofdm::Grid;

/// An unused grant passes for a burst about once in 50 tries.
const PRESENT_SIGMAS: f32 = 2.1;
/// The variance, in square radians, that ranging leaves in the phase across 9 tones or 3 symbols.
const PHASE_PRIOR: f32 = 0.1;
/// The best SINR that an antenna is credited with, which keeps soft bits finite.
const MAX_SINR: f32 = 1e5;

impl Layout {
    /// Sends `symbols` of unit power, 96 for each LRU, and their pilots.
    ///
    /// LRUs that the subframe lacks send nothing, so a false grant is harmless.
    pub fn write_burst(
        &self,
        grid: &mut Grid,
        subframe: usize,
        lrus: Range<usize>,
        symbols: &[Iq],
        amplitude: f32,
    ) {
        let subchannels = self.lru_subchannels(subframe).get(lrus).unwrap_or_default();
        for (&subchannel, data) in subchannels.iter().zip(symbols.chunks_exact(LRU_DATA_TONES)) {
            let first = usize::from(subchannel) * PRU_TONES;
            for symbol in 0..UL_SYMBOLS {
                let (tones, pilot) =
                    (&mut grid.symbol_mut(symbol)[first..][..PRU_TONES], pilot_offset(symbol));
                for (index, bin) in tones.chunks_exact_mut(BIN_TONES).enumerate() {
                    let data = &data[data_index(index, symbol)..][..BIN_TONES - 1];
                    bin[..pilot].copy_from_slice(&data[..pilot]);
                    bin[pilot] = Iq::ONE;
                    bin[pilot + 1..].copy_from_slice(&data[pilot..]);
                }
                let turns = &self.scrambling(subframe + symbol)[first..];
                tones.iter_mut().zip(turns).for_each(|(tone, turn)| *tone *= turn * amplitude);
            }
        }
    }

    /// The noise and interference on a typical subchannel, in mW a tone and antenna, however full the subframe.
    pub fn noise_floor(&self, grids: &[Grid], subframe: usize) -> f32 {
        let mut powers = [0.0; Bandwidth::Mhz40.prus()];
        let subchannels = self.data_subchannels(subframe);
        for (power, &subchannel) in powers.iter_mut().zip(subchannels) {
            for grid in grids {
                // A difference in time and then in frequency leaves next to nothing of a channel.
                let change: [Iq; COMB] = std::array::from_fn(|at| {
                    let [early, late] = self.pilots(grid, subframe, usize::from(subchannel) * PRU_TONES, at);
                    late - early
                });
                *power +=
                    change.chunks_exact(2).map(|pair| (pair[1] - pair[0]).norm_sqr() / 4.0).sum::<f32>();
            }
        }
        let middle = subchannels.len() / 2;
        let median = *powers[..subchannels.len().max(1)].select_nth_unstable_by(middle, f32::total_cmp).1;
        // The median of a sum of unit exponentials is a third short of their number.
        (median / ((COMB / 2 * grids.len()) as f32 - 1.0 / 3.0)).max(SILENCE)
    }

    /// The channel as the two pilots show it on the comb's tone `at`, counted from tone `first`.
    #[inline(always)]
    fn pilots(&self, grid: &Grid, subframe: usize, first: usize, at: usize) -> [Iq; 2] {
        let (symbol, tone) = (at % SLOT_SYMBOLS, first + 1 + 3 * at);
        [symbol, symbol + SLOT_SYMBOLS]
            .map(|symbol| grid.symbol(symbol)[tone] * self.scrambling(subframe + symbol)[tone].conj())
    }
}

/// What a burst's pilots show.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub struct Measurement {
    /// Whether the grant was used.
    pub present: bool,
    /// The power received, in mW a tone and antenna.
    pub signal: f32,
    /// The noise and interference, in mW a tone and antenna.
    pub noise: f32,
    /// The mean linear SINR after combining, estimation error included.
    pub sinr: f32,
    /// How late the burst's mean path came, in samples, within ±5 µs. It tends to 0 as the SINR falls.
    pub delay: f32,
    /// How far above the cell's carrier the burst came, within ±1.6 kHz. It tends to 0 as the SINR falls.
    pub frequency_hz: f32,
}

/// Estimates a burst's channel, rejects interference and combines the antennas. It only holds buffers.
#[derive(Clone, Default)]
pub struct BurstReceiver {
    /// In rising frequency, each in every subframe in turn.
    blocks: Vec<Block>,
    pilots: Vec<Iq>,
    heard: Vec<Iq>,
}

impl BurstReceiver {
    /// A receiver for any layout.
    pub fn new() -> Self {
        Self::default()
    }

    /// Replaces `symbols` with a burst's unbiased, equalised symbols, and `snr` with each one's linear SINR.
    ///
    /// `grids` has one grid for each of 1 to 8 antennas. LRUs that the subframe lacks give no symbols, and
    /// pilots that are not finite give symbols with an SINR of 0.
    pub fn read(
        &mut self,
        layout: &Layout,
        grids: &[Grid],
        subframe: usize,
        lrus: Range<usize>,
        symbols: &mut Vec<Iq>,
        snr: &mut Vec<f32>,
    ) -> Measurement {
        self.read_long(layout, &[grids], subframe, lrus, symbols, snr)
    }

    /// The same for a burst in several subframes from `first` on, with their grids in `uplink`.
    ///
    /// They share their pilots as far as the channel holds still, and their interference is measured LRU by LRU.
    pub fn read_long(
        &mut self,
        layout: &Layout,
        uplink: &[impl AsRef<[Grid]>],
        first: usize,
        lrus: Range<usize>,
        symbols: &mut Vec<Iq>,
        snr: &mut Vec<f32>,
    ) -> Measurement {
        let subchannels = layout.lru_subchannels(first).get(lrus).unwrap_or_default();
        let uplink: Vec<&[Grid]> = uplink.iter().map(AsRef::as_ref).collect();
        let antennas = uplink.first().map_or(0, |grids| grids.len());
        symbols.clear();
        symbols.resize(uplink.len() * subchannels.len() * LRU_DATA_TONES, Iq::ZERO);
        snr.clear();
        snr.resize(symbols.len(), 0.0);
        self.gather(layout, &uplink, first, subchannels);
        let total = energy(&self.pilots);
        if !total.is_normal() {
            return Measurement::default();
        }

        let (per_tone, per_symbol) = self.phase_slopes(total);
        let alignment = Alignment::new(per_tone, per_symbol);
        let spectrum = expand(&mut self.blocks, &mut self.pilots, &alignment);
        let (count, spare) = (self.pilots.len() as f32, self.blocks.iter().map(Block::spare).sum::<f32>());
        let noise = (energy(&self.pilots) / (spare * antennas as f32)).max(total / count / MAX_SINR);
        let model = spectrum.fit(total / count - noise, noise);
        let (turn, shares) = align(&self.blocks, uplink.len(), &model, noise);
        let burst =
            Burst { layout, uplink: &uplink, alignment: &alignment, model: &model, noise, turn, shares };
        for blocks in self.blocks.chunks_exact_mut(uplink.len()) {
            burst.equalise(blocks, &self.pilots, &mut self.heard, symbols, snr);
        }

        let (smooth, terms) = spectrum.smoothest();
        let ratio = smooth / terms / ((total - smooth).max(total / MAX_SINR) / (count - terms));
        let numerology = layout.numerology();
        Measurement {
            present: ratio_sigmas(ratio, terms, count - terms) > PRESENT_SIGMAS,
            signal: model.signal,
            noise,
            sinr: snr.iter().step_by(5).sum::<f32>() / snr.len().div_ceil(5) as f32,
            delay: -per_tone / TAU * numerology.bandwidth.fft_size() as f32,
            frequency_hz: per_symbol / TAU * numerology.symbol_rate(),
        }
    }

    /// Splits the burst into near-equal blocks that span neither a gap nor DC, and collects their pilots.
    fn gather(&mut self, layout: &Layout, uplink: &[&[Grid]], first: usize, subchannels: &[u8]) {
        self.blocks.clear();
        self.pilots.clear();
        let above_dc = layout.numerology().bandwidth.prus() / 2;
        let mut lru = 0;
        for run in subchannels.chunk_by(|&a, &b| b == a + 1 && usize::from(b) != above_dc) {
            let count = run.len().div_ceil(MAX_BLOCK);
            for index in 0..count {
                let (tone, size) = (usize::from(subchannels[lru]) * PRU_TONES, (run.len() + index) / count);
                for (part, grids) in uplink.iter().enumerate() {
                    let start = self.pilots.len();
                    self.pilots.resize(start + 2 * COMB * size * grids.len(), Iq::ZERO);
                    for (row, grid) in self.pilots[start..].chunks_exact_mut(2 * COMB * size).zip(*grids) {
                        let (early, late) = row.split_at_mut(COMB * size);
                        for (at, (early, late)) in early.iter_mut().zip(late).enumerate() {
                            [*early, *late] = layout.pilots(grid, first + part, tone, at);
                        }
                    }
                    self.blocks.push(Block {
                        lru: part * subchannels.len() + lru,
                        subframe: first + part,
                        tone,
                        subchannels: size,
                        pilots: start..self.pilots.len(),
                        coefficients: [[[Iq::ZERO; MAX_DEGREES]; 2]; MAX_ANTENNAS],
                    });
                }
                lru += size;
            }
        }
    }

    /// The phase gained from tone to tone and from symbol to symbol, each shrunk by its own uncertainty.
    fn phase_slopes(&self, total: f32) -> (f32, f32) {
        let (mut across, mut across_pairs, mut along) = (Iq::ZERO, 0, Iq::ZERO);
        for block in &self.blocks {
            let len = COMB * block.subchannels;
            for row in self.pilots[block.pilots.clone()].chunks_exact(2 * len) {
                let (early, late) = row.split_at(len);
                across += dot(&early[SLOT_SYMBOLS..], early) + dot(&late[SLOT_SYMBOLS..], late);
                across_pairs += 2 * (len - SLOT_SYMBOLS);
                along += dot(late, early);
            }
        }
        let power = total / self.pilots.len() as f32;
        let phase = |sum: Iq, pairs: usize| {
            let coherence = (sum / (power * pairs as f32)).norm_sqr().clamp(1e-6, 1.0);
            sum.arg() * PHASE_PRIOR / (PHASE_PRIOR + (1.0 - coherence) / (coherence * pairs as f32))
        };
        (
            phase(across, across_pairs) / BIN_TONES as f32,
            phase(along, self.pilots.len() / 2) / SLOT_SYMBOLS as f32,
        )
    }
}
