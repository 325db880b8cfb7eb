//! Errors that point at their cause and suggest a fix.

use std::fmt::{self, Write};
use std::ops::Range;
use std::sync::Arc;

/// Characters of a user's text that a message quotes, at most.
const QUOTED_CHARS: usize = 100;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// A file's decoded text.
#[derive(Debug, PartialEq)]
pub(crate) struct Text {
    pub name: String,
    pub content: String,
}

/// Where a value came from.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) enum Origin {
    /// A default, a live request, or the scenario as a whole.
    #[default]
    Nowhere,
    /// These bytes of a file.
    File(Arc<Text>, Range<usize>),
    /// The line with that number, of a file that is streamed. The text is all that is kept of it.
    Line(Arc<Text>, usize),
    /// A command-line flag, as typed.
    Flag(Arc<str>),
}

impl Origin {
    pub fn error(&self, message: impl Into<String>) -> Error {
        Error { origin: self.clone(), message: message.into(), help: None }
    }

    pub fn line(&self) -> Option<usize> {
        if let Self::Line(_, line) = self {
            return Some(*line);
        }
        let Self::File(text, span) = self else { return None };
        Some(text.content.bytes().take(span.start).filter(|&byte| byte == b'\n').count() + 1)
    }
}

/// Why a scenario or a live action is refused.
#[derive(Debug, Clone, PartialEq)]
pub struct Error {
    origin: Origin,
    message: String,
    help: Option<String>,
}

impl Error {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Origin::Nowhere.error(message)
    }

    pub(crate) fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    /// Places an error that has no place yet.
    pub(crate) fn at(self, origin: &Origin) -> Self {
        if self.origin == Origin::Nowhere { Self { origin: origin.clone(), ..self } } else { self }
    }

    /// Suggests the nearest of `known` to `word`, or else lists them.
    pub(crate) fn suggest<'a>(self, word: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        const LISTED: usize = 24;
        let known: Vec<_> = known.into_iter().collect();
        let word = excerpt(word).to_lowercase();
        let likeness = |name: &str| {
            let name = name.to_lowercase();
            let is_part = word.len() > 2 && name.len() > 2 && (name.contains(&word) || word.contains(&name));
            strsim::normalized_damerau_levenshtein(&word, &name).max(if is_part { 0.6 } else { 0.0 })
        };
        let nearest =
            known.iter().rev().map(|name| (likeness(name), name)).max_by(|a, b| a.0.total_cmp(&b.0));
        match nearest {
            None => self,
            Some((likeness, name)) if likeness >= 0.6 => self.help(format!("did you mean `{name}`?")),
            Some(_) if known.len() > LISTED => {
                self.help(format!("choose from {}, …", known[..LISTED].join(", ")))
            }
            Some(_) => self.help(format!("choose from {}", known.join(", "))),
        }
    }

    /// The line of the file that it points at, from 1.
    pub fn line(&self) -> Option<usize> {
        self.origin.line()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&printable(&self.message))?;
        match &self.origin {
            Origin::Nowhere => {}
            Origin::Flag(flag) => write!(f, "\n  --> {}", printable(&excerpt(flag)))?,
            Origin::Line(text, line) => point_at(f, text, &(0..text.content.len()), *line)?,
            Origin::File(text, span) => point_at(f, text, span, self.line().unwrap_or(1))?,
        }
        self.help.iter().try_for_each(|help| write!(f, "\n  help: {}", printable(help)))
    }
}

impl std::error::Error for Error {}

/// Quotes the line that holds `span`, and underlines the span.
fn point_at(f: &mut fmt::Formatter<'_>, text: &Text, span: &Range<usize>, line: usize) -> fmt::Result {
    let (before, after) = text.content.split_at_checked(span.start).unwrap_or((&text.content, ""));
    let before = before.rsplit('\n').next().unwrap_or_default();
    let after = after.lines().next().unwrap_or_default();
    let column = before.chars().count();
    let before: String = before.chars().skip(column.saturating_sub(QUOTED_CHARS)).collect();
    let marked = excerpt(after.get(..span.len()).unwrap_or(after));
    let width = |text: &str| printable(text).chars().count();
    let margin = " ".repeat(line.to_string().len());
    write!(f, "\n {margin}--> {}:{line}:{}", printable(&text.name), column + 1)?;
    write!(f, "\n {line} | {}{}", printable(&before), printable(&excerpt(after)))?;
    write!(f, "\n {margin} | {}{}", " ".repeat(width(&before)), "^".repeat(width(&marked).max(1)))
}

/// The start of `text`, if it is too long to quote.
pub(crate) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(QUOTED_CHARS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

/// Whether a terminal would act on `c`, or hide it, and not show it.
pub(crate) fn is_unprintable(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{200b}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}')
}

fn printable(text: &str) -> String {
    text.chars().fold(String::new(), |mut shown, c| {
        match c {
            '\t' => shown.push(' '),
            // A no-break space would pass for an ordinary one.
            c if is_unprintable(c) || c.is_whitespace() && c != ' ' => {
                write!(shown, "{}", c.escape_unicode()).unwrap_or_default()
            }
            c => shown.push(c),
        }
        shown
    })
}
