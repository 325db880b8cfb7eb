//! The combinations of a sweep. The last key changes fastest, and the seed faster still.

use std::str::FromStr;

use anyhow::{Result, ensure};
use dot16_scenario::Overrides;

/// The most runs in a sweep.
const MAX_RUNS: usize = 100_000;

/// One `--vary`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Axis {
    pub key: String,
    pub values: Vec<String>,
}

impl FromStr for Axis {
    type Err = String;

    /// Commas within brackets, braces or double quotes belong to a value.
    fn from_str(text: &str) -> Result<Self, String> {
        let (key, list) = text.split_once('=').ok_or("write KEY=A,B,C, such as ms.car.speed=3km/h,60km/h")?;
        let (mut depth, mut quoted) = (0, false);
        let is_separator = |c: char| {
            match c {
                '"' => quoted = !quoted,
                '[' | '{' if !quoted => depth += 1,
                ']' | '}' if !quoted => depth -= 1,
                _ => {}
            }
            c == ',' && depth == 0 && !quoted
        };
        let values: Vec<_> = list.split(is_separator).map(|value| value.trim().to_owned()).collect();
        if values.iter().any(String::is_empty) {
            return Err("a value is empty".into());
        }
        let mut seen = std::collections::BTreeSet::new();
        match values.iter().find(|value| !seen.insert(*value)) {
            Some(value) => Err(format!("{value} is given twice")),
            None => Ok(Self { key: key.trim().to_owned(), values }),
        }
    }
}

pub(crate) struct Grid {
    pub axes: Vec<Axis>,
    /// Runs of each combination.
    pub seeds: usize,
    /// The seed that each combination starts from.
    pub first_seeds: Vec<u64>,
}

impl Grid {
    pub fn new(axes: Vec<Axis>, seeds: usize) -> Result<Self> {
        let runs = axes.iter().fold(seeds, |runs, axis| runs.saturating_mul(axis.values.len()));
        ensure!(runs <= MAX_RUNS, "the sweep has more than the limit of {MAX_RUNS} runs");
        for (index, Axis { key, .. }) in axes.iter().enumerate() {
            ensure!(key != "seed", "vary the seed with --seeds N, and choose the first with --seed");
            ensure!(axes[..index].iter().all(|axis| axis.key != *key), "{key} is varied twice");
        }
        Ok(Self { axes, seeds, first_seeds: Vec::new() })
    }

    pub fn combinations(&self) -> usize {
        self.axes.iter().map(|axis| axis.values.len()).product()
    }

    pub fn runs(&self) -> usize {
        self.combinations() * self.seeds
    }

    pub fn seed(&self, run: usize) -> u64 {
        self.first_seeds[run / self.seeds].wrapping_add((run % self.seeds) as u64)
    }

    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.axes.iter().map(|axis| axis.key.as_str())
    }

    /// Each key's value in a combination.
    pub fn values(&self, combination: usize) -> impl Iterator<Item = &str> {
        let mut stride = self.combinations();
        self.axes.iter().map(move |axis| {
            stride /= axis.values.len();
            axis.values[combination / stride % axis.values.len()].as_str()
        })
    }

    /// Each `KEY=VALUE` of a combination.
    pub fn settings(&self, combination: usize) -> impl Iterator<Item = String> {
        self.keys().zip(self.values(combination)).map(|(key, value)| format!("{key}={value}"))
    }

    pub fn overrides(&self, common: &Overrides, combination: usize) -> Overrides {
        let mut overrides = common.clone();
        overrides.duration.take_if(|_| self.keys().any(|key| key == "duration"));
        overrides.set.extend(self.settings(combination));
        overrides
    }

    pub fn describe(&self, run: usize) -> String {
        self.settings(run / self.seeds)
            .chain([format!("seed={}", self.seed(run))])
            .collect::<Vec<_>>()
            .join(" ")
    }
}
