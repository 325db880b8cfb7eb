//! The physical world, which only the channel emulator is told about.

use dot16_dsp::Sample;
use serde::{Deserialize, Serialize};

use crate::NodeId;
pub use crate::models::{DelayProfile, Fading, LossLaw, OwnProfile, PathLoss};

/// East and north, in metres.
pub type Position = [f64; 2];

/// The usual distance between antennas, in wavelengths.
pub const HALF_WAVELENGTH: f64 = 0.5;

/// Radios, and what lies between them.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct World {
    /// Seeds fading, shadowing, noise and random motion.
    pub seed: u64,
    /// Samples in a second, for every radio.
    pub sample_rate: u32,
    /// The bandwidth that a transmitter's nominal power spreads over; it turns a power into a per-tone SNR.
    pub occupied_bandwidth_hz: f64,
    /// How rounds divide time.
    pub rounds: Rounds,
    /// The one-way latency of the backhaul, in samples.
    pub backhaul_latency: Sample,
    /// The path-loss model.
    pub path_loss: PathLoss,
    /// The fading of every link without an override.
    pub fading: Fading,
    /// The scenario's own profiles.
    pub profiles: Vec<OwnProfile>,
    /// The standard deviation of log-normal shadowing.
    pub shadowing_db: f64,
    /// A loss on every modelled link to a mobile.
    pub penetration_db: f64,
    /// The RMS spread of scattered power about the true bearing at a base station; `None` if antennas fade apart.
    pub angular_spread_deg: Option<f64>,
    /// The step by which the world repeats. So it does by that step turned through each multiple of 60°.
    pub wrap: Option<Position>,
    /// Every radio, in order of identity.
    pub radios: Vec<Radio>,
    /// Links that depart from the models.
    pub links: Vec<LinkOverride>,
    /// Links whose strength follows the time.
    pub link_traces: Vec<LinkTrace>,
    /// Transmitters that are no part of the network.
    pub interferers: Vec<Interferer>,
    /// What the emulator may trade for speed.
    pub tuning: Tuning,
}

impl World {
    /// What to add to `place` for its image that is nearest to `seen_from`. Zero unless the world wraps around.
    pub fn image_shift(&self, place: Position, seen_from: Position) -> Position {
        let Some(u) = self.wrap else { return [0.0; 2] };
        let (sin, cos) = (0.75f64.sqrt(), 0.5);
        let v = [u[0] * cos - u[1] * sin, u[0] * sin + u[1] * cos];
        let to = [seen_from[0] - place[0], seen_from[1] - place[1]];
        let cross = |a: Position, b: Position| a[0] * b[1] - a[1] * b[0];
        let (i, j) = ((cross(to, v) / cross(u, v)).floor(), (cross(u, to) / cross(u, v)).floor());
        let corners = [(i, j), (i + 1.0, j), (i, j + 1.0), (i + 1.0, j + 1.0)];
        let shifts = corners.map(|(i, j)| [i * u[0] + j * v[0], i * u[1] + j * v[1]]);
        let miss = |shift: &Position| (to[0] - shift[0]).powi(2) + (to[1] - shift[1]).powi(2);
        shifts.into_iter().min_by(|a, b| miss(a).total_cmp(&miss(b))).unwrap_or_default()
    }

    /// The image of `place` that is nearest to `seen_from`.
    pub fn image(&self, place: Position, seen_from: Position) -> Position {
        let shift = self.image_shift(place, seen_from);
        [place[0] + shift[0], place[1] + shift[1]]
    }

    /// The shortest way between two places, in metres.
    pub fn distance(&self, a: Position, b: Position) -> f64 {
        let a = self.image(a, b);
        (a[0] - b[0]).hypot(a[1] - b[1])
    }

    /// The name of a built-in fading model, or of one of its own profiles.
    pub fn fading_name(&self, fading: Fading) -> &str {
        match fading {
            Fading::Own(place) => self.profiles.get(usize::from(place)).map_or("", |profile| &profile.name),
            _ => fading.name(),
        }
    }
}

