//! What a key accepts. One declaration gives its reader, its default, its schema and its row in the manual.

use std::ops::RangeInclusive;

use dot16_core::world::Position;
use unicode_normalization::UnicodeNormalization;

use super::document::{Item, Value};
use super::units::{Dimension, number};
use crate::error::{Error, Origin, Result, excerpt, is_unprintable};
use crate::limits::NAME_CHARS;

/// No coordinate is farther from the origin.
pub(crate) const MAX_COORDINATE_M: f64 = 1e7;
pub(crate) const TOO_FAR: &str = "a position lies within 10000km of [0, 0]";

/// The form of a value.
#[derive(Debug, Clone)]
pub(crate) enum Shape {
    Bool,
    Integer(RangeInclusive<i128>),
    /// A number without a unit, and the least and the greatest.
    Number(f64, f64),
    /// A dimension, and the least and the greatest value.
    Quantity(Dimension, &'static str, &'static str),
    Choice(Vec<&'static str>),
    /// One of some words, or else a name.
    ChoiceOrName(Vec<&'static str>),
    Name,
    Text,
    Position,
    /// A latitude and a longitude.
    Degrees,
    List(Box<Shape>),
    Table(fn() -> Vec<Key>),
    /// A table of texts under keys that the user chooses.
    Texts,
}

/// What stands for a key that is left out.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Missing {
    Refused,
    Nothing,
    /// A value, as on a command line.
    Default(&'static str),
}

/// A key of a table.
#[derive(Debug, Clone)]
pub(crate) struct Key {
    pub name: &'static str,
    pub doc: &'static str,
    pub shape: Shape,
    pub missing: Missing,
}

impl Key {
    /// The keys of its table, or of each table in its list.
    pub fn nested(&self) -> Option<Vec<Key>> {
        let shape = if let Shape::List(each) = &self.shape { each } else { &self.shape };
        if let Shape::Table(keys) = shape { Some(keys()) } else { None }
    }

    /// How its table starts in a file.
    pub fn header(&self) -> String {
        if matches!(self.shape, Shape::List(_)) {
            format!("[[{}]]", self.name)
        } else {
            format!("[{}]", self.name)
        }
    }
}

type Reader<T> = Box<dyn Fn(&Item) -> Result<T>>;

/// How a value becomes a `T`.
pub(crate) struct Kind<T> {
    pub shape: Shape,
    pub missing: Missing,
    read: Reader<T>,
    nothing: Option<T>,
}

impl<T: 'static> Kind<T> {
    fn new(shape: Shape, read: impl Fn(&Item) -> Result<T> + 'static) -> Self {
        let read = Box::new(move |item: &Item| read(item).map_err(|error| error.at(&item.origin)));
        Self { shape, missing: Missing::Refused, read, nothing: None }
    }

    /// Gives the key a default.
    pub fn or(self, default: &'static str) -> Self {
        Self { missing: Missing::Default(default), ..self }
    }

    /// Lets the key be left out.
    pub fn optional(self) -> Kind<Option<T>> {
        self.map(Some).or_nothing()
    }

    /// Lets the key be left out, for an empty value.
    pub fn or_nothing(self) -> Self
    where
        T: Default,
    {
        Self { missing: Missing::Nothing, nothing: Some(T::default()), ..self }
    }

    /// Keeps the value's place, for later errors.
    pub fn placed(self) -> Kind<Placed<T>> {
        Kind::new(self.shape, move |item| {
            Ok(Placed { value: (self.read)(item)?, origin: item.origin.clone() })
        })
    }

    pub fn map<U: 'static>(self, convert: fn(T) -> U) -> Kind<U> {
        Kind::new(self.shape, move |item| (self.read)(item).map(convert))
    }

    /// Reads the value of `key` in `table`.
    pub fn read_key(self, table: &Item, key: &str) -> Result<T> {
        match (table.get(key), self.missing) {
            (Some(item), _) => (self.read)(item),
            (None, Missing::Default(default)) => (self.read)(&Item::typed(default, &Origin::Nowhere)),
            (None, _) => self.nothing.ok_or_else(|| table.origin.error(format!("`{key}` is missing"))),
        }
    }
}

/// A value and its place.
#[derive(Debug, Clone)]
pub(crate) struct Placed<T> {
    pub value: T,
    pub origin: Origin,
}

pub(crate) fn boolean() -> Kind<bool> {
    Kind::new(Shape::Bool, |item| match item.text()?.to_lowercase().as_str() {
        "true" | "yes" | "on" => Ok(true),
        "false" | "no" | "off" => Ok(false),
        other => Err(Error::new(format!("expected true or false, not `{}`", excerpt(other)))),
    })
}

