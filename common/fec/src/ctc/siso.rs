//! One constituent max-log-MAP decoder, run on every window of a block at once.
//!
//! Metrics are costs, in bytes: a bit that goes against its LLR costs the LLR's magnitude, and the cheapest path wins.
//! Sums saturate, which only makes hopeless paths look alike.

use bytemuck::Zeroable;

use super::code::Code;
use super::step;
use crate::lanes::{ByteRow, Bytes};

/// The most that a couple or a pair of parity bits may cost, so that their sum cannot wrap.
pub(super) const COST_LIMIT: u8 = 127;

/// A metric for each state.
pub(super) type States = [ByteRow; 8];
/// The costs of two bits being 00, 01, 10 and 11. The least is zero.
pub(super) type Costs = [ByteRow; 4];

/// Repeats `$body` with `$index` as a constant, so that the trellis is resolved when compiling.
macro_rules! unrolled {
    ($index:ident in [$($value:literal),*] $body:block) => {$({
        const $index: usize = $value;
        $body
    })*};
}

#[inline(always)]
pub(super) fn load<B: Bytes, const N: usize>(rows: &[ByteRow; N]) -> [B; N] {
    let mut vectors = [B::splat(0); N];
    for index in 0..N {
        vectors[index] = B::load(&rows[index]);
    }
    vectors
}

/// Stores `vectors` at the start of `rows`.
#[inline(always)]
pub(super) fn store<B: Bytes, const N: usize>(vectors: [B; N], rows: &mut [ByteRow]) {
    for index in 0..N {
        rows[index] = vectors[index].row();
    }
}

#[inline(always)]
fn least<B: Bytes>([a, b, c, d]: [B; 4]) -> B {
    a.min(b).min(c.min(d))
}

/// The same costs, with the least at zero.
#[inline(always)]
pub(super) fn normalised<B: Bytes, const N: usize>(mut costs: [B; N]) -> [B; N] {
    let mut floor = B::splat(u8::MAX);
    for four in costs.as_chunks().0 {
        floor = floor.min(least(*four));
    }
    for cost in &mut costs {
        *cost = cost.sub(floor);
    }
    costs
}

/// The costs of one step's couples and parities.
///
/// An even state and the next give the same parity for each couple. States 0, 1, 6 and 7 lead only to 0, 3, 4 and 7.
/// The recursions finish one such half first, to spare registers.
struct Branches<'a> {
    couples: &'a Costs,
    parities: &'a Costs,
}

impl Branches<'_> {
    #[inline(always)]
    fn cost<B: Bytes>(&self, couple: usize, parity: usize) -> B {
        B::load(&self.couples[couple]).add(B::load(&self.parities[parity]))
    }

    #[inline(always)]
    fn forward<B: Bytes>(&self, alpha: &[B; 8]) -> [B; 8] {
        let mut next = [B::splat(u8::MAX); 8];
        unrolled!(PAIR in [0, 6, 2, 4] {
            unrolled!(COUPLE in [0, 1, 2, 3] {
                let cost = self.cost(COUPLE, const { step(PAIR, COUPLE).1 });
                unrolled!(ODD in [0, 1] {
                    const NEXT: usize = step(PAIR + ODD, COUPLE).0;
                    next[NEXT] = next[NEXT].min(alpha[PAIR + ODD].saturating_add(cost)).pinned();
                });
            });
        });
        next
    }

    /// The metrics one step earlier, and with `alpha` the cost of the best path through each couple.
    #[inline(always)]
    fn backward<B: Bytes>(&self, alpha: Option<&States>, beta: &[B; 8]) -> ([B; 8], [B; 4]) {
        let (mut earlier, mut best) = ([B::splat(u8::MAX); 8], [B::splat(u8::MAX); 4]);
        unrolled!(PAIR in [0, 6, 2, 4] {
            unrolled!(COUPLE in [0, 1, 2, 3] {
                let cost = self.cost(COUPLE, const { step(PAIR, COUPLE).1 });
                unrolled!(ODD in [0, 1] {
                    const STATE: usize = PAIR + ODD;
                    let onward = beta[const { step(STATE, COUPLE).0 }].saturating_add(cost);
                    earlier[STATE] = earlier[STATE].min(onward).pinned();
                    if let Some(alpha) = alpha {
                        best[COUPLE] = best[COUPLE].min(onward.saturating_add(B::load(&alpha[STATE]))).pinned();
                    }
                });
            });
        });
        (earlier, best)
    }
}

/// Metrics kept from the last iteration, `run_in` steps short of each end of the windows.
pub(super) struct Edges {
    alpha: States,
    beta: States,
}

impl Edges {
    /// Every state is equally likely.
    pub fn unknown() -> Self {
        Self { alpha: Zeroable::zeroed(), beta: Zeroable::zeroed() }
    }
}

/// One pass of one constituent decoder.
pub(super) struct Pass<'a> {
    pub code: &'a Code,
    /// From this decoder's Y and W parities.
    pub parities: &'a [Costs],
    /// From the systematic bits, plus what the other decoder has learnt.
    pub prior: &'a [Costs],
    /// Steps of the neighbouring windows that each recursion runs through first; less than a window.
    pub run_in: usize,
    pub edges: &'a mut Edges,
}

impl Pass<'_> {
    #[inline(always)]
    fn branches(&self, row: usize) -> Branches<'_> {
        Branches { couples: &self.prior[row], parities: &self.parities[row] }
    }

    /// Leaves at the start of each row of `work` the cost of the best path through each of the four couples.
    #[inline(always)]
    pub fn run<B: Bytes>(self, work: &mut [States]) {
        let rows = self.code.rows;
        let (mut alpha, mut beta) = (load::<B, 8>(&self.edges.alpha), load::<B, 8>(&self.edges.beta));
        for row in rows - self.run_in..rows {
            alpha = in_range(self.branches(row).forward(&alpha), row);
        }
        for metric in &mut alpha {
            *metric = metric.shuffle(&self.code.from_previous);
        }
        for (row, states) in work.iter_mut().enumerate() {
            store(alpha, states);
            alpha = in_range(self.branches(row).forward(&alpha), row);
        }
        self.edges.alpha = work[rows - self.run_in];

        for row in (0..self.run_in).rev() {
            beta = in_range(self.branches(row).backward(None, &beta).0, row);
        }
        for metric in &mut beta {
            *metric = metric.shuffle(&self.code.from_next);
        }
        for (row, states) in work.iter_mut().enumerate().rev() {
            let (earlier, best) = self.branches(row).backward(Some(states), &beta);
            store(best, states);
            beta = in_range(earlier, row);
            if row == self.run_in {
                store(beta, &mut self.edges.beta);
            }
        }
    }
}

/// Normalises the metrics in one row of so many. Between those the best path gathers little cost.
const NORMALISE_EVERY: usize = 2;

#[inline(always)]
fn in_range<B: Bytes>(metrics: [B; 8], row: usize) -> [B; 8] {
    if row.is_multiple_of(NORMALISE_EVERY) { normalised(metrics) } else { metrics }
}
