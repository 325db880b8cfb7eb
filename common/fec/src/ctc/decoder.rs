//! The iterations of the turbo decoder, and when to stop them.

use bytemuck::{Zeroable, cast_slice_mut};

use super::CODED_BITS_PER_BYTE;
use super::code::{Code, RowMapping, STREAMS};
use super::siso::{COST_LIMIT, Costs, Edges, Pass, States, load, normalised, store};
use crate::Kernel;
use crate::lanes::{self, ByteRow, Bytes, Job, Words};

/// The decoder's input counts LLRs in steps of one over this.
pub const LLR_SCALE: f32 = 16.0;

/// The largest magnitude of the decoder's input. More is clipped.
pub const LLR_LIMIT: i16 = 511;

/// Within the decoder, an LLR of one is this many steps of a byte. With half as many, faded tones lose 0.2 dB.
const STEPS: u8 = 4;

/// In a byte, an LLR of zero is this.
const ZERO: u8 = 128;

/// A bit whose LLR is smaller than this is still in doubt.
const SURE: u8 = 5 * STEPS;

/// When the decoder stops iterating.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// As soon as no bit is in doubt, or once the iterations make no headway.
    Early,
    /// After the last iteration.
    Never,
}

/// A max-log-MAP turbo decoder with extrinsic scaling of 3/4, in 8 bits. Its memory grows to 77 kB at the largest block.
pub struct Decoder {
    kernel: Kernel,
    iterations: usize,
    memory: Vec<ByteRow>,
}

impl Decoder {
    /// A decoder that runs at most `iterations`, and at least one.
    pub fn new(kernel: Kernel, iterations: usize) -> Self {
        Self { kernel, iterations: iterations.max(1), memory: Vec::new() }
    }

    /// Decodes `llrs`, the start of a mother code word, into `block`. The rest counts as punctured.
    ///
    /// Returns whether the decisions settled. If not, `block` is a guess and almost surely wrong.
    ///
    /// # Panics
    /// Unless `block` has one of the CTC's sizes and `llrs` is no longer than its mother code word.
    pub fn decode(&mut self, llrs: &[i16], block: &mut [u8], stop: Stop) -> bool {
        assert!(llrs.len() <= CODED_BITS_PER_BYTE * block.len(), "more LLRs than the code word has bits");
        let code = Code::of(block.len());
        // Paths merge more slowly the more parity is punctured.
        let run_in = if llrs.len() >= 3 * code.couples { 8 } else { 20 };
        lanes::run(self.kernel, Iterate { decoder: self, code, llrs, run_in, stop, block })
    }
}

/// The costs of two bits, from their LLRs in bytes.
#[inline(always)]
fn costs_of<B: Bytes>(first: &ByteRow, second: &ByteRow) -> [B; 4] {
    let (first, second, zero) = (B::load(first), B::load(second), B::splat(ZERO));
    let first = [zero.saturating_sub(first), first.saturating_sub(zero)];
    let second = [zero.saturating_sub(second), second.saturating_sub(zero)];
    let mut costs = [zero; 4];
    for (bits, cost) in costs.iter_mut().enumerate() {
        *cost = first[bits >> 1].saturating_add(second[bits & 1]).min(B::splat(COST_LIMIT));
    }
    costs
}

/// What a pass has learnt about each couple beyond its prior, times 3/4.
#[inline(always)]
fn extrinsic<B: Bytes>(best: &States, prior: &Costs) -> [B; 4] {
    let mut costs = load::<B, 4>(prior);
    for (cost, best) in costs.iter_mut().zip(best) {
        let learnt = B::load(best).sub(*cost);
        *cost = learnt.mean(learnt.mean(B::splat(0)));
    }
    costs
}

/// A decoder's prior, from the other's `extrinsic` costs.
#[inline(always)]
fn prior_of<B: Bytes>(mut extrinsic: [B; 4], systematic: &Costs) -> [B; 4] {
    for (cost, systematic) in extrinsic.iter_mut().zip(systematic) {
        *cost = cost.saturating_add(B::load(systematic));
    }
    let mut prior = normalised(extrinsic);
    for cost in &mut prior {
        *cost = cost.min(B::splat(COST_LIMIT));
    }
    prior
}

