//! The iterations of the turbo decoder, and when to stop them.

use super::code::{Code, STREAMS};
use super::siso::{Edges, Pass, Sink, States};
use super::{CODED_BITS_PER_BYTE, code::Link};
use crate::lanes::{Job, Kernel, Lanes, Row};

/// The decoder's input counts LLRs in steps of one over this.
pub const LLR_SCALE: f32 = 16.0;

/// The largest magnitude of the decoder's input. With `EXTRINSIC_LIMIT` it keeps path costs within 16 bits.
pub const LLR_LIMIT: i16 = 511;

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

/// A max-log-MAP turbo decoder with extrinsic scaling of 3/4. Its buffers grow to 110 kB at the largest block.
pub struct Decoder {
    kernel: Kernel,
    iterations: usize,
    received: Vec<[Row; STREAMS]>,
    natural_prior: Vec<[Row; 3]>,
    interleaved_prior: Vec<[Row; 3]>,
    alphas: Vec<States>,
    /// The decisions on A and B, -1 for a 1 bit.
    decisions: Vec<[Row; 2]>,
}

impl Decoder {
    /// A decoder that runs at most `iterations`, and at least one.
    pub fn new(kernel: Kernel, iterations: usize) -> Self {
        Self {
            kernel,
            iterations: iterations.max(1),
            received: Vec::new(),
            natural_prior: Vec::new(),
            interleaved_prior: Vec::new(),
            alphas: Vec::new(),
            decisions: Vec::new(),
        }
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
        self.received.clear();
        self.received.resize(code.rows, Default::default());
        self.natural_prior.resize(code.rows, Default::default());
        self.interleaved_prior.resize(code.rows, Default::default());
        self.alphas.resize(code.rows, Default::default());
        self.decisions.clear();
        self.decisions.resize(code.rows, Default::default());
        let received: &mut [i16] = bytemuck::cast_slice_mut(&mut self.received);
        for (&place, &llr) in code.in_rows.iter().zip(llrs) {
            received[usize::from(place)] = llr;
        }
        // Paths merge more slowly the more parity is punctured.
        let run_in = if llrs.len() >= 3 * code.couples { 8 } else { 20 };
        self.kernel.run(Iterate { decoder: self, code, run_in, stop, block })
    }
}

/// The costs of couples 01, 10 and 11 from the systematic bits alone.
#[inline(always)]
fn systematic<V: Lanes>(received: &[Row; STREAMS]) -> [V; 3] {
    let (a, b) = (V::load(&received[0]), V::load(&received[1]));
    [b, a, a.add(b)]
}

#[inline(always)]
fn clip<V: Lanes>(value: V, limit: i16) -> V {
    value.min(V::splat(limit)).max(V::splat(-limit))
}

/// What a pass has learnt about `couple` beyond its prior.
#[inline(always)]
fn extrinsic<V: Lanes>(best: &[V; 4], prior: &[Row; 3], couple: usize) -> V {
    clip(best[couple + 1].sub(best[0]).sub(V::load(&prior[couple])).three_quarters(), EXTRINSIC_LIMIT)
}

/// Stores the costs of natural row `row` where the second decoder reads them.
#[inline(always)]
fn interleave<V: Lanes>(costs: [V; 3], row: usize, links: &[Link], priors: &mut [[Row; 3]]) {
    let link = &links[row];
    let (prior, swap) = (&mut priors[link.row], row % 2);
    prior[swap] = costs[0].shuffle(&link.lanes).row();
    prior[1 - swap] = costs[1].shuffle(&link.lanes).row();
    prior[2] = costs[2].shuffle(&link.lanes).row();
}

/// Hands the second decoder's results to the first.
struct ToNatural<'a> {
    links: &'a [Link],
    received: &'a [[Row; STREAMS]],
    priors: &'a mut [[Row; 3]],
}

impl<V: Lanes> Sink<V> for ToNatural<'_> {
    #[inline(always)]
    fn take(&mut self, row: usize, best: [V; 4], prior: &[Row; 3]) {
        let link = &self.links[row];
        let (received, swap) = (&self.received[link.row], link.row % 2);
        let (a, b) = (V::load(&received[swap]), V::load(&received[1 - swap]));
        let out = &mut self.priors[link.row];
        out[swap] = extrinsic(&best, prior, 0).shuffle(&link.lanes).add(b).row();
        out[1 - swap] = extrinsic(&best, prior, 1).shuffle(&link.lanes).add(a).row();
        out[2] = extrinsic(&best, prior, 2).shuffle(&link.lanes).add(a.add(b)).row();
    }
}

