//! Mobility traces: CSV files of time, east and north, as scripts and spreadsheets write them.

use std::sync::Arc;

use dot16_core::world::Position;

use super::kind::{MAX_COORDINATE_M, TOO_FAR};
use super::units::{Dimension, decimal_mark, number};
use crate::error::{Error, Origin, Result, Text};
use crate::limits::{POINTS, TRACE_LINE_BYTES};

const COLUMNS: [(&[&str], Dimension); 3] = [
    (&["t", "time"], Dimension::Time),
    (&["x", "east"], Dimension::Distance),
    (&["y", "north"], Dimension::Distance),
];
/// Lines that may stand above the header.
const TITLE_LINES: usize = 20;

/// Where the three values of a row are.
struct Layout {
    delimiter: u8,
    /// The index and scale of time, east and north.
    columns: [(usize, f64); 3],
    /// The cells in the header, without empty ones at its end.
    width: usize,
    /// The byte at which the data starts.
    start: usize,
}

/// Reads times in seconds, each with a position in metres.
pub(crate) fn parse(text: &Arc<Text>) -> Result<Vec<(f64, Position)>> {
    refuse_oversize(text)?;
    let layout = Layout::find(text)?;
    let rows = || rows(text, layout.start, layout.delimiter);
    let shown = rows()
        .find_map(|(row, _)| layout.columns.iter().find_map(|&(index, _)| decimal_mark(row.get(index)?)));
    let mut points: Vec<(f64, Position)> = Vec::new();
    for (row, origin) in rows() {
        let [time, east, north] = layout.values(&row, shown).map_err(|error| error.at(&origin))?;
        let fault = match points.last() {
            _ if points.len() == POINTS => too_many_points(),
            _ if time < 0.0 => "a time cannot be negative".to_owned(),
            _ if east.abs().max(north.abs()) > MAX_COORDINATE_M => TOO_FAR.to_owned(),
            Some(last) if *last == (time, [east, north]) => continue,
            Some((last, _)) if time <= *last => format!("times must rise, but {time}s follows {last}s"),
            _ => {
                points.push((time, [east, north]));
                continue;
            }
        };
        return Err(origin.error(fault));
    }
    if points.is_empty() {
        Err(Error::new(format!("{} has no rows of numbers", text.name)))
    } else {
        Ok(points)
    }
}

fn too_many_points() -> String {
    format!("the trace has more than the limit of {POINTS} points")
}

/// Refuses, without reading its cells, a file that is sure to pass a limit.
fn refuse_oversize(text: &Arc<Text>) -> Result<()> {
    let (mut start, mut rows, mut previous) = (0, 0, "");
    for line in text.content.split_inclusive('\n') {
        rows += usize::from(line.starts_with(|c: char| c.is_ascii_digit()) && line != previous);
        let refuse = |fault| Err(Origin::File(text.clone(), start..start + line.len()).error(fault));
        if line.len() > TRACE_LINE_BYTES {
            return refuse(format!("this line passes the limit of {TRACE_LINE_BYTES} bytes"));
        } else if rows > POINTS + TITLE_LINES {
            return refuse(too_many_points());
        }
        (start, previous) = (start + line.len(), line);
    }
    Ok(())
}

fn records(text: &str, delimiter: u8) -> impl Iterator<Item = csv::StringRecord> {
    let mut format = csv::ReaderBuilder::new();
    format.delimiter(delimiter).has_headers(false).flexible(true).trim(csv::Trim::All);
    // Reading valid UTF-8 from memory, with rows of any length, cannot fail.
    format.from_reader(text.as_bytes()).into_records().flatten()
}

/// Each row from byte `start` that is neither empty nor a comment, with its place.
fn rows(text: &Arc<Text>, start: usize, delimiter: u8) -> impl Iterator<Item = (csv::StringRecord, Origin)> {
    let rows = records(&text.content[start..], delimiter);
    rows.filter(|row| width(row) > 0 && !is_comment(row)).map(move |row| {
        let rest = &text.content[start + row.position().map_or(0, |at| at.byte() as usize)..];
        let rest = rest.trim_start_matches('\n');
        let first = text.content.len() - rest.len();
        (row, Origin::File(text.clone(), first..first + rest.find('\n').unwrap_or(rest.len())))
    })
}

