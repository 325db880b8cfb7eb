//! How the checks fared at one value of a capacity search.

use serde_json::{Value, json};

/// A check that failed on some seeds.
pub(crate) struct Breach {
    pub name: String,
    pub seeds: Vec<u64>,
    /// Its entry in the report of the first of them.
    verdict: Value,
}

/// One value, on every seed.
pub(crate) struct Trial {
    pub value: f64,
    /// Each seed's report, as a file of the store.
    pub reports: Vec<String>,
    /// On how many seeds every check held.
    pub passes: usize,
    /// Those that failed on the most seeds come first.
    pub breaches: Vec<Breach>,
}

impl Trial {
    pub fn new(value: f64) -> Self {
        Self { value, reports: Vec::new(), passes: 0, breaches: Vec::new() }
    }

    /// Takes in the `report` of one seed, which is kept in `file`.
    pub fn add(&mut self, seed: u64, file: String, report: &Value) {
        self.reports.push(file);
        let checks = report["checks"].as_object().into_iter().flatten();
        let failed: Vec<_> = checks.filter(|(_, verdict)| verdict["passed"] != true).collect();
        self.passes += usize::from(failed.is_empty());
        for (name, verdict) in failed {
            match self.breaches.iter_mut().find(|breach| breach.name == *name) {
                Some(breach) => breach.seeds.push(seed),
                None => {
                    self.breaches.push(Breach {
                        name: name.clone(),
                        seeds: vec![seed],
                        verdict: verdict.clone(),
                    });
                }
            }
        }
        self.breaches.sort_by_key(|breach| std::cmp::Reverse(breach.seeds.len()));
    }

    pub fn holds(&self) -> bool {
        self.breaches.is_empty()
    }

    pub fn failed_checks(&self) -> Vec<&str> {
        self.breaches.iter().map(|breach| breach.name.as_str()).collect()
    }
}

impl Breach {
    /// Whether what it found can be plotted.
    pub fn is_numeric(&self) -> bool {
        self.verdict["value"].is_number()
    }

    /// The check, and what it found.
    pub fn describe(&self) -> String {
        let text = |key: &str| self.verdict[key].as_str().unwrap_or_default();
        let (name, condition, path, value) =
            (&self.name, text("condition"), text("path"), &self.verdict["value"]);
        format!("{name} ({condition}): on seed {}, {path} is {value}", self.seeds[0])
    }

    pub fn to_json(&self) -> Value {
        let Self { name, seeds, verdict } = self;
        json!({
            "check": name,
            "condition": verdict["condition"],
            "seeds": seeds,
            "path": verdict["path"],
            "value": verdict["value"],
        })
    }
}
