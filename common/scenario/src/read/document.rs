//! A tree of values that remember where they came from.

use std::sync::Arc;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::error::{Error, Origin, Result, Text};
use crate::limits::NESTING;

/// A value and its place.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Item {
    pub value: Value,
    pub origin: Origin,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Value {
    Text(String),
    Integer(i128),
    Float(f64),
    Bool(bool),
    List(Vec<Item>),
    Table(Vec<Entry>),
}

/// A table's key, with the key's own place, and its value.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Entry {
    pub key: String,
    pub origin: Origin,
    pub item: Item,
}

impl Item {
    /// Parses a TOML file.
    pub fn parse(text: &Arc<Text>) -> Result<Self> {
        let table = DeTable::parse(&text.content).map_err(|error| syntax_error(text, &error))?;
        let root = Spanned::new(0..0, DeValue::Table(table.into_inner()));
        let root = Self::from_toml(root, &|span| Origin::File(text.clone(), span), 0)?;
        Ok(Self { origin: Origin::Nowhere, ..root })
    }

    /// A value from a command line: TOML if it is that, and otherwise text that needs no quotes.
    pub fn typed(text: &str, origin: &Origin) -> Self {
        let text = text.trim();
        let is_list = text.starts_with('[') && text.ends_with(']');
        let parsed =
            DeValue::parse(text).ok().and_then(|value| Self::from_toml(value, &|_| origin.clone(), 0).ok());
        parsed.unwrap_or_else(|| {
            let value = match is_list && !text[1..].contains('[') {
                true => Value::List(
                    text[1..text.len() - 1].split(',').map(|part| Self::typed(part, origin)).collect(),
                ),
                false => Value::Text(text.to_owned()),
            };
            Self { value, origin: origin.clone() }
        })
    }

    pub fn empty_table(origin: &Origin) -> Self {
        Self { value: Value::Table(Vec::new()), origin: origin.clone() }
    }

    fn from_toml(
        value: Spanned<DeValue>,
        origin_of: &dyn Fn(std::ops::Range<usize>) -> Origin,
        depth: usize,
    ) -> Result<Self> {
        let origin = origin_of(value.span());
        if depth > NESTING {
            return Err(origin.error(format!("values are nested deeper than the limit of {NESTING} levels")));
        }
        let too_large = || origin.error("this number is too large");
        let nested = |value| Self::from_toml(value, origin_of, depth + 1);
        let value = match value.into_inner() {
            DeValue::String(text) => Value::Text(text.into_owned()),
            DeValue::Datetime(time) => Value::Text(time.to_string()),
            DeValue::Boolean(value) => Value::Bool(value),
            DeValue::Integer(n) => {
                Value::Integer(i128::from_str_radix(n.as_str(), n.radix()).map_err(|_| too_large())?)
            }
            DeValue::Float(x) => Value::Float(x.as_str().parse().map_err(|_| too_large())?),
            DeValue::Array(items) => Value::List(items.into_iter().map(nested).collect::<Result<_>>()?),
            DeValue::Table(table) => {
                let entries = table.into_iter().map(|(key, value)| {
                    Ok(Entry {
                        origin: origin_of(key.span()),
                        key: key.into_inner().into_owned(),
                        item: nested(value)?,
                    })
                });
                Value::Table(entries.collect::<Result<_>>()?)
            }
        };
        Ok(Self { value, origin })
    }

    /// A value of a live request, whose strings may be as typed on a command line.
    pub fn from_json(json: &serde_json::Value, depth: usize) -> Result<Self> {
        use serde_json::Value as Json;
        let value = match json {
            _ if depth > NESTING => {
                return Err(Error::new(format!("values are nested deeper than {NESTING} levels")));
            }
            Json::Null | Json::Object(_) => {
                return Err(Error::new("a value must be text, a number or a list"));
            }
            Json::Bool(value) => Value::Bool(*value),
            Json::Number(number) => Value::Float(number.as_f64().unwrap_or(f64::NAN)),
            Json::String(text) => Value::Text(text.clone()),
            Json::Array(items) => {
                Value::List(items.iter().map(|item| Self::from_json(item, depth + 1)).collect::<Result<_>>()?)
            }
        };
        Ok(Self { value, origin: Origin::Nowhere })
    }

