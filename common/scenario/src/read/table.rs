//! CSV files, as scripts and spreadsheets write them.

use csv::{ByteRecord, StringRecord};

use super::stream::{Input, Stream};
use super::units::{decimal_mark, number};
use crate::error::{Error, Origin, Result};

/// Lines that may stand above the header.
const TITLE_LINES: usize = 20;

/// The words of each cell of a header, in lower case: `X (km)` is `x` and `km`.
pub(super) struct Header(Vec<Vec<String>>);

/// A column, and the word after its name, which is its unit.
pub(super) type Column<'a> = (usize, Option<&'a str>);

impl Header {
    fn new(cells: &[&str]) -> Self {
        let words = |cell: &&str| {
            cell.split(|c: char| !c.is_alphanumeric())
                .filter(|word| !word.is_empty())
                .map(str::to_lowercase)
                .collect()
        };
        Self(cells.iter().map(words).collect())
    }

    pub fn width(&self) -> usize {
        self.0.len()
    }

    /// Every column that has one of `names`, whose words are apart by spaces.
    pub fn all(&self, names: &[&str]) -> Vec<Column<'_>> {
        let column = |(index, words): (usize, &'_ Vec<String>)| {
            names.iter().find_map(|name| {
                let count = name.split(' ').count();
                let is_named =
                    (count..=count + 1).contains(&words.len()) && words[..count].join(" ") == *name;
                is_named.then(|| (index, self.0[index].get(count).map(String::as_str)))
            })
        };
        self.0.iter().enumerate().filter_map(column).collect()
    }

    /// The column that has one of `names`, if there is one.
    pub fn find(&self, names: &[&str]) -> Result<Option<Column<'_>>> {
        match self.all(names)[..] {
            [] => Ok(None),
            [column] => Ok(Some(column)),
            _ => Err(Error::new(format!("more than one column is named `{}`", names[0]))),
        }
    }
}

/// What the columns of one kind of file are.
pub(super) trait Columns: Sized {
    /// The refusal of a file without such a header, and the advice.
    const UNKNOWN: [&str; 2];

    /// The columns that a header names, if it is one.
    fn named(header: &Header) -> Result<Option<Self>>;

    /// The columns of a file of three numbers a row and no header, if it may have that form.
    fn unnamed() -> Option<Self>;

    /// The columns that hold numbers.
    fn numbers(&self) -> Vec<usize>;
}

/// A file whose columns are known.
pub(super) struct Table<'a, C> {
    input: &'a Input,
    pub columns: C,
    delimiter: u8,
    /// The cells in the header, without empty ones at its end.
    width: usize,
    /// The lines above the data.
    skipped: usize,
}

/// One row of data.
pub(super) struct Row<'a> {
    cells: &'a StringRecord,
    /// The file's decimal mark, if any of its numbers shows it.
    mark: Option<char>,
}

impl Row<'_> {
    /// A cell, unless it is empty.
    pub fn text(&self, column: usize) -> Option<&str> {
        self.cells.get(column).map(unquoted).filter(|cell| !cell.is_empty())
    }

    /// The number in a column that is known as `name`.
    pub fn number(&self, column: usize, name: &str) -> Result<f64> {
        number(self.text(column).ok_or_else(|| Error::new(format!("this row has no `{name}`")))?, self.mark)
    }
}

impl<'a, C: Columns> Table<'a, C> {
    /// Finds the header, or else a first row of three numbers.
    pub fn open(input: &'a Input) -> Result<Self> {
        let mut stream = input.open()?;
        let (mut first_line, mut unknown_header, mut faulty_row) = (None, None, None);
        let unknown = |origin: Origin| origin.error(C::UNKNOWN[0]).help(C::UNKNOWN[1]);
        for index in 0..TITLE_LINES {
            let Some(line) = stream.next_line()? else { break };
            let origin = stream.origin();
            for delimiter in *b";\t|," {
                // Reading valid UTF-8 from memory, with rows of any length, cannot fail.
                let row = format(delimiter).from_reader(line.as_bytes()).into_records().flatten().next();
                let row = row.unwrap_or_default();
                let cells: Vec<_> = row.iter().map(unquoted).take(width(&row)).collect();
                let width = cells.len();
                if let Some(columns) = C::named(&Header::new(&cells)).map_err(|error| error.at(&origin))? {
                    return Ok(Self { input, columns, delimiter, width, skipped: index + 1 });
                }
                let is_number =
                    |cell: &&str| number(cell, Some('.')).or_else(|_| number(cell, Some(','))).is_ok();
                if width >= 3 && cells.iter().all(is_number) {
                    return match (unknown_header, C::unnamed().filter(|_| width == 3)) {
                        (None, Some(columns)) => Ok(Self {
                            input,
                            columns,
                            delimiter,
                            width,
                            skipped: faulty_row.unwrap_or(index),
                        }),
                        (header, _) => Err(unknown(header.unwrap_or(origin))),
                    };
                }
                // It is no title, and must be refused rather than skipped.
                if width == 3 && is_number(&cells[0]) && cells[1..].iter().any(is_number) {
                    faulty_row.get_or_insert(index);
                }
                if width >= 3 && cells.iter().all(|cell| cell.starts_with(char::is_alphabetic)) {
                    unknown_header = Some(origin.clone());
                }
            }
            first_line.get_or_insert(origin);
        }
        Err(unknown(unknown_header.or(first_line).unwrap_or_else(|| stream.origin())))
    }

