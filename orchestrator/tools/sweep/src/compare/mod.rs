//! `dot16 compare`: what changed between two runs or two sweeps.
//!
//! It compares the figures whose declaration in the report says which way is better.

mod chance;
mod change;
mod output;
mod results;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use dot16_folder::write_whole;
use dot16_scenario::matches;
use serde_json::Value;

use self::change::{Change, Verdict};
use self::output::{Outcome, some_of};
use self::results::{Reading, Results, Run, Seeds};

/// The arguments of `dot16 compare`.
#[derive(Debug, clap::Args)]
pub struct CompareArgs {
    /// The baseline: the folder of a run or of a sweep, or a report.json
    old: PathBuf,
    /// The results to judge, of the same kind
    new: PathBuf,
    /// A figure may change by this share of its old value
    #[arg(long, value_name = "PERCENT", default_value = "5%", value_parser = percentage, allow_hyphen_values = true)]
    tolerance: f64,
    /// Compare only the figures at or under this path, where `*` matches any name [default: all, with groups in
    /// place of their members]
    #[arg(long, value_name = "PATH")]
    only: Vec<String>,
    /// Write a JUnit file, with a test case for each figure
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Print every figure as JSON, in place of the summary
    #[arg(long)]
    pub json: bool,
}

fn percentage(text: &str) -> Result<f64, String> {
    let number = text.strip_suffix('%').or((text == "0").then_some(text));
    let number = number.and_then(|number| number.trim().parse::<f64>().ok());
    let number = number.filter(|number| number.is_finite() && *number >= 0.0);
    number.map(|percent| percent / 100.0).ok_or_else(|| "write a percentage of 0 or more, such as 5%".into())
}

/// How a comparison came out.
#[derive(Debug)]
pub struct Comparison {
    /// For a terminal.
    pub summary: String,
    /// Every figure.
    pub json: Value,
    /// Whether no figure got worse.
    pub passed: bool,
}

/// Compares two sets of results, and writes the JUnit file if one is asked for. An error is the user's.
pub fn compare(args: &CompareArgs) -> Result<Comparison> {
    let members = !args.only.is_empty();
    let (old, new) = (Results::read(&args.old, members)?, Results::read(&args.new, members)?);
    let mut tally = Tally { args, changes: Vec::new(), notes: Vec::new(), unmatched: Default::default() };
    tally.check_kinship(&old, &new)?;
    for (settings, seeds) in &old.combinations {
        match new.combinations.iter().find(|(other, _)| other == settings) {
            Some((_, others)) => tally.add_combination(settings, seeds, others),
            None => drop(tally.unmatched[0].insert(settings.clone())),
        }
    }
    let is_new = |settings: &&String| old.combinations.iter().all(|(known, _)| known != *settings);
    tally.unmatched[1].extend(new.combinations.iter().map(|(settings, _)| settings).filter(is_new).cloned());

    let outcome = tally.conclude(new.scenario)?;
    if let Some(file) = &args.junit {
        write_whole(file, |out| Ok(out.write_all(outcome.junit().as_bytes())?)).context("--junit")?;
    }
    Ok(Comparison {
        summary: outcome.summary(),
        json: outcome.to_json(),
        passed: outcome.count(Verdict::Worse) == 0,
    })
}

/// A comparison under way.
struct Tally<'a> {
    args: &'a CompareArgs,
    changes: Vec<Change>,
    notes: Vec<String>,
    /// The combinations and the figures that only the old, and only the new results have.
    unmatched: [BTreeSet<String>; 2],
}

