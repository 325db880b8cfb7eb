//! Runs the combinations of a grid side by side, but for those whose reports are in the store.

use std::num::NonZero;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::{Result, anyhow, ensure};
use dot16_scenario::{Overrides, Plan, Source, load};
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::Value;

use crate::grid::Grid;
use crate::store::Store;

/// What runs a plan, and gives its report.
pub type Emulator<'a> = &'a (dyn Fn(&Plan) -> Result<Value> + Sync);

/// A scenario, with what applies to every run of it.
pub(crate) struct Study {
    pub source: Source,
    pub overrides: Overrides,
    pub jobs: usize,
}

/// The runs of one grid.
pub(crate) struct Batch {
    /// The index and the report's file of each run that ended.
    pub done: Vec<(usize, String)>,
    /// How many of them were in the store already.
    pub reused: usize,
    /// What to say of the others, if there are any.
    pub broken: Option<anyhow::Error>,
}

impl Study {
    pub fn new(source: Source, overrides: Overrides, jobs: Option<NonZero<usize>>) -> Self {
        let jobs = jobs.or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZero::get);
        Self { source, overrides, jobs }
    }

    /// Validates each combination, shows its plan to `inspect`, and notes its first seed in `grid`.
    pub fn validate(&self, grid: &mut Grid, mut inspect: impl FnMut(Plan) -> Result<()>) -> Result<()> {
        for combination in 0..grid.combinations() {
            let plan = load(&self.source, &grid.overrides(&self.overrides, combination))?;
            ensure!(plan.duration.is_some(), "the runs of a sweep must end; give a --duration");
            ensure!(plan.tuns.is_empty(), "a sweep cannot use TUN devices; remove the scenario's [[tun]]");
            grid.first_seeds.push(plan.seed);
            inspect(plan)?;
        }
        Ok(())
    }

    /// Makes sure that `store` holds the report of each run. `bar` counts them.
    pub fn run(&self, grid: &Grid, store: &Store, emulator: Emulator, bar: &ProgressBar) -> Batch {
        let (runs, next, results) = (grid.runs(), AtomicUsize::new(0), Mutex::new(Vec::new()));
        let work = || {
            for run in
                std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)).take_while(|&run| run < runs)
            {
                let result = self.complete(grid, run, store, emulator);
                results.lock().expect("no holder panics").push((run, result));
                bar.inc(1);
            }
        };
        std::thread::scope(|scope| (0..self.jobs.min(runs)).for_each(|_| drop(scope.spawn(work))));

        let mut results = results.into_inner().expect("no holder panics");
        results.sort_by_key(|(run, _)| *run);
        let (mut batch, mut first_error) = (Batch { done: Vec::new(), reused: 0, broken: None }, None);
        for (run, result) in results {
            match result {
                Ok((file, reused)) => {
                    batch.done.push((run, file));
                    batch.reused += usize::from(reused);
                }
                Err(error) => first_error = first_error.or(Some((run, error))),
            }
        }
        batch.broken = first_error.map(|(run, error)| {
            error.context(format!(
                "{} of {runs} runs broke, and the same command tries them again; the first was {}",
                runs - batch.done.len(),
                grid.describe(run),
            ))
        });
        batch
    }

    /// Returns the file of a run's report, and whether it was there already.
    fn complete(&self, grid: &Grid, run: usize, store: &Store, emulator: Emulator) -> Result<(String, bool)> {
        let overrides = grid.overrides(&self.overrides, run / grid.seeds);
        let mut plan = load(&self.source, &Overrides { seed: Some(grid.seed(run)), ..overrides })?;
        let file = store.report_file(&plan);
        if store.report(&file).is_ok() {
            return Ok((file, true));
        }
        if self.jobs.min(grid.runs()) > 1 {
            plan.world.tuning.threads = 1;
        }
        let report =
            catch_unwind(AssertUnwindSafe(|| emulator(&plan))).map_err(|_| anyhow!("it panicked"))??;
        store.keep(&file, &plan, &report)?;
        Ok((file, false))
    }
}

/// A bar for so many runs, on a terminal.
pub(crate) fn progress_bar(runs: usize, quiet: bool) -> ProgressBar {
    let style = ProgressStyle::with_template("{bar:30} {pos}/{len} runs, {eta} left {wide_msg}");
    let bar = if quiet { ProgressBar::hidden() } else { ProgressBar::new(0) };
    bar.set_style(style.expect("the template is valid"));
    bar.set_length(runs as u64);
    bar.tick();
    bar
}
