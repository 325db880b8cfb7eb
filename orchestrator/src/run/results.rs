//! The end of a run: its files, its summary and its exit status.

use anyhow::{Result, anyhow};
use dot16_folder::Folder;
use dot16_node::log;
use dot16_report::Report;

use super::control::{Control, Stop};
use super::view::View;
use crate::failure::{Blame, Failure};
use crate::terminal;

pub const SCENARIO: &str = "scenario.resolved.toml";
pub const REPLAY: &str = "replay.toml";
const REPORT: &str = "report.json";
const JUNIT: &str = "junit.xml";
const PAGE: &str = "report.html";
/// What every run writes whole.
pub const FILES: [&str; 4] = [SCENARIO, REPORT, JUNIT, PAGE];

/// A run whose rounds are over.
pub struct Ending<'a> {
    pub view: View<'a>,
    pub control: Control,
    pub folder: &'a Folder,
    /// Its live actions, as `[[event]]` tables.
    pub replay: &'a [String],
}

impl Ending<'_> {
    /// Writes the results and prints the summary. The rounds ended with `result`, and the streams with `closed`.
    pub fn conclude(&self, result: Result<()>, closed: Result<()>, quiet: bool) -> Result<(), Failure> {
        let complete = result.is_ok() && self.control.is_complete();
        let report = self.view.report(complete && closed.is_ok());
        let written = self.write(&report).and(closed);
        if !quiet && self.control.has_begun() {
            terminal::print(&dot16_conductor::summary(&report))?;
            if written.is_ok() {
                terminal::print(&format!("Results are in {}", self.folder.path().display()))?;
            }
        }

        if let Err(error) = result {
            log::error!("{error:#}");
            if let Some(also) = written.err().filter(|also| also.to_string() != error.to_string()) {
                terminal::note(&format!("error: {also:#}"));
            }
            return Err(Failure::of_link(error));
        }
        written.broken()?;
        let cut_short = !complete && self.view.plan.duration.is_some();
        if let Some(Stop::Signal(signal)) = self.control.stopped_by().filter(|_| cut_short) {
            return Err(anyhow!("{signal} at {} s; the report is partial", self.view.emulated_s())).broken();
        }
        for (name, check) in report.failed().filter(|_| quiet) {
            let cause = check.cause.as_ref().map_or_else(String::new, |cause| format!("; {cause}"));
            terminal::note(&format!("the check {name} failed, with the value {}{cause}", check.value));
        }
        if report.passed() { Ok(()) } else { Err(Failure::Check) }
    }

    fn write(&self, report: &Report) -> Result<()> {
        self.folder.write(REPORT, format!("{:#}\n", report.to_json()))?;
        self.folder.write(JUNIT, dot16_conductor::junit(report))?;
        if !self.replay.is_empty() {
            self.folder.write(REPLAY, self.replay()?)?;
        }
        self.folder.write(PAGE, dot16_page::render(self.view.conductor, report, "Ended"))
    }

    /// The scenario that does by script what was done live, and lasts as long as this run did.
    fn replay(&self) -> Result<String> {
        let mut scenario: toml::Table = self.view.plan.resolved.parse()?;
        let mut live: toml::Table = self.replay.join("\n").parse()?;
        let events = [scenario.remove("event"), live.remove("event")].into_iter().flatten();
        let events: Vec<_> =
            events.flat_map(|tables| tables.as_array().cloned().unwrap_or_default()).collect();
        scenario.insert("event".into(), events.into());
        scenario.insert("duration".into(), format!("{}s", self.view.emulated_s()).into());
        // A run that was stopped within its warm-up must still load.
        if self.view.conductor.now() <= self.view.plan.warmup {
            scenario.remove("warmup");
        }
        Ok(scenario.to_string())
    }
}