    pub fn to_toml(&self) -> toml::Value {
        match &self.value {
            Value::Text(text) => text.as_str().into(),
            Value::Integer(n) => i64::try_from(*n).map_or_else(|_| n.to_string().into(), Into::into),
            Value::Float(x) => (*x).into(),
            Value::Bool(value) => (*value).into(),
            Value::List(items) => toml::Value::Array(items.iter().map(Self::to_toml).collect()),
            Value::Table(entries) => toml::Value::Table(
                entries.iter().map(|entry| (entry.key.clone(), entry.item.to_toml())).collect(),
            ),
        }
    }

    /// A single value as text, so that `4` and `"4"` mean the same.
    pub fn text(&self) -> Result<String> {
        match &self.value {
            Value::Text(text) => Ok(text.trim().to_owned()),
            Value::Integer(n) => Ok(n.to_string()),
            Value::Float(x) => Ok(x.to_string()),
            Value::Bool(value) => Ok(value.to_string()),
            Value::List(_) => Err(self.origin.error("expected a single value, not a list")),
            Value::Table(_) => Err(self.origin.error("expected a single value, not a table")),
        }
    }

    /// A table's entries; nothing for any other value.
    pub fn entries(&self) -> &[Entry] {
        if let Value::Table(entries) = &self.value { entries } else { &[] }
    }

    pub fn get(&self, key: &str) -> Option<&Self> {
        self.entries().iter().find(|entry| entry.key == key).map(|entry| &entry.item)
    }

    pub fn get_mut(&mut self, key: &str) -> Option<&mut Self> {
        let Value::Table(entries) = &mut self.value else { return None };
        entries.iter_mut().find(|entry| entry.key == key).map(|entry| &mut entry.item)
    }

    /// A list's items; nothing for any other value.
    pub fn items_mut(&mut self) -> &mut [Self] {
        if let Value::List(items) = &mut self.value { items } else { &mut [] }
    }

    /// Sets a key, if this is a table.
    pub fn set(&mut self, key: &str, item: Self) {
        if let Some(old) = self.get_mut(key) {
            *old = item;
        } else if let Value::Table(entries) = &mut self.value {
            entries.push(Entry { key: key.to_owned(), origin: item.origin.clone(), item });
        }
    }

    /// Removes a key, if this is a table.
    pub fn remove(&mut self, key: &str) {
        if let Value::Table(entries) = &mut self.value {
            entries.retain(|entry| entry.key != key);
        }
    }
}

/// The parser's complaint, with advice for the slips that people make most.
fn syntax_error(text: &Arc<Text>, error: &toml::de::Error) -> Error {
    let span = error.span().unwrap_or_default();
    let before = text.content.get(..span.start).unwrap_or_default();
    let line = text.content[before.rfind('\n').map_or(0, |at| at + 1)..].lines().next().unwrap_or_default();
    let value =
        line.split_once('=').and_then(|(_, value)| value.split('#').next()).unwrap_or_default().trim();
    let refusal =
        Origin::File(text.clone(), span).error(format!("this is not TOML: {}", error.message().trim()));
    if line.contains(['“', '”', '„', '‘', '’']) {
        refusal.help("replace the curly quotes with straight ones (\")")
    } else if line.contains('\u{a0}') {
        refusal.help("replace the no-break space on this line with an ordinary one")
    } else if error.message().contains("duplicate") && line.starts_with('[') && !line.starts_with("[[") {
        refusal
            .help("a table stands once; the entries of a list each start with double brackets, as in [[ms]]")
    } else if value.contains('\\') {
        refusal.help("put a path with backslashes in single quotes")
    } else if (1..40).contains(&value.len())
        && !value.contains(['"', '\'', '[', '{'])
        && DeValue::parse(value).is_err()
    {
        refusal.help(format!("put the value in quotes: \"{value}\""))
    } else {
        refusal
    }
}
