//! A burst's blocks of adjacent subchannels: their channel, their interference and their equalisation.

use std::f32::consts::FRAC_1_SQRT_2;
use std::ops::Range;

use dot16_dsp::Iq;
use multiversion::multiversion;

use super::Layout;
use super::smoothing::{Basis, COMB, MAX_BLOCK, MAX_DEGREES, Model, Spectrum, degrees};
use super::statistics::{Covariance, Whitener, dot, energy};
use crate::numerology::{BIN_TONES, MAX_ANTENNAS, PRU_TONES, UL_SYMBOLS};
use crate::ofdm::Grid;

/// Data tones in an uplink LRU. With its pilots it fills 18 tones of each of 6 symbols.
pub const LRU_DATA_TONES: usize = 96;

/// Symbols between the two pilots on one tone.
pub(super) const SLOT_SYMBOLS: usize = 3;
const BLOCK_TONES: usize = MAX_BLOCK * PRU_TONES;
/// What the LRUs on either side count for in the covariance of one of a long burst's, and the whole burst in any level.
const NEIGHBOUR_WEIGHT: f32 = 0.35;
const BURST_WEIGHT: f32 = 0.25;
/// What an error in the channel's change costs, against one in its mean.
const CHANGE_COST: f32 = 1.3;

/// The coefficients of a channel's mean and of its change.
type Coefficients = [[Iq; MAX_DEGREES]; 2];

/// The tone of each bin that is a pilot.
pub(super) const fn pilot_offset(symbol: usize) -> usize {
    1 + 3 * (symbol % SLOT_SYMBOLS)
}

/// Where the 8 data tones of a burst's `bin` in `symbol` lie among its symbols.
pub(super) const fn data_index(bin: usize, symbol: usize) -> usize {
    bin / 2 * LRU_DATA_TONES + symbol * 16 + bin % 2 * 8
}

/// Adjacent subchannels of one subframe, whose channel is estimated together.
#[derive(Clone)]
pub(super) struct Block {
    /// Its first LRU, counted through the burst's subframes.
    pub lru: usize,
    pub subframe: usize,
    pub tone: usize,
    pub subchannels: usize,
    /// Where its pilots are kept: for each antenna, the first slot's comb and then the second's.
    pub pilots: Range<usize>,
    /// For each antenna.
    pub coefficients: [Coefficients; MAX_ANTENNAS],
}

impl Block {
    /// The pilots of one antenna that the polynomials leave to noise.
    pub(super) fn spare(&self) -> f32 {
        (self.row_len() - degrees(self.subchannels).iter().sum::<usize>()) as f32
    }

    fn row_len(&self) -> usize {
        2 * COMB * self.subchannels
    }

    fn antennas(&self) -> usize {
        self.pilots.len() / self.row_len()
    }
}

/// The rotations that undo a burst's delay and frequency error within a block.
pub(super) struct Alignment {
    tones: [Iq; BLOCK_TONES],
    symbols: [Iq; UL_SYMBOLS],
}

impl Alignment {
    /// For a burst whose phase gains so much from tone to tone, and from symbol to symbol.
    pub(super) fn new(per_tone: f32, per_symbol: f32) -> Self {
        let mut alignment = Self { tones: [Iq::ONE; BLOCK_TONES], symbols: [Iq::ONE; UL_SYMBOLS] };
        for (turns, slope) in [(&mut alignment.tones[..], per_tone), (&mut alignment.symbols[..], per_symbol)]
        {
            let step = Iq::cis(-slope);
            (1..turns.len()).for_each(|at| turns[at] = turns[at - 1] * step);
        }
        alignment
    }
}

