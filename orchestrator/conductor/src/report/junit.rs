//! `junit.xml`.

use dot16_report::Report;

use super::checks::finding;

/// A report's checks as JUnit test cases. A run that did not complete adds one case with an error.
pub fn junit(report: &Report) -> String {
    let suite = escape(&report.scenario);
    let case = |name: &str, body: String| {
        format!("    <testcase classname=\"{suite}\" name=\"{}\">{body}</testcase>\n", escape(name))
    };
    let (mut cases, mut failures) = (Vec::new(), 0);
    for (name, check) in report.checks.iter() {
        let (condition, finding) = (escape(&check.condition), escape(&finding(check)));
        let body = if check.passed {
            format!("<system-out>{condition}: {finding}</system-out>")
        } else {
            failures += 1;
            format!("<failure message=\"{finding}\">expected {condition}</failure>")
        };
        cases.push(case(name, body));
    }
    let errors = usize::from(!report.complete);
    if errors > 0 {
        let message = format!("the run ended early, after {} s", report.emulated_s);
        cases.push(case("run completes", format!("<error message=\"{message}\"/>")));
    }
    let counts = format!("tests=\"{}\" failures=\"{failures}\" errors=\"{errors}\"", cases.len());
    let time = report.host.as_ref().map_or(0.0, |host| host.wall_s);
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites {counts}>\n  \
         <testsuite name=\"{suite}\" {counts} time=\"{time:.3}\">\n{}  </testsuite>\n</testsuites>\n",
        cases.concat()
    )
}

/// Text for an attribute or an element. What XML cannot hold at all is replaced.
fn escape(text: &str) -> String {
    let text = text
        .replace(|letter: char| letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}'), "\u{fffd}");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