    /// Hands on each row that is neither empty nor a comment, and places any error at its line.
    pub fn each_row(&self, mut take: impl FnMut(&Row) -> Result<()>) -> Result<()> {
        let (numbers, mut mark) = (self.columns.numbers(), None);
        // Most files show their decimal mark at once, or have no number that needs it.
        let mut is_mark_sought = false;
        self.walk(|cells| {
            if width(cells) > self.width {
                return Err(Error::new(format!("this row has {} cells, not {}", width(cells), self.width))
                    .help("with decimal commas, separate the cells by semicolons"));
            }
            let shown =
                |cells: &StringRecord| numbers.iter().find_map(|&index| shown_mark(cells.get(index)?));
            if !is_mark_sought
                && numbers.iter().filter_map(|&index| cells.get(index)).any(|it| it.contains(['.', ',']))
            {
                is_mark_sought = true;
                self.walk(|cells| {
                    mark = shown(cells);
                    Ok(mark.is_none())
                })?;
            }
            take(&Row { cells, mark }).map(|()| true)
        })
    }

    /// Up to so many rows of data, from the top.
    pub fn first_rows(&self, count: usize) -> Result<Vec<StringRecord>> {
        let mut rows = Vec::new();
        self.walk(|cells| {
            rows.push(cells.clone());
            Ok(rows.len() < count)
        })?;
        Ok(rows)
    }

    /// Goes through the rows for as long as `take` wants more.
    fn walk(&self, mut take: impl FnMut(&StringRecord) -> Result<bool>) -> Result<()> {
        let mut stream = self.input.open()?;
        for _ in 0..self.skipped {
            stream.next_line()?;
        }
        let mut reader: csv::Reader<Stream> = format(self.delimiter).from_reader(stream);
        let mut bytes = ByteRecord::new();
        loop {
            reader.get_mut().mark();
            match reader.read_byte_record(&mut bytes) {
                Ok(true) => {}
                Ok(false) => return Ok(()),
                Err(cause) => return Err(reader.get_ref().origin().error(cause.to_string())),
            }
            let cells = StringRecord::from_byte_record_lossy(bytes);
            let is_data = width(&cells) > 0 && !is_comment(&cells);
            if is_data && !take(&cells).map_err(|error| error.at(&reader.get_ref().origin()))? {
                return Ok(());
            }
            bytes = cells.into_byte_record();
        }
    }
}

fn format(delimiter: u8) -> csv::ReaderBuilder {
    let mut format = csv::ReaderBuilder::new();
    format.delimiter(delimiter).has_headers(false).flexible(true);
    format
}

/// A quote that follows a space is left in its cell.
fn unquoted(cell: &str) -> &str {
    cell.trim().trim_matches('"').trim()
}

/// The fraction of a second in a date and time says nothing about the file's numbers.
fn shown_mark(cell: &str) -> Option<char> {
    decimal_mark(unquoted(cell)).filter(|_| !cell.contains(':'))
}

/// A spreadsheet's `#N/A` or `###` before other cells is a faulty value, and no comment.
fn is_comment(row: &StringRecord) -> bool {
    let is_fault = |rest: &str| {
        width(row) > 1
            && rest.starts_with(|c: char| c == '#' || c.is_uppercase())
            && !rest.contains(char::is_lowercase)
    };
    row[0].trim().strip_prefix('#').is_some_and(|rest| !is_fault(rest))
}

fn width(row: &StringRecord) -> usize {
    row.len() - row.iter().rev().take_while(|cell| unquoted(cell).is_empty()).count()
}