/// What the emulator may trade for speed.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Tuning {
    /// The weakest paths into a receiver are left out while their summed mean power stays this far under
    /// its thermal noise. `None` keeps every path.
    pub prune_below_noise_db: Option<f64>,
    /// Whether thermal noise is read from a table, rather than drawn afresh for each sample.
    pub pool_noise: bool,
    /// Whether slow fading is updated less often than every 64 samples.
    pub hold_gains: bool,
    /// Whether a path that is weak beside a receiver's interference and noise keeps only its strongest taps.
    pub thin_taps: bool,
    /// Whether a few of the weakest paths into a receiver stand in for all of them.
    pub thin_paths: bool,
    /// The most threads that compute a round; 0 for one on each core. It changes no result.
    pub threads: usize,
}

impl Tuning {
    /// No shortcut at all.
    pub const EXACT: Self = Self {
        prune_below_noise_db: None,
        pool_noise: false,
        hold_gains: false,
        thin_taps: false,
        thin_paths: false,
        threads: 0,
    };
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            prune_below_noise_db: Some(35.0),
            pool_noise: true,
            hold_gains: true,
            thin_taps: true,
            thin_paths: true,
            threads: 0,
        }
    }
}

/// A fixed transmitter with one 0 dBi antenna. Its links follow the world's path loss and shadowing.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Interferer {
    /// Its name, which keys its random streams.
    pub name: String,
    /// Where it is.
    pub position: Position,
    /// Its antenna's height above the ground.
    pub height_m: f64,
    /// Its centre frequency. It is heard on the nearest carrier, if that is within half the sample rate.
    pub frequency_hz: f64,
    /// Its mean power.
    pub power_dbm: f64,
    /// When it sends, on the run's clock.
    pub active: std::ops::Range<Sample>,
    /// The fading of its links.
    pub fading: Fading,
    /// What it sends.
    pub emission: Emission,
}

/// What an interferer sends.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Emission {
    /// An unmodulated carrier.
    Tone,
    /// Gaussian noise, white over the whole sample rate.
    Noise,
    /// These I and Q values at the world's sample rate, over and over, scaled to the interferer's power.
    Samples(Vec<[f32; 2]>),
}

/// Time divides into periods of two rounds. The first period starts at sample 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rounds {
    /// Samples in a period: a frame.
    pub period: Sample,
    /// Samples in its first round: up to the middle of the gap after the downlink.
    pub split: Sample,
}

impl Rounds {
    /// The samples of round `index`, on the run's clock.
    pub fn span(self, index: u64) -> std::ops::Range<Sample> {
        let start = |index: u64| (index / 2) as Sample * self.period + (index % 2) as Sample * self.split;
        start(index)..start(index + 1)
    }
}

/// One node's radio.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Radio {
    /// Its node.
    pub id: NodeId,
    /// Its node's name, which keys its random streams.
    pub name: String,
    /// Radios with the same site (the sectors of a mast) share their shadowing.
    pub site: String,
    /// Its part in the network. It orients link budgets, and says whose mail crosses the backhaul.
    pub role: Role,
    /// For a relay, the cell through which its backhaul mail passes.
    pub parent: Option<NodeId>,
    /// Its antennas, on a line.
    pub antennas: u8,
    /// The distance between them, in wavelengths.
    pub antenna_spacing: f64,
    /// The fading of its links, in place of the world's.
    pub fading: Option<Fading>,
    /// The direction that the array faces, in degrees anticlockwise from +x.
    pub azimuth_deg: f64,
    /// Each antenna's gain at its best.
    pub gain_dbi: f64,
    /// The 3 dB beamwidth of a sector antenna; `None` for an omnidirectional one.
    pub beamwidth_deg: Option<f64>,
    /// Its greatest power, for link budgets and for links set by SNR.
    pub power_dbm: f64,
    /// Its nominal carrier, for link budgets and for links set by SNR.
    pub frequency_hz: f64,
    /// Its receiver's noise figure.
    pub noise_figure_db: f64,
    /// Its oscillator's error; positive if fast.
    pub clock_error_ppm: f64,
    /// What its clock reads when the run's reads 0.
    pub clock_offset: Sample,
    /// Where it starts.
    pub position: Position,
    /// Its antennas' height above the ground. Only path loss depends on it.
    pub height_m: f64,
    /// Its speed. It sets the Doppler spread even when the radio stays in place.
    pub speed_mps: f64,
    /// How it moves.
    pub motion: Motion,
}