pub(crate) fn integer<T: TryFrom<i128> + 'static>(range: RangeInclusive<i128>) -> Kind<T> {
    Kind::new(Shape::Integer(range.clone()), move |item| {
        let text = item.text()?;
        let value = text.parse().ok().filter(|value| range.contains(value));
        value.and_then(|value| T::try_from(value).ok()).ok_or_else(|| {
            let (least, most) = (range.start(), range.end());
            Error::new(format!("expected a whole number from {least} to {most}, not `{}`", excerpt(&text)))
        })
    })
}

pub(crate) fn plain_number(least: f64, most: f64) -> Kind<f64> {
    Kind::new(Shape::Number(least, most), move |item| {
        let text = item.text()?;
        number(&text, None).ok().filter(|value| (least..=most).contains(value)).ok_or_else(|| {
            Error::new(format!("expected a number from {least} to {most}, not `{}`", excerpt(&text)))
        })
    })
}

pub(crate) fn quantity(dimension: Dimension, least: &'static str, most: &'static str) -> Kind<f64> {
    Kind::new(Shape::Quantity(dimension, least, most), move |item| {
        let text = item.text()?;
        let value = dimension.parse(&text)?;
        if (dimension.parse(least)?..=dimension.parse(most)?).contains(&value) {
            return Ok(value);
        }
        Err(Error::new(format!("`{}` is out of range", excerpt(&text)))
            .help(format!("use {least} to {most}")))
    })
}

/// One of some words, in any case and with any separators.
pub(crate) fn choice<T: Copy + 'static>(options: &'static [(&'static str, T)]) -> Kind<T> {
    let names = || options.iter().map(|(name, _)| *name);
    Kind::new(Shape::Choice(names().collect()), move |item| {
        let text = item.text()?;
        let plain =
            |text: &str| text.to_lowercase().replace(|c: char| c.is_whitespace() || "-_–".contains(c), "");
        // `20MHz` is also `20.0 MHz` and `0.02GHz`.
        let hertz = Dimension::Frequency.parse(&text).ok();
        let is_meant = |name: &str| {
            (plain(name) == plain(&text) && !text.starts_with('-'))
                || (hertz.is_some() && hertz == Dimension::Frequency.parse(name).ok())
        };
        options.iter().find(|(name, _)| is_meant(name)).map(|(_, value)| *value).ok_or_else(|| {
            let refusal = Error::new(format!("`{}` is not one of the choices", excerpt(&text)));
            refusal.help(format!("choose from {}", names().collect::<Vec<_>>().join(", ")))
        })
    })
}

/// One of some words, or else the name of something that the scenario defines.
pub(crate) fn choice_or_name<T: Copy + 'static>(
    options: &'static [(&'static str, T)],
) -> Kind<Result<T, Placed<String>>> {
    let (chosen, named) = (choice(options).read, name().placed().read);
    Kind::new(Shape::ChoiceOrName(options.iter().map(|(name, _)| *name).collect()), move |item| {
        chosen(item).map(Ok).or_else(|refusal| named(item).map(Err).map_err(|_| refusal))
    })
}

/// Text with its accents composed, so that names that look equal are equal.
pub(crate) fn text() -> Kind<String> {
    Kind::new(Shape::Text, |item| Ok(item.text()?.nfc().collect()))
}

/// A path, exactly as it is written.
pub(crate) fn path() -> Kind<std::path::PathBuf> {
    Kind::new(Shape::Text, |item| Ok(item.text()?.into()))
}

pub(crate) fn name() -> Kind<String> {
    Kind::new(Shape::Name, |item| valid_name(&item.text()?))
}

fn valid_name(text: &str) -> Result<String> {
    let name: String = text.nfc().collect();
    let fault = match name.chars().find(|&c| c == '.' || c == '*' || is_unprintable(c)) {
        _ if name.is_empty() => "a name cannot be empty".to_owned(),
        _ if name.chars().count() > NAME_CHARS => format!("a name has at most {NAME_CHARS} characters"),
        Some(c) => format!("a name cannot hold `{c}`"),
        None => return Ok(name),
    };
    Err(Error::new(fault))
}

pub(crate) fn position() -> Kind<Position> {
    Kind::new(Shape::Position, |item| match &item.value {
        Value::List(items) if items.len() == 2 => Ok([coordinate(&items[0])?, coordinate(&items[1])?]),
        _ => {
            Err(Error::new("a position is two numbers")
                .help("write east and north in metres, as in [300, 0]"))
        }
    })
}

