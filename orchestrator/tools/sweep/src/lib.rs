//! Studies of many runs: `dot16 sweep` runs a scenario for every combination of some settings, on several seeds;
//! `dot16 capacity` searches over one setting; `dot16 compare` holds two sets of results against each other.
//!
//! Each run is a whole network on one thread. Its report is kept under a hash of its plan, so a study
//! that is repeated or widened runs only what is new.

mod axis;
mod capacity;
mod compare;
mod figures;
mod grid;
mod runner;
mod store;
mod table;
#[cfg(test)]
mod tests;

use std::num::NonZero;
use std::path::PathBuf;

use anyhow::{Context, Result};
use dot16_scenario::{Overrides, Source, validate_path};

pub use crate::capacity::{CapacityArgs, Finding, Search, SearchError};
pub use crate::compare::{CompareArgs, Comparison, compare};
use crate::figures::Figure;
use crate::grid::{Axis, Grid};
pub use crate::runner::Emulator;
use crate::runner::{Study, progress_bar};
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
    /// A path of the report whose distribution to plot, over what `*` matches on all seeds [default: flows' goodput
    /// and latency, and mobiles' SINR]
    #[arg(long, value_name = "PATH")]
    cdf: Vec<String>,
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
    study: Study,
    grid: Grid,
    figures: Vec<Figure>,
    distributions: Vec<Figure>,
    store: Store,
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

impl Sweep {
    /// Validates every combination. An error here is the user's.
    pub fn new(source: Source, overrides: Overrides, args: SweepArgs) -> Result<Self> {
        let study = Study::new(source, overrides, args.jobs);
        let (mut grid, mut first) = (Grid::new(args.vary, args.seeds.get())?, None);
        study.validate(&mut grid, |plan| {
            for (flag, paths) in [("--plot", &args.plot), ("--cdf", &args.cdf)] {
                for path in paths {
                    validate_path(&plan, path).with_context(|| format!("{flag} {path}"))?;
                }
            }
            first.get_or_insert(plan);
            Ok(())
        })?;
        let first = first.expect("a grid has a combination");
        let folder =
            args.out.unwrap_or_else(|| Store::default_folder(&first.name, "sweep", &study.overrides, &grid));
        let (figures, store) = (Figure::choose(&first, &args.plot), Store::claim(folder)?);
        Ok(Self {
            study,
            grid,
            figures,
            distributions: Figure::distributions(&args.cdf),
            store,
            quiet: args.quiet,
        })
    }

    /// Runs what the folder does not hold yet, and writes the tables and plots.
    pub fn run(&self, emulator: Emulator) -> Result<Outcome> {
        let bar = progress_bar(self.grid.runs(), self.quiet);
        let batch = self.study.run(&self.grid, &self.store, emulator, &bar);
        bar.finish_and_clear();
        let outcome = self.conclude(&batch.done, batch.reused);
        batch.broken.map_or(outcome, Err)
    }

    /// `done` holds the index and the report's file of each run that ended.
    fn conclude(&self, done: &[(usize, String)], reused: usize) -> Result<Outcome> {
        table::write_runs(&self.store, &self.grid, done)?;
        let (mut figures, mut distributions) = (self.figures.clone(), self.distributions.clone());
        let mut passes = vec![0; self.grid.combinations()];
        for (run, file) in done {
            let (combination, report) = (run / self.grid.seeds, self.store.report(file)?);
            passes[combination] += usize::from(dot16_conductor::passed(&report));
            figures.iter_mut().chain(&mut distributions).for_each(|figure| figure.add(combination, &report));
        }
        figures.retain(Figure::has_values);
        table::write_means(&self.store, &self.grid, &figures)?;
        distributions.retain(Figure::has_values);
        let means = figures.iter().map(|figure| (figure.path.clone(), figure.plot(&self.grid)));
        let cdfs =
            distributions.iter().map(|figure| (format!("cdf-{}", figure.path), figure.cdf(&self.grid)));
        let plots: Vec<_> = means.chain(cdfs).collect();
        let plots = plots.iter().map(|(title, plot)| Ok((title.as_str(), plot.to_svg()?)));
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
