//! Data bursts on AMC subchannels: the mobile's mapping and the base station's receiver.

use std::f32::consts::{FRAC_1_SQRT_2, TAU};
use std::ops::Range;

use dot16_dsp::Iq;
use multiversion::multiversion;

use super::Layout;
use super::smoothing::{Basis, COMB, MAX_BLOCK, MAX_DEGREES, Model, Spectrum, degrees};
use super::statistics::{Covariance, SILENCE, dot, energy, ratio_sigmas};
use crate::numerology::{BIN_TONES, Bandwidth, MAX_ANTENNAS, PRU_TONES, UL_SYMBOLS};
use crate::ofdm::Grid;

/// Data tones in an uplink LRU. With its pilots it fills 18 tones of each of 6 symbols.
pub const LRU_DATA_TONES: usize = 96;

/// Symbols between the two pilots on one tone.
const SLOT_SYMBOLS: usize = 3;
const BLOCK_TONES: usize = MAX_BLOCK * PRU_TONES;
/// An unused grant passes for a burst about once in 50 tries.
const PRESENT_SIGMAS: f32 = 2.1;
/// The variance, in square radians, that ranging leaves in the phase across 9 tones or 3 symbols.
const PHASE_PRIOR: f32 = 0.1;
/// The best SINR that an antenna is credited with, which keeps soft bits finite.
const MAX_SINR: f32 = 1e5;

/// The tone of each bin that is a pilot.
const fn pilot_offset(symbol: usize) -> usize {
    1 + 3 * (symbol % SLOT_SYMBOLS)
}