impl Tally<'_> {
    fn note(&mut self, note: String) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    /// Refuses results that have nothing to say of each other.
    fn check_kinship(&mut self, old: &Results, new: &Results) -> Result<()> {
        let (first, second) = (self.args.old.display(), self.args.new.display());
        let kind = |results: &Results| if results.is_sweep { "a sweep" } else { "a run" };
        ensure!(
            old.is_sweep == new.is_sweep,
            "{first} holds {} and {second} {}; compare two runs, or two sweeps",
            kind(old),
            kind(new)
        );
        let is_renamed = old.scenario != new.scenario;
        ensure!(
            old.parts == new.parts || !is_renamed && !old.parts.is_disjoint(&new.parts),
            "these are results of different scenarios: {first} is of `{}` and {second} of `{}`, and only one has {}",
            old.scenario,
            new.scenario,
            some_of(old.parts.symmetric_difference(&new.parts))
        );
        if is_renamed {
            let (old, new) = (&old.scenario, &new.scenario);
            self.note(format!(
                "The scenarios `{old}` and `{new}` are taken for one, as their nodes and flows agree."
            ));
        }
        let keys = |results: &Results| {
            if results.keys.is_empty() { "nothing".into() } else { some_of(&results.keys) }
        };
        ensure!(old.keys == new.keys, "{first} varies {}, but {second} varies {}", keys(old), keys(new));
        let [settings, others] = [old, new]
            .map(|side| side.combinations.iter().map(|(settings, _)| settings).collect::<BTreeSet<_>>());
        ensure!(
            !settings.is_disjoint(&others),
            "the sweeps have no combination in common: {first} has {}, and {second} has {}",
            some_of(settings),
            some_of(others)
        );
        Ok(())
    }

    /// The runs to compare, and whether they are pairs.
    fn pair<'r>(&mut self, old: &'r Seeds, new: &'r Seeds) -> ([Vec<&'r Run>; 2], bool) {
        let shared: Vec<_> = old.keys().filter(|seed| new.contains_key(seed)).collect();
        let paired = shared.len() >= 2 || shared.len() == old.len().max(new.len());
        if !paired {
            self.note("The seeds differ, so the runs are not paired.".into());
        } else if shared.len() < old.len().max(new.len()) {
            self.note(format!("Only the {} seeds that both have are compared.", shared.len()));
        }
        let runs = [old, new].map(|side| {
            side.iter()
                .filter(|(seed, _)| !paired || shared.contains(seed))
                .map(|(_, run)| run)
                .collect::<Vec<_>>()
        });
        if runs.iter().any(|side| side.len() < 2) {
            self.note(
                "One seed cannot tell a change from chance; compare sweeps with --seeds for that.".into(),
            );
        }
        (runs, paired)
    }

    fn add_combination(&mut self, settings: &str, old: &Seeds, new: &Seeds) {
        let (runs, paired) = self.pair(old, new);
        let [old_s, new_s] = runs.each_ref().map(|side| side[0].emulated_s);
        if old_s != new_s {
            self.note(format!("The runs lasted {old_s} s and {new_s} s, so counts are left out."));
        }
        let is_wanted = |(path, reading): &&(String, Reading)| {
            (old_s == new_s || !reading.unit.adds_up())
                && (self.args.only.is_empty() || self.args.only.iter().any(|pattern| is_under(path, pattern)))
        };
        let mut figures = BTreeMap::new();
        for (side, runs) in runs.iter().enumerate() {
            for (path, reading) in runs.iter().flat_map(|run| &run.readings).filter(is_wanted) {
                let place = figures.len();
                let (.., values) = figures.entry(path).or_insert((place, *reading, [Vec::new(), Vec::new()]));
                values[side].push(reading.value);
            }
        }
        let mut figures = Vec::from_iter(figures);
        figures.sort_by_key(|(path, (place, ..))| {
            (!path.starts_with("checks."), !path.starts_with("total."), *place)
        });
        for (path, (_, kind, values)) in figures {
            match values.iter().position(Vec::is_empty) {
                Some(lacking) => drop(self.unmatched[1 - lacking].insert(path.clone())),
                None if values.iter().flatten().all(Option::is_none) => {}
                None => self.changes.push(Change::new(
                    (settings, path),
                    kind,
                    values,
                    paired,
                    self.args.tolerance,
                )),
            }
        }
    }

    fn conclude(mut self, scenario: String) -> Result<Outcome> {
        for pattern in &self.args.only {
            ensure!(
                self.changes.iter().any(|change| is_under(&change.path, pattern)),
                "--only {pattern} matches no figure that both results have, and that can get better or worse"
            );
        }
        ensure!(!self.changes.is_empty(), "the results have no figure in common");
        let threshold = chance::threshold(self.changes.iter().filter_map(|change| change.p_value).collect());
        for change in self.changes.iter_mut().filter(|change| change.verdict != Verdict::Same) {
            if change.p_value.is_some_and(|p| p > threshold) {
                change.verdict = Verdict::Chance;
            }
        }
        for (side, only) in ["old", "new"].iter().zip(&self.unmatched).filter(|(_, only)| !only.is_empty()) {
            self.notes.push(format!("Only the {side} results have {}.", some_of(only)));
        }
        Ok(Outcome { scenario, tolerance: self.args.tolerance, changes: self.changes, notes: self.notes })
    }
}

fn is_under(path: &str, pattern: &str) -> bool {
    let mut keys = path.split('.');
    pattern.split('.').all(|part| keys.next().is_some_and(|key| matches(part, key)))
}
