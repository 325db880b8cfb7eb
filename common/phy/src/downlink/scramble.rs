//! The one source of the downlink's pseudo-random signs and permutations.

/// What a sequence is for.
#[derive(Debug, Clone, Copy)]
pub(super) enum Purpose {
    Pilots = 1,
    Permutation,
    Broadcast,
    Feedback,
    Assignments,
    Positions,
    Dedicated,
}

/// Word `index` of a sequence: SplitMix64's output function on the three arguments side by side.
#[inline]
pub(super) fn word(purpose: Purpose, key: u16, index: usize) -> u64 {
    let seed = (purpose as u64) << 48 | u64::from(key) << 32 | index as u64;
    let mixed = seed.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mixed = (mixed ^ mixed >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ mixed >> 31
}

/// A cell's bits, least significant of each word first, from the start of `row`: word `row` times 256.
#[inline]
pub(super) fn bits(purpose: Purpose, cell_id: u8, row: usize) -> impl Iterator<Item = bool> {
    let (mut at, mut current) = (row << 14, 0);
    std::iter::repeat_with(move || {
        current = if at.is_multiple_of(64) { word(purpose, cell_id.into(), at / 64) } else { current >> 1 };
        at += 1;
        current & 1 == 1
    })
}

/// The same, with 0 as +1 and 1 as -1.
#[inline]
pub(super) fn signs(purpose: Purpose, cell_id: u8, row: usize) -> impl Iterator<Item = f32> {
    bits(purpose, cell_id, row).map(|bit| f32::from_bits(1f32.to_bits() | u32::from(bit) << 31))
}

/// The signs of both ports' pilots in each PRU of a symbol.
#[inline]
pub(super) fn pilot_signs(cell_id: u8, symbol: usize) -> impl Iterator<Item = [f32; 2]> {
    const SIGNS: [[f32; 2]; 4] = [[1.0, 1.0], [-1.0, 1.0], [1.0, -1.0], [-1.0, -1.0]];
    let (mut pru, mut current) = (0usize, 0);
    std::iter::repeat_with(move || {
        let next = || word(Purpose::Pilots, cell_id.into(), (symbol << 8) + pru / 32);
        current = if pru.is_multiple_of(32) { next() } else { current >> 2 };
        pru += 1;
        SIGNS[current as usize & 3]
    })
}

/// The spreading sequence of feedback IE `index` on the USCCH's `pair`-th pair, scrambled.
#[inline]
pub(super) fn chips(cell_id: u8, pair: usize, index: usize) -> [f32; 2] {
    let sign = if word(Purpose::Feedback, cell_id.into(), pair) & 1 == 0 { 1.0 } else { -1.0 };
    [sign, if index.is_multiple_of(2) { sign } else { -sign }]
}

/// The signs of a pair of dedicated pilots in one of the frame's symbols.
#[inline]
pub(super) fn dedicated_signs(cell_id: u8, symbol: usize, pair: usize) -> [f32; 2] {
    let bits = word(Purpose::Dedicated, cell_id.into(), symbol << 11 | pair);
    [1, 2].map(|bit| if bits & bit == 0 { 1.0 } else { -1.0 })
}
