//! The results that grow during a run: the event log and the captures.

use std::fs::File;
use std::io::{BufWriter, Write};

use anyhow::{Context, Result};
use dot16_channel::Tapped;
use dot16_core::world::Role;
use dot16_core::{NodeId, Trace};
use dot16_dsp::Sample;
use dot16_folder::{Folder, Lines, Reserve};
use dot16_pcap::{Capture, FILE_NAME as PCAP};
use dot16_scenario::Plan;
use serde_json::Value;

use super::args::RunArgs;
use super::iq;

pub const EVENTS: &str = "events.jsonl";
/// The report and the JUnit file end at most this many times as long as the report of a run that has not begun,
const REPORT_GROWTH: u64 = 2;
/// and longer by the list of handovers. On a disk without room for that, the second has to do.
const REPORT_ALLOWANCES: [u64; 2] = [256 << 10, 16 << 10];

/// Writes what each round brings.
pub struct Recorder {
    folder: Folder,
    events: Lines,
    capture: Option<Capture<BufWriter<File>>>,
    iq: iq::Outlets,
    reserve: Option<Reserve>,
}

impl Recorder {
    /// The files that it will write, which the run must claim.
    pub fn files(args: &RunArgs) -> Vec<String> {
        [EVENTS].into_iter().chain(args.pcap.then_some(PCAP)).map(String::from).collect()
    }

    pub fn new(folder: Folder, plan: &Plan, args: &RunArgs, iq: iq::Request) -> Result<Self> {
        let iq = iq.open(plan, &folder)?;
        let capture = args.pcap.then(|| {
            let cells = plan.nodes.iter().filter(|node| node.role() != Role::Mobile);
            let cells = cells.map(|node| (node.id, node.name.as_str()));
            Capture::new(BufWriter::new(folder.append(PCAP)?), plan.world.sample_rate, cells)
                .with_context(|| folder.failure(PCAP))
        });
        let events = folder.lines(EVENTS, args.events_limit(plan))?;
        Ok(Self { events, capture: capture.transpose()?, iq, folder, reserve: None })
    }

    /// Keeps room for the report until [`Self::close`], so that a run that fills its disk still leaves one.
    pub fn reserve_for_report(&mut self, initial_bytes: usize) -> Result<()> {
        let reserve = |allowance| self.folder.reserve(REPORT_GROWTH * initial_bytes as u64 + allowance);
        let [ample, least] = REPORT_ALLOWANCES;
        let reserved = reserve(ample).or_else(|_| reserve(least));
        let failure = || format!("there is no room for a report in {}", self.folder.path().display());
        self.reserve = Some(reserved.with_context(failure)?);
        Ok(())
    }

    pub fn folder(&self) -> &Folder {
        &self.folder
    }

    pub fn round(
        &mut self,
        events: &[Value],
        traces: Vec<(NodeId, Sample, Trace)>,
        taps: &[Tapped],
    ) -> Result<()> {
        for event in events {
            self.events
                .write_all(format!("{event}\n").as_bytes())
                .with_context(|| self.folder.failure(EVENTS))?;
        }
        if let Some(capture) = &mut self.capture {
            capture.add(traces).with_context(|| self.folder.failure(PCAP))?;
        }
        self.iq.round(taps, &self.folder)
    }

    /// Lets readers of the event log see what has happened so far.
    pub fn flush(&mut self) -> Result<()> {
        self.events.flush().with_context(|| self.folder.failure(EVENTS))
    }

    /// Completes the files, however the run has ended.
    pub fn close(&mut self) -> Result<()> {
        let captured = self.capture.take().map(Capture::finish).transpose();
        let recorded = self.iq.close(&self.folder);
        let flushed = self.flush();
        self.reserve = None;
        flushed.and(recorded).and(captured.map(drop).with_context(|| self.folder.failure(PCAP)))
    }
}
