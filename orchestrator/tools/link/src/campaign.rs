//! Runs trials on every core, with results that depend only on the seed.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::thread;

use dot16_dsp::stream;
use indicatif::{ProgressBar, ProgressStyle};

use crate::curve::{Curve, Point, Tally};
use crate::trial::Setup;

/// The least blocks in a batch: the unit of work, of early stopping and of the bootstrap.
const BATCH: u64 = 50;

/// How much to measure.
#[derive(Debug, Clone, Copy)]
pub struct Campaign {
    pub blocks: u64,
    /// Ends a point with the batch that brings its errors to this.
    pub errors: Option<u64>,
    pub seed: u64,
    /// 0 for one on each core.
    pub threads: u8,
}

/// The batches of one point.
#[derive(Default)]
struct Ledger {
    issued: u64,
    /// Batches that finished before an earlier one.
    early: BTreeMap<usize, Tally>,
    counted: Vec<Tally>,
    errors: u64,
}

impl Campaign {
    /// Measures `setup` at each SNR. Batch n has the same data, fading and noise at every SNR and in every variant.
    pub fn run(&self, setup: &Setup, snrs: &[f64]) -> Curve {
        let style = ProgressStyle::with_template("{msg} {wide_bar} {percent}%, {eta} left")
            .expect("a valid template");
        let total = self.blocks.saturating_mul(snrs.len() as u64);
        let bar = ProgressBar::new(total).with_style(style).with_message(setup.to_string());
        let point = |(index, &snr_db): (u64, &f64)| {
            bar.set_position(index.saturating_mul(self.blocks));
            Point { snr_db, batches: self.measure(setup, snr_db, &bar) }
        };
        let points = (0..).zip(snrs).map(point).collect();
        bar.finish_and_clear();
        Curve { points }
    }

    fn measure(&self, setup: &Setup, snr_db: f64, bar: &ProgressBar) -> Vec<Tally> {
        let per_trial = setup.trial().blocks();
        let (trials, per_batch) = (self.blocks.div_ceil(per_trial), BATCH.div_ceil(per_trial));
        let ledger = Mutex::new(Ledger::default());
        let lock = || ledger.lock().expect("no worker panics");
        let is_enough = |ledger: &Ledger| self.errors.is_some_and(|errors| ledger.errors >= errors);
        let next = || {
            let mut ledger = lock();
            ledger.issued += 1;
            Some(ledger.issued - 1).filter(|batch| batch * per_batch < trials && !is_enough(&ledger))
        };
        let work = || {
            while let Some(batch) = next() {
                // A new trial for each batch, so that no receiver remembers what its thread did before.
                let (mut trial, first) = (setup.trial(), batch * per_batch);
                let run = |index: u64| {
                    trial.run(snr_db as f32, &mut stream(self.seed, &["link", &index.to_string()]))
                };
                let tally: Tally = (first..trials.min(first + per_batch)).map(run).sum();
                bar.inc(tally.blocks);
                let ledger = &mut *lock();
                ledger.early.insert(batch as usize, tally);
                while !is_enough(ledger)
                    && let Some(tally) = ledger.early.remove(&ledger.counted.len())
                {
                    ledger.errors += tally.errors;
                    ledger.counted.push(tally);
                }
            }
        };
        let cores = thread::available_parallelism().map_or(1, usize::from);
        thread::scope(|scope| {
            for _ in 1..if self.threads == 0 { cores } else { self.threads.into() } {
                scope.spawn(work);
            }
            work();
        });
        std::mem::take(&mut lock().counted)
    }
}