/// A latitude and a longitude.
pub(crate) fn degrees() -> Kind<[f64; 2]> {
    let (latitude, longitude) = (plain_number(-89.0, 89.0).read, plain_number(-180.0, 180.0).read);
    Kind::new(Shape::Degrees, move |item| match &item.value {
        Value::List(items) if items.len() == 2 => Ok([latitude(&items[0])?, longitude(&items[1])?]),
        _ => Err(Error::new("this is two numbers")
            .help("write latitude and longitude in degrees, as in [48.1, 11.6]")),
    })
}

fn coordinate(item: &Item) -> Result<f64> {
    let text = item.text()?;
    let metres =
        if text.ends_with(['m', 'M']) { Dimension::Distance.parse(&text) } else { number(&text, None) };
    match metres.map_err(|error| error.at(&item.origin))? {
        metres if metres.abs() <= MAX_COORDINATE_M => Ok(metres),
        _ => Err(item.origin.error(TOO_FAR)),
    }
}

pub(crate) fn list<T: 'static>(each: Kind<T>) -> Kind<Vec<T>> {
    Kind::new(Shape::List(Box::new(each.shape)), move |item| match &item.value {
        Value::List(items) => items.iter().map(&each.read).collect(),
        Value::Table(_) => {
            Err(Error::new("expected a list, not one table").help("use double brackets, as in [[ms]]"))
        }
        _ => Err(Error::new("expected a list").help("put its values in brackets, as in [a, b]")),
    })
}

/// A list of at most `limit` tables, which may be left out. A longer one is refused unread.
pub(crate) fn tables<T: Section + 'static>(limit: usize) -> Kind<Vec<T>> {
    let Kind { shape, read, .. } = list(table());
    let bounded = move |item: &Item| match &item.value {
        Value::List(items) if items.len() > limit => {
            Err(items[limit].origin.error(format!("this passes the limit of {limit} entries")))
        }
        _ => read(item),
    };
    Kind::new(shape, bounded).or_nothing()
}

pub(crate) fn texts() -> Kind<Vec<(String, Placed<String>)>> {
    Kind::new(Shape::Texts, |item| {
        let read = text().placed().read;
        expect_table(item)?;
        let entries = item.entries().iter();
        entries
            .map(|entry| {
                Ok((valid_name(&entry.key).map_err(|error| error.at(&entry.origin))?, read(&entry.item)?))
            })
            .collect()
    })
}

pub(crate) fn table<T: Section + 'static>() -> Kind<T> {
    Kind::new(Shape::Table(T::keys), T::read)
}

fn expect_table(item: &Item) -> Result<()> {
    match item.value {
        Value::Table(_) => Ok(()),
        Value::List(_) => Err(item
            .origin
            .error("expected one table, not a list")
            .help("use single brackets, as in [radio]")),
        _ => Err(item.origin.error("expected a table of keys")),
    }
}

/// A table with fixed keys. The `section!` macro of `keys` implements it.
pub(crate) trait Section: Sized {
    fn keys() -> Vec<Key>;
    fn read(item: &Item) -> Result<Self>;
}

/// Where a table and the keys that it was given stand.
#[derive(Debug, Clone)]
pub(crate) struct Places {
    table: Origin,
    given: Vec<(&'static str, Origin)>,
}

impl Places {
    /// Refuses any key of `item` but those `known`, and has `advise` add to the refusal.
    pub fn of(
        item: &Item,
        known: &[&'static str],
        advise: fn(Error, &str, &[&'static str]) -> Error,
    ) -> Result<Self> {
        expect_table(item)?;
        let given = item.entries().iter().map(|entry| match known.iter().find(|key| **key == entry.key) {
            Some(key) => Ok((*key, entry.item.origin.clone())),
            None => {
                let refusal = entry.origin.error(format!("unknown key `{}`", excerpt(&entry.key)));
                Err(advise(refusal, &entry.key, known))
            }
        });
        Ok(Self { table: item.origin.clone(), given: given.collect::<Result<_>>()? })
    }

    /// The place of a key's value, or of the table if the key was left out.
    pub fn at(&self, key: &str) -> &Origin {
        self.given.iter().find(|(given, _)| *given == key).map_or(&self.table, |(_, origin)| origin)
    }

    /// Whether a key was given.
    pub fn has(&self, key: &str) -> bool {
        self.given.iter().any(|(given, _)| *given == key)
    }

    /// Refuses the first of `keys` that was given, because it would have no effect `when`.
    pub fn refuse(&self, keys: &[&str], when: &str) -> Result<()> {
        match self.given.iter().find(|(key, _)| keys.contains(key)) {
            Some((key, origin)) => {
                Err(origin.error(format!("`{key}` has no effect {when}")).help("remove it"))
            }
            None => Ok(()),
        }
    }
}
