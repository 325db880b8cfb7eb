//! `--record` and `--stream`: a node's samples for other tools.

use std::ops::Range;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use dot16_channel::Tapped;
use dot16_core::NodeId;
use dot16_core::world::Role;
use dot16_dsp::Sample;
use dot16_folder::{Folder, file_stem};
use dot16_iq::{Antennas, DATA, META, Probe, Side, Stream, Tally, Writer};
use dot16_scenario::{Plan, parse_duration};

use crate::flags::values;
use crate::terminal;

#[derive(Args)]
#[command(next_help_heading = "Samples")]
pub struct IqArgs {
    /// Write NODE.sigmf-meta and its data: what a base station sends, or what another node hears. NODE:tx and
    /// NODE:rx choose
    #[arg(long, value_name = "NODE")]
    record: Vec<String>,
    /// When recordings begin
    #[arg(long, value_name = "T", requires = "record", default_value = "0s", value_parser = parse_duration)]
    record_from: f64,
    /// How long they last; a second at 10 MHz takes 90 MB [default: to the end of the run]
    #[arg(long, value_name = "T", requires = "record", value_parser = parse_duration)]
    record_for: Option<f64>,
    /// Record a channel for each antenna [default: one channel]
    #[arg(long, requires = "record")]
    record_antennas: bool,
    /// Serve a node's samples live to GNU Radio's ZMQ SUB, PULL and REQ sources; NODE is as for --record
    #[arg(long, value_name = "NODE")]
    stream: Option<String>,
    /// Where that stream listens: HOST:PORT, or a PORT on loopback
    #[arg(long, value_name = "ADDR", requires = "stream", default_value = "127.0.0.1:5817")]
    #[arg(value_parser = |text: &str| values::address(text.trim_start_matches("tcp://")))]
    stream_at: String,
}

/// What the flags ask for, checked against the plan. It has touched no file yet.
pub struct Request {
    /// Each with its files' stem.
    recordings: Vec<(String, Probe)>,
    window: Range<Sample>,
    stream: Option<Stream>,
    /// The radios to tap, and whether all that they could hear is wanted.
    pub taps: Vec<(NodeId, bool)>,
}

impl Request {
    pub fn new(args: &IqArgs, plan: &Plan) -> Result<Self> {
        let start = plan.samples(args.record_from);
        let end = args.record_for.map(|seconds| start.saturating_add(plan.samples(seconds)));
        let window = start..end.into_iter().chain(plan.duration).min().unwrap_or(Sample::MAX);
        if !args.record.is_empty() {
            ensure!(
                end.or(plan.duration).is_some(),
                "a run without an end would fill the disk; add --record-for"
            );
            ensure!(!window.is_empty(), "--record-from and --record-for leave nothing of the run to record");
        }
        let mut request = Self { recordings: Vec::new(), window, stream: None, taps: Vec::new() };
        let antennas = if args.record_antennas { Antennas::All } else { Antennas::One };
        for wanted in &args.record {
            let (stem, probe) = request.probe(plan, wanted, antennas).context("--record")?;
            if request.recordings.iter().all(|(known, _)| *known != stem) {
                request.recordings.push((stem, probe));
            }
        }
        if let Some(wanted) = &args.stream {
            let (_, probe) = request.probe(plan, wanted, Antennas::One).context("--stream")?;
            let stream = Stream::bind(probe, &args.stream_at);
            request.stream =
                Some(stream.with_context(|| format!("--stream-at: cannot listen at {}", args.stream_at))?);
        }
        Ok(request)
    }

    /// Taps the radio that `NODE`, `NODE:rx` or `NODE:tx` names.
    fn probe(&mut self, plan: &Plan, wanted: &str, antennas: Antennas) -> Result<(String, Probe)> {
        let named = |name: &str| plan.world.radios.iter().find(|radio| radio.name == name);
        let (name, side, suffix) = match wanted.rsplit_once(':').filter(|_| named(wanted).is_none()) {
            Some((name, "rx")) => (name, Some(Side::Heard), ".rx"),
            Some((name, "tx")) => (name, Some(Side::Sent), ".tx"),
            _ => (wanted, None, ""),
        };
        let (_, probe) = self.tap(plan, name, side, antennas)?;
        Ok((file_stem(name) + suffix, probe))
    }

    /// Taps the radio with that name. By default a base station is tapped where it sends, and others where they hear.
    pub fn tap(
        &mut self,
        plan: &Plan,
        name: &str,
        side: Option<Side>,
        antennas: Antennas,
    ) -> Result<(NodeId, Probe)> {
        let Some(radio) = plan.world.radios.iter().find(|radio| radio.name == name) else {
            if let Some(member) = plan.members(name).next() {
                bail!("\"{name}\" is several nodes; name one, such as {}", member.name);
            }
            let names: Vec<_> = plan.nodes.iter().map(|node| node.name.clone()).collect();
            bail!("no node is named \"{name}\"; there are {}", dot16_node::log::list(&names));
        };
        let side = side.unwrap_or(if radio.role == Role::Base { Side::Sent } else { Side::Heard });
        match self.taps.iter_mut().find(|(node, _)| *node == radio.id) {
            Some((_, continuous)) => *continuous |= side == Side::Heard,
            None => self.taps.push((radio.id, side == Side::Heard)),
        }
        Ok((radio.id, Probe::new(&plan.world, radio, side, antennas)))
    }

    /// The files that it will write.
    pub fn files(&self) -> impl Iterator<Item = String> {
        self.recordings
            .iter()
            .flat_map(|(stem, _)| [META, DATA].map(|extension| format!("{stem}.{extension}")))
    }

    /// Opens them in the folder that has claimed them.
    pub fn open(self, plan: &Plan, folder: &Folder) -> Result<Outlets> {
        let mut writers = Vec::new();
        for (stem, probe) in self.recordings {
            let data = folder.append(&format!("{stem}.{DATA}"))?;
            writers.push((stem, Writer::new(probe, plan.numerology, self.window.clone(), data)));
        }
        if let Some(stream) = &self.stream {
            terminal::note(&format!("streaming samples at tcp://{}", stream.address()?));
        }
        Ok(Outlets { writers, stream: self.stream })
    }
}

/// The open recordings and the stream.
pub struct Outlets {
    writers: Vec<(String, Writer)>,
    stream: Option<Stream>,
}

impl Outlets {
    pub fn round(&mut self, taps: &[Tapped], folder: &Folder) -> Result<()> {
        self.stream.iter_mut().for_each(|stream| stream.round(taps));
        self.writers.iter_mut().try_for_each(|(stem, writer)| {
            writer.round(taps).with_context(|| folder.failure(&format!("{stem}.{DATA}")))
        })
    }

    pub fn close(&mut self, folder: &Folder) -> Result<()> {
        if let Some(Tally { queued, dropped, gaps }) = self.stream.take().map(Stream::close) {
            terminal::note(&format!(
                "stream: {queued} samples queued for readers, {dropped} dropped; gaps: {gaps}"
            ));
        }
        for (stem, writer) in self.writers.drain(..) {
            let name = format!("{stem}.{META}");
            folder.write_with(&name, |out| Ok(writer.describe(out)?))?;
            if writer.is_empty() {
                terminal::warn(format!("{name} is empty: the node did not run at the time to record"));
            }
        }
        Ok(())
    }
}
