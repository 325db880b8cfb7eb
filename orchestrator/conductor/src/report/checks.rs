//! Judging a scenario's checks on its report.

use dot16_scenario::{Check, Expected, Op, matches};
use serde_json::{Value, json};

use super::{entries, shown};

/// Whether every check of a report holds.
pub fn passed(report: &Value) -> bool {
    failed(report).next().is_none()
}

/// The checks of a report that do not hold, each with its name.
pub fn failed(report: &Value) -> impl Iterator<Item = (&String, &Value)> {
    entries(&report["checks"]).filter(|(_, check)| check["passed"] != true)
}

pub(super) fn evaluate(checks: &[Check], report: &Value) -> Value {
    checks.iter().map(|check| (check.name.clone(), judge(check, report))).collect()
}

/// What a judged check found, in words.
pub(super) fn finding(check: &Value) -> String {
    let value = if check["value"].is_null() { "null".to_owned() } else { shown(&check["value"]) };
    let others = match check["failures"].as_u64() {
        Some(failures @ 2..) => format!(" ({failures} of {} fail)", check["matches"]),
        _ => String::new(),
    };
    format!("{} is {value}{others}", shown(&check["path"]))
}

fn judge(check: &Check, report: &Value) -> Value {
    let mut found = vec![(Vec::new(), report)];
    for pattern in &check.path {
        found = found.into_iter().flat_map(|(path, value)| descend(path, value, pattern)).collect();
    }
    let verdicts: Vec<(bool, f64)> = found.iter().map(|(_, value)| compare(check, value)).collect();
    let worst = found.iter().zip(&verdicts).min_by(|(_, a), (_, b)| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    json!({
        "passed": worst.is_some_and(|(_, verdict)| verdict.0),
        "value": worst.map(|((_, value), _)| value),
        "condition": check.text,
        "path": worst.map_or_else(|| check.path.join("."), |((path, _), _)| path.join(".")),
        "matches": found.len(),
        "failures": verdicts.iter().filter(|verdict| !verdict.0).count(),
    })
}

/// The fields of `value` that fit `pattern`. A plain name that it lacks is null.
fn descend<'a>(path: Vec<&'a str>, value: &'a Value, pattern: &'a str) -> Vec<(Vec<&'a str>, &'a Value)> {
    let longer = |key: &'a str| [&path[..], &[key]].concat();
    if !pattern.contains('*') {
        return vec![(longer(pattern), &value[pattern])];
    }
    entries(value).filter(|(key, _)| matches(pattern, key)).map(|(key, field)| (longer(key), field)).collect()
}

/// Whether a value holds, and a margin that is lowest for the worst.
fn compare(check: &Check, value: &Value) -> (bool, f64) {
    let excess = match (&check.value, value) {
        (Expected::Number(expected), Value::Number(number)) => number.as_f64().unwrap_or(f64::NAN) - expected,
        (Expected::Text(expected), Value::String(text)) => f64::from(text != expected),
        (Expected::Bool(expected), Value::Bool(flag)) => f64::from(flag != expected),
        _ => return (false, f64::NEG_INFINITY),
    };
    match check.op {
        Op::Less => (excess < 0.0, -excess),
        Op::AtMost => (excess <= 0.0, -excess),
        Op::Equal => (excess == 0.0, -excess.abs()),
        Op::NotEqual => (excess != 0.0, excess.abs()),
        Op::AtLeast => (excess >= 0.0, excess),
        Op::Greater => (excess > 0.0, excess),
    }
}
