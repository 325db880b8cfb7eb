//! The iterations of the turbo decoder, and when to stop them.

use bytemuck::{Pod, Zeroable, cast_slice_mut};

use super::CODED_BITS_PER_BYTE;
use super::code::{Code, RowMapping, STREAMS};
use super::siso::{Edges, Pass, States};
use crate::Kernel;
use crate::lanes::{self, Job, LANES, Lanes, Narrow, WideRow, lanes_of};

/// The decoder's input counts LLRs in steps of one over this.
pub const LLR_SCALE: f32 = 16.0;

/// The largest magnitude of the decoder's input. More is clipped.
pub const LLR_LIMIT: i16 = 511;

/// Two branches then differ by at most 6138. Any state reaches any other in two steps, so two states differ by
/// at most twice that, and a path through a branch costs under 30,700, which fits 16 bits.
const EXTRINSIC_LIMIT: i16 = 2047;

/// A bit whose LLR is smaller than this is still in doubt.
const SURE: i16 = 5 * LLR_SCALE as i16;

/// When the decoder stops iterating.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// As soon as no bit is in doubt, or once the iterations make no headway.
    Early,
    /// After the last iteration.
    Never,
}

/// A max-log-MAP turbo decoder with extrinsic scaling of 3/4. Its memory grows to 113 kB at the largest block.
pub struct Decoder {
    kernel: Kernel,
    iterations: usize,
    memory: Vec<WideRow>,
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

/// The costs of couples 01, 10 and 11 from the systematic bits alone.
#[inline(always)]
fn systematic<V: Lanes>(received: &[V::Row; STREAMS]) -> [V; 3] {
    let (a, b) = (V::load(&received[0]), V::load(&received[1]));
    [b, a, a.add(b)]
}

#[inline(always)]
fn clip<V: Lanes>(value: V, limit: i16) -> V {
    value.min(V::splat(limit)).max(V::splat(-limit))
}

/// What a pass has learnt about `couple + 1` beyond its prior.
#[inline(always)]
fn extrinsic<V: Lanes>(best: &States<V>, prior: &[V::Row; 3], couple: usize) -> V {
    let posterior = V::load(&best[couple + 1]).sub(V::load(&best[0]));
    clip(posterior.sub(V::load(&prior[couple])).three_quarters(), EXTRINSIC_LIMIT)
}

/// Stores the costs of natural row `row` where the second decoder reads them.
#[inline(always)]
fn interleave<V: Lanes>(costs: [V; 3], row: usize, mappings: &[RowMapping], priors: &mut [[V::Row; 3]]) {
    let mapping = &mappings[row];
    let (prior, swap) = (&mut priors[mapping.row], row % 2);
    prior[swap] = costs[0].shuffle(&mapping.lanes).row();
    prior[1 - swap] = costs[1].shuffle(&mapping.lanes).row();
    prior[2] = costs[2].shuffle(&mapping.lanes).row();
}

/// Takes `count` items off the front of `memory`.
fn carve<'a, R: Pod, const N: usize>(memory: &mut &'a mut [R], count: usize) -> &'a mut [[R; N]] {
    memory.split_off_mut(..N * count).expect("the memory was sized for the block").as_chunks_mut().0
}

/// A block being decoded: a row of each array for each couple of a window.
struct Block<'a, V: Lanes> {
    code: &'a Code,
    received: &'a mut [[V::Row; STREAMS]],
    natural_prior: &'a mut [[V::Row; 3]],
    interleaved_prior: &'a mut [[V::Row; 3]],
    work: &'a mut [States<V>],
    /// A and B, -1 for a 1 bit.
    decisions: &'a mut [[V::Row; 2]],
}

impl<'a, V: Lanes> Block<'a, V> {
    #[inline(always)]
    fn new(code: &'a Code, llrs: &[i16], memory: &'a mut Vec<WideRow>) -> Self {
        const VECTORS_A_ROW: usize = STREAMS + 3 + 3 + 8 + 2;
        let needed = (code.rows * VECTORS_A_ROW * code.lanes).div_ceil(2 * LANES);
        memory.resize(needed.max(memory.len()), Zeroable::zeroed());
        let memory: &mut &mut [V::Row] = &mut cast_slice_mut(memory);
        let block = Self {
            code,
            received: carve(memory, code.rows),
            natural_prior: carve(memory, code.rows),
            interleaved_prior: carve(memory, code.rows),
            work: carve(memory, code.rows),
            decisions: carve(memory, code.rows),
        };
        block.decisions.fill(Zeroable::zeroed());
        scatter(llrs, &code.in_rows, cast_slice_mut(block.received.as_flattened_mut()));
        for (row, streams) in block.received.iter_mut().enumerate() {
            for stream in streams.iter_mut() {
                *stream = clip(V::load(stream), LLR_LIMIT).row();
            }
            interleave(systematic::<V>(streams), row, &code.to_interleaved, block.interleaved_prior);
        }
        block
    }

