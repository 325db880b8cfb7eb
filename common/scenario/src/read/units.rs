//! Quantities with units: `10MHz`, `10 mhz`, `2,5 GHz`.

use crate::error::{Error, Result, excerpt};

/// What a quantity measures. Values are in the unit of scale 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Dimension {
    Time,
    Frequency,
    Distance,
    Speed,
    Rate,
    Size,
    Power,
    Ratio,
    Gain,
    Drift,
    Angle,
    Share,
}

impl Dimension {
    /// Each unit with its scale. The first is the one that messages propose.
    fn units(self) -> &'static [(&'static str, f64)] {
        match self {
            Self::Time => {
                &[("s", 1.0), ("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9), ("min", 60.0), ("h", 3600.0)]
            }
            Self::Frequency => &[("MHz", 1e6), ("Hz", 1.0), ("kHz", 1e3), ("GHz", 1e9)],
            Self::Distance => &[("m", 1.0), ("km", 1e3)],
            Self::Speed => &[("km/h", 1.0 / 3.6), ("m/s", 1.0), ("mph", 0.44704)],
            Self::Rate => &[("Mbps", 1e6), ("bps", 1.0), ("kbps", 1e3), ("Gbps", 1e9)],
            Self::Size => {
                &[("B", 1.0), ("kB", 1e3), ("KiB", 1024.0), ("MB", 1e6), ("MiB", 1_048_576.0), ("GB", 1e9)]
            }
            Self::Power => &[("dBm", 1.0), ("W", 1e3), ("mW", 1.0)],
            Self::Ratio => &[("dB", 1.0)],
            Self::Gain => &[("dBi", 1.0), ("dB", 1.0)],
            Self::Drift => &[("ppm", 1.0), ("ppb", 1e-3)],
            Self::Angle => &[("deg", 1.0)],
            Self::Share => &[("%", 0.01)],
        }
    }

    /// Its units, for messages.
    pub fn unit_names(self) -> String {
        self.units().iter().map(|(name, _)| *name).collect::<Vec<_>>().join(", ")
    }

    /// Reads a number and its unit.
    pub fn parse(self, text: &str) -> Result<f64> {
        let text = text.trim().replace(['−', '–'], "-");
        let quoted = excerpt(&text);
        let (digits, unit) = text.split_at(number_len(&text));
        let usual = self.units()[0].0;
        if !digits.contains(|c: char| c.is_ascii_digit()) {
            return Err(Error::new(format!("`{quoted}` does not start with a number"))
                .help(format!("write a number and a unit, such as \"10{usual}\"")));
        }
        let number = number(digits, None)?;
        let unit: String = unit.split_whitespace().collect();
        if unit.is_empty() {
            return Err(Error::new(format!("`{quoted}` has no unit"))
                .help(format!("add one of {}, as in \"{quoted}{usual}\"", self.unit_names())));
        }
        self.refuse_bits_for_bytes(&unit)?;
        let (name, scale) = self.unit(&unit)?;
        // Dividing keeps 0.714us and 50ms as near to their decimal values as they can be.
        let value =
            if (1e-6..=1e-2).contains(&scale) { number / scale.recip().round() } else { number * scale };
        let value = if name.ends_with('W') { 10.0 * value.log10() } else { value };
        if value.is_finite() { Ok(value) } else { Err(Error::new(format!("`{quoted}` is out of range"))) }
    }

    /// The usual spelling and the scale of a unit in any case or common spelling.
    pub fn unit(self, unit: &str) -> Result<(&'static str, f64)> {
        let lower =
            unit.to_lowercase().replace(['µ', 'μ'], "u").replace("bit/s", "bps").replace("b/s", "bps");
        let spelled = match lower.as_str() {
            "sec" | "secs" | "second" | "seconds" => "s",
            "msec" => "ms",
            "mins" | "minute" | "minutes" => "min",
            "metre" | "metres" | "meter" | "meters" => "m",
            "kmh" | "kph" | "kmph" => "km/h",
            "byte" | "bytes" => "b",
            "°" | "degree" | "degrees" => "deg",
            other => other,
        };
        self.units().iter().find(|(name, _)| name.eq_ignore_ascii_case(spelled)).copied().ok_or_else(|| {
            Error::new(format!("`{}` is not a unit for this value", excerpt(unit)))
                .help(format!("use one of {}", self.unit_names()))
        })
    }

    fn refuse_bits_for_bytes(self, unit: &str) -> Result<()> {
        let lower = unit.to_lowercase();
        let help = match self {
            Self::Rate if unit.contains('B') && !lower.contains("bit") => {
                "rates are in bits a second: write bps, kbps or Mbps, and multiply bytes by 8"
            }
            Self::Size if unit.ends_with('b') => "sizes are in bytes: write B or kB, and divide bits by 8",
            _ => return Ok(()),
        };
        Err(Error::new(format!("`{}` may mean bits or bytes", excerpt(unit))).help(help))
    }
}

/// A quantity such as `500kbps` as a number of another `unit` of its kind, such as `Mbps`.
pub fn in_unit(quantity: &str, unit: &str) -> Option<f64> {
    use Dimension::{Distance, Drift, Frequency, Rate, Size, Speed, Time};
    let convert = |dimension: Dimension| Some(dimension.parse(quantity).ok()? / dimension.unit(unit).ok()?.1);
    let number = [Time, Frequency, Distance, Speed, Rate, Size, Drift].into_iter().find_map(convert)?;
    // The scales are inexact in binary.
    format!("{number:.12e}").parse().ok()
}

/// The length of the number that starts `text`, with its separators and exponent.
fn number_len(text: &str) -> usize {
    let is_exponent = |at: usize| {
        let rest = text[at + 1..].trim_start_matches(['+', '-']);
        rest.starts_with(|c: char| c.is_ascii_digit())
    };
    let in_number = |&(at, c): &(usize, char)| {
        c.is_ascii_digit() || "+-.,".contains(c) || is_spacer(c) || ("eE".contains(c) && is_exponent(at))
    };
    text.char_indices().find(|c| !in_number(c)).map_or(text.len(), |(at, _)| at)
}

/// Whether `c` can only stand between thousands.
fn is_spacer(c: char) -> bool {
    c.is_whitespace() || "_'’".contains(c)
}

/// The decimal mark of a number that shows which it is: `1,5` and `1,234.5` do, but `1,500` does not.
pub(crate) fn decimal_mark(text: &str) -> Option<char> {
    let text = text.trim().trim_start_matches(['+', '-', '−']);
    let at = text.rfind(['.', ','])?;
    let (whole, mark, fraction) = (&text[..at], char::from(text.as_bytes()[at]), &text[at + 1..]);
    if whole.contains(mark) {
        return Some(if mark == '.' { ',' } else { '.' });
    }
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let may_be_thousands = (1..=3).contains(&whole.len())
        && !whole.starts_with('0')
        && fraction.len() == 3
        && is_digits(whole)
        && is_digits(fraction);
    (!may_be_thousands).then_some(mark)
}

/// Reads a finite number. `mark` is the decimal mark of the file that holds it, if that is known.
pub(crate) fn number(text: &str, mark: Option<char>) -> Result<f64> {
    let text = text.trim().replace('−', "-");
    let own_mark = decimal_mark(&text);
    let mark = match mark.or(own_mark) {
        Some(mark) => mark,
        None if text.contains(',') => {
            return Err(Error::new(format!("the comma in `{text}` may mark decimals or thousands"))
                .help(format!("write {} or {}", text.replace(',', "."), text.replace(',', ""))));
        }
        None => '.',
    };
    let (whole, fraction) = text.split_once(mark).map_or((&*text, None), |(whole, rest)| (whole, Some(rest)));
    let mut groups = whole.split(|c| is_spacer(c) || c == '.' || c == ',');
    let mut plain = groups.next().unwrap_or_default().to_owned();
    // Among decimal commas, the point of `0.500` or `1234.567` cannot stand between thousands.
    let mut is_grouped_well = own_mark.is_none_or(|own| own == mark);
    for group in groups {
        is_grouped_well &= group.len() == 3;
        plain += group;
    }
    plain.extend(fraction.into_iter().flat_map(|fraction| [".", fraction]));
    let value = plain.parse().ok().filter(|value: &f64| value.is_finite() && is_grouped_well);
    value.ok_or_else(|| Error::new(format!("`{}` is not a number", excerpt(&text))))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::Dimension::*;

    #[test]
    fn spellings_of_one_value_agree() {
        for text in [
            "2.5GHz",
            " 2.5 ghz",
            "2,5 GHz",
            "2500MHz",
            "2 500 MHz",
            "2.5e9Hz",
            "2,500,000kHz",
            "2.5\u{a0}GHz",
        ] {
            assert_eq!(Frequency.parse(text), Ok(2.5e9), "{text}");
        }
        for text in ["2Mbps", "2 mbps", "2 Mbit/s", "2Mb/s", "2000kbps", "2 MBit/s"] {
            assert_eq!(Rate.parse(text), Ok(2e6), "{text}");
        }
        assert_eq!(Power.parse("10W"), Ok(40.0));
        assert_eq!(Power.parse("−3 dbm"), Ok(-3.0));
        assert_eq!(Time.parse("50 µs"), Ok(50e-6));
        assert_eq!(Time.parse("0,500s"), Ok(0.5));
        assert_eq!(Speed.parse("36 KM/H"), Ok(10.0));
    }

    #[test]
    fn doubt_is_named() {
        for (dimension, text, cause) in [
            (Frequency, "2,500GHz", "decimals or thousands"),
            (Rate, "2MBps", "bits or bytes"),
            (Rate, "2 MB/s", "bits or bytes"),
            (Size, "300b", "bits or bytes"),
            (Time, "3", "no unit"),
            (Time, "3m", "not a unit"),
            (Time, "1 2s", "not a number"),
            (Time, "1.2.3s", "not a number"),
            (Time, "1e999s", "not a number"),
            (Power, "0W", "out of range"),
            (Power, "NaN dBm", "does not start with a number"),
        ] {
            let error = dimension.parse(text).unwrap_err().to_string();
            assert!(error.contains(cause), "{text}: {error}");
        }
    }

    proptest! {
        #[test]
        fn any_text_is_finite_or_refused(text in "[-+−0-9.,_ eEµ]{0,12}(s|W|MBps|GHz|\\PC{0,3})") {
            for dimension in [Time, Power, Rate, Frequency] {
                prop_assert!(dimension.parse(&text).map_or(true, f64::is_finite));
            }
        }

        #[test]
        fn printed_numbers_read_back(value in -1e12..1e12f64) {
            prop_assert_eq!(Distance.parse(&format!("{value} m")), Ok(value));
            prop_assert_eq!(Distance.parse(&format!("{value:e}m")), Ok(value));
        }
    }
}
