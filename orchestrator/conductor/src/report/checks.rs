//! Judging a scenario's checks on its report.

use dot16_report::{Named, Report, Verdict};
use dot16_scenario::{Check, Expected, Op, matches};
use serde_json::Value;

/// Whether every check of a stored `report.json` holds.
pub fn passed(report: &Value) -> bool {
    entries(&report["checks"]).all(|(_, check)| check["passed"] == true)
}

pub(super) fn evaluate(checks: &[Check], report: &Report) -> Named<Verdict> {
    if checks.is_empty() {
        return Named::default();
    }
    // A check is about the figure as it is written, rounding included.
    let written = report.to_json();
    let verdicts = checks.iter().map(|check| (&check.name, judge(check, &written)));
    verdicts.map(|(name, verdict)| (name, Verdict { cause: cause(&verdict, report), ..verdict })).collect()
}

/// The diagnosis of the node that a failed check is about, or of the first that its group or total takes in.
fn cause(verdict: &Verdict, report: &Report) -> Option<String> {
    if verdict.passed {
        return None;
    }
    let mut keys = verdict.path.split('.');
    let (section, key) = (keys.next()?, keys.next()?);
    let bears_on = |node: &str| match section {
        "ms" | "rs" => node == key,
        "group" => is_member(node, key),
        "flow" => report.flow.get(key).is_some_and(|flow| flow.ms == node),
        "flow_group" => report.flow.iter().any(|(name, flow)| is_member(name, key) && flow.ms == node),
        _ => section == "total",
    };
    let (node, diagnosis) = report.problems().find(|(node, _)| bears_on(node))?;
    Some(format!("{node}: {diagnosis}"))
}

/// Whether `name` is that of a member of `group`.
pub(super) fn is_member(name: &str, group: &str) -> bool {
    name.rsplit_once('-').is_some_and(|(stem, place)| stem == group && place.parse::<u32>().is_ok())
}

/// What a judged check found, in words.
pub(super) fn finding(check: &Verdict) -> String {
    let others = match check.failures {
        0 | 1 => String::new(),
        failures => format!(" ({failures} of {} fail)", check.matches),
    };
    let cause = check.cause.as_ref().map_or_else(String::new, |cause| format!("; {cause}"));
    format!("{} is {}{others}{cause}", check.path, shown(&check.value))
}

/// A value as a person reads it: text has no quotes.
pub(super) fn shown(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

fn entries(table: &Value) -> impl Iterator<Item = (&String, &Value)> {
    table.as_object().into_iter().flatten()
}

fn judge(check: &Check, report: &Value) -> Verdict {
    let mut found = vec![(Vec::new(), report)];
    for pattern in &check.path {
        found = found.into_iter().flat_map(|(path, value)| descend(path, value, pattern)).collect();
    }
    let verdicts: Vec<(bool, f64)> = found.iter().map(|(_, value)| compare(check, value)).collect();
    let worst = found.iter().zip(&verdicts).min_by(|(_, a), (_, b)| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    Verdict {
        passed: worst.is_some_and(|(_, verdict)| verdict.0),
        value: worst.map_or(Value::Null, |((_, value), _)| (*value).clone()),
        condition: check.text.clone(),
        path: worst.map_or_else(|| check.path.join("."), |((path, _), _)| path.join(".")),
        matches: found.len(),
        failures: verdicts.iter().filter(|verdict| !verdict.0).count(),
        cause: None,
    }
}

/// The fields of `value` that fit `pattern`. A plain name that it lacks is null, and so is a pattern that
/// nothing fits: a member must not pass for having no value.
fn descend<'a>(path: Vec<&'a str>, value: &'a Value, pattern: &'a str) -> Vec<(Vec<&'a str>, &'a Value)> {
    let longer = |key: &'a str| [&path[..], &[key]].concat();
    if !pattern.contains('*') {
        return vec![(longer(pattern), &value[pattern])];
    }
    let fitting = entries(value).filter(|(key, _)| matches(pattern, key));
    let found: Vec<_> = fitting.map(|(key, field)| (longer(key), field)).collect();
    if found.is_empty() { vec![(longer(pattern), &Value::Null)] } else { found }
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
