//! `dot16 link validate`: the published results, each measured again.

mod coverage;

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use clap::ValueEnum;
use dot16_core::world::Fading;
use dot16_fec::Mcs;
use dot16_phy::numerology::Bandwidth;
use dot16_plot::{Plot, Point, Series};

use crate::campaign::Campaign;
use crate::curve::{Curve, Estimate, snrs};
use crate::output;
use crate::trial::{Experiment, Setup, Variant, name};
use coverage::{Survey, quantile};

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Study {
    /// The BCH's four code rates, and one stream against SFBC
    Bch,
    /// The convolutional code against the turbo code
    Coding,
    /// The SINR that 98% and 95% of mobiles have
    Coverage,
    /// What sharing tones costs the DLACKCH and the DLPCCH
    Cdm,
    /// Fast against slow power control
    PowerControl,
    /// The 8-ary against the 9-ary uplink ACK
    UlAck,
    /// Data in both directions at up to 350 km/h
    Speed,
    /// The other control channels
    Control,
}

#[derive(Debug, clap::Args)]
pub struct Options {
    /// What to measure [default: everything]
    studies: Vec<Study>,
    /// The folder for the plots
    #[arg(long, value_name = "DIR", default_value = "results/validation")]
    out: PathBuf,
    /// The blocks to run, in percent of the usual number
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u16).range(1..))]
    effort: u16,
    /// Seeds the data, the fading and the noise
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Threads, or 0 for one on each core. They change no result
    #[arg(long, default_value_t = 0)]
    threads: u8,
}

pub fn run(options: &Options, out: &mut dyn Write) -> Result<()> {
    let studies = if options.studies.is_empty() { Study::value_variants() } else { &options.studies };
    let file = |study| options.out.join(name(study) + ".svg");
    studies.iter().try_for_each(|&study| output::prepare(&file(study)))?;
    for &study in studies {
        writeln!(out, "{}", name(study))?;
        let mut bench = Bench { options, out, curves: Vec::new() };
        let plot = match study {
            Study::Bch => bench.bch(),
            Study::Coding => bench.coding(),
            Study::Coverage => bench.coverage(),
            Study::Cdm => bench.cdm(),
            Study::PowerControl => bench.power_control(),
            Study::UlAck => bench.ul_ack(),
            Study::Speed => bench.speed(),
            Study::Control => bench.control(),
        }?;
        output::write(&file(study), &plot.to_svg()?)?;
    }
    Ok(())
}

/// The curves of one study.
struct Bench<'a> {
    options: &'a Options,
    out: &'a mut dyn Write,
    curves: Vec<(String, Curve)>,
}

