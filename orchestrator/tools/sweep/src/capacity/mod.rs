//! `dot16 capacity`: bisects over one key for the greatest value at which every check holds.
//!
//! The values that it tries depend on nothing but the reports, so a search that is repeated finds its runs in
//! the store. It leaves the folder of a sweep over those values.

mod range;
#[cfg(test)]
mod tests;
mod trial;

use std::num::NonZero;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, ensure};
use dot16_conductor::table;
use dot16_plot::{Plot, Point, Series};
use dot16_scenario::{Check, Expected, Overrides, Source};
use indicatif::ProgressBar;
use serde_json::{Value, json};

use self::range::Range;
use self::trial::{Breach, Trial};
use crate::axis;
use crate::figures::Figure;
use crate::grid::{Axis, Grid};
use crate::runner::{Emulator, Study, progress_bar};
use crate::store::{FINDING, Store};
use crate::table::{write_means, write_runs};

/// The title of the plot of the check that breaks.
const PLOT: &str = "capacity";

/// The flags of `dot16 capacity`, besides those that name a scenario.
#[derive(Debug, clap::Args)]
pub struct CapacityArgs {
    /// The key to search over, and its range. Checks must hold at LOW, and get no easier towards HIGH
    #[arg(long, value_name = "KEY=LOW..HIGH")]
    vary: Range,
    /// A value passes if every check holds on this many seeds, counting up from the scenario's
    #[arg(long, value_name = "N", default_value = "1")]
    seeds: NonZero<usize>,
    /// Stop when a passing and a failing value are this near [default: 1 for whole numbers; else 2% of the
    /// value, and at most 1% of the range]
    #[arg(long, value_name = "VALUE")]
    precision: Option<String>,
    /// The folder for the results [default: one under results/ that the same command finds again]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Runs at a time [default: one for each core]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZero<usize>>,
    /// Print capacity.json in place of the summary
    #[arg(long)]
    pub json: bool,
    /// Print neither progress nor a summary
    #[arg(long, short)]
    pub quiet: bool,
}

/// Why a search gives no capacity.
#[derive(Debug)]
pub enum SearchError {
    /// The range does not suit the scenario.
    BadInput(anyhow::Error),
    /// A run broke, or a file cannot be written.
    Broken(anyhow::Error),
}

/// What a search found.
#[derive(Debug)]
pub struct Finding {
    /// For a terminal.
    pub summary: String,
    /// `capacity.json`.
    pub json: Value,
}

/// A valid search that has claimed its folder.
pub struct Search {
    study: Study,
    range: Range,
    seeds: usize,
    checks: Vec<Check>,
    figures: Vec<Figure>,
    store: Store,
    quiet: bool,
    /// In rising order of their values.
    trials: Vec<Trial>,
    reused: usize,
}

impl Search {
    /// Validates both ends of the range. An error here is the user's.
    pub fn new(source: Source, overrides: Overrides, args: CapacityArgs) -> Result<Self> {
        let (study, mut range, seeds) =
            (Study::new(source, overrides, args.jobs), args.vary, args.seeds.get());
        if let Some(precision) = &args.precision {
            range.set_precision(precision).context("--precision")?;
        }
        let (mut ends, mut plans) = (grid(&range, &[range.low, range.high], seeds)?, Vec::new());
        study.validate(&mut ends, |plan| {
            ensure!(!plan.checks.is_empty(), "the scenario has no [checks], so no value can fail; add one");
            plans.push(plan);
            Ok(())
        })?;
        let plan = plans.swap_remove(0);
        let folder = args
            .out
            .unwrap_or_else(|| Store::default_folder(&plan.name, "capacity", &study.overrides, &ends));
        let is_foreign = folder.join(FINDING).symlink_metadata().is_ok() && !Store::is_at(&folder);
        ensure!(
            !is_foreign,
            "{FINDING} in {} is not from an earlier search; choose another --out",
            folder.display()
        );
        let (figures, store) = (Figure::choose(&plan, &[]), Store::claim(folder)?);
        let (checks, quiet) = (plan.checks, args.quiet);
        Ok(Self { study, range, seeds, checks, figures, store, quiet, trials: Vec::new(), reused: 0 })
    }

