//! The results that grow during a run: the event log and the captures.

use std::fs::File;
use std::io::{BufWriter, Write};

use anyhow::{Context, Result};
use dot16_channel::Tapped;
use dot16_core::world::Role;
use dot16_core::{NodeId, Trace};
use dot16_dsp::Sample;
use dot16_folder::Folder;
use dot16_pcap::{Capture, FILE_NAME as PCAP};
use dot16_scenario::Plan;
use serde_json::Value;

use super::args::RunArgs;
use super::iq;

const EVENTS: &str = "events.jsonl";

/// Writes what each round brings.
pub struct Recorder {
    folder: Folder,
    events: BufWriter<File>,
    capture: Option<Capture<BufWriter<File>>>,
    iq: iq::Outlets,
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
        Ok(Self { events: BufWriter::new(folder.append(EVENTS)?), capture: capture.transpose()?, iq, folder })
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
            // One write for each line, so that the file holds whole lines whenever this process is killed.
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
        self.flush().and(recorded).and(captured.map(drop).with_context(|| self.folder.failure(PCAP)))
    }
}
