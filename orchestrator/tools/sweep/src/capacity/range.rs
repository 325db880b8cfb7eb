//! The range of a capacity search, and the values that are tried in it.

use std::str::FromStr;

use anyhow::{Context, Result, ensure};
use dot16_scenario::in_unit;

/// A search over a quantity ends when it knows the capacity to this share of its value,
const SHARE_OF_VALUE: f64 = 0.02;
/// and to this share of the range.
const SHARE_OF_RANGE: f64 = 0.01;
/// Near zero, it ends at this share of the range.
const FINEST_SHARE: f64 = 1e-4;
/// Nor does `--precision` take it below this share of the range's ends.
const LEAST_PRECISION: f64 = 1e-9;

/// `KEY=LOW..HIGH`, with both ends in the unit of the upper one.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Range {
    pub key: String,
    pub low: f64,
    pub high: f64,
    /// Empty for a plain number.
    pub unit: String,
    /// Whether it holds only whole numbers.
    whole: bool,
    precision: Option<f64>,
}

/// A number's text, and its unit.
fn split(value: &str) -> (&str, &str) {
    let (number, unit) =
        value.split_at(value.find(|c: char| c.is_alphabetic() || c == '%').unwrap_or(value.len()));
    (number.trim(), unit.trim())
}

/// `value` in `unit`, which a plain number is taken to be in.
fn number(value: &str, unit: &str) -> Result<f64> {
    let (digits, own_unit) = split(value);
    let number = digits.parse().ok().filter(|number: &f64| number.is_finite());
    let number = number.with_context(|| format!("`{value}` is not a number, with or without a unit"))?;
    if own_unit.is_empty() || own_unit == unit {
        return Ok(number);
    }
    let wanted = if unit.is_empty() { "a plain number".into() } else { format!("in {unit}") };
    in_unit(value, unit)
        .with_context(|| format!("`{value}` cannot be written {wanted}, as the range's end is"))
}

impl FromStr for Range {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let form = "write KEY=LOW..HIGH, such as ms.phone.count=20..200 or flow.film.rate=1Mbps..20Mbps";
        let (key, ends) = text.split_once('=').context(form)?;
        let (low_text, high_text) = ends.split_once("..").context(form)?;
        let unit = split(high_text).1;
        let (low, high) = (number(low_text.trim(), unit)?, number(high_text.trim(), unit)?);
        ensure!(low < high, "the range must rise, and {low_text} is not below {high_text}");
        let whole = unit == "B" || unit.is_empty() && !(low_text.contains('.') || high_text.contains('.'));
        Ok(Self { key: key.trim().into(), low, high, unit: unit.into(), whole, precision: None })
    }
}

impl Range {
    /// Ends the search when a passing and a failing value are this near.
    pub fn set_precision(&mut self, precision: &str) -> Result<()> {
        let precision = number(precision, &self.unit)?;
        ensure!(precision > 0.0, "it must be above 0");
        self.precision = Some(precision.max(LEAST_PRECISION * self.low.abs().max(self.high.abs())));
        Ok(())
    }

    /// A value as a scenario writes it.
    pub fn text(&self, value: f64) -> String {
        format!("{value}{}", self.unit)
    }

    /// The value to try between one that passes and one that fails: the roundest near their middle. `None`
    /// if they are near enough.
    pub fn between(&self, passing: f64, failing: f64) -> Option<f64> {
        let (gap, middle) = (failing - passing, passing.midpoint(failing));
        // Decimal values that are exactly the precision apart may be a little more in binary.
        if gap <= self.resolution(passing) * (1.0 + 1e-6) {
            return None;
        }
        if self.whole {
            return Some(middle.floor());
        }
        let to_digits = |digits: usize| format!("{middle:.digits$e}").parse::<f64>().ok();
        (0..f64::DIGITS as usize).filter_map(to_digits).find(|round| (round - middle).abs() <= gap / 8.0)
    }

    /// About how many more values will be tried.
    pub fn steps_left(&self, passing: f64, failing: f64) -> usize {
        ((failing - passing) / self.resolution(passing.midpoint(failing))).log2().ceil().max(1.0) as usize
    }

    fn resolution(&self, value: f64) -> f64 {
        if self.whole {
            return self.precision.unwrap_or(1.0).max(1.0);
        }
        let width = self.high - self.low;
        let usual = (SHARE_OF_VALUE * value.abs()).clamp(FINEST_SHARE * width, SHARE_OF_RANGE * width);
        self.precision.unwrap_or(usual)
    }
}
