//! JSON values as YAML that people can read. Keys are ours; every string is quoted.

use serde_json::{Map, Value};

/// A list that is longer than this takes a line for each item.
const LINE_CHARS: usize = 80;
const ANCHOR: &str = "dot16";

/// Writes `root`. The keys of `shared` stand once, and services with its image refer to them.
pub(crate) fn document(root: &Value, shared: &Value) -> String {
    let mut text = format!("\nx-{ANCHOR}: &{ANCHOR}\n");
    shared.as_object().into_iter().for_each(|keys| table(&mut text, keys, 1, None));
    for (key, value) in root.as_object().into_iter().flatten() {
        text.push('\n');
        entry(&mut text, key, value, 0, Some(shared));
    }
    text
}

fn table(text: &mut String, keys: &Map<String, Value>, depth: usize, shared: Option<&Value>) {
    let inherited = shared.filter(|shared| keys.get("image") == Some(&shared["image"]));
    if inherited.is_some() {
        *text += &format!("{}<<: *{ANCHOR}\n", "  ".repeat(depth));
    }
    for (key, value) in
        keys.iter().filter(|&(key, value)| inherited.is_none_or(|shared| shared[key] != *value))
    {
        entry(text, key, value, depth, shared);
    }
}

fn entry(text: &mut String, key: &str, value: &Value, depth: usize, shared: Option<&Value>) {
    let indent = "  ".repeat(depth);
    match value {
        Value::Object(keys) if !keys.is_empty() => {
            *text += &format!("{indent}{key}:\n");
            table(text, keys, depth + 1, shared);
        }
        Value::Array(items) if inline(value).len() > LINE_CHARS => {
            *text += &format!("{indent}{key}:\n");
            text.extend(items.iter().map(|item| format!("{indent}  - {}\n", inline(item))));
        }
        _ => *text += &format!("{indent}{key}: {}\n", inline(value)),
    }
}

fn inline(value: &Value) -> String {
    match value {
        Value::Array(items) => format!("[{}]", items.iter().map(inline).collect::<Vec<_>>().join(", ")),
        Value::Object(keys) => {
            format!(
                "{{{}}}",
                keys.iter()
                    .map(|(key, value)| format!("{key}: {}", inline(value)))
                    .collect::<Vec<_>>()
                    .join(", ")
            )
        }
        // Beyond ASCII, YAML takes some characters for line breaks, and old readers refuse others.
        _ => value
            .to_string()
            .chars()
            .map(|c| {
                if c <= '~' || c.is_alphanumeric() && c <= '\u{ffff}' {
                    c.into()
                } else {
                    format!("\\U{:08X}", u32::from(c))
                }
            })
            .collect(),
    }
}