/// Takes a row's costs into the other decoder's order, where A and B of each odd `natural_row` change places.
#[inline(always)]
fn reordered<B: Bytes>(mut costs: [B; 4], natural_row: usize, mapping: &RowMapping) -> [B; 4] {
    for cost in &mut costs {
        *cost = cost.shuffle(&mapping.lanes);
    }
    if natural_row % 2 == 1 { [costs[0], costs[2], costs[1], costs[3]] } else { costs }
}

/// Takes `count` items off the front of `memory`.
fn carve<'a, const N: usize>(memory: &mut &'a mut [ByteRow], count: usize) -> &'a mut [[ByteRow; N]] {
    memory.split_off_mut(..N * count).expect("the memory was sized for the block").as_chunks_mut().0
}

/// A block being decoded: a row of each array for each couple of a window.
struct Block<'a> {
    code: &'a Code,
    systematic: &'a mut [Costs],
    /// The first decoder's, in the natural order, and the second's, in the interleaved one.
    parities: [&'a mut [Costs]; 2],
    priors: [&'a mut [Costs]; 2],
    work: &'a mut [States],
    /// A and B, 255 for a 0 bit.
    decisions: &'a mut [[ByteRow; 2]],
}

impl<'a> Block<'a> {
    #[inline(always)]
    fn new<B: Bytes>(code: &'a Code, llrs: &[i16], memory: &'a mut Vec<ByteRow>) -> Self {
        const VECTORS_A_ROW: usize = 5 * 4 + 8 + 2;
        memory.resize((code.rows * VECTORS_A_ROW).max(memory.len()), Zeroable::zeroed());
        let memory = &mut &mut memory[..];
        let block = Self {
            code,
            systematic: carve(memory, code.rows),
            parities: [carve(memory, code.rows), carve(memory, code.rows)],
            priors: [carve(memory, code.rows), carve(memory, code.rows)],
            work: carve(memory, code.rows),
            decisions: carve(memory, code.rows),
        };
        block.decisions.fill([B::splat(u8::MAX).row(); 2]);
        let received = carve::<STREAMS>(&mut block.work.as_flattened_mut(), code.rows);
        scatter(llrs, &code.in_rows, cast_slice_mut(received.as_flattened_mut()));
        for (row, ([a, b, y1, w1, y2, w2], mapping)) in received.iter().zip(&code.to_interleaved).enumerate()
        {
            let systematic = costs_of::<B>(a, b);
            store(systematic, &mut block.systematic[row]);
            store(reordered(systematic, row, mapping), &mut block.priors[1][mapping.row]);
            store(costs_of::<B>(y1, w1), &mut block.parities[0][row]);
            store(costs_of::<B>(y2, w2), &mut block.parities[1][row]);
        }
        block
    }

    /// Hands the second decoder's results to the first.
    #[inline(always)]
    fn pass_to_first<B: Bytes>(&mut self) {
        let [natural, interleaved] = &mut self.priors;
        for ((best, prior), mapping) in self.work.iter().zip(&**interleaved).zip(&self.code.to_natural) {
            let learnt = reordered(extrinsic::<B>(best, prior), mapping.row, mapping);
            store(prior_of(learnt, &self.systematic[mapping.row]), &mut natural[mapping.row]);
        }
    }

    /// Hands the first decoder's results to the second.
    #[inline(always)]
    fn pass_to_second<B: Bytes>(&mut self) {
        let [natural, interleaved] = &mut self.priors;
        for (row, (best, mapping)) in self.work.iter().zip(&self.code.to_interleaved).enumerate() {
            let prior = prior_of(extrinsic::<B>(best, &natural[row]), &self.systematic[row]);
            store(reordered(prior, row, mapping), &mut interleaved[mapping.row]);
        }
    }

    /// Decides the bits from the first decoder's results, and counts those in doubt and those that changed.
    ///
    /// A window has at most 160 bits, so its counts fit their lane.
    #[inline(always)]
    fn decide<B: Bytes>(&mut self) -> [usize; 2] {
        let (mut doubtful, mut changed) = (B::splat(0), B::splat(0));
        for (best, decisions) in self.work.iter().zip(&mut *self.decisions) {
            let [neither, b, a, both, ..] = load::<B, 8>(best);
            let bits = [(neither.min(b), a.min(both)), (neither.min(a), b.min(both))];
            for ((zero, one), decision) in bits.into_iter().zip(decisions) {
                let decided = zero.min(one).equals(zero);
                let margin = zero.saturating_sub(one).add(one.saturating_sub(zero));
                changed = changed.sub(decided.xor(B::load(decision)));
                doubtful = doubtful.sub(margin.min(B::splat(SURE - 1)).equals(margin));
                *decision = decided.row();
            }
        }
        let total =
            |counts: ByteRow| counts.0[..self.code.windows].iter().map(|&count| usize::from(count)).sum();
        [total(doubtful.row()), total(changed.row())]
    }
}

/// Puts each LLR, rounded to a byte, in its place among the rows.
#[inline(always)]
fn scatter(llrs: &[i16], places: &[u16], received: &mut [u8]) {
    const STEP: u16 = LLR_SCALE as u16 / STEPS as u16;
    const RUN: usize = 256;
    let mut bytes = [0; RUN];
    received.fill(ZERO);
    for (llrs, places) in llrs.chunks(RUN).zip(places.chunks(RUN)) {
        for (byte, &llr) in bytes.iter_mut().zip(llrs) {
            let magnitude = ((llr.unsigned_abs() + STEP / 2) / STEP).min(COST_LIMIT.into()) as u8;
            *byte = if llr < 0 { ZERO - magnitude } else { ZERO + magnitude };
        }
        place(&bytes[..llrs.len()], places, received);
    }
}

#[inline(never)]
fn place(bytes: &[u8], places: &[u16], received: &mut [u8]) {
    let (bytes, tail) = bytes.as_chunks::<8>();
    for (bytes, places) in bytes.iter().zip(places.as_chunks::<8>().0) {
        // Wide loads ahead of the stores, which narrow ones would wait behind.
        let (bytes, places) = (u64::from_le_bytes(*bytes), bytemuck::cast::<_, u128>(*places));
        for index in 0..8 {
            received[usize::from((places >> (16 * index)) as u16)] = (bytes >> (8 * index)) as u8;
        }
    }
    tail.iter()
        .zip(&places[8 * bytes.len()..])
        .for_each(|(&byte, &place)| received[usize::from(place)] = byte);
}

struct Iterate<'a> {
    decoder: &'a mut Decoder,
    code: &'a Code,
    llrs: &'a [i16],
    run_in: usize,
    stop: Stop,
    block: &'a mut [u8],
}

