//! What every type in the report can do: describe itself, and give its JSON and its metrics.

use serde_json::Value;

use crate::figure::{Entries, Figure, Layout, Metric, PLAIN, Unit};
use crate::statistics::rounded;

/// Fractions are written with this many decimals at most.
const DECIMALS: i32 = 6;

/// The kind of a single value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// A number.
    Number,
    /// True or false.
    Bool,
    /// One of these.
    Word(&'static [&'static str]),
    /// The name of a cell.
    Cell,
    /// Any text.
    Text,
}

/// What a field holds.
#[derive(Debug, Clone, PartialEq)]
pub enum Shape {
    /// One value, or null.
    Value(Kind),
    /// These fields.
    Table(Vec<Field>),
    /// One of this shape for each of these, by name.
    Each(Entries, Box<Shape>),
    /// A list or free-form JSON. Checks cannot reach into it.
    Opaque,
}

/// A field of a table, as it was declared.
#[derive(Debug, Clone, PartialEq)]
pub struct Field {
    /// Its key.
    pub name: &'static str,
    /// Its definition, in a sentence or two.
    pub meaning: &'static str,
    /// Its unit, direction and metric.
    pub figure: Figure,
    /// What it holds.
    pub shape: Shape,
}

/// One value of a metric.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Series {
    /// The metric.
    pub metric: Metric,
    /// The meaning of its field.
    pub help: &'static str,
    /// The unit of its field.
    pub unit: Unit,
    /// The value of the metric's own label, if it has one.
    pub key: Option<&'static str>,
    /// The value, in seconds or bit/s if it is a time or a rate.
    pub value: f64,
}

/// A type that stands in the report.
pub trait Reported {
    /// What a field of this type holds, when it is declared with `figure`.
    fn shape(figure: Figure) -> Shape;

    /// Its part of `report.json`.
    fn to_json(&self) -> Value;

    /// Its numbers: one without a key for a single value, or one for each key of a table or each word.
    fn numbers(&self) -> Vec<(Option<&'static str>, f64)> {
        Vec::new()
    }

    /// The series of a table's fields that have a metric. A null makes none.
    fn series(&self) -> Vec<Series> {
        Vec::new()
    }
}

/// A value that is written as one of a few words.
pub trait Word: Copy {
    /// Every word.
    const WORDS: &'static [&'static str];

    /// This one's.
    fn word(self) -> &'static str;
}

/// A table whose keys are names from the scenario, in the scenario's order.
#[derive(Debug, Clone, PartialEq)]
pub struct Named<T>(pub Vec<(String, T)>);

impl<T> Named<T> {
    /// The entry with that name.
    pub fn get(&self, name: &str) -> Option<&T> {
        self.iter().find(|(key, _)| *key == name).map(|(_, entry)| entry)
    }

    /// Each name and its entry.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&str, &T)> + Clone {
        self.0.iter().map(|(name, entry)| (name.as_str(), entry))
    }

    /// The entries.
    pub fn values(&self) -> impl ExactSizeIterator<Item = &T> + Clone {
        self.0.iter().map(|(_, entry)| entry)
    }
}

impl<T> Default for Named<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T, Name: Into<String>> FromIterator<(Name, T)> for Named<T> {
    fn from_iter<I: IntoIterator<Item = (Name, T)>>(entries: I) -> Self {
        Self(entries.into_iter().map(|(name, entry)| (name.into(), entry)).collect())
    }
}

impl<T: Reported> Reported for Named<T> {
    fn shape(figure: Figure) -> Shape {
        figure.entries.map_or(Shape::Opaque, |entries| Shape::Each(entries, Box::new(T::shape(PLAIN))))
    }

    fn to_json(&self) -> Value {
        self.iter().map(|(name, entry)| (name, entry.to_json())).collect()
    }
}

impl<T: Reported> Reported for Option<T> {
    fn shape(figure: Figure) -> Shape {
        T::shape(figure)
    }

    fn to_json(&self) -> Value {
        self.as_ref().map_or(Value::Null, T::to_json)
    }

    fn numbers(&self) -> Vec<(Option<&'static str>, f64)> {
        self.as_ref().map(T::numbers).unwrap_or_default()
    }
}

impl<T: Reported> Reported for Vec<T> {
    fn shape(_: Figure) -> Shape {
        Shape::Opaque
    }

    fn to_json(&self) -> Value {
        self.iter().map(T::to_json).collect()
    }
}

impl Reported for Value {
    fn shape(_: Figure) -> Shape {
        Shape::Opaque
    }

    fn to_json(&self) -> Value {
        self.clone()
    }
}

impl Reported for String {
    fn shape(figure: Figure) -> Shape {
        Shape::Value(if figure.names_a_cell { Kind::Cell } else { Kind::Text })
    }

    fn to_json(&self) -> Value {
        self.as_str().into()
    }
}

macro_rules! single_values {
    ($($type:ty: $kind:ident, |$it:ident| $json:expr, $number:expr;)+) => {$(
        impl Reported for $type {
            fn shape(_: Figure) -> Shape {
                Shape::Value(Kind::$kind)
            }

            fn to_json(&self) -> Value {
                let $it = *self;
                Value::from($json)
            }

            fn numbers(&self) -> Vec<(Option<&'static str>, f64)> {
                let $it = *self;
                vec![(None, $number)]
            }
        }
    )+};
}

single_values! {
    bool: Bool, |flag| flag, f64::from(flag);
    u8: Number, |count| count, f64::from(count);
    u32: Number, |count| count, f64::from(count);
    u64: Number, |count| count, count as f64;
    usize: Number, |count| count, count as f64;
    f64: Number, |number| rounded(number, DECIMALS), rounded(number, DECIMALS);
}

/// Adds a declared field to a table's shape.
pub(crate) fn add_field<T: Reported>(
    fields: &mut Vec<Field>,
    name: &'static str,
    meaning: &'static str,
    figure: Figure,
) {
    match (figure.layout, T::shape(figure)) {
        (Layout::Inline, Shape::Table(inner)) => fields.extend(inner),
        (_, shape) => fields.push(Field { name, meaning, figure, shape }),
    }
}

/// Adds a declared field to a table's JSON.
pub(crate) fn add_json(table: &mut serde_json::Map<String, Value>, name: &str, figure: Figure, value: Value) {
    match (figure.layout, value) {
        (Layout::Inline, Value::Object(inner)) => table.extend(inner),
        (Layout::ParentsOnly, Value::Null) => {}
        (_, value) => drop(table.insert(name.to_owned(), value)),
    }
}

/// Adds a declared field's series to its table's.
pub(crate) fn add_series(all: &mut Vec<Series>, help: &'static str, figure: Figure, value: &impl Reported) {
    if figure.layout == Layout::Inline {
        all.extend(value.series());
    } else if let Some(metric) = figure.metric {
        let (unit, numbers) = (figure.unit, value.numbers().into_iter());
        all.extend(numbers.map(|(key, number)| Series {
            metric,
            help,
            unit,
            key,
            value: unit.to_base(number),
        }));
    }
}
