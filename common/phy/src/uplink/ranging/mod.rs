//! CDMA ranging: the codes, when they may be sent, and their detection.

mod detector;

use std::f32::consts::TAU;
use std::ops::Range;

use dot16_dsp::Iq;
use serde::{Deserialize, Serialize};

pub use detector::{Detection, Detector};

use super::{Layout, sequence};
use crate::numerology::UL_SYMBOLS;
use crate::ofdm::Grid;

/// Tones in a ranging code.
pub const TONES: usize = 144;
/// Codes that a cell has.
pub const CODES: u8 = 64;
/// Symbols that an entry code lasts.
const ENTRY_SYMBOLS: usize = 5;
/// Symbols that a timed code lasts.
const TIMED_SYMBOLS: usize = 3;

/// What a code asks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Group {
    /// Network entry.
    Initial,
    /// Entry after a handover.
    Handover,
    /// Entry from idle mode.
    IdleExit,
    /// A check of timing and power.
    Periodic,
    /// An uplink grant.
    Request,
}

impl Group {
    /// Every group, in the order of their codes.
    pub const ALL: [Self; 5] = [Self::Initial, Self::Periodic, Self::Request, Self::Handover, Self::IdleExit];

    /// Its codes.
    pub const fn codes(self) -> Range<u8> {
        match self {
            Self::Initial => 0..16,
            Self::Periodic => 16..22,
            Self::Request => 22..46,
            Self::Handover => 46..58,
            Self::IdleExit => 58..CODES,
        }
    }

    /// The group that holds `code`.
    pub fn of(code: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|group| group.codes().contains(&code))
    }

    /// Whether its codes go in timed opportunities, rather than in the entry one.
    pub const fn is_timed(self) -> bool {
        matches!(self, Self::Periodic | Self::Request)
    }
}

/// A place in the frame for ranging codes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Opportunity {
    /// For mobiles that do not know their delay, and so send with no timing advance.
    Entry,
    /// For mobiles in step with the cell: the first (0) or second (1) half of a subframe.
    Timed(u8),
}

impl Opportunity {
    /// Its number in the frame, from 0 to 2.
    pub const fn index(self) -> u8 {
        match self {
            Self::Entry => 0,
            Self::Timed(half) => 1 + half % 2,
        }
    }

    /// The symbols of its subframe in which a mobile sends.
    pub const fn symbols(self) -> Range<usize> {
        match self {
            Self::Entry => 0..ENTRY_SYMBOLS,
            Self::Timed(half) if half % 2 == 0 => 0..TIMED_SYMBOLS,
            Self::Timed(_) => TIMED_SYMBOLS..UL_SYMBOLS,
        }
    }
}

/// The BPSK chips of one of a cell's codes, in rising frequency.
fn chips(cell_id: u8, code: u8) -> [f32; TONES] {
    let number = usize::from(cell_id) * usize::from(CODES) + usize::from(code);
    let mut chips = [0.0; TONES];
    chips.iter_mut().zip(sequence::signs(TONES * number)).for_each(|(chip, sign)| *chip = sign);
    chips
}

impl Layout {
    /// The opportunities of a frame. Where both kinds share a region, even frames are for entry.
    pub fn opportunities(&self, frame: u32) -> &'static [Opportunity] {
        const ALL: &[Opportunity] = &[Opportunity::Entry, Opportunity::Timed(0), Opportunity::Timed(1)];
        match (self.ranging_cycle(), frame % 2) {
            (1, _) => ALL,
            (_, 0) => &ALL[..1],
            _ => &ALL[1..],
        }
    }

    /// The frames that it takes to offer every opportunity: 2 where both kinds share a region, or else 1.
    pub fn ranging_cycle(&self) -> u32 {
        1 + u32::from(self.timed_subframe() < self.entry_subframes())
    }

    /// The subframe in which a mobile sends for `opportunity`.
    pub fn ranging_subframe(&self, opportunity: Opportunity) -> usize {
        if opportunity == Opportunity::Entry { 0 } else { self.timed_subframe() }
    }

    /// Sends `code` on the grid of [`ranging_subframe`](Self::ranging_subframe).
    ///
    /// The symbols join with no jump in phase, so any stretch of them is a cyclic shift of the code.
    pub fn write_ranging(&self, grid: &mut Grid, opportunity: Opportunity, code: u8, amplitude: f32) {
        let chips = chips(self.cell_id(), code);
        for symbol in opportunity.symbols() {
            let tones = &mut grid.symbol_mut(symbol)[self.first_ranging_tone()..];
            for ((tone, chip), turn) in tones.iter_mut().zip(chips).zip(self.continuation(symbol)) {
                *tone = turn * (chip * amplitude);
            }
        }
    }

    /// The subcarrier of each ranging tone.
    fn ranging_subcarriers(&self) -> [i32; TONES] {
        std::array::from_fn(|k| self.numerology().bandwidth.subcarrier(self.first_ranging_tone() + k))
    }

    /// The phase that each ranging tone has gained, over the cyclic prefixes, by `symbol`.
    fn continuation(&self, symbol: usize) -> [Iq; TONES] {
        let sixteenths =
            (16 * self.numerology().cp_len() / self.numerology().bandwidth.fft_size() * symbol) as i32;
        let turns: [Iq; 16] = std::array::from_fn(|turn| Iq::cis(TAU * turn as f32 / 16.0));
        self.ranging_subcarriers().map(|subcarrier| turns[(subcarrier * sixteenths).rem_euclid(16) as usize])
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn hex(chips: [f32; TONES]) -> String {
        let digit = |bits: &[f32]| bits.iter().fold(0, |digit, &chip| 2 * digit + u32::from(chip < 0.0));
        chips.chunks(4).map(|bits| format!("{:X}", digit(bits))).collect()
    }

    #[test]
    fn cell_0_has_the_codes_of_permutation_base_0() {
        assert_eq!(hex(chips(0, 0)), "3047155E5D6055DB34E12E529FBECB9DA421");
        assert_eq!(hex(chips(0, 3)), "67DF0135D8695A8A01F0B11CE6EC96EC2579");
    }

    #[test]
    fn no_two_cells_share_a_code() {
        let codes: BTreeSet<_> =
            (0..64).flat_map(|cell| (0..CODES).map(move |code| hex(chips(cell, code)))).collect();
        assert_eq!(codes.len(), 64 * usize::from(CODES));
    }
}
