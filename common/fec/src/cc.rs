//! The tail-biting convolutional code (rate 1/2, generators 171 and 133 octal) with its QPSK bit interleaver.

use crate::lanes::{Job, Kernel, LANES, Lanes, Row};

/// The generators of X and Y, over a register whose lowest bit is the newest.
const GENERATORS: [u8; 2] = [0o171u8.reverse_bits() >> 1, 0o133u8.reverse_bits() >> 1];

/// Steps that the decoder runs round the circle before the block, and again after it.
const OVERLAP: usize = 32;

/// LLRs are scaled to this mean magnitude and clipped at `CLIP`. Between renormalisations a path metric then
/// stays under `2 * CLIP * (RENORMALISE_EVERY + 12)`, which fits 16 bits.
const MEAN_MAGNITUDE: f32 = 32.0;
const CLIP: f32 = 511.0;
const RENORMALISE_EVERY: usize = 16;

/// For X and Y, the sign sent on leaving each of the lower 32 states with a 0 bit.
const SIGNS: [[Row; 2]; 2] = {
    let mut signs = [[Row([1; LANES]); 2]; 2];
    let mut index = 0;
    while index < 64 {
        let (output, state) = (index / 32, index % 32);
        let bit = ((state as u8) << 1 & GENERATORS[output]).count_ones() % 2;
        signs[state / LANES][output].0[state % LANES] = 1 - 2 * bit as i16;
        index += 1;
    }
    signs
};

/// The eight X bits and the eight Y bits that `byte` produces when it follows `previous`.
fn outputs(previous: u8, byte: u8) -> [u8; 2] {
    let u = u16::from_be_bytes([previous, byte]);
    let shared = u ^ u >> 2 ^ u >> 3 ^ u >> 6;
    [(shared ^ u >> 1) as u8, (shared ^ u >> 5) as u8]
}

/// Calls `visit` with each bit of the code word and its place after interleaving.
#[inline(always)]
fn each_coded_bit(bytes: &[u8], mut visit: impl FnMut(usize, u8)) {
    let mut previous = bytes.last().copied().unwrap_or(0);
    for (index, &byte) in bytes.iter().enumerate() {
        let outputs = outputs(previous, byte);
        for bit in 0..16 {
            visit(bit * bytes.len() + index, outputs[bit % 2] >> (7 - bit / 2) & 1);
        }
        previous = byte;
    }
}

/// Encodes and interleaves `bytes`. Each of the `16 * bytes.len()` results is one bit.
pub fn encode(bytes: &[u8]) -> Vec<u8> {
    let mut bits = vec![0; 16 * bytes.len()];
    each_coded_bit(bytes, |place, bit| bits[place] = bit);
    bits
}

/// A wrap-around Viterbi decoder. It keeps its buffers between calls.
#[derive(Clone, Debug)]
pub struct Decoder {
    kernel: Kernel,
    quantised: Vec<i16>,
    steps: Vec<[i16; 2]>,
    decisions: Vec<u64>,
    path: Vec<u8>,
}

impl Default for Decoder {
    fn default() -> Self {
        Self::new()
    }
}

impl Decoder {
    /// A decoder on the fastest kernel.
    pub fn new() -> Self {
        Self::with_kernel(Kernel::best())
    }

    /// A decoder on the given kernel.
    pub fn with_kernel(kernel: Kernel) -> Self {
        Self { kernel, quantised: Vec::new(), steps: Vec::new(), decisions: Vec::new(), path: Vec::new() }
    }

    /// Decodes `llrs`, which are in the order of [`encode`] and on any scale, into `out`.
    ///
    /// Returns the match: the correlation of the decoded word with the LLRs over the sum of their magnitudes.
    /// It is 1 when every sign agrees, and 0 for silence or input that is not finite.
    ///
    /// # Panics
    /// Unless there are 16 LLRs for each byte of `out`.
    pub fn decode(&mut self, llrs: &[f32], out: &mut [u8]) -> f32 {
        assert_eq!(llrs.len(), 16 * out.len(), "rate 1/2 needs 16 LLRs a byte");
        self.kernel.run(Decode { decoder: self, llrs, out })
    }

    /// Quantises and de-interleaves into `steps`, with the overlap at both ends.
    #[inline(always)]
    fn lay_out(&mut self, llrs: &[f32], scale: f32) {
        let (bytes, bits) = (llrs.len() / 16, llrs.len() / 2);
        self.quantised.resize(llrs.len(), 0);
        for (quantised, llr) in self.quantised.iter_mut().zip(llrs) {
            *quantised = crate::modulation::quantise(llr * scale, CLIP);
        }
        self.steps.resize(bits + 2 * OVERLAP, [0; 2]);
        let block = self.steps[OVERLAP..OVERLAP + bits].as_flattened_mut().as_chunks_mut::<16>().0;
        for (bit, column) in self.quantised.chunks_exact(bytes).take(16).enumerate() {
            block.iter_mut().zip(column).for_each(|(byte, &llr)| byte[bit] = llr);
        }
        // A byte at a time, because the block may be shorter than the overlap.
        for done in (0..OVERLAP).step_by(8) {
            let (before, after) = (OVERLAP - 8 - done, OVERLAP + done);
            self.steps.copy_within(before + bits..before + bits + 8, before);
            self.steps.copy_within(after..after + 8, after + bits);
        }
    }

