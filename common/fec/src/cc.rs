//! The tail-biting convolutional code (rate 1/2, generators 171 and 133 octal) with its QPSK bit interleaver.

use crate::Kernel;
use crate::lanes::{self, Bytes, Job, LANES, Row, Words};

/// The generators of X and Y, over a register whose lowest bit is the newest.
const GENERATORS: [u8; 2] = [0o171u8.reverse_bits() >> 1, 0o133u8.reverse_bits() >> 1];

/// Steps that the decoder runs round the circle before the block, to learn which states are likely.
const RUN_IN: usize = 48;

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

/// The number of each state.
const STATES: [Row; 4] = {
    let mut states = [Row([0; LANES]); 4];
    let mut state = 0;
    while state < 64 {
        states[state / LANES].0[state % LANES] = state as i16;
        state += 1;
    }
    states
};

/// The eight X bits and the eight Y bits that `byte` produces when it follows `previous`.
fn outputs(previous: u8, byte: u8) -> [u8; 2] {
    let u = u16::from_be_bytes([previous, byte]);
    let shared = u ^ u >> 2 ^ u >> 3 ^ u >> 6;
    [(shared ^ u >> 1) as u8, (shared ^ u >> 5) as u8]
}

/// The code word, a byte of input at a time: its X bits in the high byte and its Y bits in the low.
#[inline(always)]
fn code_word(bytes: &[u8]) -> impl Iterator<Item = u16> {
    let before = bytes.last().into_iter().chain(bytes);
    before.zip(bytes).map(|(&previous, &byte)| u16::from_be_bytes(outputs(previous, byte)))
}

/// Picks the bits of such a word in the order X1, Y1, X2, Y2, ...
const SENDING_ORDER: [u16; 16] = {
    let mut masks = [0; 16];
    let mut bit = 0;
    while bit < 16 {
        masks[bit] = 0x8000 >> (bit % 2 * 8 + bit / 2);
        bit += 1;
    }
    masks
};

/// Encodes and interleaves `bytes`. Each of the `16 * bytes.len()` results is one bit.
pub fn encode(bytes: &[u8]) -> Vec<u8> {
    let mut bits = vec![0; 16 * bytes.len()];
    for (index, word) in code_word(bytes).enumerate() {
        for (bit, mask) in SENDING_ORDER.iter().enumerate() {
            bits[bit * bytes.len() + index] = u8::from(word & mask != 0);
        }
    }
    bits
}

