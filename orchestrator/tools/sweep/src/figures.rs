//! Means over seeds, their confidence intervals, and their plots.

use dot16_plot::{Plot, Point, Series};
use dot16_scenario::{Expected, Plan, matches};
use serde_json::Value;

use crate::axis;
use crate::grid::Grid;

const TOTALS: [&str; 5] = [
    "total.goodput_mbps",
    "total.latency_ms.p95",
    "total.on_time_ratio",
    "total.max_outage_ms",
    "total.unserved",
];
/// The paths whose distributions are plotted, unless others are asked for.
const DISTRIBUTIONS: [&str; 3] = ["flow.*.goodput_mbps", "flow.*.latency_ms.p95", "ms.*.dl_sinr_db"];
/// A distribution is drawn in about so many steps at most.
const MOST_STEPS: usize = 400;
/// The 97.5th percentile of Student's t for 1 to 4 degrees of freedom, where its series is too coarse.
const STUDENT_T: [f64; 4] = [12.706, 4.303, 3.182, 2.776];

/// A path of the report, and its value in each run.
#[derive(Debug, Clone)]
pub(crate) struct Figure {
    pub path: String,
    /// The path that says what it measures: its own, or for a check's value the one that is checked.
    pub measures: String,
    /// Whether it has a column in the summary on the terminal.
    pub is_headline: bool,
    /// By combination.
    values: Vec<Vec<f64>>,
    /// By combination, every value that its path matched on any seed, if its distribution is wanted.
    pooled: Option<Vec<Vec<f64>>>,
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
        Self {
            measures: path.clone(),
            path,
            is_headline: false,
            values: Vec::new(),
            pooled: None,
            nulls: Vec::new(),
        }
    }

    /// Figures that keep their distributions: of the paths that were `asked` for, or else of the usual ones.
    pub fn distributions(asked: &[String]) -> Vec<Self> {
        let paths = if asked.is_empty() { DISTRIBUTIONS.map(String::from).to_vec() } else { asked.to_vec() };
        paths.into_iter().map(|path| Self { pooled: Some(Vec::new()), ..Self::new(path) }).collect()
    }

    /// The paths that were `asked` for, or else the totals and the plan's numeric checks.
    pub fn choose(plan: &Plan, asked: &[String]) -> Vec<Self> {
        let figure = |path: &str| Self { is_headline: true, ..Self::new(path.to_owned()) };
        if !asked.is_empty() {
            return asked.iter().map(|path| figure(path)).collect();
        }
        let checks = plan.checks.iter().filter(|check| matches!(check.value, Expected::Number(_)));
        let checks = checks.map(|check| Self {
            measures: check.path.join("."),
            ..Self::new(format!("checks.{}.value", check.name))
        });
        TOTALS.iter().map(|path| figure(path)).chain(checks).collect()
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
        if let Some(pooled) = &mut self.pooled {
            pooled.resize(self.values.len(), Vec::new());
            pooled[combination].extend(&numbers);
        }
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

    /// The ends of a mean's confidence interval, within what the figure can be.
    pub fn interval(&self, Mean { value, margin, .. }: Mean) -> Option<(f64, f64)> {
        let bounds = axis::bounds(&self.measures);
        margin.map(|margin| ((value - margin).max(*bounds.start()), (value + margin).min(*bounds.end())))
    }

    fn left_out(&self) -> String {
        match self.nulls.iter().sum() {
            0 => String::new(),
            nulls => format!("; {nulls} null left out"),
        }
    }

    /// The distribution of its values over all seeds, with a line for each combination.
    pub fn cdf(&self, grid: &Grid) -> Plot {
        let line = |(combination, values): (usize, &Vec<f64>)| {
            let mut values = values.clone();
            values.sort_by(f64::total_cmp);
            let (mut points, mut below) = (Vec::new(), 0);
            for step in values.chunks(values.len().div_ceil(MOST_STEPS).max(1)) {
                let at = |count: usize| Point {
                    x: step[step.len() - 1],
                    y: count as f64 / values.len() as f64,
                    interval: None,
                };
                points.extend([at(below), at(below + step.len())]);
                below += step.len();
            }
            Series { name: grid.settings(combination).collect::<Vec<_>>().join(", "), points }
        };
        let members = match self.path.split('.').next() {
            Some("ms") => "mobiles",
            Some("flow") => "flows",
            Some("bs" | "rs") => "cells",
            _ => "values",
        };
        let seeds =
            if grid.seeds == 1 { "One seed".into() } else { format!("Pooled over {} seeds", grid.seeds) };
        Plot {
            title: seeds + &self.left_out(),
            x_label: axis::label(&self.measures),
            y_label: format!("Share of {members} at or below"),
            series: self.pooled.iter().flatten().enumerate().map(line).collect(),
            ..Plot::default()
        }
    }

    /// The first key along x, and a line for each combination of the others.
    pub fn plot(&self, grid: &Grid) -> Plot {
        let names =
            grid.axes.first().map_or_else(|| vec!["all seeds".to_owned()], |axis| axis.values.clone());
        let numeric = numeric_axis(&names);
        let lines = grid.combinations() / names.len();
        let series = (0..lines).map(|line| {
            let point = |step: usize| {
                let mean = self.mean(step * lines + line)?;
                let x = numeric.as_ref().map_or(step as f64, |(numbers, _)| numbers[step]);
                Some(Point { x, y: mean.value, interval: self.interval(mean) })
            };
            let mut points: Vec<_> = (0..names.len()).filter_map(point).collect();
            points.sort_by(|a, b| a.x.total_cmp(&b.x));
            Series { name: grid.settings(line).skip(1).collect::<Vec<_>>().join(", "), points }
        });
        let key = grid.keys().next().unwrap_or_default();
        let left_out = self.left_out();
        Plot {
            title: match grid.seeds {
                1 => format!("One seed{left_out}"),
                seeds => format!("Means of {seeds} seeds, with 95% confidence intervals{left_out}"),
            },
            x_label: axis::words(key, numeric.as_ref().map_or("", |(_, unit)| unit)),
            y_label: axis::label(&self.measures),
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

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_distribution_pools_members_and_seeds_and_a_counts_interval_stops_at_zero() {
        let grid = Grid::new(Vec::new(), 2).unwrap();
        let mut figure = Figure::distributions(&["ms.*.handovers".into()]).remove(0);
        figure.add(0, &json!({"ms": {"a": {"handovers": 0}, "b": {"handovers": 1}}}));
        figure.add(0, &json!({"ms": {"a": {"handovers": 5}, "b": {"handovers": 2}}}));
        let steps: Vec<_> =
            figure.cdf(&grid).series[0].points.iter().skip(1).step_by(2).map(|it| (it.x, it.y)).collect();
        assert_eq!(steps, [(0.0, 0.25), (1.0, 0.5), (2.0, 0.75), (5.0, 1.0)]);
        let (low, high) = figure.plot(&grid).series[0].points[0].interval.unwrap();
        assert!(low == 0.0 && high > 20.0);
    }
}
