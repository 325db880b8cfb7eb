//! A comparison for a terminal, for a script and for a CI server.

use dot16_conductor::{Case, Ending, junit_suite, table};
use serde_json::{Value, json};

use super::change::{Change, Verdict};

/// The summary lists so many figures of each verdict.
const MOST_ROWS: [(Verdict, usize); 3] = [(Verdict::Worse, 40), (Verdict::Better, 15), (Verdict::Chance, 5)];
/// So many names stand for a longer list.
const EXAMPLES: usize = 3;

pub(super) struct Outcome {
    pub scenario: String,
    pub tolerance: f64,
    pub changes: Vec<Change>,
    pub notes: Vec<String>,
}

/// The first few of `names`, and how many more there are.
pub(super) fn some_of<'a>(names: impl IntoIterator<Item = &'a String>) -> String {
    let names: Vec<_> = names.into_iter().map(String::as_str).collect();
    match names.split_at(names.len().min(EXAMPLES)) {
        (all, []) => all.join(", "),
        (first, rest) => format!("{} and {} more", first.join(", "), rest.len()),
    }
}

impl Outcome {
    fn with(&self, verdict: Verdict) -> impl Iterator<Item = &Change> {
        self.changes.iter().filter(move |change| change.verdict == verdict)
    }

    pub fn count(&self, verdict: Verdict) -> usize {
        self.with(verdict).count()
    }

    fn percent(&self) -> f64 {
        dot16_report::rounded(100.0 * self.tolerance, 6)
    }

    pub fn summary(&self) -> String {
        let mut rows = vec![["", "figure", "old", "new", "change"].map(String::from).to_vec()];
        for (verdict, most) in MOST_ROWS {
            let word = if verdict == Verdict::Worse { "WORSE" } else { verdict.word() };
            let row = |change: &Change| {
                [word.to_owned(), change.name()].into_iter().chain(change.texts()).collect()
            };
            rows.extend(self.with(verdict).take(most).map(row));
            if let Some(more @ 1..) = self.count(verdict).checked_sub(most) {
                rows.push(vec![word.to_owned(), format!("and {more} more, which --json lists")]);
            }
        }
        let mut text = if rows.len() > 1 { table(&rows, |column| column >= 2) + "\n" } else { String::new() };
        text.extend(self.notes.iter().map(|note| format!("{note}\n")));
        let chance = match self.count(Verdict::Chance) {
            0 => String::new(),
            count => format!(" Chance explains {count} more."),
        };
        text + &format!(
            "Of {} figures, {} got worse and {} better by more than {}%.{chance}",
            self.changes.len(),
            self.count(Verdict::Worse),
            self.count(Verdict::Better),
            self.percent()
        )
    }

    pub fn to_json(&self) -> Value {
        let figures = self.changes.iter().map(|change| {
            json!({
                "settings": change.settings,
                "path": change.path,
                "verdict": change.verdict.word(),
                "old": change.means[0],
                "new": change.means[1],
                "change": change.share(),
                "p_value": change.p_value,
                "old_nulls": change.nulls[0],
                "new_nulls": change.nulls[1],
            })
        });
        json!({
            "scenario": self.scenario,
            "tolerance": self.tolerance,
            "worse": self.count(Verdict::Worse),
            "better": self.count(Verdict::Better),
            "notes": self.notes,
            "figures": figures.collect::<Vec<_>>(),
        })
    }

    pub fn junit(&self) -> String {
        let case = |change: &Change| {
            let [old, new, difference] = change.texts();
            let difference = if difference.is_empty() { difference } else { format!(" ({difference})") };
            let text = format!("{} went from {old} to {new}{difference}", change.path);
            let ending = match change.verdict {
                Verdict::Worse => Ending::Failed,
                _ => Ending::Passed,
            };
            Case {
                name: change.name(),
                ending,
                finding: text,
                expected: format!("no worse by more than {}%", self.percent()),
            }
        };
        junit_suite(&self.scenario, &self.changes.iter().map(case).collect::<Vec<_>>(), 0.0)
    }
}