/// A wrap-around Viterbi decoder. It keeps its buffers between calls.
#[derive(Clone, Debug)]
pub struct Decoder {
    kernel: Kernel,
    quantised: Vec<i16>,
    steps: Vec<[i16; 2]>,
    decisions: Vec<u64>,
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
        Self { kernel, quantised: Vec::new(), steps: Vec::new(), decisions: Vec::new() }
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
        lanes::run(self.kernel, Decode { decoder: self, llrs, out })
    }

    /// Quantises and de-interleaves into `steps`, after the run-in.
    #[inline(always)]
    fn lay_out(&mut self, llrs: &[f32], scale: f32) {
        let (bytes, bits) = (llrs.len() / 16, llrs.len() / 2);
        self.quantised.resize(llrs.len(), 0);
        for (quantised, llr) in self.quantised.iter_mut().zip(llrs) {
            *quantised = crate::modulation::quantise(llr * scale, CLIP);
        }
        self.steps.resize(RUN_IN + bits, [0; 2]);
        let block = self.steps[RUN_IN..].as_flattened_mut().as_chunks_mut::<16>().0;
        for (bit, column) in self.quantised.chunks_exact(bytes).take(16).enumerate() {
            block.iter_mut().zip(column).for_each(|(byte, &llr)| byte[bit] = llr);
        }
        // A byte at a time, because the block may be shorter than the run-in.
        for start in (0..RUN_IN).step_by(8).rev() {
            self.steps.copy_within(start + bits..start + bits + 8, start);
        }
    }

    /// Fills `decisions`, and returns the last state of the best path that ends in the state it began in.
    #[inline(always)]
    fn search<V: Words>(&mut self) -> u64 {
        let (run_in, block) = self.steps.split_at(RUN_IN);
        self.decisions.resize(block.len(), 0);
        let mut metrics = [V::splat(0); 4];
        for steps in run_in.chunks(RENORMALISE_EVERY) {
            for &llrs in steps {
                add_compare_select(&mut metrics, llrs);
            }
            renormalise(&mut metrics);
        }
        let initial = metrics;
        let mut origins =
            [V::load(&STATES[0]), V::load(&STATES[1]), V::load(&STATES[2]), V::load(&STATES[3])];
        for (steps, decisions) in
            block.chunks(RENORMALISE_EVERY).zip(self.decisions.chunks_mut(RENORMALISE_EVERY))
        {
            for (&llrs, decision) in steps.iter().zip(decisions) {
                let (from_upper, old) = (add_compare_select(&mut metrics, llrs), origins);
                *decision = 0;
                for (half, [zero, one]) in from_upper.into_iter().enumerate() {
                    let (lower, upper) = (old[half], old[half + 2]);
                    [origins[2 * half], origins[2 * half + 1]] =
                        zero.select(upper, lower).zip(one.select(upper, lower));
                    *decision |= u64::from(zero.zip_bits(one)) << (32 * half);
                }
            }
            renormalise(&mut metrics);
        }
        let mut scores = [Row([0; LANES]); 4];
        for (part, score) in scores.iter_mut().enumerate() {
            let is_open = origins[part].xor(V::load(&STATES[part])).greater(V::splat(0));
            // An open path wins only if there is no closed one.
            let if_open = metrics[part].add(V::splat(i16::MIN / 2));
            *score = is_open.select(if_open, metrics[part].sub(initial[part])).row();
        }
        let scores: &[i16] = bytemuck::cast_slice(&scores);
        let ranked = scores.iter().zip(0..).map(|(&score, state)| 64 * i32::from(score) + state);
        ranked.fold(i32::MIN, Ord::max) as u64 % 64
    }

    #[inline(always)]
    fn trace_back(&self, mut state: u64, out: &mut [u8]) {
        for (byte, decisions) in out.iter_mut().zip(self.decisions.as_chunks::<8>().0).rev() {
            *byte = 0;
            for (bit, decision) in decisions.iter().rev().enumerate() {
                *byte |= (state as u8 & 1) << bit;
                state = state >> 1 | (decision >> state & 1) << 5;
            }
        }
    }

    #[inline(always)]
    fn match_of(&self, bytes: &[u8]) -> f32 {
        let (mut correlation, mut magnitude) = (0, 0);
        for (word, llrs) in code_word(bytes).zip(self.steps[RUN_IN..].as_flattened().as_chunks::<16>().0) {
            let signed =
                llrs.iter().zip(SENDING_ORDER).map(|(&llr, mask)| if word & mask == 0 { llr } else { -llr });
            correlation += i64::from(signed.sum::<i16>());
            magnitude += i64::from(llrs.iter().map(|llr| llr.abs()).sum::<i16>());
        }
        correlation as f32 / magnitude.max(1) as f32
    }
}

/// Advances the 64 path metrics by a step. For each half of the new states, and for a 0 and a 1 bit, returns
/// whether the path came from the upper 32 states.
#[inline(always)]
fn add_compare_select<V: Words>(metrics: &mut [V; 4], [x, y]: [i16; 2]) -> [[V; 2]; 2] {
    let (x, y, old) = (V::splat(x), V::splat(y), *metrics);
    let mut from_upper = [[x; 2]; 2];
    for half in 0..2 {
        let branch = x.signed(V::load(&SIGNS[half][0])).add(y.signed(V::load(&SIGNS[half][1])));
        let zero = [old[half].add(branch), old[half + 2].sub(branch)];
        let one = [old[half].sub(branch), old[half + 2].add(branch)];
        from_upper[half] = [zero[1].greater(zero[0]), one[1].greater(one[0])];
        [metrics[2 * half], metrics[2 * half + 1]] = zero[0].max(zero[1]).zip(one[0].max(one[1]));
    }
    from_upper
}

#[inline(always)]
fn renormalise<V: Words>(metrics: &mut [V; 4]) {
    let base = V::splat(metrics[0].row().0[0]);
    for metric in metrics {
        *metric = metric.sub(base);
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
    fn run<V: Words, B: Bytes>(self) -> f32 {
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
        let state = decoder.search::<V>();
        decoder.trace_back(state, out);
        decoder.match_of(out)
    }
}