    /// Hands the second decoder's results to the first.
    #[inline(always)]
    fn pass_to_first(&mut self) {
        for ((best, prior), mapping) in
            self.work.iter().zip(&*self.interleaved_prior).zip(&self.code.to_natural)
        {
            let (received, swap) = (&self.received[mapping.row], mapping.row % 2);
            let (a, b) = (V::load(&received[swap]), V::load(&received[1 - swap]));
            let out = &mut self.natural_prior[mapping.row];
            out[swap] = extrinsic::<V>(best, prior, 0).shuffle(&mapping.lanes).add(b).row();
            out[1 - swap] = extrinsic::<V>(best, prior, 1).shuffle(&mapping.lanes).add(a).row();
            out[2] = extrinsic::<V>(best, prior, 2).shuffle(&mapping.lanes).add(a.add(b)).row();
        }
    }

    /// Hands the first decoder's results to the second.
    #[inline(always)]
    fn pass_to_second(&mut self) {
        for (row, (best, prior)) in self.work.iter().zip(&*self.natural_prior).enumerate() {
            let mut costs = systematic::<V>(&self.received[row]);
            for (couple, cost) in costs.iter_mut().enumerate() {
                *cost = cost.add(extrinsic(best, prior, couple));
            }
            interleave(costs, row, &self.code.to_interleaved, self.interleaved_prior);
        }
    }

    /// Decides the bits from the first decoder's results, and counts those in doubt and those that changed.
    #[inline(always)]
    fn decide(&mut self) -> [usize; 2] {
        let (mut doubtful, mut changed) = (V::splat(0), V::splat(0));
        for (best, decisions) in self.work.iter().zip(&mut *self.decisions) {
            let (neither, b, a, both) =
                (V::load(&best[0]), V::load(&best[1]), V::load(&best[2]), V::load(&best[3]));
            let bits = [(neither.min(b), a.min(both)), (neither.min(a), b.min(both))];
            for ((zero, one), decision) in bits.into_iter().zip(decisions) {
                let decided = zero.greater(one);
                changed = changed.sub(decided.xor(V::load(decision)));
                doubtful = doubtful.sub(V::splat(SURE).greater(zero.max(one).sub(zero.min(one))));
                *decision = decided.row();
            }
        }
        let total = |counts: V::Row| {
            self.code.window_lanes.iter().map(|&lane| lanes_of(&counts)[lane] as usize).sum()
        };
        [total(doubtful.row()), total(changed.row())]
    }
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
    fn run<V: Narrow, W: Lanes<Row = WideRow>>(self) -> bool {
        if self.code.lanes == LANES { self.iterate::<V>() } else { self.iterate::<W>() }
    }
}

/// Puts each LLR in its place among the rows.
#[inline(never)]
fn scatter(llrs: &[i16], places: &[u16], received: &mut [i16]) {
    received.fill(0);
    let (llrs, tail) = llrs.as_chunks::<8>();
    for (llrs, places) in llrs.iter().zip(places.as_chunks::<8>().0) {
        // Wide loads ahead of the stores, which narrow ones would wait behind.
        let (llrs, places) = (bytemuck::cast::<_, u128>(*llrs), bytemuck::cast::<_, u128>(*places));
        for shift in (0..128).step_by(16) {
            received[usize::from((places >> shift) as u16)] = (llrs >> shift) as i16;
        }
    }
    tail.iter().zip(&places[8 * llrs.len()..]).for_each(|(&llr, &place)| received[usize::from(place)] = llr);
}

impl Iterate<'_> {
    #[inline(always)]
    fn iterate<V: Lanes>(self) -> bool {
        let Self { decoder, code, llrs, run_in, stop, block: out } = self;
        let mut block = Block::<V>::new(code, llrs, &mut decoder.memory);
        let mut edges = [Edges::<V>::unknown(), Edges::unknown()];
        let mut settled = false;
        let mut doubtful_before = [usize::MAX; 2];
        for half in 0..2 * decoder.iterations {
            // The second decoder goes first, so that decisions come out in their natural order.
            let (iteration, is_second) = (half / 2, half % 2 == 0);
            let (parity, prior) =
                if is_second { (4, &*block.interleaved_prior) } else { (2, &*block.natural_prior) };
            Pass { code, received: block.received, parity, prior, run_in, edges: &mut edges[half % 2] }
                .run(block.work);
            if is_second {
                block.pass_to_first();
                continue;
            }
            let [doubtful, changed] = block.decide();
            settled = doubtful <= code.couples / 8 || (iteration > 0 && changed == 0);
            let stuck = doubtful >= doubtful_before[iteration % 2] && changed > 8 + code.couples / 32;
            if iteration + 1 == decoder.iterations || stop == Stop::Early && (doubtful == 0 || stuck) {
                break;
            }
            doubtful_before[iteration % 2] = doubtful;
            block.pass_to_second();
        }
        pack::<V>(block.decisions, &code.window_lanes, out);
        settled
    }
}

/// Gathers the decisions into bytes: four rows make one byte of every window.
#[inline(always)]
fn pack<V: Lanes>(decisions: &[[V::Row; 2]], window_lanes: &[usize], block: &mut [u8]) {
    let groups = decisions.as_flattened().as_chunks::<8>().0;
    for (index, bits) in groups.iter().enumerate() {
        let mut bytes = V::splat(0);
        for bit in bits {
            bytes = bytes.add(bytes).sub(V::load(bit));
        }
        let bytes = bytes.row();
        for (out, &lane) in block[index..].iter_mut().step_by(groups.len()).zip(window_lanes) {
            *out = lanes_of(&bytes)[lane] as u8;
        }
    }
}
