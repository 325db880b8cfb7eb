//! What the experiments send, and when they count it as received.

mod downlink;
mod packet;
mod relay;
mod uplink;

use std::fmt;
use std::ops::Range;

use anyhow::{Result, bail, ensure};
use clap::ValueEnum;
use dot16_channel::{Link, LinkSetup};
use dot16_core::world::Fading;
use dot16_dsp::{Rng, Sample, from_db};
use dot16_fec::{BurstSize, Mcs};
use dot16_phy::numerology::{Bandwidth, Numerology};
use dot16_phy::uplink::LRU_DATA_TONES;
use rand::Rng as _;

use crate::curve::{Tally, snrs};

/// The mean power of a tone at each receive antenna, in mW. The noise is set against it.
const TONE_MW: f32 = 1e-9;
const CELL_ID: u8 = 7;

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Experiment {
    /// The primary broadcast channel: 48 bits at rate 1/48
    Pbch,
    /// The secondary broadcast channel: 96 bits at rate 1/16
    Sbch,
    /// An assignment IE, found by blind search
    Dlach,
    /// A downlink ACK IE that shares its tones with another
    Dlackch,
    /// A power control IE that shares its tones with another
    Dlpcch,
    /// The uplink ACK channel, told from NAK and from silence
    UlAck,
    /// The uplink's fast-feedback channel
    Feedback,
    /// A relay's channel quality word
    Cqich,
    /// A relay's private map
    Pmap,
    /// An entry code from up to 13 km, with its delay
    Ranging,
    /// A turbo-coded burst
    Data,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Variant {
    /// pbch, sbch: the format for 95% coverage, at rate 1/32 or 1/12
    Short,
    /// pbch, sbch: all the power on one antenna, without SFBC
    OneStream,
    /// pbch, sbch: as many bits on as many tones of a burst, in the convolutional code
    Convolutional,
    /// pbch, sbch: the same in the turbo code
    Turbo,
    /// dlach: rate 1/4
    QuarterRate,
    /// dlackch, dlpcch: no other user on the tones
    Alone,
    /// dlackch, dlpcch: the other user is 10 dB stronger
    Unequal,
    /// ul-ack: the receiver knows that something was sent
    EightAry,
    /// ul-ack: the same with 9 tones of 9-PSK in each tile
    NineAry,
    /// data: in the uplink
    Uplink,
    /// Uplink data in successive frames, at a steady power.
    #[value(skip)]
    SlowPower,
    /// The same under power commands, of which one in ten is wrong.
    #[value(skip)]
    FastPower,
}

/// A value's name on the command line.
pub fn name(value: impl ValueEnum) -> String {
    value.to_possible_value().map_or_else(|| "power control".into(), |value| value.get_name().into())
}

/// Sends blocks through one draw of the channel.
pub trait Trial {
    /// Blocks in each run.
    fn blocks(&self) -> u64 {
        1
    }

    fn run(&mut self, snr_db: f32, rng: &mut Rng) -> Tally;
}

/// An experiment and its conditions.
#[derive(Debug, Clone, Copy)]
pub struct Setup {
    pub experiment: Experiment,
    pub variant: Option<Variant>,
    pub fading: Fading,
    pub bandwidth: Bandwidth,
    pub kmh: f64,
    pub mcs: Mcs,
    pub lrus: u16,
    /// Whether feedback experiments fill every channel of a frame. That is faster, but the blocks share their fading.
    pub packed: bool,
    /// For the coding variants, the bits in a block if not the BCH's. The rate is then the SBCH's.
    pub bits: Option<usize>,
}

impl Setup {
    /// The conditions of the published BCH curves.
    pub fn new(experiment: Experiment) -> Self {
        let (fading, bandwidth, mcs) = (Fading::PedB, Bandwidth::Mhz5, Mcs::ALL[4]);
        Self {
            experiment,
            variant: None,
            fading,
            bandwidth,
            kmh: 3.0,
            mcs,
            lrus: 6,
            packed: false,
            bits: None,
        }
    }

    /// The same with a variant.
    pub fn with(self, variant: Variant) -> Self {
        Self { variant: Some(variant), ..self }
    }

    /// Says why the experiment cannot be run, if so.
    pub fn check(&self) -> Result<()> {
        use Variant::*;
        let variants: &[Variant] = match self.experiment {
            Experiment::Pbch | Experiment::Sbch => &[Short, OneStream, Convolutional, Turbo],
            Experiment::Dlach => &[QuarterRate],
            Experiment::Dlackch | Experiment::Dlpcch => &[Alone, Unequal],
            Experiment::UlAck => &[EightAry, NineAry],
            Experiment::Data => &[Uplink],
            Experiment::Feedback | Experiment::Cqich | Experiment::Pmap | Experiment::Ranging => &[],
        };
        if let Some(variant) = self.variant.filter(|variant| !variants.contains(variant)) {
            let known = variants.iter().map(|known| name(*known)).reduce(|all, next| all + ", " + &next);
            bail!(
                "{} has no variant {}: it has {}",
                name(self.experiment),
                name(variant),
                known.as_deref().unwrap_or("none")
            );
        }
        if self.experiment == Experiment::Data {
            let (lrus, mcs) = (usize::from(self.lrus), self.mcs.index());
            let most = if self.variant.is_some() { uplink::most_lrus(self) } else { self.bandwidth.prus() };
            ensure!(lrus <= most, "a subframe has only {most} LRUs, not {lrus}");
            ensure!(
                self.burst_size().is_some(),
                "{lrus} LRUs at MCS {mcs} hold less than 48 bits: raise --lrus"
            );
        }
        Ok(())
    }

    /// SNRs that span the fall of its curve.
    pub fn usual_snrs(&self) -> Vec<f64> {
        let (first, step) = match self.experiment {
            Experiment::Pbch => (-17.0, 1.0),
            Experiment::Sbch => (-13.0, 1.0),
            Experiment::Dlach => (-4.0, 1.0),
            Experiment::Dlackch => (-18.0, 2.0),
            Experiment::Dlpcch | Experiment::UlAck | Experiment::Feedback | Experiment::Cqich => (-12.0, 2.0),
            Experiment::Pmap => (-2.0, 2.0),
            Experiment::Ranging => (-22.0, 2.0),
            Experiment::Data => (f64::from(self.mcs.required_snr_db().round()) - 5.0, 1.0),
        };
        snrs(first, step, 9)
    }

    /// Panics unless [`check`](Self::check) passes.
    pub fn trial(&self) -> Box<dyn Trial> {
        match (self.experiment, self.variant) {
            (Experiment::UlAck | Experiment::Feedback | Experiment::Ranging, _)
            | (Experiment::Data, Some(_)) => Box::new(uplink::Uplink::new(*self)),
            (Experiment::Cqich | Experiment::Pmap, _) => Box::new(relay::RelayZone::new(*self)),
            _ => Box::new(downlink::Downlink::new(*self)),
        }
    }

    fn numerology(&self) -> Numerology {
        Numerology { bandwidth: self.bandwidth, ..Numerology::default() }
    }

    fn burst_size(&self) -> Option<BurstSize> {
        BurstSize::new(self.mcs, usize::from(self.lrus) * LRU_DATA_TONES)
    }

    /// A new channel from `antennas` to two. It is a trial's first draw, so that variants get the same one.
    fn link(&self, antennas: u8, delay: u32, snr_db: f32, rng: &mut Rng) -> Link {
        Link::new(LinkSetup {
            seed: rng.random(),
            sample_rate: self.bandwidth.sample_rate(),
            antennas: [antennas, 2],
            fading: self.fading,
            speed_mps: self.kmh / 3.6,
            delay,
            noise_mw: f64::from(TONE_MW / from_db(snr_db)) * self.bandwidth.fft_size() as f64,
            ..LinkSetup::default()
        })
    }

    /// `span`, and the samples before it that an early FFT window takes.
    fn window(&self, span: Range<Sample>) -> Range<Sample> {
        span.start - self.numerology().cp_len() as Sample..span.end
    }
}

impl fmt::Display for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", name(self.experiment))?;
        if let Some(variant) = self.variant {
            write!(f, " ({})", name(variant))?;
        }
        if self.experiment == Experiment::Data {
            write!(f, ", MCS {}, {} LRUs", self.mcs.index(), self.lrus)?;
        }
        write!(f, ", {} MHz, ", self.bandwidth.mhz())?;
        match self.fading {
            Fading::None => write!(f, "no fading"),
            fading => write!(f, "{} at {} km/h", fading.name(), self.kmh),
        }
    }
}
