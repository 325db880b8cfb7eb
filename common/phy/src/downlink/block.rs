//! The short convolutional blocks of the BCH and the DLACH.

use std::f32::consts::{FRAC_1_SQRT_2, LN_2, SQRT_2};

use dot16_dsp::Iq;
use dot16_fec::crc::crc16;
use dot16_fec::{cc, randomize};

/// Bytes in a CRC.
pub(super) const CRC_BYTES: usize = 2;
/// Coded bits for each byte.
pub(super) const CODED_BITS: usize = 16;

/// `bytes`, then their CRC-16 XORed with `mask`.
pub(super) fn seal(bytes: &[u8], mask: u16) -> Vec<u8> {
    [bytes, &(crc16(bytes) ^ mask).to_be_bytes()].concat()
}

/// The mask that `block` was sealed with, if it is intact.
pub(super) fn mask_of(block: &[u8]) -> u16 {
    let (bytes, crc) = block.split_at(block.len() - CRC_BYTES);
    crc16(bytes) ^ u16::from_be_bytes([crc[0], crc[1]])
}

/// Randomises, encodes and interleaves.
pub(super) fn encode(block: &[u8]) -> Vec<u8> {
    let mut block = block.to_vec();
    randomize(&mut block);
    cc::encode(&block)
}

/// The inverse of [`encode`]. Returns the decoder's match.
pub(super) fn decode(decoder: &mut cc::Decoder, llrs: &[f32], block: &mut [u8]) -> f32 {
    let matched = decoder.decode(llrs, block);
    randomize(block);
    matched
}

/// Scrambled QPSK, with the first bit of each two on I.
pub(super) fn modulate(bits: impl Iterator<Item = u8>, signs: impl Iterator<Item = f32>) -> Vec<Iq> {
    let parts: Vec<f32> =
        bits.zip(signs).map(|(bit, sign)| sign * FRAC_1_SQRT_2 * (1.0 - 2.0 * f32::from(bit))).collect();
    bytemuck::cast_slice(&parts).to_vec()
}

/// The LLRs of what [`modulate`] made, if it was sent at the nominal power.
#[inline]
pub(super) fn demodulate(
    symbols: &[Iq],
    snr: &[f32],
    mut signs: impl Iterator<Item = f32>,
    llrs: &mut [f32],
) {
    for ((symbol, snr), llrs) in symbols.iter().zip(snr).zip(llrs.as_chunks_mut().0) {
        *llrs = [symbol.re, symbol.im].map(|part| 2.0 * SQRT_2 * snr * part * signs.next().unwrap_or(1.0));
    }
}

/// The log of the odds that `llrs` come from the decoded word of a rate-1/2 code, against random bits.
///
/// Whatever the LLRs' scale, noise and other cells' signals exceed x with a probability below exp(-x).
pub(super) fn evidence(llrs: &[f32], matched: f32) -> f32 {
    let agreed: f32 = llrs.iter().map(|llr| LN_2 - (-llr.abs()).exp().ln_1p()).sum();
    let overruled = (1.0 - matched) / 2.0 * llrs.iter().map(|llr| llr.abs()).sum::<f32>();
    agreed - overruled - LN_2 * (llrs.len() / 2) as f32
}
