//! `dot16 sweep`: runs a scenario for every combination of some settings, on several seeds.
//!
//! Each run is a whole network on one thread. Its report is kept under a hash of its plan, so a sweep
//! that is repeated or widened runs only what is new.

mod figures;
mod grid;
mod store;
mod table;
#[cfg(test)]
mod tests;

use std::num::NonZero;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::{Context, Result, anyhow, ensure};
use dot16_scenario::{Overrides, Plan, Source, load, validate_path};
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::Value;

use crate::figures::Figure;
use crate::grid::{Axis, Grid};
use crate::store::Store;

/// The flags of `dot16 sweep`, besides those that name a scenario.
#[derive(Debug, clap::Args)]
pub struct SweepArgs {
    /// A key and its values. The first key is each plot's x axis; further keys make its lines
    #[arg(long, value_name = "KEY=A,B,C")]
    vary: Vec<Axis>,
    /// Run each combination on this many seeds, counting up from the scenario's
    #[arg(long, value_name = "N", default_value = "1")]
    seeds: NonZero<usize>,
    /// A path of the report to plot, averaged over what `*` matches [default: the totals and every check]
    #[arg(long, value_name = "PATH")]
    plot: Vec<String>,
    /// The folder for the results [default: one under results/ that the same command finds again]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Runs at a time [default: one for each core]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZero<usize>>,
    /// Print neither progress nor a summary
    #[arg(long, short)]
    pub quiet: bool,
}

/// A valid sweep that has claimed its folder.
pub struct Sweep {
    source: Source,
    overrides: Overrides,
    grid: Grid,
    figures: Vec<Figure>,
    store: Store,
    jobs: usize,
    quiet: bool,
}

/// How a sweep ended.
#[derive(Debug)]
pub struct Outcome {
    /// The means, and where the files are.
    pub summary: String,
    /// Whether every check held in every run.
    pub passed: bool,
}

/// What runs a plan, and gives its report.
pub type Emulator<'a> = &'a (dyn Fn(&Plan) -> Result<Value> + Sync);

impl Sweep {
    /// Validates every combination. An error here is the user's.
    pub fn new(source: Source, overrides: Overrides, args: SweepArgs) -> Result<Self> {
        let mut grid = Grid::new(args.vary, args.seeds.get())?;
        let first = load(&source, &grid.overrides(&overrides, 0))?;
        let figures = Figure::choose(&first, &args.plot);
        for combination in 0..grid.combinations() {
            let plan = load(&source, &grid.overrides(&overrides, combination))?;
            ensure!(plan.duration.is_some(), "the runs of a sweep must end; give a --duration");
            ensure!(plan.tuns.is_empty(), "a sweep cannot use TUN devices; remove the scenario's [[tun]]");
            for path in &args.plot {
                validate_path(&plan, path).with_context(|| format!("--plot {path}"))?;
            }
            grid.first_seeds.push(plan.seed);
        }
        let folder = args.out.unwrap_or_else(|| Store::default_folder(&first.name, &overrides, &grid));
        let store = Store::claim(folder)?;
        let jobs = args.jobs.or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZero::get);
        Ok(Self { source, overrides, grid, figures, store, jobs, quiet: args.quiet })
    }

    /// Runs what the folder does not hold yet, and writes the tables and plots.
    pub fn run(&self, emulator: Emulator) -> Result<Outcome> {
        let runs = self.grid.runs();
        let bar = if self.quiet { ProgressBar::hidden() } else { ProgressBar::new(runs as u64) };
        bar.set_style(ProgressStyle::with_template("{bar:30} {pos}/{len} runs, {eta} left")?);
        bar.tick();
        let (next, reused) = (AtomicUsize::new(0), AtomicUsize::new(0));
        let results = Mutex::new(Vec::new());
        let work = || {
            for run in
                std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)).take_while(|&run| run < runs)
            {
                let result = self.complete(run, emulator, &reused);
                results.lock().expect("no holder panics").push((run, result));
                bar.inc(1);
            }
        };
        std::thread::scope(|scope| (0..self.jobs.min(runs)).for_each(|_| drop(scope.spawn(work))));
        bar.finish_and_clear();

        let mut results = results.into_inner().expect("no holder panics");
        results.sort_by_key(|(run, _)| *run);
        let done: Vec<_> =
            results.iter().filter_map(|(run, file)| Some((*run, file.as_ref().ok()?.clone()))).collect();
        let outcome = self.conclude(&done, reused.into_inner());
        match results.into_iter().find_map(|(run, result)| Some((run, result.err()?))) {
            None => outcome,
            Some((run, error)) => Err(error.context(format!(
                "{} of {runs} runs broke, and the same command tries them again; the first was {}",
                runs - done.len(),
                self.grid.describe(run),
            ))),
        }
    }

    /// Makes sure that the store holds a run's report, and returns the report's file.
    fn complete(&self, run: usize, emulator: Emulator, reused: &AtomicUsize) -> Result<String> {
        let overrides = self.grid.overrides(&self.overrides, run / self.grid.seeds);
        let mut plan = load(&self.source, &Overrides { seed: Some(self.grid.seed(run)), ..overrides })?;
        let file = self.store.report_file(&plan);
        if self.store.report(&file).is_ok() {
            reused.fetch_add(1, Ordering::Relaxed);
            return Ok(file);
        }
        if self.jobs.min(self.grid.runs()) > 1 {
            plan.world.tuning.threads = 1;
        }
        let report =
            catch_unwind(AssertUnwindSafe(|| emulator(&plan))).map_err(|_| anyhow!("it panicked"))??;
        self.store.keep(&file, &plan, &report)?;
        Ok(file)
    }

    /// `done` holds the index and the report's file of each run that ended.
    fn conclude(&self, done: &[(usize, String)], reused: usize) -> Result<Outcome> {
        table::write_runs(&self.store, &self.grid, done)?;
        let mut figures = self.figures.clone();
        let mut passes = vec![0; self.grid.combinations()];
        for (run, file) in done {
            let (combination, report) = (run / self.grid.seeds, self.store.report(file)?);
            passes[combination] += usize::from(dot16_conductor::passed(&report));
            figures.iter_mut().for_each(|figure| figure.add(combination, &report));
        }
        figures.retain(Figure::has_values);
        table::write_means(&self.store, &self.grid, &figures)?;
        let plots =
            figures.iter().map(|figure| Ok((figure.path.as_str(), figure.plot(&self.grid).to_svg()?)));
        self.store.replace_plots(plots.collect::<Result<_>>()?)?;
        let summary = format!(
            "{}\n{} runs, {reused} of them from before. sweep.csv, summary.csv and plots are in {}",
            table::summary(&self.grid, &figures, &passes),
            done.len(),
            self.store.folder().display(),
        );
        Ok(Outcome { summary, passed: passes.iter().sum::<usize>() == self.grid.runs() })
    }
}
