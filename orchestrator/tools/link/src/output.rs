//! Curves as text and as plots.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use dot16_folder::write_whole;
use dot16_plot::{Plot, Series};
use serde_json::json;

use crate::curve::{Curve, Point};
use crate::trial::{Setup, name};

const CSV_HEADER: &str = "snr_db,blocks,errors,bler,bler_low,bler_high\n";
const FORMATS: [Format; 3] = [
    Format { extension: "svg", start: dot16_plot::SVG_START },
    Format { extension: "csv", start: CSV_HEADER },
    Format { extension: "json", start: "{\n  \"points\": [\n    {\n      \"snr_db\"" },
];

struct Format {
    extension: &'static str,
    /// How our files begin, which tells them from the user's.
    start: &'static str,
}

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
    CSV_HEADER.to_owned() + &curve.points.iter().map(row).collect::<String>()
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
fn format_of(path: &Path) -> Option<&'static Format> {
    let extension = path.extension()?;
    FORMATS.iter().find(|format| extension.eq_ignore_ascii_case(format.extension))
}

/// The file that `path` names, or a file of every format in that folder.
pub fn files(path: &Path, setup: &Setup) -> Result<Vec<PathBuf>> {
    let kind = path.extension().unwrap_or_default();
    let is_picture = ["png", "pdf", "jpg"].iter().any(|picture| kind.eq_ignore_ascii_case(picture));
    ensure!(!is_picture, "cannot write {}: plots are SVG", path.display());
    let in_folder = |format: &Format| path.join(name(setup.experiment)).with_extension(format.extension);
    Ok(if format_of(path).is_some() { vec![path.into()] } else { FORMATS.iter().map(in_folder).collect() })
}

/// Makes the folder of `file`, and makes sure that only an earlier result would be replaced. This comes before
/// the work, so that none is lost.
pub fn prepare(file: &Path) -> Result<()> {
    let folder = file.parent().unwrap_or(file);
    fs::create_dir_all(folder).with_context(|| format!("cannot make the folder {}", folder.display()))?;
    let Ok(existing) = file.metadata() else { return Ok(()) };
    let (ours, mut start) = (format_of(file).map_or("", |format| format.start), Vec::new());
    let mut read = || File::open(file)?.take(ours.len() as u64).read_to_end(&mut start);
    ensure!(
        existing.is_file() && (existing.len() == 0 || read().is_ok() && start == ours.as_bytes()),
        "{} is not from an earlier experiment, and would be overwritten; move it, or choose another --out",
        file.display()
    );
    Ok(())
}

pub fn write(file: &Path, text: &str) -> Result<()> {
    write_whole(file, |out| Ok(out.write_all(text.as_bytes())?))
}

/// Writes one of [`files`].
pub fn save(file: &Path, setup: &Setup, curve: &Curve) -> Result<()> {
    let text = match format_of(file).map(|format| format.extension) {
        Some("csv") => csv(curve),
        Some("json") => json(curve),
        _ => plot(&setup.to_string(), [("", curve)]).to_svg()?,
    };
    write(file, &text)
}
