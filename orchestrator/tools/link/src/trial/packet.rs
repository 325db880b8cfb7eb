//! Random blocks in either code.

use dot16_dsp::{Iq, Rng};
use dot16_fec::{
    BurstDecoder, BurstSize, EncodedBurst, Modulation, SoftBurst, SubPacket, cc, demap, modulate,
};
use rand::RngCore;

/// A code, and a decoder for it.
pub enum Code {
    Turbo(BurstSize, SubPacket, Box<BurstDecoder>),
    /// So many bytes, repeated in QPSK. Each copy begins [`ROTATION`] bits further on, as the BCH's do.
    Convolutional(usize, Box<cc::Decoder>),
}

const ROTATION: usize = 20;

/// The bit of a codeword of `len` that is sent in place `at`.
fn repeated(at: usize, len: usize) -> usize {
    (at + at / len * ROTATION) % len
}

impl Code {
    pub fn turbo(size: BurstSize, sub_packet: SubPacket) -> Self {
        Self::Turbo(size, sub_packet, Box::new(BurstDecoder::new()))
    }

    /// Fills `symbols` with a random payload, and returns it.
    pub fn send(&self, rng: &mut Rng, symbols: &mut [Iq]) -> Vec<u8> {
        let mut random = |len| {
            let mut bytes = vec![0; len];
            rng.fill_bytes(&mut bytes);
            bytes
        };
        match self {
            Self::Turbo(size, sub_packet, _) => {
                let payload = random(size.payload_bytes());
                EncodedBurst::new(*size, &payload).modulate(*sub_packet, symbols);
                payload
            }
            Self::Convolutional(bytes, _) => {
                let payload = random(*bytes);
                let coded = cc::encode(&payload);
                let bits: Vec<u8> =
                    (0..2 * symbols.len()).map(|at| coded[repeated(at, coded.len())]).collect();
                modulate(Modulation::Qpsk, &bits, symbols);
                payload
            }
        }
    }

    /// Whether equalised `symbols` decode to `payload`.
    pub fn yields(&mut self, payload: &[u8], symbols: &[Iq], snr: &[f32]) -> bool {
        match self {
            Self::Turbo(size, sub_packet, decoder) => {
                let mut soft = SoftBurst::new(*size);
                soft.combine(*sub_packet, symbols, snr);
                decoder.decode(&mut soft).is_some_and(|bytes| bytes == payload)
            }
            Self::Convolutional(bytes, decoder) => {
                let (mut llrs, mut sums, mut out) =
                    (vec![0.0; 2 * symbols.len()], vec![0.0; 16 * *bytes], vec![0; *bytes]);
                demap(Modulation::Qpsk, symbols, snr, &mut llrs);
                llrs.iter().enumerate().for_each(|(at, llr)| sums[repeated(at, 16 * *bytes)] += llr);
                decoder.decode(&sums, &mut out);
                out == payload
            }
        }
    }
}
