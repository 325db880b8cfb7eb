//! The command line.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use dot16_core::world::Fading;
use dot16_fec::Mcs;
use dot16_phy::numerology::Bandwidth;

use crate::trial::{Experiment, Setup, Variant};
use crate::validate;

const MOST_POINTS: f64 = 1000.0;
const MOST_KMH: f64 = 1000.0;
const EXAMPLES: &str = "Examples:
  dot16 link pbch --bandwidth 5MHz --snr=-12:1:-7 --blocks 2000
  dot16 link data --mcs 9 --fading veh-a --speed 120km/h --out data.svg
  dot16 link validate --out docs/validation";

/// Measures how often one channel of the air interface fails, against SNR
#[derive(Debug, clap::Args)]
#[command(args_conflicts_with_subcommands = true, subcommand_negates_reqs = true, after_help = EXAMPLES)]
pub struct Args {
    #[command(subcommand)]
    pub(crate) command: Option<Command>,
    /// What to send
    #[arg(required = true)]
    experiment: Option<Experiment>,
    /// SNRs in dB, per data tone and receive antenna: FIRST:STEP:LAST, or a list such as 0,2,5 [default: to suit]
    #[arg(long, allow_hyphen_values = true, value_parser = snrs)]
    pub(crate) snr: Option<Snrs>,
    /// none (or awgn), ped-a, ped-b, veh-a, veh-b, rician, epa, eva, etu, or sui-1 to sui-6
    #[arg(long, default_value = "ped-b", value_parser = fading)]
    fading: Fading,
    /// 5MHz, 10MHz, 20MHz or 40MHz
    #[arg(long, default_value = "10MHz", value_parser = bandwidth)]
    bandwidth: Bandwidth,
    /// The mobile's speed, in km/h or m/s
    #[arg(long, default_value = "3km/h", value_parser = kmh)]
    speed: f64,
    /// Blocks at each SNR, each through a channel of its own
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u64).range(1..))]
    pub(crate) blocks: u64,
    /// Stops a point once it has this many errors
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..))]
    pub(crate) errors: Option<u64>,
    /// For data: the MCS, 0 to 15 [default: 4]
    #[arg(long, value_parser = clap::value_parser!(u8).range(0..16))]
    mcs: Option<u8>,
    /// For data: the burst's size in LRUs [default: 6]
    #[arg(long)]
    lrus: Option<u16>,
    /// Another form of the experiment
    #[arg(long)]
    variant: Option<Variant>,
    /// Seeds the data, the fading and the noise
    #[arg(long, default_value_t = 1)]
    pub(crate) seed: u64,
    /// Threads, or 0 for one on each core. They change no result
    #[arg(long, default_value_t = 0)]
    pub(crate) threads: u8,
    /// Prints JSON
    #[arg(long)]
    pub(crate) json: bool,
    /// Prints CSV
    #[arg(long, conflicts_with = "json")]
    pub(crate) csv: bool,
    /// Also writes a plot (FILE.svg), the points (FILE.csv or FILE.json), or all three (a folder)
    #[arg(long, value_name = "PATH")]
    pub(crate) out: Option<PathBuf>,
}

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    /// Repeats the published link-level and coverage results, and draws their plots
    Validate(validate::Options),
}

impl Args {
    pub(crate) fn setup(&self) -> Result<Setup> {
        let usual = Setup::new(self.experiment.context("name an experiment")?);
        let is_sized = self.mcs.is_some() || self.lrus.is_some();
        ensure!(!is_sized || usual.experiment == Experiment::Data, "--mcs and --lrus are only for data");
        let setup = Setup {
            variant: self.variant,
            fading: self.fading,
            bandwidth: self.bandwidth,
            kmh: self.speed,
            mcs: self.mcs.and_then(Mcs::new).unwrap_or(usual.mcs),
            lrus: self.lrus.unwrap_or(usual.lrus),
            ..usual
        };
        setup.check()?;
        Ok(setup)
    }
}

/// SNRs in decibels.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Snrs(pub Vec<f64>);

fn snrs(text: &str) -> Result<Snrs, String> {
    let db = |part: &str| {
        let value = part.trim().trim_end_matches("dB").parse::<f64>().ok();
        value.filter(|db| db.abs() <= 100.0).ok_or(format!("{part:?} is not a number from -100 to 100"))
    };
    if !text.contains(':') {
        return text.split(',').map(db).collect::<Result<_, _>>().map(Snrs);
    }
    let [first, step, last] = text.split(':').map(db).collect::<Result<Vec<_>, _>>()?[..] else {
        return Err("a range is FIRST:STEP:LAST, such as -8:1:0".into());
    };
    let steps = if first == last { 0.0 } else { (last - first) / step + 1e-9 };
    if !(0.0..MOST_POINTS).contains(&steps) {
        return Err(format!(
            "steps of {step} do not lead from {first} to {last} within {MOST_POINTS} points"
        ));
    }
    Ok(Snrs(
        (0..=steps as u32)
            .map(|index| ((first + f64::from(index) * step) * 1e6).round() / 1e6 + 0.0)
            .collect(),
    ))
}

fn fading(text: &str) -> Result<Fading, String> {
    let name = if text.eq_ignore_ascii_case("awgn") { "none" } else { text };
    let found = Fading::NAMED.iter().find(|known| known.0.eq_ignore_ascii_case(name)).map(|known| known.1);
    found.ok_or_else(|| format!("choose from {}", Fading::NAMED.map(|known| known.0).join(", ")))
}

fn bandwidth(text: &str) -> Result<Bandwidth, String> {
    let mhz = text.to_lowercase().trim_end_matches("mhz").trim().parse::<usize>().ok();
    let found = Bandwidth::ALL.into_iter().find(|bandwidth| Some(bandwidth.mhz()) == mhz);
    found.ok_or_else(|| "choose from 5MHz, 10MHz, 20MHz, 40MHz".into())
}

fn kmh(text: &str) -> Result<f64, String> {
    let text = text.to_lowercase();
    let in_unit = |(unit, kmh): (&str, f64)| Some(text.strip_suffix(unit)?.trim().parse::<f64>().ok()? * kmh);
    let speed = [("km/h", 1.0), ("m/s", 3.6)].into_iter().find_map(in_unit);
    let speed = speed.filter(|kmh| (0.0..=MOST_KMH).contains(kmh));
    speed.ok_or_else(|| {
        format!("give a speed from 0 to {MOST_KMH} km/h with its unit, such as 120km/h or 2m/s")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_include_their_last_point() {
        assert_eq!(snrs("-0.3:0.1:0"), Ok(Snrs(vec![-0.3, -0.2, -0.1, 0.0])));
        assert_eq!(snrs("4:-2:1"), Ok(Snrs(vec![4.0, 2.0])));
        assert_eq!(snrs("-7,3dB"), Ok(Snrs(vec![-7.0, 3.0])));
        for bad in ["", "0:0:5", "5:1:0", "0:5", "nan", "1e9", "0:0.0001:9"] {
            assert!(snrs(bad).is_err(), "{bad}");
        }
    }
}
