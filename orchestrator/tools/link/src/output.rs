//! Curves as text and as plots.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use dot16_plot::{Plot, Series};
use serde_json::json;

use crate::curve::{Curve, Point};
use crate::trial::{Setup, name};

const FORMATS: [&str; 3] = ["svg", "csv", "json"];

pub fn table(curve: &Curve) -> String {
    let row = |point: &Point| {
        let (total, (low, high)) = (point.total(), point.total().interval());
        let (snr, blocks, errors, rate) = (point.snr_db, total.blocks, total.errors, total.rate());
        format!("{snr:>8} {blocks:>9} {errors:>9} {rate:>9.5}  {low:.5} to {high:.5}\n")
    };
    "SNR (dB)    blocks    errors      BLER  95% interval\n".to_owned()
        + &curve.points.iter().map(row).collect::<String>()
}

pub fn csv(curve: &Curve) -> String {
    let row = |point: &Point| {
        let (total, (low, high)) = (point.total(), point.total().interval());
        format!("{},{},{},{},{low},{high}\n", point.snr_db, total.blocks, total.errors, total.rate())
    };
    "snr_db,blocks,errors,bler,bler_low,bler_high\n".to_owned()
        + &curve.points.iter().map(row).collect::<String>()
}

pub fn json(curve: &Curve) -> String {
    let entry = |point: &Point| {
        let (total, (low, high)) = (point.total(), point.total().interval());
        json!({
            "snr_db": point.snr_db, "blocks": total.blocks, "errors": total.errors,
            "bler": total.rate(), "bler_low": low, "bler_high": high,
        })
    };
    format!("{:#}\n", json!({ "points": curve.points.iter().map(entry).collect::<Vec<_>>() }))
}

/// Named curves on a logarithmic axis.
pub fn plot<'a>(title: &str, curves: impl IntoIterator<Item = (&'a str, &'a Curve)>) -> Plot {
    let mark = |point: &Point| dot16_plot::Point {
        x: point.mean_snr_db(point.total()),
        y: point.total().rate(),
        interval: Some(point.batch_interval()),
    };
    let series = |(name, curve): (&str, &Curve)| Series {
        name: name.into(),
        points: curve.points.iter().map(mark).collect(),
    };
    Plot {
        title: title.into(),
        x_label: "SNR per tone and receive antenna (dB)".into(),
        y_label: "block error rate".into(),
        log_y: true,
        series: curves.into_iter().map(series).collect(),
        ..Plot::default()
    }
}

/// The format that `path` names, unless it is a folder.
fn format_of(path: &Path) -> Option<&'static str> {
    FORMATS
        .into_iter()
        .find(|format| path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(format)))
}

/// Makes the folder that `path` is or lies in, so that a bad one fails before the work and not after it.
pub fn prepare(path: &Path) -> Result<()> {
    let kind = path.extension().and_then(|extension| extension.to_str()).unwrap_or_default();
    anyhow::ensure!(!["png", "pdf", "jpg"].contains(&kind), "cannot write {}: plots are SVG", path.display());
    let folder = path.parent().filter(|_| format_of(path).is_some()).unwrap_or(path);
    fs::create_dir_all(folder).with_context(|| format!("cannot make the folder {}", folder.display()))
}

pub fn write(path: &Path, text: &str) -> Result<()> {
    fs::write(path, text).with_context(|| format!("cannot write {}", path.display()))
}

/// Writes the file that `path` names, or every format into that folder.
pub fn save(path: &Path, setup: &Setup, curve: &Curve) -> Result<()> {
    let render = |format| match format {
        "csv" => Ok(csv(curve)),
        "json" => Ok(json(curve)),
        _ => plot(&setup.to_string(), [("", curve)]).to_svg(),
    };
    if let Some(format) = format_of(path) {
        return write(path, &render(format)?);
    }
    let stem = path.join(name(setup.experiment));
    FORMATS.into_iter().try_for_each(|format| write(&stem.with_extension(format), &render(format)?))
}
