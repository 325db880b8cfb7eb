//! The encoder, which steps through four couples at a time.

use super::{BLOCK_BYTES, CODED_BITS_PER_BYTE, Code, step};

/// The state to start from, by N mod 7 (from 1) and by the state that a pass from 0 ends in.
const CIRCULATION: [[u8; 8]; 6] = [
    [0, 6, 4, 2, 7, 1, 3, 5],
    [0, 3, 7, 4, 5, 6, 2, 1],
    [0, 5, 3, 6, 2, 7, 1, 4],
    [0, 4, 1, 5, 6, 2, 7, 3],
    [0, 2, 5, 7, 1, 3, 4, 6],
    [0, 7, 6, 1, 3, 4, 5, 2],
];

/// The effect of one byte. The code is linear, so the byte's part and the state's part add.
#[derive(Clone, Copy)]
struct Stride {
    y: u32,
    w: u32,
    state: u8,
}

const fn stride(mut state: usize, byte: usize) -> Stride {
    let (mut y, mut w) = (0, 0);
    let mut couple = 0;
    while couple < 4 {
        let (next, parity) = step(state, byte >> (6 - 2 * couple) & 3);
        y |= (parity as u32 >> 1) << (8 * couple);
        w |= (parity as u32 & 1) << (8 * couple);
        state = next;
        couple += 1;
    }
    Stride { y, w, state: state as u8 }
}

const fn strides<const COUNT: usize>(state: usize, byte: usize) -> [Stride; COUNT] {
    let mut table = [stride(0, 0); COUNT];
    let mut index = 0;
    while index < COUNT {
        table[index] = stride(state * index, byte * index);
        index += 1;
    }
    table
}

static BY_STATE: [Stride; 8] = strides(1, 0);
static BY_BYTE: [Stride; 256] = strides(0, 1);

/// For each state, four bits: the state that a byte of zeros leads to. A shift is quicker than a look-up, and each
/// step waits for the one before.
const DRIFT: u32 = {
    let (mut drift, mut state) = (0, 0);
    while state < 8 {
        drift |= (stride(state, 0).state as u32) << (4 * state);
        state += 1;
    }
    drift
};

/// Writes the Y stream and then the W stream of one circular constituent encoder.
fn parities(block: &[u8], out: &mut [u8]) {
    let next = |state: u8, byte: u8| (DRIFT >> (4 * state)) as u8 & 7 ^ BY_BYTE[usize::from(byte)].state;
    let end = block.iter().fold(0, |state, &byte| next(state, byte));
    let mut state = CIRCULATION[4 * block.len() % 7 - 1][usize::from(end)];
    let (y, w) = out.as_chunks_mut::<4>().0.split_at_mut(block.len());
    for ((&byte, y), w) in block.iter().zip(y).zip(w) {
        let (held, fed) = (BY_STATE[usize::from(state % 8)], BY_BYTE[usize::from(byte)]);
        *y = (held.y ^ fed.y).to_le_bytes();
        *w = (held.w ^ fed.w).to_le_bytes();
        state = next(state, byte);
    }
}

/// Writes the six streams end to end, one bit to a byte. [`Code::in_streams`] gives their order on the air.
pub(crate) fn encode_streams(block: &[u8], streams: &mut [u8]) {
    const MAX_BYTES: usize = BLOCK_BYTES[BLOCK_BYTES.len() - 1];
    let code = Code::of(block.len());
    let (systematic, parity) = streams.split_at_mut(2 * code.couples);
    let (a, b) = systematic.as_chunks_mut::<4>().0.split_at_mut(block.len());
    // Moves bits 6, 4, 2 and 0 to the lowest bits of four bytes.
    let spread = |byte: u32| ((byte >> 6 | byte << 4 | byte << 14 | byte << 24) & 0x0101_0101).to_le_bytes();
    for ((&byte, a), b) in block.iter().zip(a).zip(b) {
        (*a, *b) = (spread(u32::from(byte >> 1)), spread(u32::from(byte)));
    }
    let (a, b) = systematic.split_at(code.couples);
    let mut interleaved = [0; MAX_BYTES];
    for (byte, sources) in interleaved.iter_mut().zip(code.interleaver.as_chunks::<4>().0) {
        let [p, q, r, s] = sources.map(usize::from);
        // Even steps take the odd couples, whose A and B change places.
        *byte = [b[p], a[p], a[q], b[q], b[r], a[r], a[s], b[s]].iter().fold(0, |byte, bit| 2 * byte + bit);
    }
    let (first, second) = parity.split_at_mut(2 * code.couples);
    parities(block, first);
    parities(&interleaved[..block.len()], second);
}

/// The mother code word of `block`, one bit to a byte.
///
/// # Panics
/// Unless the block's length is one of [`BLOCK_BYTES`].
pub fn encode(block: &[u8]) -> Vec<u8> {
    let mut streams = vec![0; CODED_BITS_PER_BYTE * block.len()];
    encode_streams(block, &mut streams);
    Code::of(block.len()).in_streams.iter().map(|&place| streams[usize::from(place)]).collect()
}
