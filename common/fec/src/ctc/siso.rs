//! One constituent max-log-MAP decoder, run on every window of a block at once.
//!
//! Metrics are costs: a 1 bit costs its LLR, and the cheapest path wins. Costs of a couple are relative to
//! couple 00, so three values describe it.

use std::slice;

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};

use super::code::{Code, STREAMS};
use super::step;
use crate::lanes::Lanes;

pub(super) type States<V> = [<V as Lanes>::Row; 8];

/// Repeats `$body` with `$index` as a constant, so that the trellis is resolved when compiling.
macro_rules! unrolled {
    ($index:ident in [$($value:literal),*] $body:block) => {$({
        const $index: usize = $value;
        $body
    })*};
}

/// The state from which `couple` leads to `next`.
const fn previous(next: usize, couple: usize) -> usize {
    let mut state = 0;
    while step(state, couple).0 != next {
        state += 1;
    }
    state
}

/// The costs of one step's branches, by couple and by parity.
///
/// States 0, 1, 6 and 7 lead only to 0, 3, 4 and 7. The recursions finish one such half first, to spare registers.
struct Branches<V>([[V; 4]; 4]);

impl<V: Lanes> Branches<V> {
    #[inline(always)]
    fn new(prior: [V; 3], y: V, w: V) -> Self {
        let both = y.add(w);
        let mut costs = [[V::splat(0), w, y, both]; 4];
        for couple in 1..4 {
            let prior = prior[couple - 1];
            costs[couple] = [prior, prior.add(w), prior.add(y), prior.add(both)];
        }
        Self(costs)
    }

    #[inline(always)]
    fn forward(&self, alpha: &[V; 8]) -> [V; 8] {
        let mut next = [V::splat(i16::MAX); 8];
        unrolled!(NEXT in [0, 3, 4, 7, 1, 2, 5, 6] {
            unrolled!(COUPLE in [0, 1, 2, 3] {
                const STATE: usize = previous(NEXT, COUPLE);
                next[NEXT] = next[NEXT].min(alpha[STATE].add(self.0[COUPLE][const { step(STATE, COUPLE).1 }]));
            });
        });
        normalised(next)
    }

    /// The metrics one step earlier, and the cost of the best path through each couple.
    #[inline(always)]
    fn backward(&self, alpha: &[V; 8], beta: &[V; 8]) -> ([V; 8], [V; 4]) {
        let mut earlier = [V::splat(i16::MAX); 8];
        let mut best = [V::splat(i16::MAX); 4];
        unrolled!(STATE in [0, 1, 6, 7, 2, 3, 4, 5] {
            unrolled!(COUPLE in [0, 1, 2, 3] {
                const BRANCH: (usize, usize) = step(STATE, COUPLE);
                let onward = beta[BRANCH.0].add(self.0[COUPLE][BRANCH.1]);
                earlier[STATE] = earlier[STATE].min(onward);
                best[COUPLE] = best[COUPLE].min(onward.add(alpha[STATE]));
            });
        });
        (normalised(earlier), best)
    }
}

#[inline(always)]
fn normalised<V: Lanes>(metrics: [V; 8]) -> [V; 8] {
    let mut relative = [V::splat(0); 8];
    for state in 1..8 {
        relative[state] = metrics[state].sub(metrics[0]);
    }
    relative
}

#[inline(always)]
fn load<V: Lanes>(row: &V::Row, part: usize) -> V::Part {
    V::Part::load(&cast_slice(slice::from_ref(row))[part])
}

#[inline(always)]
fn store<V: Lanes>(value: V::Part, row: &mut V::Row, part: usize) {
    cast_slice_mut(slice::from_mut(row))[part] = value.row();
}

/// Normalising makes state 0's metric zero, so it is neither stored nor loaded.
#[inline(always)]
fn load_metrics<V: Lanes>(states: &States<V>, part: usize) -> [V::Part; 8] {
    let mut metrics = [V::Part::splat(0); 8];
    for state in 1..8 {
        metrics[state] = load::<V>(&states[state], part);
    }
    metrics
}