/// Where the 8 data tones of a burst's `bin` in `symbol` lie among its symbols.
const fn data_index(bin: usize, symbol: usize) -> usize {
    bin / 2 * LRU_DATA_TONES + symbol * 16 + bin % 2 * 8
}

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
        let subchannels = self.data_subchannels(subframe).get(lrus).unwrap_or_default();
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
                let turns = &self.scrambling(symbol)[first..];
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
                    let [early, late] = self.pilots(grid, usize::from(subchannel) * PRU_TONES, at);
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
    fn pilots(&self, grid: &Grid, first: usize, at: usize) -> [Iq; 2] {
        let (symbol, tone) = (at % SLOT_SYMBOLS, first + 1 + 3 * at);
        [symbol, symbol + SLOT_SYMBOLS]
            .map(|symbol| grid.symbol(symbol)[tone] * self.scrambling(symbol)[tone].conj())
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

/// Adjacent subchannels whose channel is estimated together.
#[derive(Clone)]
struct Block {
    /// Its first LRU, within the burst.
    lru: usize,
    tone: usize,
    subchannels: usize,
    /// For each antenna, the coefficients of the channel's mean and of its change.
    coefficients: [[[Iq; MAX_DEGREES]; 2]; MAX_ANTENNAS],
}

impl Block {
    /// Where its pilots are kept: for each antenna, the first slot's comb and then the second's.
    fn pilots(&self, antennas: usize) -> Range<usize> {
        2 * COMB * antennas * self.lru..2 * COMB * antennas * (self.lru + self.subchannels)
    }

    /// The pilots of one antenna that the polynomials leave to noise.
    fn spare(&self) -> f32 {
        (2 * COMB * self.subchannels - degrees(self.subchannels).iter().sum::<usize>()) as f32
    }
}

/// The rotations that undo a burst's delay and frequency error within a block.
struct Alignment {
    tones: [Iq; BLOCK_TONES],
    symbols: [Iq; UL_SYMBOLS],
}

/// Estimates a burst's channel, rejects interference and combines the antennas. It only holds buffers.
#[derive(Clone, Default)]
pub struct BurstReceiver {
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
        let subchannels = layout.data_subchannels(subframe).get(lrus).unwrap_or_default();
        symbols.clear();
        symbols.resize(subchannels.len() * LRU_DATA_TONES, Iq::ZERO);
        snr.clear();
        snr.resize(symbols.len(), 0.0);
        self.gather(layout, grids, subchannels);
        let total = energy(&self.pilots);
        if !total.is_normal() {
            return Measurement::default();
        }

        let (per_tone, per_symbol) = self.phase_slopes(grids.len(), total);
        let mut alignment = Alignment { tones: [Iq::ONE; BLOCK_TONES], symbols: [Iq::ONE; UL_SYMBOLS] };
        for (turns, slope) in [(&mut alignment.tones[..], per_tone), (&mut alignment.symbols[..], per_symbol)]
        {
            let step = Iq::cis(-slope);
            (1..turns.len()).for_each(|at| turns[at] = turns[at - 1] * step);
        }
        let spectrum = expand(&mut self.blocks, &mut self.pilots, grids.len(), &alignment);
        let (count, spare) = (self.pilots.len() as f32, self.blocks.iter().map(Block::spare).sum::<f32>());
        let noise = (energy(&self.pilots) / (spare * grids.len() as f32)).max(total / count / MAX_SINR);
        let model = spectrum.fit(total / count - noise, noise);
        for block in &self.blocks {
            let residue = &self.pilots[block.pilots(grids.len())];
            let (symbols, snr) =
                (&mut symbols[block.lru * LRU_DATA_TONES..], &mut snr[block.lru * LRU_DATA_TONES..]);
            let burst = Burst { layout, grids, alignment: &alignment, model: &model, noise };
            equalise(&burst, block, residue, &mut self.heard, symbols, snr);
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
    fn gather(&mut self, layout: &Layout, grids: &[Grid], subchannels: &[u8]) {
        self.blocks.clear();
        self.pilots.clear();
        let above_dc = layout.numerology().bandwidth.prus() / 2;
        let mut lru = 0;
        for run in subchannels.chunk_by(|&a, &b| b == a + 1 && usize::from(b) != above_dc) {
            let count = run.len().div_ceil(MAX_BLOCK);
            for index in 0..count {
                let (tone, size) = (usize::from(subchannels[lru]) * PRU_TONES, (run.len() + index) / count);
                let coefficients = [[[Iq::ZERO; MAX_DEGREES]; 2]; MAX_ANTENNAS];
                self.blocks.push(Block { lru, tone, subchannels: size, coefficients });
                for grid in grids {
                    let first = self.pilots.len();
                    self.pilots.resize(first + 2 * COMB * size, Iq::ZERO);
                    let (early, late) = self.pilots[first..].split_at_mut(COMB * size);
                    for (at, (early, late)) in early.iter_mut().zip(late).enumerate() {
                        [*early, *late] = layout.pilots(grid, tone, at);
                    }
                }
                lru += size;
            }
        }
    }

    /// The phase gained from tone to tone and from symbol to symbol, each shrunk by its own uncertainty.
    fn phase_slopes(&self, antennas: usize, total: f32) -> (f32, f32) {
        let (mut across, mut across_pairs, mut along) = (Iq::ZERO, 0, Iq::ZERO);
        for block in &self.blocks {
            let len = COMB * block.subchannels;
            for row in self.pilots[block.pilots(antennas)].chunks_exact(2 * len) {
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

/// Expands every block's pilots in polynomials, and leaves in `pilots` what those do not explain.
#[multiversion(targets("x86_64+avx2+fma"))]
fn expand(blocks: &mut [Block], pilots: &mut [Iq], antennas: usize, alignment: &Alignment) -> Spectrum {
    let mut spectrum = Spectrum::default();
    for block in blocks {
        let (basis, len) = (Basis::of(block.subchannels), COMB * block.subchannels);
        let [mean_degrees, change_degrees] = degrees(block.subchannels);
        let rows = pilots[block.pilots(antennas)].chunks_exact_mut(2 * len);
        for (row, coefficients) in rows.zip(&mut block.coefficients) {
            let (sums, differences) = row.split_at_mut(len);
            for (at, (sum, difference)) in sums.iter_mut().zip(differences.iter_mut()).enumerate() {
                let turn = alignment.tones[1 + 3 * at] * alignment.symbols[at % SLOT_SYMBOLS] * FRAC_1_SQRT_2;
                let (early, late) = (*sum * turn, *difference * turn * alignment.symbols[SLOT_SYMBOLS]);
                (*sum, *difference) = (late + early, late - early);
            }
            let mut change = [Iq::ZERO; MAX_BLOCK * COMB];
            change[..len].copy_from_slice(differences);
            basis.extract(differences, &mut coefficients[1][..change_degrees]);
            // The comb is staggered in time: move each sum to the middle of the subframe.
            for (at, sum) in sums.iter_mut().enumerate() {
                *sum -= (change[at] - differences[at]) * (((at % SLOT_SYMBOLS) as f32 - 1.0) * 2.0 / 3.0);
            }
            basis.extract(sums, &mut coefficients[0][..mean_degrees]);
            spectrum.add(block.subchannels, coefficients);
        }
    }
    spectrum
}

/// What a burst's blocks have in common.
struct Burst<'a> {
    layout: &'a Layout,
    grids: &'a [Grid],
    alignment: &'a Alignment,
    model: &'a Model,
    noise: f32,
}

/// Whitens a block against the interference in its pilots' `residue`, then combines the antennas.
#[multiversion(targets("x86_64+avx2+fma"))]
fn equalise(
    burst: &Burst,
    block: &Block,
    residue: &[Iq],
    heard: &mut Vec<Iq>,
    symbols: &mut [Iq],
    snr: &mut [f32],
) {
    let (antennas, len) = (burst.grids.len(), block.subchannels * PRU_TONES);
    let covariance = Covariance::measure(residue, residue.len() / antennas, block.spare());
    let noise = 0.75 * covariance.power() + 0.25 * burst.noise;
    let share = covariance.chance(block.spare());
    let whitener = covariance.whitener(share, noise);
    let gains = [0, 1].map(|part| burst.model.gains(block.subchannels, part, noise));
    let error = (gains[0].iter().sum::<f32>() + 1.3 * gains[1].iter().sum::<f32>())
        / (2 * COMB * block.subchannels) as f32;

    // Each antenna's row: six symbols, then the channel's mean, then its change.
    let row_len = (UL_SYMBOLS + 2) * len;
    heard.resize(antennas * row_len, Iq::ZERO);
    for ((row, grid), coefficients) in
        heard.chunks_exact_mut(row_len).zip(burst.grids).zip(&block.coefficients)
    {
        for (index, tones) in row.chunks_exact_mut(len).enumerate() {
            match index.checked_sub(UL_SYMBOLS) {
                None => tones.copy_from_slice(&grid.symbol(index)[block.tone..][..len]),
                Some(part) => Basis::of(block.subchannels).evaluate(&coefficients[part], &gains[part], tones),
            }
        }
    }
    whitener.apply(heard, row_len);

    for symbol in 0..UL_SYMBOLS {
        let (mut sums, mut powers) = ([Iq::ZERO; BLOCK_TONES], [0.0f32; BLOCK_TONES]);
        let (sums, powers) = (&mut sums[..len], &mut powers[..len]);
        let time = (symbol as f32 - 2.5) * 2.0 / 3.0;
        for row in heard.chunks_exact(row_len) {
            let tones = &row[symbol * len..][..len];
            let (mean, change) = (&row[UL_SYMBOLS * len..][..len], &row[(UL_SYMBOLS + 1) * len..][..len]);
            for k in 0..len {
                let channel = (mean[k] + change[k] * time) * FRAC_1_SQRT_2;
                sums[k] += tones[k] * channel.conj();
                powers[k] += channel.norm_sqr();
            }
        }
        let (turns, scrambling) =
            (&burst.alignment.tones[..len], &burst.layout.scrambling(symbol)[block.tone..][..len]);
        for k in 0..len {
            sums[k] *= turns[k]
                * scrambling[k].conj()
                * burst.alignment.symbols[symbol]
                * (1.0 / (powers[k] + 1e-12));
            powers[k] *= 1.0 / (1.0 + error);
        }
        drop_pilots(sums, symbol, symbols);
        drop_pilots(powers, symbol, snr);
    }
}

/// Copies the data tones of one symbol of a block to their places in the burst.
#[inline(always)]
fn drop_pilots<T: Copy>(tones: &[T], symbol: usize, out: &mut [T]) {
    let pilot = pilot_offset(symbol);
    for (index, bin) in tones.as_chunks::<BIN_TONES>().0.iter().enumerate() {
        let data: [T; BIN_TONES - 1] = std::array::from_fn(|k| if k < pilot { bin[k] } else { bin[k + 1] });
        out[data_index(index, symbol)..][..data.len()].copy_from_slice(&data);
    }
}
