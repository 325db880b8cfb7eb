//! One block of the duo-binary convolutional turbo code (CTC).
//!
//! A block of N couples (A, B) gives a mother code word of 6N bits: A, B, then Y1 and Y2 alternating, then W1
//! and W2 alternating, each stream in the order of the sub-block interleaver.

mod code;
mod decoder;
mod encoder;
mod siso;

pub use code::BLOCK_BYTES;
pub(crate) use code::Code;
pub use decoder::{Decoder, LLR_LIMIT, LLR_SCALE, Stop};
pub use encoder::encode;
pub(crate) use encoder::encode_streams;

/// Mother code bits for each byte of a block.
pub(crate) const CODED_BITS_PER_BYTE: usize = 24;

/// One step of the constituent encoder on `couple` = 2A + B: the next state, and the parity 2Y + W.
const fn step(state: usize, couple: usize) -> (usize, usize) {
    let (s1, s2, s3) = (state >> 2, state >> 1 & 1, state & 1);
    let (a, b) = (couple >> 1, couple & 1);
    let feedback = a ^ b ^ s1 ^ s3;
    (feedback << 2 | (s1 ^ b) << 1 | (s2 ^ b), (feedback ^ s2 ^ s3) << 1 | (feedback ^ s3))
}