/// Expands every block's pilots in polynomials, and leaves in `pilots` what those do not explain.
#[multiversion(targets("x86_64+avx2+fma"))]
pub(super) fn expand(blocks: &mut [Block], pilots: &mut [Iq], alignment: &Alignment) -> Spectrum {
    let mut spectrum = Spectrum::default();
    for block in blocks {
        let (basis, len) = (Basis::of(block.subchannels), COMB * block.subchannels);
        let [mean_degrees, change_degrees] = degrees(block.subchannels);
        let rows = pilots[block.pilots.clone()].chunks_exact_mut(2 * len);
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

/// The phase that a burst's channel gains from each of its `subframes` to the next, and the shares of its power that
/// they then have in common and apart.
pub(super) fn align(blocks: &[Block], subframes: usize, model: &Model, noise: f32) -> (Iq, [f32; 2]) {
    if subframes == 1 {
        return (Iq::ONE, [1.0; 2]);
    }
    let mut gained = Iq::ZERO;
    for pair in blocks.chunks_exact(subframes).flat_map(|blocks| blocks.windows(2)) {
        let smooth = pair[0].subchannels / 2 + 1;
        let antennas = pair[0].coefficients.iter().zip(&pair[1].coefficients).take(pair[0].antennas());
        gained += antennas.map(|(early, late)| dot(&late[0][..smooth], &early[0])).sum::<Iq>();
    }
    let (turn, root) = (Iq::cis(gained.arg()), (subframes as f32).sqrt());
    let (mut common, mut rest) = (Spectrum::default(), Spectrum::default());
    for blocks in blocks.chunks_exact(subframes) {
        for antenna in 0..blocks[0].antennas() {
            let (mut mean, none) = (common_part(blocks, antenna, turn), [Iq::ZERO; MAX_DEGREES]);
            common.add(blocks[0].subchannels, &[mean.map(|value| value * root), none]);
            for block in blocks {
                let apart =
                    std::array::from_fn(|degree| block.coefficients[antenna][0][degree] - mean[degree]);
                rest.add(block.subchannels, &[apart, none]);
                mean = mean.map(|value| value * turn);
            }
        }
    }
    (turn, model.shares(&common, &rest, subframes, noise))
}

/// What a block's subframes have in common at one antenna, with the phase of the first.
fn common_part(blocks: &[Block], antenna: usize, turn: Iq) -> [Iq; MAX_DEGREES] {
    let (mut mean, mut weight) = ([Iq::ZERO; MAX_DEGREES], Iq::from(1.0 / blocks.len() as f32));
    for block in blocks {
        mean.iter_mut().zip(&block.coefficients[antenna][0]).for_each(|(sum, value)| *sum += value * weight);
        weight *= turn.conj();
    }
    mean
}

/// What a burst's blocks have in common.
pub(super) struct Burst<'a> {
    pub layout: &'a Layout,
    /// For each of its subframes, each antenna's grid.
    pub uplink: &'a [&'a [Grid]],
    pub alignment: &'a Alignment,
    pub model: &'a Model,
    pub noise: f32,
    /// What [`align`] gives.
    pub turn: Iq,
    pub shares: [f32; 2],
}

/// Subchannels of a block that are whitened alike.
struct Piece<'a> {
    block: &'a Block,
    grids: &'a [Grid],
    subchannels: Range<usize>,
    whitener: &'a Whitener,
    /// What multiplies the SINR that the whitened channel shows.
    reliability: f32,
}