impl Job for Iterate<'_> {
    type Output = bool;

    #[inline(always)]
    fn run<W: Words, B: Bytes>(self) -> bool {
        let Self { decoder, code, llrs, run_in, stop, block: out } = self;
        let mut block = Block::new::<B>(code, llrs, &mut decoder.memory);
        let mut edges = [Edges::unknown(), Edges::unknown()];
        let mut settled = false;
        let mut doubtful_before = [usize::MAX; 2];
        for half in 0..2 * decoder.iterations {
            // The second decoder goes first, so that decisions come out in their natural order.
            let (iteration, which) = (half / 2, 1 - half % 2);
            let (parities, prior) = (&*block.parities[which], &*block.priors[which]);
            Pass { code, parities, prior, run_in, edges: &mut edges[which] }.run::<B>(block.work);
            if which == 1 {
                block.pass_to_first::<B>();
                continue;
            }
            let [doubtful, changed] = block.decide::<B>();
            settled = doubtful <= code.couples / 8 || (iteration > 0 && changed == 0);
            let stuck = doubtful >= doubtful_before[iteration % 2] && changed > 8 + code.couples / 32;
            if iteration + 1 == decoder.iterations || stop == Stop::Early && (doubtful == 0 || stuck) {
                break;
            }
            doubtful_before[iteration % 2] = doubtful;
            block.pass_to_second::<B>();
        }
        pack::<B>(block.decisions, out);
        settled
    }
}

/// Gathers the decisions into bytes: four rows make one byte of every window.
#[inline(always)]
fn pack<B: Bytes>(decisions: &[[ByteRow; 2]], block: &mut [u8]) {
    let groups = decisions.as_flattened().as_chunks::<8>().0;
    for (index, bits) in groups.iter().enumerate() {
        let mut zeros = B::splat(0);
        for bit in bits {
            zeros = zeros.add(zeros).sub(B::load(bit));
        }
        for (out, zeros) in block[index..].iter_mut().step_by(groups.len()).zip(zeros.row().0) {
            *out = !zeros;
        }
    }
}
