//! A HARQ burst from bytes to symbols and back: CRC-16, split, randomiser, CTC, sub-packet, modulation.

use std::ops::Range;

use dot16_dsp::Iq;
use multiversion::multiversion;

use crate::crc::crc16;
use crate::ctc::{self, CODED_BITS_PER_BYTE, Code, LLR_LIMIT, LLR_SCALE, Stop};
use crate::modulation::{quantise, rearrange};
use crate::size::CRC_BYTES;
use crate::{BurstSize, Kernel, SubPacket, demap, modulate, randomize};

/// Symbols handled at a time, so that their bits stay on the stack.
const CHUNK: usize = 128;

fn coded(block: &Range<usize>) -> Range<usize> {
    CODED_BITS_PER_BYTE * block.start..CODED_BITS_PER_BYTE * block.end
}

/// A place in the circular buffer of one block's mother code word.
struct Cursor {
    place: usize,
    length: usize,
}

impl Cursor {
    fn new(sub_packet: SubPacket, tones: usize, length: usize) -> Self {
        Self { place: usize::from(sub_packet.spid) * tones * sub_packet.modulation.bits() % length, length }
    }

    /// Moves past `bits`, calling `visit` with each run of them and the place where that run starts.
    fn advance<T>(&mut self, mut bits: &mut [T], mut visit: impl FnMut(&mut [T], usize)) {
        while !bits.is_empty() {
            let run;
            (run, bits) = bits.split_at_mut(bits.len().min(self.length - self.place));
            visit(run, self.place);
            self.place = (self.place + run.len()) % self.length;
        }
    }
}

/// A burst that is coded once and can be sent as any sub-packet.
#[derive(Clone, Debug)]
pub struct EncodedBurst {
    size: BurstSize,
    streams: Vec<u8>,
}

impl EncodedBurst {
    /// Pads `payload` with 0xFF, appends the CRC-16 and encodes.
    ///
    /// # Panics
    /// If the payload is longer than `size.payload_bytes()`.
    pub fn new(size: BurstSize, payload: &[u8]) -> Self {
        assert!(payload.len() <= size.payload_bytes(), "the payload must fit the burst");
        let mut bytes = vec![0xFF; size.bytes()];
        bytes[..payload.len()].copy_from_slice(payload);
        let (padded, crc) = bytes.split_at_mut(size.payload_bytes());
        crc.copy_from_slice(&crc16(padded).to_be_bytes());
        let mut streams = vec![0; CODED_BITS_PER_BYTE * size.bytes()];
        for block in size.blocks() {
            randomize(&mut bytes[block.clone()]);
            ctc::encode_streams(&bytes[block.clone()], &mut streams[coded(&block)]);
        }
        Self { size, streams }
    }

    /// The size that it was made with.
    pub fn size(&self) -> BurstSize {
        self.size
    }

    /// Fills all of `out` with symbols of unit mean power, repeating the code word if need be.
    ///
    /// The blocks follow one another, and share the tones in proportion to their sizes.
    pub fn modulate(&self, sub_packet: SubPacket, out: &mut [Iq]) {
        let modulation = sub_packet.modulation;
        let mut bits = [0; 6 * CHUNK];
        for block in self.size.blocks() {
            let (streams, order) = (&self.streams[coded(&block)], &Code::of(block.len()).in_streams);
            let tones = self.size.tones_of(&block, out.len());
            let mut cursor = Cursor::new(sub_packet, tones.len(), streams.len());
            for symbols in out[tones].chunks_mut(CHUNK) {
                let bits = &mut bits[..symbols.len() * modulation.bits()];
                cursor.advance(bits, |run, start| {
                    for (bit, &place) in run.iter_mut().zip(&order[start..]) {
                        *bit = streams[usize::from(place)];
                    }
                });
                if sub_packet.rearranged {
                    rearrange(modulation, bits);
                }
                modulate(modulation, bits, symbols);
            }
        }
    }
}

/// What a receiver has gathered of a burst over its transmissions.
#[derive(Clone, Debug)]
pub struct SoftBurst {
    size: BurstSize,
    /// For each block, its mother code word as far as any of it has been received.
    llrs: Vec<Vec<i16>>,
    /// The leading blocks that an earlier attempt decoded, which a retransmission need not decode again.
    decoded: Vec<u8>,
}