    /// Searches, and writes the tables, the plots and `capacity.json`.
    pub fn run(mut self, emulator: Emulator) -> Result<Finding, SearchError> {
        let bar = progress_bar(0, self.quiet);
        let searched = self.bisect(emulator, &bar);
        bar.finish_and_clear();
        searched?;
        let json = self.to_json();
        self.write(&json).map_err(SearchError::Broken)?;
        match self.bracket() {
            (None, Some(lowest)) => Err(SearchError::BadInput(anyhow!(
                "no value in the range passes: its lowest, {}, breaks {}\n  lower the range, or mend the scenario; \
                 the runs are in {}",
                self.setting(lowest),
                lowest.breaches[0].describe(),
                self.store.folder().display(),
            ))),
            _ => Ok(Finding { summary: self.summary(), json }),
        }
    }

    fn bisect(&mut self, emulator: Emulator, bar: &ProgressBar) -> Result<(), SearchError> {
        let Range { low, high, .. } = self.range;
        bar.set_length((self.seeds * (2 + self.range.steps_left(low, high))) as u64);
        // The upper end costs the most, and is of no use if the lower fails.
        self.try_value(low, emulator, bar)?;
        if self.trials[0].holds() {
            self.try_value(high, emulator, bar)?;
        }
        while let (Some(passing), Some(failing)) = self.bracket()
            && let Some(value) = self.range.between(passing.value, failing.value)
        {
            let steps = self.range.steps_left(passing.value, failing.value);
            bar.set_length(bar.position() + (self.seeds * steps) as u64);
            self.try_value(value, emulator, bar)?;
        }
        Ok(())
    }

    fn try_value(&mut self, value: f64, emulator: Emulator, bar: &ProgressBar) -> Result<(), SearchError> {
        bar.set_message(format!("trying {}", self.range.text(value)));
        let grid = self.valid_grid(&[value]).context("the key does not take every value of the range");
        let grid = grid.map_err(SearchError::BadInput)?;
        let batch = self.study.run(&grid, &self.store, emulator, bar);
        if let Some(error) = batch.broken {
            return Err(SearchError::Broken(error));
        }
        self.reused += batch.reused;
        let mut trial = Trial::new(value);
        for (run, file) in batch.done {
            let report = self.store.report(&file).map_err(SearchError::Broken)?;
            trial.add(grid.seed(run), file, &report);
        }
        self.trials.insert(self.trials.partition_point(|known| known.value < value), trial);
        Ok(())
    }

    fn valid_grid(&self, values: &[f64]) -> Result<Grid> {
        let mut grid = grid(&self.range, values, self.seeds)?;
        self.study.validate(&mut grid, |_| Ok(()))?;
        Ok(grid)
    }

    /// The greatest value that passes, and the least that fails.
    fn bracket(&self) -> (Option<&Trial>, Option<&Trial>) {
        let (passing, failing) = self.trials.split_at(self.trials.partition_point(Trial::holds));
        (passing.last(), failing.first())
    }

    fn setting(&self, trial: &Trial) -> String {
        format!("{}={}", self.range.key, self.range.text(trial.value))
    }

    fn to_json(&self) -> Value {
        // A count stays a whole number, for scripts that put it into a scenario.
        let number =
            |trial: &Trial| serde_json::from_str::<Value>(&trial.value.to_string()).unwrap_or_default();
        let (passing, failing) = self.bracket();
        let tried = self.trials.iter().map(|trial| {
            json!({"value": number(trial), "seeds_passed": trial.passes, "failed_checks": trial.failed_checks()})
        });
        let breaches = failing.into_iter().flat_map(|trial| &trial.breaches);
        json!({
            "key": self.range.key,
            "capacity": passing.map(number),
            "unit": self.range.unit,
            "fails_at": failing.map(number),
            "breaks": breaches.map(Breach::to_json).collect::<Vec<_>>(),
            "seeds": self.seeds,
            "tried": tried.collect::<Vec<_>>(),
            "folder": self.store.folder().display().to_string(),
        })
    }

