//! What became of one figure in one combination.

use dot16_report::{Better, Unit};

use super::chance::{mean, p_value};
use super::results::Reading;

/// A change beyond the tolerance is one of the first three.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Verdict {
    Worse,
    Better,
    Chance,
    Same,
}

impl Verdict {
    pub fn word(self) -> &'static str {
        match self {
            Self::Worse => "worse",
            Self::Better => "better",
            Self::Chance => "chance",
            Self::Same => "same",
        }
    }
}

pub(super) struct Change {
    /// The combination's `KEY=VALUE` words.
    pub settings: String,
    pub path: String,
    kind: Reading,
    /// Old and new: the mean over the runs with a value.
    pub means: [Option<f64>; 2],
    /// Old and new: the runs without one.
    pub nulls: [usize; 2],
    /// `None` if nothing differs, or there are too few runs to tell.
    pub p_value: Option<f64>,
    pub verdict: Verdict,
}

impl Change {
    /// Judges by `tolerance` alone. If they are `paired`, the sides' runs are those of the same seeds.
    pub fn new(
        (settings, path): (&str, &str),
        kind: Reading,
        mut sides: [Vec<Option<f64>>; 2],
        paired: bool,
        tolerance: f64,
    ) -> Self {
        // A rate of nothing is 0 in some reports, and null in others.
        if kind.unit == Unit::Mbps && sides.iter().flatten().any(Option::is_some) {
            sides.iter_mut().flatten().for_each(|value| *value = value.or(Some(0.0)));
        }
        let nulls = sides.each_ref().map(|side| side.iter().filter(|value| value.is_none()).count());
        let known = sides.each_ref().map(|side| side.iter().flatten().copied().collect::<Vec<_>>());
        let means = known.each_ref().map(|values| (!values.is_empty()).then(|| mean(values)));
        let (settings, path) = (settings.to_owned(), path.to_owned());
        let mut change = Self { settings, path, kind, means, nulls, p_value: None, verdict: Verdict::Same };

        let paired_values =
            paired && sides[0].iter().map(Option::is_some).eq(sides[1].iter().map(Option::is_some));
        if let Some(share) = change.share().filter(|_| known[0] != known[1]) {
            change.p_value = p_value(&known[0], &known[1], paired_values);
            if share.abs() > tolerance || kind.is_flag && share != 0.0 {
                change.verdict = if (share > 0.0) == (kind.better == Better::More) {
                    Verdict::Better
                } else {
                    Verdict::Worse
                };
            }
        }
        // A figure is null where its mobile or its flow failed, so to lose its value is to get worse.
        let present =
            sides.map(|side| side.iter().map(|value| f64::from(value.is_some())).collect::<Vec<_>>());
        let gain = mean(&present[1]) - mean(&present[0]);
        if gain < 0.0 && change.verdict != Verdict::Worse || gain > 0.0 && change.verdict == Verdict::Same {
            change.verdict = if gain < 0.0 { Verdict::Worse } else { Verdict::Better };
            change.p_value = p_value(&present[0], &present[1], paired);
        }
        change
    }

    /// The change as a share of the old value; for decibels, of the old power. Infinite from zero.
    pub fn share(&self) -> Option<f64> {
        let (old, new) = self.means[0].zip(self.means[1])?;
        Some(match self.kind.unit {
            _ if old == new => 0.0,
            Unit::Db | Unit::Dbm => 10f64.powf((new - old) / 10.0) - 1.0,
            _ => (new - old) / old.abs(),
        })
    }

    /// The old and the new value, and their difference, as a person reads them.
    pub fn texts(&self) -> [String; 3] {
        let side = |side: usize| match (self.means[side], self.nulls[side]) {
            (None, _) => "null".to_owned(),
            (Some(mean), 0) => self.text(mean),
            (Some(mean), nulls) => format!("{} (and {nulls} null)", self.text(mean)),
        };
        let difference = match (self.means, self.share()) {
            ([Some(old), Some(new)], _) if self.kind.unit == Unit::Db => format!("{:+.2} dB", new - old),
            (_, Some(share)) if share.is_finite() && !self.kind.is_flag => format!("{:+.1}%", 100.0 * share),
            _ => String::new(),
        };
        [side(0), side(1), difference]
    }

    fn text(&self, value: f64) -> String {
        match (self.kind.is_flag, value) {
            (true, 0.0) => "false".into(),
            (true, 1.0) => "true".into(),
            (true, share) => format!("true in {:.0}%", 100.0 * share),
            (false, _) => {
                let rounded = if value.abs() < 1e3 {
                    format!("{value:.3e}").parse().unwrap_or(value)
                } else {
                    value.round()
                };
                format!("{rounded} {}", self.kind.unit.symbol()).trim_end().to_owned()
            }
        }
    }

    /// Its path, after its combination if it has one.
    pub fn name(&self) -> String {
        format!("{} {}", self.settings, self.path).trim_start().to_owned()
    }
}
