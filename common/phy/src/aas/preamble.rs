//! The preambles, and the sequence that covers them and the streams.

use std::f32::consts::TAU;
use std::sync::LazyLock;

use dot16_dsp::Iq;

use super::layout::{MAX_SYMBOLS, MAX_WIDTH, PREAMBLE_TONES, PREAMBLES, Place};

/// Each preamble's cyclic shift. The first four lie furthest apart.
pub(super) const SHIFTS: [usize; PREAMBLES] = [0, 9, 4, 13, 2, 11, 6, 15];
pub(super) const CELLS: usize = MAX_SYMBOLS * MAX_WIDTH;
const COVER_PERIOD: usize = (1 << 15) - 1;

/// The signs of the sequence x^15 + x^14 + 1 from all ones, continued for one more tile.
static COVER: LazyLock<Vec<f32>> = LazyLock::new(|| {
    let mut state = 0x7fff_u16;
    let next = |_| {
        let bit = (state >> 14 ^ state >> 13) & 1;
        state = (state << 1 | bit) & 0x7fff;
        1.0 - 2.0 * f32::from(bit)
    };
    (0..COVER_PERIOD + CELLS).map(next).collect()
});

static ROOTS: LazyLock<[Iq; PREAMBLE_TONES]> =
    LazyLock::new(|| std::array::from_fn(|i| Iq::cis(TAU * i as f32 / PREAMBLE_TONES as f32)));

/// The sign of each cell of one stream. Stream [`PREAMBLES`] covers what all streams have in common.
pub(super) fn cover(place: Place, stream: usize) -> &'static [f32] {
    let offset = 509 * usize::from(place.cell_id) + 151 * place.number() + 3571 * (stream + 1);
    &COVER[offset % COVER_PERIOD..][..CELLS]
}

/// The signs on the preambles and ranging codewords of a partition, by cell.
pub(super) fn common_cover(place: Place) -> &'static [f32] {
    cover(place, PREAMBLES)
}

/// An element of a preamble, without its cover.
pub(super) fn preamble_element(index: usize, element: usize) -> Iq {
    ROOTS[SHIFTS[index] * element % PREAMBLE_TONES]
}