    /// Fills `decisions` and returns the best final state.
    #[inline(always)]
    fn add_compare_select<V: Lanes>(&mut self) -> u64 {
        self.decisions.resize(self.steps.len(), 0);
        let mut metrics = [V::splat(0); 4];
        let runs = self.steps.chunks(RENORMALISE_EVERY).zip(self.decisions.chunks_mut(RENORMALISE_EVERY));
        for (steps, decisions) in runs {
            for (&[x, y], decision) in steps.iter().zip(decisions) {
                let (x, y, old) = (V::splat(x), V::splat(y), metrics);
                let mut from_upper = 0;
                for half in 0..2 {
                    let branch = x.signed(V::load(&SIGNS[half][0])).add(y.signed(V::load(&SIGNS[half][1])));
                    let zero = [old[half].add(branch), old[half + 2].sub(branch)];
                    let one = [old[half].sub(branch), old[half + 2].add(branch)];
                    let bits = zero[1].greater(zero[0]).zip_bits(one[1].greater(one[0]));
                    from_upper |= u64::from(bits) << (32 * half);
                    [metrics[2 * half], metrics[2 * half + 1]] = zero[0].max(zero[1]).zip(one[0].max(one[1]));
                }
                *decision = from_upper;
            }
            let base = V::splat(metrics[0].row().0[0]);
            for metric in &mut metrics {
                *metric = metric.sub(base);
            }
        }
        let best = metrics[0].max(metrics[1]).max(metrics[2].max(metrics[3])).row().0;
        let best = best.into_iter().fold(i16::MIN, Ord::max);
        let metrics = [metrics[0].row().0, metrics[1].row().0, metrics[2].row().0, metrics[3].row().0];
        metrics.as_flattened().iter().position(|&metric| metric == best).unwrap_or(0) as u64
    }

    /// Follows the best path back, and takes from it a turn of the circle that ends in the state it began in.
    #[inline(always)]
    fn trace_back(&mut self, mut state: u64, out: &mut [u8]) {
        const MIDDLE: usize = OVERLAP / 8;
        self.path.resize(self.decisions.len() / 8, 0);
        for (byte, decisions) in self.path.iter_mut().zip(self.decisions.as_chunks::<8>().0).rev() {
            *byte = 0;
            for (bit, decision) in decisions.iter().rev().enumerate() {
                *byte |= (state as u8 & 1) << bit;
                state = state >> 1 | (decision >> state & 1) << 5;
            }
        }
        let bytes = out.len();
        let bites_its_tail = |&start: &usize| (self.path[start - 1] ^ self.path[start - 1 + bytes]) & 63 == 0;
        let mut outwards = (0..MIDDLE).flat_map(|distance| [MIDDLE - distance, MIDDLE + 1 + distance]);
        let start = outwards.find(bites_its_tail).unwrap_or(MIDDLE);
        out.copy_from_slice(&self.path[start..start + bytes]);
        if start != MIDDLE {
            out.rotate_right((start + MIDDLE * (bytes - 1)) % bytes);
        }
    }
}

struct Decode<'a> {
    decoder: &'a mut Decoder,
    llrs: &'a [f32],
    out: &'a mut [u8],
}

impl Job for Decode<'_> {
    type Output = f32;

    #[inline(always)]
    fn run<V: Lanes>(self) -> f32 {
        let Self { decoder, llrs, out } = self;
        let mut sums = [0.0; 16];
        for chunk in llrs.as_chunks::<16>().0 {
            sums.iter_mut().zip(chunk).for_each(|(sum, llr)| *sum += llr.abs());
        }
        let magnitude: f32 = sums.iter().sum();
        if !magnitude.is_normal() {
            out.fill(0);
            return 0.0;
        }
        decoder.lay_out(llrs, MEAN_MAGNITUDE * llrs.len() as f32 / magnitude);
        let state = decoder.add_compare_select::<V>();
        decoder.trace_back(state, out);
        let mut sums = [0.0; 4];
        let mut turn = 0;
        each_coded_bit(out, |place, bit| {
            sums[turn % 4] += f32::from_bits(llrs[place].to_bits() ^ u32::from(bit) << 31);
            turn += 1;
        });
        (sums.iter().sum::<f32>() / magnitude).min(1.0)
    }
}