/// A spreadsheet's `#N/A` or `###` before other cells is a faulty value, and no comment.
fn is_comment(row: &csv::StringRecord) -> bool {
    let is_fault = |rest: &str| {
        width(row) > 1
            && rest.starts_with(|c: char| c == '#' || c.is_uppercase())
            && !rest.contains(char::is_lowercase)
    };
    row[0].strip_prefix('#').is_some_and(|rest| !is_fault(rest))
}

fn width(row: &csv::StringRecord) -> usize {
    row.len() - row.iter().rev().take_while(|cell| cell.is_empty()).count()
}

impl Layout {
    /// Finds the header, or else a first row of three numbers.
    fn find(text: &Arc<Text>) -> Result<Self> {
        let mut start = 0;
        let (mut unknown_header, mut faulty_row) = (None, None);
        for line in text.content.split_inclusive('\n').take(TITLE_LINES) {
            let origin = Origin::File(text.clone(), start..start + line.trim_end().len());
            let end = start + line.len();
            for delimiter in *b";\t|," {
                let row = records(line, delimiter).next().unwrap_or_default();
                // A quote that follows a space is left in its cell.
                let cells: Vec<_> = row.iter().map(|cell| cell.trim_matches('"').trim()).collect();
                let width = cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
                if let Some(columns) = named_columns(&cells).map_err(|error| error.at(&origin))? {
                    return Ok(Self { delimiter, columns, width, start: end });
                }
                let is_number =
                    |cell: &&str| number(cell, Some('.')).or_else(|_| number(cell, Some(','))).is_ok();
                if width >= 3 && cells[..width].iter().all(is_number) {
                    return match (unknown_header, width) {
                        (None, 3) => {
                            let start = faulty_row.unwrap_or(start);
                            Ok(Self { delimiter, columns: [(0, 1.0), (1, 1.0), (2, 1.0)], width, start })
                        }
                        (header, _) => Err(no_header(&header.unwrap_or(origin))),
                    };
                }
                // It is no title, and must be refused rather than skipped.
                if width == 3 && is_number(&cells[0]) && cells[1..width].iter().any(is_number) {
                    faulty_row.get_or_insert(start);
                }
                if width >= 3 && cells[..width].iter().all(|cell| cell.starts_with(char::is_alphabetic)) {
                    unknown_header = Some(origin.clone());
                }
            }
            start = end;
        }
        Err(no_header(&unknown_header.unwrap_or(Origin::File(text.clone(), 0..0))))
    }

    /// Time, east and north in a row of a file whose decimal mark is `shown`, if any of its numbers shows it.
    fn values(&self, row: &csv::StringRecord, shown: Option<char>) -> Result<[f64; 3]> {
        if width(row) > self.width {
            return Err(Error::new(format!("this row has {} cells, not {}", width(row), self.width))
                .help("with decimal commas, separate the cells by semicolons"));
        }
        let mut values = [0.0; 3];
        for ((value, (index, scale)), (names, _)) in values.iter_mut().zip(self.columns).zip(COLUMNS) {
            let cell = row.get(index).filter(|cell| !cell.is_empty());
            let cell = cell.ok_or_else(|| Error::new(format!("this row has no `{}`", names[0])))?;
            *value = (number(cell, shown)? * scale).clamp(f64::MIN, f64::MAX);
        }
        Ok(values)
    }
}

fn no_header(origin: &Origin) -> Error {
    origin
        .error("cannot tell which columns hold the time and the position")
        .help("start with the header t,x,y (seconds and metres)")
}

