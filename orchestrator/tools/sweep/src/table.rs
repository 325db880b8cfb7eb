//! A sweep's tables: two CSV files, and one for the terminal.

use std::collections::BTreeMap;

use anyhow::Result;
use dot16_conductor::{passed, table};
use serde_json::Value;

use crate::figures::{Figure, Mean};
use crate::grid::Grid;
use crate::store::{MEANS_TABLE, RUNS_TABLE, Store};

/// A row for each run, with a column for each single value of any report. Reports are read one at a time.
pub(crate) fn write_runs(store: &Store, grid: &Grid, done: &[(usize, String)]) -> Result<()> {
    let mut header: Vec<_> = grid.keys().chain(["seed", "passed", "report"]).map(str::to_owned).collect();
    let fixed = header.len();
    let mut columns = BTreeMap::new();
    for (_, file) in done {
        visit(&store.report(file)?, "", &mut |path, _| {
            if !header[..fixed].iter().any(|name| name == path) && !columns.contains_key(path) {
                columns.insert(path.to_owned(), header.len());
                header.push(path.to_owned());
            }
        });
    }
    let rows = done.iter().map(|(run, file)| {
        let report = store.report(file)?;
        let mut row: Vec<_> = grid.values(run / grid.seeds).map(str::to_owned).collect();
        row.extend([grid.seed(*run).to_string(), passed(&report).to_string(), file.clone()]);
        row.resize(header.len(), String::new());
        visit(&report, "", &mut |path, value| {
            if let (Some(&column), false) = (columns.get(path), value.is_null()) {
                row[column] = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
            }
        });
        Ok(row)
    });
    write_csv(store, RUNS_TABLE, &header, rows)
}

/// Shows `see` each single value of a report, with its path. Lists and the host's figures are left out.
fn visit(value: &Value, path: &str, see: &mut dyn FnMut(&str, &Value)) {
    match value {
        _ if path == "host" => {}
        Value::Array(_) => {}
        Value::Object(table) if path.is_empty() => {
            table.iter().for_each(|(key, value)| visit(value, key, see))
        }
        Value::Object(table) => {
            table.iter().for_each(|(key, value)| visit(value, &format!("{path}.{key}"), see))
        }
        _ => see(path, value),
    }
}

/// A row for each combination and figure.
pub(crate) fn write_means(store: &Store, grid: &Grid, figures: &[Figure]) -> Result<()> {
    let header: Vec<_> = grid
        .keys()
        .chain(["path", "runs", "mean", "ci95_low", "ci95_high", "nulls"])
        .map(str::to_owned)
        .collect();
    let rows = (0..grid.combinations()).flat_map(|combination| {
        figures.iter().filter_map(move |figure| {
            let mean @ Mean { runs, value, .. } = figure.mean(combination)?;
            let (low, high) = figure
                .interval(mean)
                .map(|(low, high)| (low.to_string(), high.to_string()))
                .unwrap_or_default();
            let nulls = figure.nulls(combination).to_string();
            let cells = [figure.path.clone(), runs.to_string(), value.to_string(), low, high, nulls];
            Some(Ok(grid.values(combination).map(str::to_owned).chain(cells).collect()))
        })
    });
    write_csv(store, MEANS_TABLE, &header, rows)
}

fn write_csv(
    store: &Store,
    file: &str,
    header: &[String],
    rows: impl Iterator<Item = Result<Vec<String>>>,
) -> Result<()> {
    store.write(file, |out| {
        let mut writer = csv::Writer::from_writer(out);
        for row in std::iter::once(Ok(header.to_vec())).chain(rows) {
            writer.write_record(row?.into_iter().map(inert))?;
        }
        Ok(writer.flush()?)
    })
}

/// Marks as text what a spreadsheet would run as a formula. A signed number, with or without a unit, is none.
fn inert(cell: String) -> String {
    let number = cell.trim_end_matches(|c: char| c.is_ascii_alphabetic() || " /%".contains(c));
    let is_formula = cell.starts_with(['=', '+', '-', '@', '\t', '\r']) && number.parse::<f64>().is_err();
    if is_formula { format!("'{cell}") } else { cell }
}

/// A line for each combination. `passes` counts its runs in which every check held.
pub(crate) fn summary(grid: &Grid, figures: &[Figure], passes: &[usize]) -> String {
    let figures = || figures.iter().filter(|figure| figure.is_headline);
    let header = grid.keys().chain(["passed"]).chain(figures().map(|figure| figure.path.as_str()));
    let mut rows = vec![header.map(str::to_owned).collect::<Vec<_>>()];
    for (combination, passed) in passes.iter().enumerate() {
        let means = figures().map(|figure| {
            let mean = match figure.mean(combination) {
                Some(Mean { value, margin: Some(margin), .. }) => format!("{value:.3} ± {margin:.3}"),
                Some(Mean { value, .. }) => format!("{value:.3}"),
                None => return "-".to_owned(),
            };
            match figure.nulls(combination) {
                0 => mean,
                nulls => format!("{mean} (and {nulls} null)"),
            }
        });
        let values = grid.values(combination).map(str::to_owned);
        rows.push(values.chain([format!("{passed}/{}", grid.seeds)]).chain(means).collect());
    }
    table(&rows, |_| true)
}
