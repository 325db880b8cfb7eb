//! A link's loss or SNR over time.

use std::path::Path;

use dot16_core::world::LinkTrace;

use super::stream::Input;
use super::table::{Columns, Header, Table};
use super::units::Dimension;
use crate::error::{Error, Result};
use crate::limits::POINTS;

struct Layout {
    /// The column of times, and its unit in seconds.
    time: (usize, f64),
    value: usize,
    is_snr: bool,
}

impl Columns for Layout {
    const UNKNOWN: [&str; 2] = [
        "cannot tell which columns hold the time and the link's strength",
        "start with the header t,loss or t,snr (seconds and dB)",
    ];

    fn named(header: &Header) -> Result<Option<Self>> {
        let (loss, snr) = (header.find(&["loss", "path loss", "pathloss"])?, header.find(&["snr"])?);
        let (Some((time, time_unit)), Some((value, unit))) = (header.find(&["t", "time"])?, loss.or(snr))
        else {
            return Ok(None);
        };
        if loss.is_some() && snr.is_some() {
            return Err(Error::new("a link follows a `loss` or an `snr`, and here are both")
                .help("rename one of them"));
        }
        unit.map(|unit| Dimension::Ratio.unit(unit)).transpose()?;
        let scale =
            time_unit.map(|unit| Dimension::Time.unit(unit)).transpose()?.map_or(1.0, |(_, scale)| scale);
        Ok(Some(Self { time: (time, scale), value, is_snr: snr.is_some() }))
    }

    fn unnamed() -> Option<Self> {
        None
    }

    fn numbers(&self) -> Vec<usize> {
        vec![self.time.0, self.value]
    }
}

/// Reads a trace, which no link follows yet.
pub(crate) fn read(path: &Path) -> Result<LinkTrace> {
    let input = Input::file(path)?;
    let table = Table::<Layout>::open(&input)?;
    let Layout { time, value, is_snr } = table.columns;
    let (name, range) = if is_snr { ("snr", -200.0..=120.0) } else { ("loss", 0.0..=400.0) };
    let mut points: Vec<(f64, f64)> = Vec::new();
    table.each_row(|row| {
        let (seconds, db) = (row.number(time.0, "t")? * time.1, row.number(value, name)?);
        let fault = match points.last() {
            _ if points.len() == POINTS => format!("the trace has more than the limit of {POINTS} points"),
            _ if !(0.0..=3.6e7).contains(&seconds) => {
                "a time counts from the start of the run, up to 10000h".into()
            }
            _ if !range.contains(&db) => {
                format!("`{name}` is from {} to {} dB, not {db}", range.start(), range.end())
            }
            Some(&last) if last == (seconds, db) => return Ok(()),
            Some(&(last, _)) if seconds <= last => format!("times must rise, but {seconds}s follows {last}s"),
            _ => {
                points.push((seconds, db));
                return Ok(());
            }
        };
        Err(Error::new(fault))
    })?;
    if points.is_empty() {
        return Err(Error::new(format!("{} has no rows of numbers", input.name())));
    }
    Ok(LinkTrace { links: Vec::new(), is_snr, points })
}
