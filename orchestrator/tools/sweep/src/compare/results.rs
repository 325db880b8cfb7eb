//! Reads one side of a comparison: a run's folder or a sweep's, of this release or an earlier one.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use dot16_report::{Better, FORMAT, Figure, Kind, Report, Shape, Unit};
use serde_json::Value;

use crate::store::RUNS_TABLE;

const REPORT: &str = "report.json";
/// The sections with a row for each node or flow, and those with the groups that stand for their members.
const SECTIONS: [(&str, &str); 4] = [("bs", ""), ("rs", ""), ("ms", "group"), ("flow", "flow_group")];

/// A figure that can get better or worse, in one run.
#[derive(Debug, Clone, Copy)]
pub(super) struct Reading {
    /// A flag is 0 or 1.
    pub value: Option<f64>,
    pub unit: Unit,
    pub better: Better,
    pub is_flag: bool,
}

pub(super) struct Run {
    pub emulated_s: f64,
    /// By path, in the report's order.
    pub readings: Vec<(String, Reading)>,
}

/// The runs of one combination, by seed.
pub(super) type Seeds = BTreeMap<u64, Run>;

#[derive(Default)]
pub(super) struct Results {
    pub is_sweep: bool,
    pub scenario: String,
    /// Its nodes, flows and groups, such as `ms.car`.
    pub parts: BTreeSet<String>,
    /// The keys that a sweep varied.
    pub keys: BTreeSet<String>,
    /// Each combination as `KEY=VALUE` words, in the sweep's order. A run has one, without words.
    pub combinations: Vec<(String, Seeds)>,
}

impl Results {
    /// With `members`, the members of groups have readings of their own.
    pub fn read(path: &Path, members: bool) -> Result<Self> {
        let (mut results, shown) = (Self::default(), path.display());
        if path.join(RUNS_TABLE).is_file() {
            let table = path.join(RUNS_TABLE);
            results.add_sweep(path, members).with_context(|| format!("cannot read {}", table.display()))?;
        } else if path.join(REPORT).is_file() {
            results.add_run(&path.join(REPORT), String::new(), members)?;
        } else if path.is_file() {
            results.add_run(path, String::new(), members)?;
        } else if path.is_dir() {
            bail!("{shown} holds neither a run's {REPORT} nor a sweep's {RUNS_TABLE}");
        } else {
            bail!("there is no folder {shown}");
        }
        Ok(results)
    }

    fn add_sweep(&mut self, folder: &Path, members: bool) -> Result<()> {
        let mut table = csv::Reader::from_path(folder.join(RUNS_TABLE))?;
        let header = table.headers()?.clone();
        let column = |name: &str| {
            header
                .iter()
                .position(|heading| heading == name)
                .with_context(|| format!("it has no column `{name}`"))
        };
        let (seed, report) = (column("seed")?, column("report")?);
        self.is_sweep = true;
        self.keys = header.iter().take(seed).map(str::to_owned).collect();
        for row in table.records() {
            let row = row?;
            let settings = header.iter().zip(&row).take(seed).map(|(key, value)| format!("{key}={value}"));
            let settings = Vec::from_iter(settings.collect::<BTreeSet<_>>()).join(" ");
            self.add_run(&folder.join(&row[report]), settings, members)?;
        }
        ensure!(!self.combinations.is_empty(), "it lists no run");
        Ok(())
    }

    fn add_run(&mut self, file: &Path, settings: String, members: bool) -> Result<()> {
        let shown = file.display();
        let text = fs::read(file).with_context(|| format!("cannot read {shown}"))?;
        let mut report: Value =
            serde_json::from_slice(&text).with_context(|| format!("{shown} is not a report of dot16"))?;
        let (Some(format), Some(scenario), Some(seed), Some(emulated_s)) = (
            report["format"].as_u64(),
            report["scenario"].as_str(),
            report["seed"].as_u64(),
            report["emulated_s"].as_f64(),
        ) else {
            bail!("{shown} is not a report of dot16: it lacks `format`, `scenario`, `seed` or `emulated_s`");
        };
        ensure!(format <= FORMAT.into(), "{shown} has format {format}, and this dot16 reads up to {FORMAT}");
        ensure!(report["complete"] == true, "{shown} is of a run that did not complete; run it again");
        self.scenario = scenario.to_owned();

        for (section, groups) in SECTIONS {
            let groups: Vec<_> =
                report[groups].as_object().into_iter().flatten().map(|(name, _)| name.clone()).collect();
            self.parts.extend(groups.iter().map(|group| format!("{section}.{group}")));
            if let Some(rows) = report[section].as_object_mut() {
                let is_alone = |name: &str| !groups.iter().any(|group| is_member(name, group));
                self.parts.extend(
                    rows.keys().filter(|name| is_alone(name)).map(|name| format!("{section}.{name}")),
                );
                rows.retain(|name, _| members || is_alone(name));
            }
        }
        let mut readings = Vec::new();
        collect(Report::declaration(), None, &report, "", &mut readings);
        // A check's count of failures says again what its verdict does.
        readings.retain(|(path, reading)| {
            path != "complete" && (reading.is_flag || !path.starts_with("checks."))
        });

        if self.combinations.iter().all(|(known, _)| *known != settings) {
            self.combinations.push((settings.clone(), Seeds::new()));
        }
        if let Some((_, seeds)) = self.combinations.iter_mut().find(|(known, _)| *known == settings) {
            seeds.insert(seed, Run { emulated_s, readings });
        }
        Ok(())
    }
}

fn is_member(name: &str, group: &str) -> bool {
    name.rsplit_once('-').is_some_and(|(stem, number)| stem == group && number.parse::<u32>().is_ok())
}

/// Adds each figure under `value` whose declaration says which way is better.
fn collect(
    shape: &Shape,
    figure: Option<Figure>,
    value: &Value,
    path: &str,
    all: &mut Vec<(String, Reading)>,
) {
    let under = |key: &str| if path.is_empty() { key.to_owned() } else { format!("{path}.{key}") };
    match shape {
        Shape::Table(fields) => {
            for field in fields {
                let figure = figure.map_or(field.figure, |table| field.figure.within(table));
                if let Some(inner) = value.get(field.name) {
                    collect(&field.shape, Some(figure), inner, &under(field.name), all);
                }
            }
        }
        Shape::Each(_, entry) => {
            for (name, inner) in value.as_object().into_iter().flatten() {
                collect(entry, figure, inner, &under(name), all);
            }
        }
        Shape::Value(kind) => {
            if let Some(Figure { unit, better: Some(better), .. }) = figure {
                let value = value.as_f64().or(value.as_bool().map(f64::from));
                all.push((path.to_owned(), Reading { value, unit, better, is_flag: *kind == Kind::Bool }));
            }
        }
        Shape::Opaque => {}
    }
}
