//! One constituent max-log-MAP decoder, run on every window of a block at once.
//!
//! Metrics are costs: a 1 bit costs its LLR, and the cheapest path wins. Costs of a couple are relative to
//! couple 00, so three values describe it.

use super::code::{Code, STREAMS};
use super::step;
use crate::lanes::{Lanes, Row};

pub(super) type States = [Row; 8];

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
struct Branches<V>([[V; 4]; 4]);

impl<V: Lanes> Branches<V> {
    #[inline(always)]
    fn new(prior: &[Row; 3], y: &Row, w: &Row) -> Self {
        let (y, w) = (V::load(y), V::load(w));
        let both = y.add(w);
        let mut costs = [[V::splat(0), w, y, both]; 4];
        for couple in 1..4 {
            let prior = V::load(&prior[couple - 1]);
            costs[couple] = [prior, prior.add(w), prior.add(y), prior.add(both)];
        }
        Self(costs)
    }

    #[inline(always)]
    fn forward(&self, alpha: &[V; 8]) -> [V; 8] {
        let mut next = [V::splat(i16::MAX); 8];
        unrolled!(NEXT in [0, 1, 2, 3, 4, 5, 6, 7] {
            unrolled!(COUPLE in [0, 1, 2, 3] {
                const STATE: usize = previous(NEXT, COUPLE);
                next[NEXT] = next[NEXT].min(alpha[STATE].add(self.0[COUPLE][const { step(STATE, COUPLE).1 }]));
            });
        });
        normalised(next)
    }

    /// The metrics one step earlier, and the cost of the best path through each couple.
    #[inline(always)]
    fn backward(&self, alpha: &States, beta: &[V; 8]) -> ([V; 8], [V; 4]) {
        let mut earlier = [V::splat(i16::MAX); 8];
        let mut best = [V::splat(i16::MAX); 4];
        unrolled!(STATE in [0, 1, 2, 3, 4, 5, 6, 7] {
            // Normalising makes state 0's metric zero.
            let so_far = if STATE == 0 { V::splat(0) } else { V::load(&alpha[STATE]) };
            unrolled!(COUPLE in [0, 1, 2, 3] {
                const BRANCH: (usize, usize) = step(STATE, COUPLE);
                let onward = beta[BRANCH.0].add(self.0[COUPLE][BRANCH.1]);
                earlier[STATE] = earlier[STATE].min(onward);
                best[COUPLE] = best[COUPLE].min(onward.add(so_far));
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
fn load<V: Lanes>(states: &States) -> [V; 8] {
    let mut metrics = [V::splat(0); 8];
    for state in 1..8 {
        metrics[state] = V::load(&states[state]);
    }
    metrics
}

#[inline(always)]
fn store<V: Lanes>(metrics: &[V; 8], states: &mut States) {
    for state in 1..8 {
        states[state] = metrics[state].row();
    }
}

/// Metrics kept from the last iteration, `run_in` steps short of each end of the windows.
#[derive(Default)]
pub(super) struct Edges {
    alpha: States,
    beta: States,
}

/// Takes the result of each row.
pub(super) trait Sink<V> {
    /// `best` is the cost of the best path through each couple, `prior` included.
    fn take(&mut self, row: usize, best: [V; 4], prior: &[Row; 3]);
}

/// One pass of one constituent decoder.
pub(super) struct Pass<'a> {
    pub code: &'a Code,
    pub received: &'a [[Row; STREAMS]],
    /// The systematic LLRs plus what the other decoder has learnt.
    pub prior: &'a [[Row; 3]],
    /// Steps of the neighbouring windows that each recursion runs through first; less than a window.
    pub run_in: usize,
    pub edges: &'a mut Edges,
    pub alphas: &'a mut [States],
}

impl Pass<'_> {
    #[inline(always)]
    fn branches<V: Lanes, const Y: usize>(&self, row: usize) -> Branches<V> {
        Branches::new(&self.prior[row], &self.received[row][Y], &self.received[row][Y + 1])
    }

    /// `Y` is the stream that holds this decoder's Y parity; its W parity follows.
    #[inline(always)]
    pub fn run<V: Lanes, const Y: usize>(self, sink: &mut impl Sink<V>) {
        let rows = self.code.rows;
        let mut alpha = load::<V>(&self.edges.alpha);
        for row in rows - self.run_in..rows {
            alpha = self.branches::<V, Y>(row).forward(&alpha);
        }
        for metric in &mut alpha[1..] {
            *metric = metric.shuffle(&self.code.from_previous);
        }
        for row in 0..rows {
            store(&alpha, &mut self.alphas[row]);
            alpha = self.branches::<V, Y>(row).forward(&alpha);
        }
        self.edges.alpha = self.alphas[rows - self.run_in];

        let mut beta = load::<V>(&self.edges.beta);
        for row in (0..self.run_in).rev() {
            beta = self.branches::<V, Y>(row).backward(&self.alphas[row], &beta).0;
        }
        for metric in &mut beta[1..] {
            *metric = metric.shuffle(&self.code.from_next);
        }
        for row in (0..rows).rev() {
            let best;
            (beta, best) = self.branches::<V, Y>(row).backward(&self.alphas[row], &beta);
            sink.take(row, best, &self.prior[row]);
            if row == self.run_in {
                store(&beta, &mut self.edges.beta);
            }
        }
    }
}
