//! `--detail`: one node's frames in full, for the page's time cursor.

use std::ops::Range;

use anyhow::{Context, Result, ensure};
use clap::Args;
use dot16_channel::Tapped;
use dot16_conductor::{Conductor, Spectrum};
use dot16_core::NodeId;
use dot16_core::config::Direction;
use dot16_dsp::Sample;
use dot16_iq::{Analyser, Antennas, Side};
use dot16_scenario::{Plan, parse_duration};

use super::iq::Request;

/// The longest window, which bounds the page.
const LONGEST_S: f64 = 2.0;

#[derive(Args)]
#[command(next_help_heading = "The page")]
pub struct DetailArgs {
    /// Keep this node's resource maps, constellations, spectrum and HARQ attempts, frame by frame, for the page's time cursor
    #[arg(long, value_name = "NODE")]
    detail: Option<String>,
    /// When that begins
    #[arg(long, value_name = "T", requires = "detail", default_value = "0s", value_parser = parse_duration)]
    detail_from: f64,
    /// How long it lasts, up to 2s
    #[arg(long, value_name = "T", requires = "detail", default_value = "2s", value_parser = parse_duration)]
    detail_for: f64,
}

/// Gives the conductor the spectra of the node that it keeps in detail.
pub struct Watch {
    node: NodeId,
    window: Range<Sample>,
    analyser: Analyser,
}

impl Watch {
    /// What the flags ask for, if anything. It adds its tap to `iq`.
    pub fn new(args: &DetailArgs, plan: &Plan, iq: &mut Request) -> Result<Option<Self>> {
        let Some(name) = &args.detail else { return Ok(None) };
        ensure!(
            args.detail_for <= LONGEST_S,
            "--detail-for may be {LONGEST_S} s at most, which bounds the page"
        );
        let start = plan.samples(args.detail_from);
        let window = start..(start + plan.samples(args.detail_for)).min(plan.duration.unwrap_or(Sample::MAX));
        ensure!(!window.is_empty(), "--detail-from and --detail-for leave nothing of the run to keep");
        let (node, probe) = iq.tap(plan, name, Some(Side::Heard), Antennas::One).context("--detail")?;
        Ok(Some(Self { node, window, analyser: Analyser::new(probe) }))
    }

    pub fn node(&self) -> NodeId {
        self.node
    }

    pub fn begin(&self, conductor: &mut Conductor) {
        conductor.keep_detail(self.node, self.window.clone());
    }

    pub fn round(&mut self, taps: &[Tapped], conductor: &mut Conductor) {
        if let Some((at, dbm)) = self.analyser.round(taps, &self.window) {
            let begins_frame = at % conductor.plan().world.rounds.period == 0;
            let direction = if begins_frame { Direction::Down } else { Direction::Up };
            conductor.add_spectrum(Spectrum { at, direction, dbm });
        }
    }
}