impl Bench<'_> {
    fn scaled(&self, count: u64) -> u64 {
        (count * u64::from(self.options.effort)).div_ceil(100)
    }

    fn print(&mut self, what: &str, estimate: Estimate) -> Result<()> {
        Ok(writeln!(self.out, "  {what}: {estimate}")?)
    }

    /// Adds a curve, and prints where it falls to `rate`.
    fn measure(&mut self, label: &str, setup: Setup, snrs: &[f64], blocks: u64, rate: f64) -> Result<()> {
        let Options { seed, threads, .. } = *self.options;
        let curve = Campaign { blocks: self.scaled(blocks), errors: None, seed, threads }.run(&setup, snrs);
        self.print(&format!("{label}, {}% errors", 100.0 * rate), curve.threshold(rate))?;
        self.curves.push((label.into(), curve));
        Ok(())
    }

    /// Prints how much more SNR the last curve needs than the one `back` places before it.
    fn compare(&mut self, back: usize, rate: f64) -> Result<()> {
        let last = self.curves.len() - 1;
        let (other, curve) = (&self.curves[last - back], &self.curves[last].1);
        self.print(&format!("  more than {}", other.0), curve.loss_against(&other.1, rate))
    }

    fn plot(&self, title: &str) -> Plot {
        output::plot(title, self.curves.iter().map(|(label, curve)| (label.as_str(), curve)))
    }

    fn bch(&mut self) -> Result<Plot> {
        let (pbch, sbch) = (Setup::new(Experiment::Pbch), Setup::new(Experiment::Sbch));
        self.measure("rate 1/48", pbch, &snrs(-12.0, 1.0, 5), 4000, 0.01)?;
        self.measure("rate 1/32", pbch.with(Variant::Short), &snrs(-11.0, 1.0, 5), 4000, 0.01)?;
        self.measure("rate 1/16", sbch, &snrs(-9.0, 1.0, 5), 4000, 0.01)?;
        self.measure(
            "rate 1/16, one stream",
            sbch.with(Variant::OneStream),
            &snrs(-7.0, 1.0, 5),
            4000,
            0.01,
        )?;
        self.compare(1, 0.01)?;
        self.measure("rate 1/12", sbch.with(Variant::Short), &snrs(-8.0, 1.0, 5), 4000, 0.01)?;
        Ok(self.plot("BCH: 5 MHz, Ped-B at 3 km/h"))
    }

    fn coding(&mut self) -> Result<Plot> {
        for bits in [48, 96, 192] {
            let setup = Setup { bits: Some(bits), ..Setup::new(Experiment::Sbch) };
            for (code, variant) in [("CTC", Variant::Turbo), ("CC", Variant::Convolutional)] {
                self.measure(
                    &format!("{code}, {bits} bits"),
                    setup.with(variant),
                    &snrs(-8.0, 1.0, 4),
                    4000,
                    0.01,
                )?;
            }
            self.compare(1, 0.01)?;
        }
        Ok(self.plot("Rate 1/16: 5 MHz, Ped-B at 3 km/h"))
    }

    fn coverage(&mut self) -> Result<Plot> {
        let mut series = Vec::new();
        // At 5 MHz the same power is on half the tones.
        let budgets = [("indoors", 10.0), ("outdoors", 0.0), ("outdoors at 5 MHz", -3.0)];
        for (km, budgets) in [(1.5, &budgets[..1]), (8.67, &budgets[..])] {
            let survey = Survey::new(1e3 * km, self.scaled(10_000), self.options.seed);
            for (&(place, loss), reuse) in budgets.iter().flat_map(|budget| [(budget, 1), (budget, 3)]) {
                let name = format!("{km} km, {place}, reuse {reuse}");
                let sinrs = survey.sinrs(reuse, loss);
                self.print(&format!("{name}, 98%"), quantile(&sinrs, 0.02))?;
                self.print(&format!("{name}, 95%"), quantile(&sinrs, 0.05))?;
                let point = |y| Point { x: quantile(&sinrs, y).value, y, interval: None };
                series.push(Series {
                    name,
                    points: [0.01, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9].map(point).into(),
                });
            }
        }
        let [title, x_label, y_label] =
            ["Coverage of 19 sites", "SINR (dB)", "share of mobiles below"].map(String::from);
        Ok(Plot { title, x_label, y_label, log_y: true, series, ..Plot::default() })
    }

    fn cdm(&mut self) -> Result<Plot> {
        for (channel, experiment, snrs, rate) in [
            ("DLACKCH", Experiment::Dlackch, snrs(-7.5, 1.5, 4), 0.01),
            ("DLPCCH", Experiment::Dlpcch, snrs(-1.5, 1.5, 4), 0.1),
        ] {
            let setup = Setup { packed: true, ..Setup::new(experiment) };
            self.measure(&format!("{channel} alone"), setup.with(Variant::Alone), &snrs, 80_000, rate)?;
            self.measure(&format!("{channel} shared"), setup, &snrs, 80_000, rate)?;
            self.compare(1, rate)?;
            self.measure(
                &format!("{channel} under +10 dB"),
                setup.with(Variant::Unequal),
                &snrs,
                80_000,
                rate,
            )?;
            self.compare(2, rate)?;
        }
        Ok(self.plot("CDM: 5 MHz, Ped-B at 3 km/h"))
    }

    fn power_control(&mut self) -> Result<Plot> {
        for kmh in [3.0, 6.0, 10.0] {
            let setup = Setup { kmh, lrus: 2, ..Setup::new(Experiment::Data) };
            self.measure(
                &format!("fast, {kmh} km/h"),
                setup.with(Variant::FastPower),
                &snrs(0.0, 2.0, 4),
                16_000,
                0.1,
            )?;
            self.measure(
                &format!("slow, {kmh} km/h"),
                setup.with(Variant::SlowPower),
                &snrs(1.0, 2.0, 4),
                16_000,
                0.1,
            )?;
            self.compare(1, 0.1)?;
        }
        Ok(Plot {
            x_label: "mean power sent, as an SNR (dB)".into(),
            ..self.plot("Power control: 2 LRUs, MCS 4, Ped-B")
        })
    }

    fn ul_ack(&mut self) -> Result<Plot> {
        for (channel, fading, first) in [("AWGN", Fading::None, -9.0), ("Ped-B", Fading::PedB, -7.0)] {
            let setup =
                Setup { fading, packed: true, bandwidth: Bandwidth::Mhz10, ..Setup::new(Experiment::UlAck) };
            for (scheme, variant) in [("9-ary", Variant::NineAry), ("8-ary", Variant::EightAry)] {
                self.measure(
                    &format!("{scheme}, {channel}"),
                    setup.with(variant),
                    &snrs(first, 1.5, 4),
                    120_000,
                    0.01,
                )?;
            }
            self.compare(1, 0.01)?;
        }
        Ok(self.plot("Uplink ACK against NAK: 10 MHz, 2 antennas"))
    }

    fn speed(&mut self) -> Result<Plot> {
        for (direction, variant, first, step) in
            [("downlink", None, 5.0, 1.0), ("uplink", Some(Variant::Uplink), 6.0, 2.0)]
        {
            for kmh in [3.0, 120.0, 350.0] {
                let (fading, bandwidth, mcs) = (Fading::VehA, Bandwidth::Mhz10, Mcs::ALL[8]);
                let setup = Setup { variant, kmh, fading, bandwidth, mcs, ..Setup::new(Experiment::Data) };
                self.measure(&format!("{direction}, {kmh} km/h"), setup, &snrs(first, step, 5), 1000, 0.1)?;
            }
            self.compare(2, 0.1)?;
        }
        Ok(self.plot("Data: 6 LRUs, MCS 8, 10 MHz, Veh-A"))
    }

    fn control(&mut self) -> Result<Plot> {
        use Experiment::*;
        for experiment in [Ranging, UlAck, Feedback, Cqich, Dlach, Pmap] {
            let setup = Setup { bandwidth: Bandwidth::Mhz10, ..Setup::new(experiment) };
            self.measure(&name(experiment), setup, &setup.usual_snrs(), 1000, 0.1)?;
        }
        Ok(self.plot("Control channels: 10 MHz, Ped-B at 3 km/h"))
    }
}