/// A radio's part in the network, from the top down. A link's downlink runs from the earlier to the later.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Role {
    /// A cell of a base station.
    Base,
    /// A relay.
    Relay,
    /// A mobile.
    Mobile,
}

impl Role {
    /// Its subcommand, its table in a scenario and its section of the report.
    pub fn key(self) -> &'static str {
        match self {
            Self::Base => "bs",
            Self::Relay => "rs",
            Self::Mobile => "ms",
        }
    }
}

/// How a radio moves.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Motion {
    /// It stays in place.
    Fixed,
    /// It passes through `points` at its speed.
    Route {
        /// The points after its start.
        points: Vec<Position>,
        /// Whether it returns to its start and goes round again, or stays at the last point.
        looping: bool,
    },
    /// It heads for one random point of a disc after another, at its speed.
    Waypoints {
        /// The disc's centre.
        centre: Position,
        /// The disc's radius.
        radius_m: f64,
    },
    /// It is at each position at the time given, in seconds, and moves straight between them.
    Trace(Vec<(f64, Position)>),
}

/// What replaces the models for one pair of radios, in both directions.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct LinkOverride {
    /// The pair.
    pub between: [NodeId; 2],
    /// Its strength; `None` leaves it as it is.
    pub strength: Option<Strength>,
    /// Its fading; `None` leaves it as it is.
    pub fading: Option<Fading>,
}

/// The strength of some links over time. It holds for each of them until an override sets another.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct LinkTrace {
    /// The pairs.
    pub links: Vec<[NodeId; 2]>,
    /// Whether the values are SNRs, and not losses.
    pub is_snr: bool,
    /// Rising times in seconds, each with a value in dB. It runs straight between them, and stays beyond them.
    pub points: Vec<(f64, f64)>,
}

impl LinkTrace {
    /// The strength at a time, unless it has no points.
    pub fn at(&self, seconds: f64) -> Option<Strength> {
        let (past, future) = self.points.split_at(self.points.partition_point(|(time, _)| *time <= seconds));
        let db = match (past.last(), future.first()) {
            (Some(from), Some(to)) => from.1 + (to.1 - from.1) * (seconds - from.0) / (to.0 - from.0),
            (from, to) => from.or(to)?.1,
        };
        Some(if self.is_snr { Strength::SnrDb(db) } else { Strength::LossDb(db) })
    }

    /// What it makes of its links at a time.
    pub fn overrides(&self, seconds: f64) -> impl Iterator<Item = LinkOverride> {
        let strength = self.at(seconds);
        self.links.iter().map(move |&between| LinkOverride { between, strength, fading: None })
    }

    /// Lets go of the link that `link` gives a strength.
    pub fn yield_to(&mut self, link: &LinkOverride) {
        let [a, b] = link.between;
        self.links.retain(|&pair| link.strength.is_none() || (pair != [a, b] && pair != [b, a]));
    }
}

/// How strong a link is.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Strength {
    /// The whole loss, antenna gains included.
    LossDb(f64),
    /// The mean downlink SNR per tone and receive antenna.
    SnrDb(f64),
}

/// A change to the world during a run.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum WorldChange {
    /// Puts a radio somewhere else, and ends its motion.
    Move {
        /// The radio.
        node: NodeId,
        /// Where.
        position: Position,
    },
    /// Overrides a link.
    SetLink(LinkOverride),
}
