//! The keys as a JSON Schema for editors, and as tables for the manual.

use serde_json::{Map, Value, json};

use crate::error::Origin;
use crate::keys::Scenario;
use crate::limits::NAME_CHARS;
use crate::read::document::Item;
use crate::read::kind::{Key, Missing, Section, Shape};

/// The JSON Schema (draft 7) of a scenario in its plain spelling.
pub fn schema() -> Value {
    let mut schema = json!({"$schema": "http://json-schema.org/draft-07/schema#", "title": "dot16 scenario"});
    merge(&mut schema, shape_schema(&Shape::Table(Scenario::keys)));
    schema
}

fn merge(schema: &mut Value, more: Value) {
    if let (Value::Object(schema), Value::Object(more)) = (schema, more) {
        schema.extend(more);
    }
}

fn shape_schema(shape: &Shape) -> Value {
    let quantity = json!({"type": "string", "pattern": r"^\s*[-+]?[0-9.].*[^0-9.\s].*$"});
    match shape {
        Shape::Bool => json!({"type": "boolean"}),
        Shape::Integer(range) => {
            json!({"type": "integer", "minimum": *range.start() as i64, "maximum": *range.end() as u64})
        }
        Shape::Number(least, most) => json!({"type": "number", "minimum": least, "maximum": most}),
        Shape::Quantity(..) => quantity,
        Shape::Choice(names) => {
            let numbers = names.iter().filter_map(|name| name.parse::<u8>().ok()).map(Value::from);
            json!({"enum": numbers.chain(names.iter().map(|name| Value::from(*name))).collect::<Vec<_>>()})
        }
        Shape::Name => json!({"type": "string", "pattern": "^[^.*]+$", "maxLength": NAME_CHARS}),
        Shape::ChoiceOrName(names) => json!({"type": "string", "examples": names}),
        Shape::Degrees => json!({"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2}),
        Shape::Text => json!({"type": "string"}),
        Shape::Position => {
            json!({"type": "array", "items": {"anyOf": [{"type": "number"}, quantity]}, "minItems": 2, "maxItems": 2})
        }
        Shape::List(each) => json!({"type": "array", "items": shape_schema(each)}),
        Shape::Texts => json!({"type": "object", "additionalProperties": {"type": "string"}}),
        Shape::Table(keys) => {
            let keys = keys();
            let required: Vec<_> =
                keys.iter().filter(|key| key.missing == Missing::Refused).map(|key| key.name).collect();
            let properties: Map<_, _> =
                keys.iter().map(|key| (key.name.to_owned(), key_schema(key))).collect();
            json!({"type": "object", "properties": properties, "required": required, "additionalProperties": false})
        }
    }
}

fn key_schema(key: &Key) -> Value {
    let mut schema = json!({"description": key.doc});
    if let Shape::Quantity(dimension, least, most) = key.shape {
        schema["description"] =
            format!("{} From {least} to {most}, in {}.", key.doc, dimension.unit_names()).into();
    }
    if let Missing::Default(default) = key.missing {
        schema["default"] = json!(Item::typed(default, &Origin::Nowhere).to_toml());
    }
    merge(&mut schema, shape_schema(&key.shape));
    schema
}

/// Every key as Markdown: a heading and a table for each of the scenario's tables.
pub fn key_tables() -> String {
    let (tables, plain): (Vec<_>, Vec<_>) =
        Scenario::keys().into_iter().partition(|key| key.nested().is_some());
    let sections = tables.iter().map(|table| {
        format!(
            "\n## `{}`\n\n{}\n\n{}",
            table.header(),
            table.doc,
            markdown_table(&table.nested().unwrap_or_default())
        )
    });
    sections.fold(markdown_table(&plain), |text, section| text + &section)
}

fn markdown_table(keys: &[Key]) -> String {
    let rows = keys.iter().map(|key| {
        let default = match key.missing {
            Missing::Refused => "required".to_owned(),
            Missing::Nothing => String::new(),
            Missing::Default(default) => format!("`{default}`"),
        };
        format!("| `{}` | {} | {default} | {} |\n", key.name, values(&key.shape), key.doc)
    });
    rows.fold("| key | values | default | meaning |\n|---|---|---|---|\n".to_owned(), |table, row| {
        table + &row
    })
}

fn values(shape: &Shape) -> String {
    match shape {
        Shape::Bool => "true, false".to_owned(),
        Shape::Integer(range) if *range.end() == u64::MAX.into() => format!("{} or more", range.start()),
        Shape::Integer(range) => format!("{} to {}", range.start(), range.end()),
        Shape::Number(least, most) => format!("{least} to {most}"),
        Shape::Quantity(_, least, most) => format!("{least} to {most}"),
        Shape::Choice(names) => names.join(", "),
        Shape::Name => "name".to_owned(),
        Shape::ChoiceOrName(names) => format!("{}, or a name", names.join(", ")),
        Shape::Degrees => "[latitude, longitude]".to_owned(),
        Shape::Text => "text".to_owned(),
        Shape::Position => "[x, y]".to_owned(),
        Shape::List(each) => format!("list: {}", values(each)),
        Shape::Table(_) | Shape::Texts => "table".to_owned(),
    }
}