/// The columns that a header names, with the units in forms such as `time_ms` and `X (km)`.
fn named_columns(cells: &[&str]) -> Result<Option<[(usize, f64); 3]>> {
    let words = |cell: &&str| -> Vec<String> {
        cell.split(|c: char| !c.is_alphanumeric())
            .filter(|word| !word.is_empty())
            .map(str::to_lowercase)
            .collect()
    };
    let cells: Vec<_> = cells.iter().map(words).collect();
    let holders = COLUMNS.map(|(names, _)| {
        let is_named =
            |&index: &usize| (1..=2).contains(&cells[index].len()) && names.contains(&&*cells[index][0]);
        (0..cells.len()).filter(is_named).collect::<Vec<_>>()
    });
    if holders.iter().any(Vec::is_empty) {
        return Ok(None);
    }
    let mut columns = [(0, 1.0); 3];
    for ((column, holders), (names, dimension)) in columns.iter_mut().zip(holders).zip(COLUMNS) {
        let &[index] = &holders[..] else {
            return Err(Error::new(format!("more than one column is named `{}`", names[0])));
        };
        *column = (
            index,
            cells[index].get(1).map_or(Ok(1.0), |unit| dimension.unit(unit).map(|(_, scale)| scale))?,
        );
    }
    Ok(Some(columns))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn read(content: &str) -> Result<Vec<(f64, Position)>> {
        parse(&crate::read::file::decode("trace.csv", content.as_bytes(), u64::MAX)?)
    }

    #[test]
    fn dialects_agree() {
        for content in [
            "t,x,y\n0,1500,0\n1.5,1250.5,-20\n",
            "\"lap, leg\",t,x,y,z\na,0,1500,0,7\nb,1.5,1250.5,-20,7\n",
            "0,1500,0\n1.5,1250.5,-20",
            "\u{feff}Morning drive;;\r\n\r\nTime;X;Y;\r\n0;1.500;0;\r\n;;;\r\n1,5;1.250,5;-20;\r\n",
            "sep=\t\nnorth\tnote\teast (km)\ttime_ms\n0\ta, b\t1.5\t0\n# turn\n-20\t\t1.2505\t1500\n",
            "\"t\", \"x\", \"y\"\n\"0\",\"1,500\",\"0\"\n1.5 , 1250.5 , −20\n",
        ] {
            assert_eq!(read(content), Ok(vec![(0.0, [1500.0, 0.0]), (1.5, [1250.5, -20.0])]), "{content}");
        }
    }

    #[test]
    fn faults_are_placed() {
        for (content, line, cause) in [
            ("t;x;y\n0;0;0\n\n1;1,500;0\n", 4, "decimals or thousands"),
            ("t,x,y\n0,0,0\n1,5,20,0\n", 3, "4 cells"),
            ("t,x,y\n1,0,0\n0.5,9,0\n", 3, "must rise"),
            ("t,x,y\n#N/A,0,0\n", 2, "not a number"),
            ("Drive\n0,1O0,0\n1,200,0\n", 2, "not a number"),
            ("t,x,y\n0,,0\n", 2, "no `x`"),
            ("t,x,y\n0,NaN,0\n", 2, "not a number"),
            ("t;x;y\n0,5;0;0\n1.5;0;0\n", 3, "not a number"),
            ("t;x;y\n0,5;0;0\n1;0.500;0\n", 3, "not a number"),
            ("t;x;y\n0.5;0;0\n1;1234,567;0\n", 3, "not a number"),
            ("title\ntime,lat,lon\n0,48.1,11.5\n", 2, "which columns"),
            (&format!("t,x,y\n{}", ",".repeat(70_000)), 2, "limit of 65536 bytes"),
            ("t,x (ft),y (ft)\n0,0,0\n", 1, "not a unit"),
        ] {
            let error = read(content).unwrap_err();
            assert!(error.line() == Some(line) && error.to_string().contains(cause), "{content}: {error}");
        }
    }

    proptest! {
        #[test]
        fn any_text_gives_rising_times_or_an_error(content in "(t,x,y\n|t;x;y\n|)[-0-9é.,;\"#e \n]{0,60}") {
            match read(&content) {
                Ok(points) => prop_assert!(points.is_sorted_by(|a, b| a.0 < b.0)),
                Err(error) => prop_assert!(error.to_string().contains("trace.csv")),
            }
        }
    }
}