impl SoftBurst {
    /// A burst of which nothing is known yet.
    pub fn new(size: BurstSize) -> Self {
        Self { size, llrs: size.blocks().map(|_| Vec::new()).collect(), decoded: Vec::new() }
    }

    /// The size that it was made with.
    pub fn size(&self) -> BurstSize {
        self.size
    }

    /// Adds one transmission: equalised, unbiased `symbols`, each with the linear SINR in `snr`.
    ///
    /// The SINR's scale matters, since it tells the decoder when to stop. NaN counts as an erasure.
    ///
    /// # Panics
    /// Unless there is an SINR for each symbol.
    pub fn combine(&mut self, sub_packet: SubPacket, symbols: &[Iq], snr: &[f32]) {
        assert_eq!(snr.len(), symbols.len(), "each symbol needs its SINR");
        let modulation = sub_packet.modulation;
        let mut llrs = [0.0; 6 * CHUNK];
        for (block, sums) in self.size.blocks().zip(&mut self.llrs) {
            let tones = self.size.tones_of(&block, symbols.len());
            let mut cursor = Cursor::new(sub_packet, tones.len(), coded(&block).len());
            let reach = (cursor.place + tones.len() * modulation.bits()).min(cursor.length);
            sums.resize(reach.max(sums.len()), 0);
            for (symbols, snr) in symbols[tones.clone()].chunks(CHUNK).zip(snr[tones].chunks(CHUNK)) {
                let llrs = &mut llrs[..symbols.len() * modulation.bits()];
                demap(modulation, symbols, snr, llrs);
                if sub_packet.rearranged {
                    rearrange(modulation, llrs);
                }
                cursor.advance(llrs, |run, start| accumulate(run, &mut sums[start..]));
            }
        }
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn accumulate(llrs: &[f32], sums: &mut [i16]) {
    for (sum, llr) in sums.iter_mut().zip(llrs) {
        *sum = sum.saturating_add(quantise(llr * LLR_SCALE, f32::from(LLR_LIMIT)));
    }
}

/// Whether `llrs` hold too little information for a block of `bytes`, with a wide margin.
///
/// A bit with LLR L carries less than |L| / 3 bits, and at most one.
#[multiversion(targets("x86_64+avx2"))]
fn hopeless(llrs: &[i16], bytes: usize) -> bool {
    const ONE_BIT: u16 = 3 * LLR_SCALE as u16;
    let information: u32 = llrs.iter().map(|llr| u32::from(llr.unsigned_abs().min(ONE_BIT))).sum();
    (information as usize) < 7 * bytes * usize::from(ONE_BIT)
}

/// Decodes bursts of any size. A node needs only one.
pub struct BurstDecoder(ctc::Decoder);

impl Default for BurstDecoder {
    fn default() -> Self {
        Self::new()
    }
}

impl BurstDecoder {
    /// A decoder that runs at most 8 iterations on a block.
    pub fn new() -> Self {
        Self::with_iterations(8)
    }

    /// A decoder that runs at most `iterations` on a block.
    pub fn with_iterations(iterations: usize) -> Self {
        Self(ctc::Decoder::new(Kernel::best(), iterations))
    }

    /// The payload with its padding, if every block converges and the CRC-16 then holds.
    ///
    /// The CRC is tried only once, so garbage passes at most once in 65,536 bursts that converge.
    pub fn decode(&mut self, burst: &mut SoftBurst) -> Option<Vec<u8>> {
        let SoftBurst { size, llrs, decoded } = burst;
        let done = decoded.len();
        let pending = || size.blocks().zip(llrs.iter()).filter(|(block, _)| block.start >= done);
        if pending().any(|(block, llrs)| hopeless(llrs, block.len())) {
            return None;
        }
        decoded.resize(size.bytes(), 0);
        for (block, llrs) in pending() {
            if !self.0.decode(llrs, &mut decoded[block.clone()], Stop::Early) {
                decoded.truncate(block.start);
                return None;
            }
            randomize(&mut decoded[block]);
        }
        let mut payload = std::mem::take(decoded);
        let crc = u16::from_be_bytes(*payload.last_chunk::<CRC_BYTES>()?);
        payload.truncate(size.payload_bytes());
        if crc16(&payload) == crc {
            return Some(payload);
        }
        // One of the blocks kept from an earlier attempt may be the wrong one.
        if done > 0 { self.decode(burst) } else { None }
    }
}
