//! The end of a run: its files, its summary and its exit status.

use anyhow::{Result, anyhow};
use dot16_node::log;
use serde_json::Value;

use super::live::{State, Stop};
use super::pace::TOLERANCE;
use crate::failure::{Blame, Failure};
use crate::terminal;

pub const SCENARIO: &str = "scenario.resolved.toml";
pub const REPLAY: &str = "replay.toml";
const REPORT: &str = "report.json";
const JUNIT: &str = "junit.xml";
const PAGE: &str = "report.html";
/// What every run writes whole.
pub const FILES: [&str; 4] = [SCENARIO, REPORT, JUNIT, PAGE];

/// Writes the results of a run whose rounds ended with `result`, and prints its summary.
pub fn conclude(state: &mut State, result: Result<()>, quiet: bool) -> Result<(), Failure> {
    state.progress.clear();
    let endless = state.plan.duration.is_none();
    let complete =
        result.is_ok() && (state.reached_duration() || endless && state.stop == Some(Stop::Requested));
    if state.pace.lag() > TOLERANCE && !state.pace.has_slipped() {
        state.warn_of_lag();
    }
    let closed = state.recorder.close();
    let report = state.report(complete && closed.is_ok());
    let written = write(state, &report).and(closed);
    if !quiet && state.has_begun() {
        terminal::print(&dot16_conductor::summary(&report))?;
        if written.is_ok() {
            terminal::print(&format!("Results are in {}", state.recorder.folder.path().display()))?;
        }
    }

    if let Err(error) = result {
        log::line(format!("{error:#}"));
        if let Some(also) = written.err().filter(|also| also.to_string() != error.to_string()) {
            terminal::note(&format!("error: {also:#}"));
        }
        return Err(Failure::of_link(error));
    }
    written.broken()?;
    if let (Some(Stop::Signal(signal)), false) = (state.stop, complete || endless) {
        return Err(Failure::Broken(anyhow!("{signal} at {} s; the report is partial", state.emulated_s())));
    }
    for (name, check) in dot16_conductor::failed(&report).filter(|_| quiet) {
        terminal::note(&format!("the check {name} failed, with the value {}", check["value"]));
    }
    if dot16_conductor::passed(&report) { Ok(()) } else { Err(Failure::Check) }
}

fn write(state: &State, report: &Value) -> Result<()> {
    let folder = &state.recorder.folder;
    folder.write(REPORT, format!("{report:#}\n"))?;
    folder.write(JUNIT, dot16_conductor::junit(report))?;
    if !state.replay.is_empty() {
        folder.write(REPLAY, replay(state)?)?;
    }
    folder.write(PAGE, dot16_page::render(&state.conductor, report))
}

/// The scenario that does by script what was done live, and lasts as long as this run did.
fn replay(state: &State) -> Result<String> {
    let mut scenario: toml::Table = state.plan.resolved.parse()?;
    let mut live: toml::Table = state.replay.join("\n").parse()?;
    let events = [scenario.remove("event"), live.remove("event")].into_iter().flatten();
    let events: Vec<_> = events.flat_map(|tables| tables.as_array().cloned().unwrap_or_default()).collect();
    scenario.insert("event".into(), events.into());
    scenario.insert("duration".into(), format!("{}s", state.emulated_s()).into());
    Ok(scenario.to_string())
}