/// Hands the first decoder's results to the second, and decides the bits.
struct ToInterleaved<'a, V> {
    links: &'a [Link],
    received: &'a [[Row; STREAMS]],
    priors: &'a mut [[Row; 3]],
    decisions: &'a mut [[Row; 2]],
    /// In each lane, the bits that are in doubt and those that have changed since the last iteration.
    doubtful: V,
    changed: V,
}

impl<V: Lanes> Sink<V> for ToInterleaved<'_, V> {
    #[inline(always)]
    fn take(&mut self, row: usize, best: [V; 4], prior: &[Row; 3]) {
        let mut costs = systematic::<V>(&self.received[row]);
        for (couple, cost) in costs.iter_mut().enumerate() {
            *cost = cost.add(extrinsic(&best, prior, couple));
        }
        interleave(costs, row, self.links, self.priors);
        let bits =
            [(best[0].min(best[1]), best[2].min(best[3])), (best[0].min(best[2]), best[1].min(best[3]))];
        for ((zero, one), decision) in bits.into_iter().zip(&mut self.decisions[row]) {
            let decided = zero.greater(one);
            self.changed = self.changed.sub(decided.xor(V::load(decision)));
            self.doubtful = self.doubtful.sub(V::splat(SURE).greater(zero.max(one).sub(zero.min(one))));
            *decision = decided.row();
        }
    }
}

struct Iterate<'a> {
    decoder: &'a mut Decoder,
    code: &'a Code,
    run_in: usize,
    stop: Stop,
    block: &'a mut [u8],
}

impl Job for Iterate<'_> {
    type Output = bool;

    #[inline(always)]
    fn run<V: Lanes>(self) -> bool {
        let Self { decoder, code, run_in, stop, block } = self;
        let Decoder { received, natural_prior, interleaved_prior, alphas, decisions, .. } = decoder;
        for (row, streams) in received.iter_mut().enumerate() {
            for stream in streams.iter_mut() {
                *stream = clip(V::load(stream), LLR_LIMIT).row();
            }
            interleave(systematic::<V>(streams), row, &code.to_interleaved, interleaved_prior);
        }
        let total = |counts: Row| counts.0[..code.windows].iter().map(|&count| count as usize).sum::<usize>();
        let [mut first, mut second] = [Edges::default(), Edges::default()];
        let mut settled = false;
        let mut doubtful_before = [usize::MAX; 2];
        // The second decoder goes first, so that decisions come out in their natural order.
        for iteration in 0..decoder.iterations {
            let mut sink = ToNatural { links: &code.to_natural, received, priors: natural_prior };
            Pass { code, received, prior: interleaved_prior, run_in, edges: &mut second, alphas }
                .run::<V, 4>(&mut sink);
            let (links, priors, none) = (&code.to_interleaved, &mut interleaved_prior[..], V::splat(0));
            let mut sink =
                ToInterleaved { links, received, priors, decisions, doubtful: none, changed: none };
            Pass { code, received, prior: natural_prior, run_in, edges: &mut first, alphas }
                .run::<V, 2>(&mut sink);

            let (doubtful, changed) = (total(sink.doubtful.row()), total(sink.changed.row()));
            settled = doubtful <= code.couples / 8 || (iteration > 0 && changed == 0);
            let stuck = doubtful >= doubtful_before[iteration % 2] && changed > 8 + code.couples / 32;
            if stop == Stop::Early && (doubtful == 0 || stuck) {
                break;
            }
            doubtful_before[iteration % 2] = doubtful;
        }
        pack::<V>(decisions, block);
        settled
    }
}

/// Gathers the decisions into bytes: four rows make one byte of every window.
#[inline(always)]
fn pack<V: Lanes>(decisions: &[[Row; 2]], block: &mut [u8]) {
    let groups = decisions.as_flattened().as_chunks::<8>().0;
    for (index, bits) in groups.iter().enumerate() {
        let mut bytes = V::splat(0);
        for bit in bits {
            bytes = bytes.add(bytes).sub(V::load(bit));
        }
        for (out, byte) in block[index..].iter_mut().step_by(groups.len()).zip(bytes.row().0) {
            *out = byte as u8;
        }
    }
}
