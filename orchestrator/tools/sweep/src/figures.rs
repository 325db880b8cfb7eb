//! Means over seeds, their confidence intervals, and their plots.

use dot16_plot::{Plot, Point, Series};
use dot16_scenario::{Expected, Plan, matches};
use serde_json::Value;

use crate::grid::Grid;

const TOTALS: [&str; 5] = [
    "total.goodput_mbps",
    "total.latency_ms.p95",
    "total.on_time_ratio",
    "total.max_outage_ms",
    "total.unserved",
];
/// The 97.5th percentile of Student's t for 1 to 4 degrees of freedom, where its series is too coarse.
const STUDENT_T: [f64; 4] = [12.706, 4.303, 3.182, 2.776];

/// A path of the report, and its value in each run.
#[derive(Debug, Clone)]
pub(crate) struct Figure {
    pub path: String,
    /// Whether it has a column in the summary on the terminal.
    pub is_headline: bool,
    /// By combination.
    values: Vec<Vec<f64>>,
    /// By combination, the values that were null: those of mobiles and runs that failed, as a rule.
    nulls: Vec<usize>,
}

/// The mean of some runs.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Mean {
    pub runs: usize,
    pub value: f64,
    /// Half the width of its 95% confidence interval; `None` after one run.
    pub margin: Option<f64>,
}

impl Figure {
    pub fn new(path: String) -> Self {
        Self { path, is_headline: false, values: Vec::new(), nulls: Vec::new() }
    }

    /// The paths that were `asked` for, or else the totals and the plan's numeric checks.
    pub fn choose(plan: &Plan, asked: &[String]) -> Vec<Self> {
        let figure = |path: &str, is_headline| Self { is_headline, ..Self::new(path.to_owned()) };
        if !asked.is_empty() {
            return asked.iter().map(|path| figure(path, true)).collect();
        }
        let checks = plan.checks.iter().filter(|check| matches!(check.value, Expected::Number(_)));
        let checks = checks.map(|check| figure(&format!("checks.{}.value", check.name), false));
        TOTALS.iter().map(|path| figure(path, true)).chain(checks).collect()
    }

    /// Takes in a run's report. Nulls are left out of the means, and counted.
    pub fn add(&mut self, combination: usize, report: &Value) {
        let found = self.path.split('.').fold(vec![report], |tables, key| {
            let entries = tables.into_iter().filter_map(Value::as_object).flatten();
            entries.filter(|(name, _)| matches(key, name)).map(|(_, value)| value).collect()
        });
        let numbers: Vec<_> =
            found.iter().filter_map(|value| value.as_f64().or(value.as_bool().map(f64::from))).collect();
        self.values.resize(self.values.len().max(combination + 1), Vec::new());
        self.values[combination].extend(Mean::of(&numbers).map(|mean| mean.value));
        self.nulls.resize(self.values.len(), 0);
        self.nulls[combination] += found.len().max(1) - numbers.len();
    }

    pub fn nulls(&self, combination: usize) -> usize {
        self.nulls.get(combination).copied().unwrap_or(0)
    }

    pub fn has_values(&self) -> bool {
        self.values.iter().any(|values| !values.is_empty())
    }

    pub fn mean(&self, combination: usize) -> Option<Mean> {
        Mean::of(self.values.get(combination)?)
    }

    /// The first key along x, and a line for each combination of the others.
    pub fn plot(&self, grid: &Grid) -> Plot {
        let names =
            grid.axes.first().map_or_else(|| vec!["all seeds".to_owned()], |axis| axis.values.clone());
        let numeric = numeric_axis(&names);
        let lines = grid.combinations() / names.len();
        let series = (0..lines).map(|line| {
            let point = |step: usize| {
                let Mean { value, margin, .. } = self.mean(step * lines + line)?;
                let x = numeric.as_ref().map_or(step as f64, |(numbers, _)| numbers[step]);
                Some(Point { x, y: value, interval: margin.map(|margin| (value - margin, value + margin)) })
            };
            let mut points: Vec<_> = (0..names.len()).filter_map(point).collect();
            points.sort_by(|a, b| a.x.total_cmp(&b.x));
            Series { name: grid.settings(line).skip(1).collect::<Vec<_>>().join(", "), points }
        });
        let key = grid.keys().next().unwrap_or_default();
        let left_out = match self.nulls.iter().sum() {
            0 => String::new(),
            nulls => format!("; {nulls} null left out"),
        };
        Plot {
            title: match grid.seeds {
                1 => format!("One seed{left_out}"),
                seeds => format!("Means of {seeds} seeds, with 95% confidence intervals{left_out}"),
            },
            x_label: match &numeric {
                Some((_, unit)) if !unit.is_empty() => format!("{key} ({unit})"),
                _ => key.to_owned(),
            },
            y_label: self.path.clone(),
            series: series.collect(),
            x_names: if numeric.is_some() { Vec::new() } else { names.clone() },
            log_y: false,
        }
    }
}

/// The numbers and their unit, if every value is a number in the same one.
fn numeric_axis(values: &[String]) -> Option<(Vec<f64>, &str)> {
    let unit = values[0].trim_start_matches(|c: char| c.is_ascii_digit() || "+-. ".contains(c));
    let numbers = values.iter().map(|value| value.strip_suffix(unit)?.trim().parse().ok());
    Some((numbers.collect::<Option<_>>()?, unit)).filter(|_| !unit.contains(|c: char| c.is_ascii_digit()))
}

impl Mean {
    pub fn of(values: &[f64]) -> Option<Self> {
        let (runs, count) = (values.len(), values.len() as f64);
        let value = (runs > 0).then(|| values.iter().sum::<f64>() / count)?;
        let squares: f64 = values.iter().map(|each| (each - value).powi(2)).sum();
        let margin = (runs > 1).then(|| student_t(runs - 1) * (squares / (count - 1.0) / count).sqrt());
        Some(Self { runs, value, margin })
    }
}

/// The 97.5th percentile of Student's t: Abramowitz and Stegun 26.7.5, at the normal's 1.96.
pub(crate) fn student_t(freedom: usize) -> f64 {
    const SERIES: [f64; 5] = [1.959_964, 2.372_271, 2.822_499, 2.555_850, 1.589_534];
    let series = || SERIES.iter().rev().fold(0.0, |sum, term| sum / freedom as f64 + term);
    STUDENT_T.get(freedom - 1).copied().unwrap_or_else(series)
}
