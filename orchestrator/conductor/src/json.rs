//! Joining and rounding the values of the journal.

use dot16_report::rounded;
use serde_json::{Value, json};

/// The fields of `base`, then those of `more`.
pub(crate) fn merge(mut base: Value, more: Value) -> Value {
    if let (Value::Object(base), Value::Object(more)) = (&mut base, more) {
        base.extend(more);
    }
    base
}

/// Rounds every fraction in `value`.
pub(crate) fn tidy(value: Value, decimals: i32) -> Value {
    match value {
        Value::Number(number) if number.is_f64() => {
            json!(number.as_f64().map(|x| rounded(x, decimals)))
        }
        Value::Array(items) => items.into_iter().map(|item| tidy(item, decimals)).collect(),
        Value::Object(fields) => {
            fields.into_iter().map(|(key, field)| (key, tidy(field, decimals))).collect()
        }
        other => other,
    }
}
