//! The broadcast channel's repetition, and its soft combining.

use dot16_dsp::Iq;
use dot16_fec::cc;

use super::block::{self, CODED_BITS, CRC_BYTES};
use super::info::{PBCH_BYTES, Pbch, SBCH_BYTES};
use super::scramble::{Purpose, signs};

const PBCH_BITS: usize = (PBCH_BYTES + CRC_BYTES) * CODED_BITS;
const SBCH_BITS: usize = (SBCH_BYTES + CRC_BYTES) * CODED_BITS;
/// Each copy begins this many bits further into the block, which moves every bit to another eighth of the band.
const ROTATION: usize = 20;

/// One of the BCH's two parts.
pub(super) struct Format {
    /// Its first pair within the BCH.
    pub first_pair: usize,
    bits: usize,
    /// For 98% coverage, and for 95%. The copies that the short format lacks are silent.
    copies: [usize; 2],
    /// Its row of the scrambling sequence.
    row: usize,
}

pub(super) const PRIMARY: Format = Format { first_pair: 0, bits: PBCH_BITS, copies: [24, 16], row: 0 };
pub(super) const SECONDARY: Format =
    Format { first_pair: 24 * PBCH_BITS / 4, bits: SBCH_BITS, copies: [8, 6], row: 1 };

impl Format {
    /// The symbols that carry `bytes`.
    pub fn modulate(&self, cell_id: u8, bytes: &[u8], short: bool) -> Vec<Iq> {
        let coded = block::encode(&block::seal(bytes, 0));
        let bits =
            (0..self.copies[usize::from(short)]).flat_map(|copy| self.order(copy)).map(|bit| coded[bit]);
        block::modulate(bits, signs(Purpose::Broadcast, cell_id, self.row))
    }

    fn order(&self, copy: usize) -> impl Iterator<Item = usize> {
        let first = copy * ROTATION % self.bits;
        (first..self.bits).chain(0..first)
    }

    /// The sums of the copies in each format, from the whole BCH's symbols.
    fn combine<const BITS: usize>(&self, cell_id: u8, symbols: &[Iq], snr: &[f32]) -> [[f32; BITS]; 2] {
        let (first, signs) = (2 * self.first_pair, signs(Purpose::Broadcast, cell_id, self.row));
        let mut llrs = vec![0.0; self.copies[0] * BITS];
        block::demodulate(&symbols[first..], &snr[first..], signs, &mut llrs);
        let mut sums = [[0.0; BITS]; 2];
        for (copy, llrs) in llrs.chunks_exact(BITS).enumerate() {
            if copy == self.copies[1] {
                sums[1] = sums[0];
            }
            self.order(copy).zip(llrs).for_each(|(bit, llr)| sums[0][bit] += llr);
        }
        sums
    }
}

/// The soft bits of one superframe's BCH, under both formats.
#[derive(Debug, Clone)]
pub struct SoftBch {
    cell_id: u8,
    primary: [[f32; PBCH_BITS]; 2],
    secondary: [[f32; SBCH_BITS]; 2],
}

impl SoftBch {
    pub(super) fn new(cell_id: u8, symbols: &[Iq], snr: &[f32]) -> Self {
        let (primary, secondary) =
            (PRIMARY.combine(cell_id, symbols, snr), SECONDARY.combine(cell_id, symbols, snr));
        Self { cell_id, primary, secondary }
    }

    /// Adds the SBCH of another superframe of the same four.
    pub fn combine(&mut self, other: &Self) {
        let others = other.secondary.as_flattened();
        self.secondary.as_flattened_mut().iter_mut().zip(others).for_each(|(sum, llr)| *sum += llr);
    }

    /// The PBCH, if its CRC holds in either format and it names the cell.
    pub fn pbch(&self) -> Option<Pbch> {
        let mut decoded = self.primary.iter().filter_map(|llrs| Pbch::parse(&decode(llrs)?));
        decoded.find(|pbch| pbch.cell_id == self.cell_id)
    }

    /// The SBCH's bytes, if its CRC holds in either format.
    pub fn sbch(&self) -> Option<[u8; SBCH_BYTES]> {
        self.secondary.iter().find_map(|llrs| decode(llrs))
    }
}

fn decode<const BYTES: usize>(llrs: &[f32]) -> Option<[u8; BYTES]> {
    let block = &mut [0; SBCH_BYTES + CRC_BYTES][..BYTES + CRC_BYTES];
    let matched = block::decode(&mut cc::Decoder::new(), llrs, block);
    block.first_chunk().copied().filter(|_| matched > 0.0 && block::mask_of(block) == 0)
}