#[inline(always)]
fn store_metrics<V: Lanes>(metrics: &[V::Part; 8], states: &mut States<V>, part: usize) {
    for state in 1..8 {
        store::<V>(metrics[state], &mut states[state], part);
    }
}

/// Metrics kept from the last iteration, `run_in` steps short of each end of the windows.
pub(super) struct Edges<V: Lanes> {
    alpha: States<V>,
    beta: States<V>,
}

impl<V: Lanes> Edges<V> {
    /// Every state is equally likely.
    pub fn unknown() -> Self {
        Self { alpha: Zeroable::zeroed(), beta: Zeroable::zeroed() }
    }
}

/// One pass of one constituent decoder.
pub(super) struct Pass<'a, V: Lanes> {
    pub code: &'a Code,
    pub received: &'a [[V::Row; STREAMS]],
    /// The stream that holds this decoder's Y parity; its W parity follows.
    pub parity: usize,
    /// The systematic LLRs plus what the other decoder has learnt.
    pub prior: &'a [[V::Row; 3]],
    /// Steps of the neighbouring windows that each recursion runs through first; less than a window.
    pub run_in: usize,
    pub edges: &'a mut Edges<V>,
}

impl<V: Lanes> Pass<'_, V> {
    /// A step's metrics fill the registers, so a vector of two parts is run one part at a time.
    const PARTS: usize = size_of::<V>() / size_of::<V::Part>();

    #[inline(always)]
    fn branches(&self, row: usize, part: usize) -> Branches<V::Part> {
        let ([b, a, both], parity) = (&self.prior[row], &self.received[row][self.parity..]);
        let prior = [load::<V>(b, part), load::<V>(a, part), load::<V>(both, part)];
        Branches::new(prior, load::<V>(&parity[0], part), load::<V>(&parity[1], part))
    }

    /// Leaves at the start of each row of `work` the cost of the best path through each of the four couples.
    #[inline(always)]
    pub fn run(self, work: &mut [States<V>]) {
        let rows = self.code.rows;
        for part in 0..Self::PARTS {
            let mut alpha = load_metrics::<V>(&self.edges.alpha, part);
            let mut beta = load_metrics::<V>(&self.edges.beta, part);
            for row in rows - self.run_in..rows {
                alpha = self.branches(row, part).forward(&alpha);
            }
            for row in (0..self.run_in).rev() {
                beta = self.branches(row, part).backward(&alpha, &beta).0;
            }
            store_metrics::<V>(&alpha, &mut self.edges.alpha, part);
            store_metrics::<V>(&beta, &mut self.edges.beta, part);
        }
        for (alpha, beta) in self.edges.alpha.iter_mut().zip(&mut self.edges.beta) {
            *alpha = V::load(alpha).shuffle(&self.code.from_previous).row();
            *beta = V::load(beta).shuffle(&self.code.from_next).row();
        }
        for part in 0..Self::PARTS {
            let mut alpha = load_metrics::<V>(&self.edges.alpha, part);
            for (row, states) in work.iter_mut().enumerate() {
                store_metrics::<V>(&alpha, states, part);
                alpha = self.branches(row, part).forward(&alpha);
            }
            let kept = load_metrics::<V>(&work[rows - self.run_in], part);
            store_metrics::<V>(&kept, &mut self.edges.alpha, part);

            let mut beta = load_metrics::<V>(&self.edges.beta, part);
            for (row, states) in work.iter_mut().enumerate().rev() {
                let best;
                (beta, best) = self.branches(row, part).backward(&load_metrics::<V>(states, part), &beta);
                for (cost, out) in best.into_iter().zip(states) {
                    store::<V>(cost, out, part);
                }
                if row == self.run_in {
                    store_metrics::<V>(&beta, &mut self.edges.beta, part);
                }
            }
        }
    }
}
