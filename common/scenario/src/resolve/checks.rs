//! Reading checks, and matching them with the plan's report.

use dot16_report::Kind;

use super::names::Wanted;
use super::too_many;
use crate::check::{Check, Expected, Op};
use crate::error::{Error, Result, excerpt};
use crate::fields::kinds;
use crate::keys::Scenario;
use crate::limits::CHECKS;
use crate::plan::Plan;
use crate::read::units::number;

/// Longer spellings stand before their prefixes.
const OPS: [(&str, Op); 9] = [
    ("<=", Op::AtMost),
    (">=", Op::AtLeast),
    ("==", Op::Equal),
    ("!=", Op::NotEqual),
    ("<", Op::Less),
    (">", Op::Greater),
    ("≤", Op::AtMost),
    ("≥", Op::AtLeast),
    ("≠", Op::NotEqual),
];
const MAX_CHECK_BYTES: usize = 1000;

pub(super) fn add_checks(plan: &mut Plan, scenario: &Scenario) -> Result<()> {
    if let Some((_, text)) = scenario.checks.get(CHECKS) {
        return Err(too_many(&text.origin, "checks", CHECKS));
    }
    for (name, text) in &scenario.checks {
        let check = parse(plan, name, &text.value).map_err(|error| error.at(&text.origin))?;
        plan.checks.push(check);
    }
    Ok(())
}

/// Reads a check, and makes sure that the plan's report has a value of the right kind at its path.
fn parse(plan: &Plan, name: &str, text: &str) -> Result<Check> {
    if text.len() > MAX_CHECK_BYTES {
        return Err(Error::new(format!("a check has at most {MAX_CHECK_BYTES} bytes")));
    }
    let (path, op, value) = split(text).ok_or_else(|| {
        Error::new("a check is PATH OP VALUE, with one of < <= == != >= >")
            .help("write it as in \"flow.*.lost == 0\"")
    })?;
    let path: Vec<_> = path.split('.').map(|key| key.trim().to_owned()).collect();
    let kinds = kinds(plan, &path)?;
    let expected = expected(plan, kinds[0], value)?;
    if kinds.iter().any(|kind| *kind != kinds[0]) {
        return Err(Error::new("this path matches values of different kinds").help("narrow its `*`"));
    }
    if !matches!(expected, Expected::Number(_)) && !matches!(op, Op::Equal | Op::NotEqual) {
        return Err(Error::new("only numbers are ordered").help("use == or !="));
    }
    Ok(Check { name: name.to_owned(), text: text.to_owned(), path, op, value: expected })
}

/// A name may hold `<` or `=`, but a field does not: the operator is the first that follows a field.
fn split(text: &str) -> Option<(&str, Op, &str)> {
    let mut splits = text.char_indices().filter_map(|(at, _)| {
        let (op, value) =
            OPS.iter().find_map(|(spelling, op)| Some((*op, text[at..].strip_prefix(spelling)?)))?;
        Some((text[..at].trim(), op, value.trim()))
    });
    let is_in_name = |path: &str, value: &str| {
        path.matches('.').count() == 1
            && value.split_once('.').is_some_and(|(_, rest)| OPS.iter().any(|(op, _)| rest.contains(op)))
    };
    splits
        .find(|(path, _, value)| !is_in_name(path, value))
        .filter(|(path, _, value)| !path.is_empty() && !value.is_empty())
}

fn expected(plan: &Plan, kind: Kind, value: &str) -> Result<Expected> {
    let unquoted =
        ['"', '\''].iter().find_map(|&quote| value.strip_prefix(quote)?.strip_suffix(quote)).unwrap_or(value);
    let word = |words: &[&'static str]| {
        let found = words.iter().find(|word| word.eq_ignore_ascii_case(unquoted)).copied();
        found.ok_or_else(|| {
            Error::new(format!("this value is never `{}`", excerpt(unquoted)))
                .suggest(unquoted, words.iter().copied())
        })
    };
    Ok(match kind {
        Kind::Number if value.ends_with(|c: char| c.is_alphabetic() || c == '%') => {
            let refusal = Error::new(format!("`{}` is not a plain number", excerpt(value)));
            return Err(refusal.help("write it without a unit: the field's name gives that"));
        }
        Kind::Number => Expected::Number(number(value, None)?),
        Kind::Bool => Expected::Bool(word(&["true", "false"])? == "true"),
        Kind::Word(words) => Expected::Text(word(words)?.to_owned()),
        Kind::Cell => Expected::Text(Wanted::CELL.one(plan, unquoted, &Default::default())?.name.clone()),
        Kind::Text => Expected::Text(unquoted.to_owned()),
    })
}
