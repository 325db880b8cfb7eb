//! JUnit files: a run's `junit.xml`, and any other list of cases.

use dot16_report::Report;

use super::checks::finding;

/// How a test case ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    /// What was expected holds.
    Passed,
    /// It does not.
    Failed,
    /// It could not be judged.
    Error,
}

/// A test case.
#[derive(Debug, Clone)]
pub struct Case {
    /// Its name.
    pub name: String,
    /// How it ended.
    pub ending: Ending,
    /// What was found.
    pub finding: String,
    /// What should have been.
    pub expected: String,
}

/// A report's checks as JUnit test cases. Whether the run completed is a case too if it did not, or if there is
/// no other: Jenkins refuses a file without cases.
pub fn junit(report: &Report) -> String {
    let checks = report.checks.iter().map(|(name, check)| Case {
        name: name.to_owned(),
        ending: if check.passed { Ending::Passed } else { Ending::Failed },
        finding: finding(check),
        expected: check.condition.clone(),
    });
    let mut cases: Vec<_> = checks.collect();
    if !report.complete || cases.is_empty() {
        let (ending, how) = if report.complete { (Ending::Passed, "") } else { (Ending::Error, " early,") };
        let finding = format!("the run ended{how} after {} s", report.emulated_s);
        cases.push(Case { name: "run completes".into(), ending, finding, expected: "a complete run".into() });
    }
    junit_suite(&report.scenario, &cases, report.host.as_ref().map_or(0.0, |host| host.wall_s))
}

/// A JUnit file of one suite that took so many `seconds`.
pub fn junit_suite(name: &str, cases: &[Case], seconds: f64) -> String {
    let suite = escape(name);
    let case = |case: &Case| {
        let (name, finding, expected) = (escape(&case.name), escape(&case.finding), escape(&case.expected));
        // GitLab shows a failure's body and not its message, so both hold the finding.
        let fault =
            |tag: &str| format!("<{tag} message=\"{finding}\">{finding}; expected {expected}</{tag}>");
        let body = match case.ending {
            Ending::Passed => format!("<system-out>{expected}: {finding}</system-out>"),
            Ending::Failed => fault("failure"),
            Ending::Error => fault("error"),
        };
        format!("    <testcase classname=\"{suite}\" name=\"{name}\">{body}</testcase>\n")
    };
    let [failures, errors] = [Ending::Failed, Ending::Error]
        .map(|ending| cases.iter().filter(|case| case.ending == ending).count());
    let counts = format!("tests=\"{}\" failures=\"{failures}\" errors=\"{errors}\"", cases.len());
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites {counts}>\n  \
         <testsuite name=\"{suite}\" {counts} time=\"{seconds:.3}\">\n{}  </testsuite>\n</testsuites>\n",
        cases.iter().map(case).collect::<String>()
    )
}

/// Text for an attribute or an element. What XML cannot hold at all is replaced.
fn escape(text: &str) -> String {
    let text = text
        .replace(|letter: char| letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}'), "\u{fffd}");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
