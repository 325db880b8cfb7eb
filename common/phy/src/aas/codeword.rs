//! The initial ranging codeword.
//!
//! It arrives later than the cyclic prefix allows, so it is one symbol repeated without a break in phase over the
//! whole uplink zone. Every window after the gap then holds a whole period, whatever the round trip.

use std::f32::consts::TAU;

use dot16_dsp::Iq;

use super::estimate::Signature;
use super::layout::{MAX_WIDTH, Pattern, Place};
use super::matrix::inner;
use super::preamble::common_cover;
use super::tile::Tile;
use crate::numerology::{MAX_ANTENNAS, SUBCARRIER_SPACING_HZ};
use crate::ofdm::Grid;

/// Ranging codewords in a group.
pub const CODEWORDS: u8 = 4;
/// A codeword's period in microseconds. Delays are known only modulo this.
const CODEWORD_PERIOD_US: f32 = (1e6 / SUBCARRIER_SPACING_HZ) as f32;
/// The delay of the earliest codeword that is not taken for a late one.
const EARLIEST_CODEWORD_US: f32 = -6.0;
/// Delays tried in one period, before interpolation.
const DELAYS: usize = 128;
/// How far the share of the energy that repeats must exceed that of noise.
const MIN_REPETITION: f32 = 0.1;
/// The share of the repeating energy that one codeword at one delay must explain.
const MIN_MATCH: f32 = 0.45;

/// Costas arrays. Harmonics taken in their order are orthogonal, and a delay does not turn one into another.
const WIDE_ORDER: [u8; 18] = [1, 2, 4, 8, 16, 13, 7, 14, 9, 18, 17, 15, 11, 3, 6, 12, 5, 10];
const NARROW_ORDER: [u8; 9] = [1, 3, 7, 4, 9, 8, 6, 2, 5];

fn element(width: usize, code: u8, tone: usize) -> Iq {
    let position = if width == WIDE_ORDER.len() { WIDE_ORDER[tone] } else { NARROW_ORDER[tone] };
    Iq::cis(TAU * f32::from(code % CODEWORDS + 1) * f32::from(position) / width as f32)
}

/// The cover on a tone, and the turn that makes it run on from the symbol before.
fn carrier(pattern: &Pattern, place: Place, symbol: usize, tone: usize) -> Iq {
    let bandwidth = pattern.numerology.bandwidth;
    let prefixes = (bandwidth.fft_size() / pattern.numerology.cp_len()) as i32;
    let turns = (bandwidth.subcarrier(pattern.first_tone(place) + tone) * symbol as i32).rem_euclid(prefixes);
    Iq::cis(TAU * turns as f32 / prefixes as f32) * common_cover(place)[tone]
}

/// The tile of ranging codeword `code`.
pub fn codeword(pattern: &Pattern, place: Place, code: u8) -> Tile<'_> {
    let (mut tile, width) = (Tile::silent(pattern, place, 0), pattern.width);
    for (index, cell) in tile.cells.iter_mut().enumerate().take(pattern.symbols * width) {
        *cell = element(width, code, index % width) * carrier(pattern, place, index / width, index % width);
    }
    tile
}

/// A ranging codeword that was heard.
#[derive(Debug, Clone)]
pub struct Detection {
    /// Which.
    pub code: u8,
    /// How late it came.
    pub delay_us: f32,
    /// How far above the carrier.
    pub frequency_hz: f32,
    /// Its sender's signature, without the delay.
    pub signature: Signature,
    /// The power of the noise, per tone and antenna.
    pub noise: f32,
}

type Tones = [Iq; MAX_WIDTH];

/// The strongest ranging codeword in a partition, if one stands out. Codewords of like strength hide each other.
pub fn detect_codeword(pattern: &Pattern, place: Place, grids: &[Grid]) -> Option<Detection> {
    let (width, first, repeats) = (pattern.width, pattern.first_tone(place), pattern.symbols - 1);
    let mut heard = vec![vec![[Iq::ZERO; MAX_WIDTH]; repeats]; grids.len()];
    for (repeat, tone) in (0..repeats).flat_map(|repeat| (0..width).map(move |tone| (repeat, tone))) {
        let carrier = carrier(pattern, place, repeat + 1, tone).conj();
        for (symbols, grid) in heard.iter_mut().zip(grids) {
            symbols[repeat][tone] = grid.symbol(repeat + 1)[first + tone] * carrier;
        }
    }
    let pairs = heard.iter().flat_map(|symbols| symbols.windows(2));
    let radians = pairs.map(|pair| inner(&pair[0], &pair[1])).sum::<Iq>().arg();
    let turns: Vec<Iq> =
        (0..repeats).map(|repeat| Iq::cis(radians * repeat as f32) / repeats as f32).collect();
    let average = |symbols: &Vec<Tones>| -> Tones {
        std::array::from_fn(|tone| {
            turns.iter().zip(symbols).map(|(turn, tones)| turn.conj() * tones[tone]).sum()
        })
    };
    let means: Vec<Tones> = heard.iter().map(average).collect();
    let total = heard.iter().flatten().map(|tones| inner(tones, tones).re).sum::<f32>() / repeats as f32;
    let repeating: f32 = means.iter().map(|tones| inner(tones, tones).re).sum();
    if !total.is_normal() || repeating < total * (1.0 / repeats as f32 + MIN_REPETITION) {
        return None;
    }

    let gains = |code: u8, delay_us: f32| -> [Iq; MAX_ANTENNAS] {
        let slope = -TAU * delay_us / CODEWORD_PERIOD_US;
        let expected: Vec<Iq> =
            (0..width).map(|t| element(width, code, t) * Iq::cis(slope * t as f32)).collect();
        std::array::from_fn(|a| means.get(a).map_or(Iq::ZERO, |tones| inner(&expected, tones) / width as f32))
    };
    let share = |code: u8, delay_us: f32| {
        let gains = gains(code, delay_us);
        inner(&gains, &gains).re * width as f32 / repeating
    };
    let step = CODEWORD_PERIOD_US / DELAYS as f32;
    let (peak, code, coarse) = (0..CODEWORDS)
        .flat_map(|code| (0..DELAYS).map(move |delay| (code, EARLIEST_CODEWORD_US + delay as f32 * step)))
        .map(|(code, delay_us)| (share(code, delay_us), code, delay_us))
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .filter(|best| best.0 > MIN_MATCH)?;
    let (before, after) = (share(code, coarse - step), share(code, coarse + step));
    let delay_us = coarse + step * 0.5 * (after - before) / (2.0 * peak - before - after).max(1e-6);
    let flat = [Iq::ZERO; MAX_ANTENNAS];
    let freedom = (grids.len() * width) as f32 * (1.0 - 1.0 / repeats as f32);
    Some(Detection {
        code,
        delay_us,
        frequency_hz: pattern.frequency_hz(radians),
        signature: Signature { terms: [gains(code, delay_us), flat, flat], antennas: grids.len(), width },
        noise: (total - repeating).max(1e-6 * total) / freedom,
    })
}