    fn write(&self, json: &Value) -> Result<()> {
        let grid = self.valid_grid(&self.trials.iter().map(|trial| trial.value).collect::<Vec<_>>())?;
        let done: Vec<_> = self.trials.iter().flat_map(|trial| trial.reports.clone()).enumerate().collect();
        let breach = self.bracket().1.map(|trial| &trial.breaches[0]);
        let mut broken = breach.map(|breach| {
            let path =
                format!("checks.{}.{}", breach.name, if breach.is_numeric() { "value" } else { "passed" });
            self.figures
                .iter()
                .find(|figure| figure.path == path)
                .cloned()
                .unwrap_or_else(|| Figure::new(path))
        });
        let mut figures = self.figures.clone();
        for (run, file) in &done {
            let report = self.store.report(file)?;
            figures.iter_mut().chain(&mut broken).for_each(|figure| figure.add(run / self.seeds, &report));
        }
        figures.retain(Figure::has_values);
        write_runs(&self.store, &grid, &done)?;
        write_means(&self.store, &grid, &figures)?;
        let mut plots = Vec::new();
        for figure in &figures {
            plots.push((figure.path.as_str(), figure.plot(&grid).to_svg()?));
        }
        if let (Some(breach), Some(figure)) = (breach, broken) {
            plots.push((PLOT, self.with_limit(figure.plot(&grid), breach).to_svg()?));
        }
        self.store.replace_plots(plots)?;
        self.store.write(FINDING, |out| Ok(writeln!(out, "{json:#}")?))
    }

    /// Adds the bound of the check that breaks to its plot.
    fn with_limit(&self, mut plot: Plot, breach: &Breach) -> Plot {
        let Some(check) = self.checks.iter().find(|check| check.name == breach.name) else { return plot };
        plot.title = format!("{}: {}", check.name, check.text);
        plot.y_label = "Share of the seeds on which it holds".into();
        if let (Expected::Number(limit), true) = (&check.value, breach.is_numeric()) {
            plot.y_label = axis::label(&check.path.join("."));
            plot.series[0].name = "mean over seeds".into();
            let ends = [self.range.low, self.range.high].map(|x| Point { x, y: *limit, interval: None });
            plot.series.push(Series { name: "limit".into(), points: ends.into() });
        }
        plot
    }

    fn summary(&self) -> String {
        let header = [&self.range.key, "seeds passed", "failed checks"].map(String::from);
        let rows = self.trials.iter().map(|trial| {
            let passed = format!("{}/{}", trial.passes, self.seeds);
            vec![self.range.text(trial.value), passed, trial.failed_checks().join(", ")]
        });
        let mut lines =
            vec![table(&[header.into()].into_iter().chain(rows).collect::<Vec<_>>(), |column| column < 2)];
        match self.bracket() {
            (Some(passing), Some(failing)) => {
                lines.push(format!("Capacity: {}", self.setting(passing)));
                let at = self.range.text(failing.value);
                lines.extend(
                    failing.breaches.iter().map(|breach| format!("{at} breaks {}", breach.describe())),
                );
            }
            (Some(top), None) => lines.push(format!(
                "Capacity: at least {}. Every check holds at the top of the range, so raise it",
                self.setting(top)
            )),
            (None, _) => {}
        }
        lines.push(format!(
            "{} runs, {} of them from before. {FINDING}, sweep.csv and plots are in {}",
            self.trials.len() * self.seeds,
            self.reused,
            self.store.folder().display()
        ));
        lines.join("\n")
    }
}

fn grid(range: &Range, values: &[f64], seeds: usize) -> Result<Grid> {
    let values = values.iter().map(|value| range.text(*value)).collect();
    Grid::new(vec![Axis { key: range.key.clone(), values }], seeds)
}
