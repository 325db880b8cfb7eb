//! The data randomiser, 1 + x^14 + x^15.

/// The sequence repeats after 2^15 - 1 bits, and so after as many bytes.
const PERIOD: usize = (1 << 15) - 1;

static SEQUENCE: [u8; PERIOD] = {
    let mut sequence = [0; PERIOD];
    // Stage 1 is the highest of the 15 bits.
    let mut stages: u16 = 0b011_0111_0001_0101;
    let mut byte = 0;
    while byte < PERIOD {
        let feedback = (stages ^ stages >> 1) & 0xFF;
        sequence[byte] = (feedback as u8).reverse_bits();
        stages = stages >> 8 | feedback << 7;
        byte += 1;
    }
    sequence
};

/// Randomises one FEC block in place. Doing so again restores it.
pub fn randomize(block: &mut [u8]) {
    for chunk in block.chunks_mut(PERIOD) {
        chunk.iter_mut().zip(&SEQUENCE).for_each(|(byte, mask)| *byte ^= mask);
    }
}