impl Burst<'_> {
    /// Whitens one block of each subframe against the interference in what is left of the `pilots`, then combines the
    /// antennas. A long burst has enough pilots to do that for each LRU.
    pub(super) fn equalise(
        &self,
        blocks: &mut [Block],
        pilots: &[Iq],
        heard: &mut Vec<Iq>,
        symbols: &mut [Iq],
        snr: &mut [f32],
    ) {
        let (subchannels, terms) = (blocks[0].subchannels, blocks[0].spare() * blocks[0].antennas() as f32);
        let powers: Vec<_> =
            blocks.iter().map(|block| energy(&pilots[block.pilots.clone()]) / terms).collect();
        let power = powers.iter().sum::<f32>() / powers.len() as f32;
        let error = self.smooth(blocks, self.level(power));
        // An interferer may be in only some of the subframes.
        let departure = powers.iter().map(|own| (own / power - 1.0).powi(2)).sum::<f32>();
        let belief = (1.0 - 2.0 * (powers.len() - 1) as f32 / (terms * departure)).max(0.0);
        let scale_of = |own: f32| if belief > 0.0 { 1.0 + belief * (own / power - 1.0) } else { 1.0 };

        let mut combine_all = |subchannels: Range<usize>, covariance: Covariance, terms: f32| {
            let (share, level) = (covariance.chance(terms), self.level(covariance.power()));
            let whitener = &covariance.whitener(share, level);
            for ((block, grids), &own) in blocks.iter().zip(self.uplink).zip(&powers) {
                let reliability = 1.0 / (scale_of(own) + error);
                let piece = Piece { block, grids, subchannels: subchannels.clone(), whitener, reliability };
                let first = (block.lru + subchannels.start) * LRU_DATA_TONES;
                combine(self, &piece, heard, &mut symbols[first..], &mut snr[first..]);
            }
        };
        if let [block] = &*blocks {
            let covariance =
                Covariance::measure(&pilots[block.pilots.clone()], block.row_len(), block.spare());
            return combine_all(0..subchannels, covariance, block.spare());
        }
        let products = lru_products(blocks, pilots);
        let lru_terms = blocks.len() as f32 * blocks[0].spare() / subchannels as f32;
        for lru in 0..subchannels {
            let near = lru.saturating_sub(1)..(lru + 2).min(subchannels);
            let weights = near.map(|other| (other, if other == lru { 1.0 } else { NEIGHBOUR_WEIGHT }));
            let (sum, squares) =
                weights.clone().fold((0.0, 0.0), |(sum, squares), (_, w)| (sum + w, squares + w * w));
            let mut covariance = Covariance::empty(blocks[0].antennas());
            weights.for_each(|(other, weight)| covariance.add(&products[other], weight / (sum * lru_terms)));
            combine_all(lru..lru + 1, covariance, lru_terms * sum * sum / squares);
        }
    }

    /// The noise's level where a few pilots show `power`.
    fn level(&self, power: f32) -> f32 {
        (1.0 - BURST_WEIGHT) * power + BURST_WEIGHT * self.noise
    }

    /// Gives the coefficients of one block of each subframe their Wiener gains. Returns the power of the error that is
    /// left in the channel, against the `noise`.
    fn smooth(&self, blocks: &mut [Block], noise: f32) -> f32 {
        let (subchannels, count) = (blocks[0].subchannels, blocks.len() as f32);
        let [common, apart] = self.shares.map(|share| self.model.gains(subchannels, 0, share, noise));
        let change = self.model.gains(subchannels, 1, 1.0, noise);
        for antenna in 0..blocks[0].antennas() {
            let mut mean = common_part(blocks, antenna, self.turn);
            for [own, own_change] in blocks.iter_mut().map(|block| &mut block.coefficients[antenna]) {
                for degree in 0..MAX_DEGREES {
                    own[degree] =
                        mean[degree] * common[degree] + (own[degree] - mean[degree]) * apart[degree];
                    own_change[degree] *= change[degree];
                    mean[degree] *= self.turn;
                }
            }
        }
        let [common, apart, change] = [common, apart, change].map(|gains| gains.iter().sum::<f32>());
        ((common + (count - 1.0) * apart) / count + CHANGE_COST * change) / blocks[0].row_len() as f32
    }
}

/// For each LRU of a block, the products of what is left of its `pilots` in all subframes.
#[multiversion(targets("x86_64+avx2+fma"))]
fn lru_products(blocks: &[Block], pilots: &[Iq]) -> Vec<Covariance> {
    let mut products = vec![Covariance::empty(blocks[0].antennas()); blocks[0].subchannels];
    for block in blocks {
        for comb in 0..2 * block.subchannels {
            let (rows, columns) = (&pilots[block.pilots.clone()], comb * COMB..(comb + 1) * COMB);
            products[comb % block.subchannels].add_products(rows, block.row_len(), columns);
        }
    }
    products
}

/// Whitens a piece and combines its antennas.
#[multiversion(targets("x86_64+avx2+fma"))]
fn combine(burst: &Burst, piece: &Piece, heard: &mut Vec<Iq>, symbols: &mut [Iq], snr: &mut [f32]) {
    let (block, first, len) =
        (piece.block, piece.subchannels.start * PRU_TONES, piece.subchannels.len() * PRU_TONES);
    // Each antenna's row: six symbols, then the channel's mean, then its change.
    let row_len = (UL_SYMBOLS + 2) * len;
    heard.resize(piece.grids.len() * row_len, Iq::ZERO);
    for ((row, grid), coefficients) in
        heard.chunks_exact_mut(row_len).zip(piece.grids).zip(&block.coefficients)
    {
        for (index, tones) in row.chunks_exact_mut(len).enumerate() {
            match index.checked_sub(UL_SYMBOLS) {
                None => tones.copy_from_slice(&grid.symbol(index)[block.tone + first..][..len]),
                Some(part) => Basis::of(block.subchannels).evaluate(&coefficients[part], first, tones),
            }
        }
    }
    piece.whitener.apply(heard, row_len);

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
        let (turns, scrambling) = (
            &burst.alignment.tones[first..][..len],
            &burst.layout.scrambling(block.subframe + symbol)[block.tone + first..][..len],
        );
        for k in 0..len {
            sums[k] *= turns[k]
                * scrambling[k].conj()
                * burst.alignment.symbols[symbol]
                * (1.0 / (powers[k] + 1e-12));
            powers[k] *= piece.reliability;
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
