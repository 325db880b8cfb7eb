//! Mean signal strength: path loss, antenna patterns, shadowing and thermal noise.

use std::f64::consts::{FRAC_1_SQRT_2, PI, TAU};

use dot16_core::NodeId;
use dot16_core::world::{Fading, LinkOverride, LossLaw, PathLoss, Position, Radio, Role, Strength, World};
use dot16_dsp::{Kernel, Sample, sum_of_cosines};
use rand::Rng as _;

/// In metres a second.
pub(crate) const SPEED_OF_LIGHT: f64 = 299_792_458.0;
const THERMAL_NOISE_DBM_PER_HZ: f64 = -174.0;
/// Nearer radios count as this far apart, so that the loss stays finite.
const NEAREST_M: f64 = 1.0;
/// A sector antenna's greatest attenuation.
const FRONT_TO_BACK_DB: f64 = 20.0;
/// The distance over which the correlation of shadowing falls to 1/e.
const SHADOWING_DISTANCE_M: f64 = 50.0;
/// Plane waves in a shadowing field.
const SHADOWING_WAVES: usize = 32;
/// Of a 32-bit phase.
const STEPS_PER_RADIAN: f64 = (1u64 << 32) as f64 / TAU;

/// The mean strength of a link. Its downlink runs from the radio that is higher in the network.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct LinkBudget {
    /// The distance between the radios.
    pub distance_m: f64,
    /// The whole loss: path loss and shadowing less the antenna gains, or what an override sets.
    pub loss_db: f64,
    /// The SNR per tone and receive antenna, with the sender's full power spread over the band.
    pub dl_snr_db: f64,
    /// The same for the uplink. A sender that uses a part of the band gains in proportion.
    pub ul_snr_db: f64,
    /// The link's fading.
    pub fading: Fading,
}

/// The budget between two radios at their starting positions, or `None` if either is unknown.
pub fn link_budget(world: &World, a: NodeId, b: NodeId) -> Option<LinkBudget> {
    let radio = |id| world.radios.iter().find(|radio| radio.id == id);
    let (a, b) = (radio(a)?, radio(b)?);
    let (upper, lower) = if is_above(a, b) { (a, b) } else { (b, a) };
    let mut set = Overridden::default();
    let between = |link: &&LinkOverride| link.between == [a.id, b.id] || link.between == [b.id, a.id];
    world.links.iter().filter(between).for_each(|link| set.merge(link));
    let shadowing = [ShadowField::common(world.seed), ShadowField::of_site(world.seed, &upper.site)];
    let ends = [(upper, upper.position), (lower, lower.position)];
    let shadowing = || shadowing.iter().map(|field| field.at(lower.position)).sum();
    let loss_db = loss_db(world, ends, upper.frequency_hz, set.strength, shadowing);
    Some(LinkBudget {
        distance_m: world.distance(a.position, b.position),
        loss_db,
        dl_snr_db: upper.power_dbm - loss_db - noise_dbm(lower, world.occupied_bandwidth_hz),
        ul_snr_db: lower.power_dbm - loss_db - noise_dbm(upper, world.occupied_bandwidth_hz),
        fading: set.fading_between(world, upper, lower),
    })
}

/// The mean power of the thermal noise in each sample that `radio` hears.
pub fn noise_per_sample_mw(world: &World, radio: &Radio) -> f64 {
    power_ratio(noise_dbm(radio, f64::from(world.sample_rate)))
}

pub(crate) fn noise_dbm(radio: &Radio, bandwidth_hz: f64) -> f64 {
    THERMAL_NOISE_DBM_PER_HZ + 10.0 * bandwidth_hz.log10() + radio.noise_figure_db
}

pub(crate) fn power_ratio(db: f64) -> f64 {
    10f64.powf(db / 10.0)
}

pub(crate) fn distance(a: Position, b: Position) -> f64 {
    ((a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2)).sqrt()
}

/// The whole samples that light takes over `metres`.
pub(crate) fn delay(world: &World, metres: f64) -> Sample {
    (metres / SPEED_OF_LIGHT * f64::from(world.sample_rate)).round() as Sample
}

/// Whether a link's downlink runs from `a` to `b`. Names break ties, as identities shift when nodes are added.
pub(crate) fn is_above(a: &Radio, b: &Radio) -> bool {
    (a.role, &a.name, a.id) <= (b.role, &b.name, b.id)
}

/// The angle, in radians within ±π, from where `radio` faces to `target`, as seen from `at`.
pub(crate) fn off_boresight(radio: &Radio, at: Position, target: Position) -> f64 {
    let bearing = (target[1] - at[1]).atan2(target[0] - at[0]);
    (bearing - radio.azimuth_deg.to_radians() + PI).rem_euclid(TAU) - PI
}

/// What the overrides of one link add up to.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Overridden {
    pub strength: Option<Strength>,
    pub fading: Option<Fading>,
}

impl Overridden {
    pub fn merge(&mut self, link: &LinkOverride) {
        *self = Self { strength: link.strength.or(self.strength), fading: link.fading.or(self.fading) };
    }

    /// The link's own fading, or else that of an end, or else the world's. An interferer's comes before a mobile's.
    pub fn fading_between(&self, world: &World, upper: &Radio, lower: &Radio) -> Fading {
        self.fading.or(upper.fading).or(lower.fading).unwrap_or(world.fading)
    }
}

/// The whole loss between `ends`, the upper one first. `shadowing` gives the sum of the common field and that of
/// the upper end's site, where the lower end is.
pub(crate) fn loss_db(
    world: &World,
    ends: [(&Radio, Position); 2],
    carrier_hz: f64,
    strength: Option<Strength>,
    shadowing: impl FnOnce() -> f64,
) -> f64 {
    let [(upper, from), (lower, to)] = ends;
    match strength {
        Some(Strength::LossDb(loss)) => loss,
        Some(Strength::SnrDb(snr)) => upper.power_dbm - noise_dbm(lower, world.occupied_bandwidth_hz) - snr,
        None => {
            let from = world.image(from, to);
            let mut loss = path_loss_db(
                world.path_loss,
                distance(from, to),
                carrier_hz,
                [upper.height_m, lower.height_m],
            );
            if world.shadowing_db != 0.0 {
                // Equal shares of the two fields correlate different sites by one half.
                loss += world.shadowing_db * FRAC_1_SQRT_2 * shadowing();
            }
            if lower.role == Role::Mobile {
                loss += world.penetration_db;
            }
            loss - antenna_gain_db(upper, from, to) - antenna_gain_db(lower, to, from)
        }
    }
}

fn path_loss_db(model: PathLoss, distance_m: f64, carrier_hz: f64, heights_m: [f64; 2]) -> f64 {
    let distance_m = distance_m.max(NEAREST_M);
    let free_space = |metres: f64| 20.0 * (2.0 * TAU * metres * carrier_hz / SPEED_OF_LIGHT).log10();
    let law = model.parameters().unwrap_or(LossLaw::FreeSpace);
    let [masts, terminals] = law.heights_m().unwrap_or_default();
    let mast_m = heights_m[0].max(heights_m[1]).clamp(masts[0], masts[1]);
    let terminal_m = heights_m[0].min(heights_m[1]).clamp(terminals[0], terminals[1]);
    let fitted = match law {
        LossLaw::FreeSpace => f64::NEG_INFINITY,
        LossLaw::LogDistance {
            at_1km_db,
            per_distance_decade_db,
            carrier_hz: reference_hz,
            per_carrier_decade_db,
        } => {
            let by_distance = per_distance_decade_db * (distance_m / 1e3).log10();
            at_1km_db + by_distance + per_carrier_decade_db * (carrier_hz / reference_hz).log10()
        }
        LossLaw::Erceg { exponent: [a, b, c], per_height_decade_db } => {
            let by_distance = 10.0 * (a - b * mast_m + c / mast_m) * (distance_m / 100.0).log10();
            free_space(100.0) + by_distance + 6.0 * (carrier_hz / 2e9).log10()
                - per_height_decade_db * (terminal_m / 2.0).log10()
        }
        LossLaw::Cost231 => {
            let (log_mhz, log_mast) = ((carrier_hz / 1e6).log10(), mast_m.log10());
            let by_terminal = (1.1 * log_mhz - 0.7) * terminal_m - (1.56 * log_mhz - 0.8);
            let by_distance = (44.9 - 6.55 * log_mast) * (distance_m / 1e3).log10();
            46.3 + 33.9 * log_mhz - 13.82 * log_mast - by_terminal + by_distance
        }
    };
    // Close by, a fitted line would promise less loss than free space.
    fitted.max(free_space(distance_m))
}

/// The value below which a Laplacian distribution of unit variance has that share.
pub(crate) fn laplacian(share: f32) -> f32 {
    let tail = (2.0 * share.min(1.0 - share)).max(f32::EPSILON);
    (tail.ln() * std::f32::consts::FRAC_1_SQRT_2).copysign(share - 0.5)
}

fn antenna_gain_db(radio: &Radio, at: Position, target: Position) -> f64 {
    let attenuation = radio.beamwidth_deg.map_or(0.0, |beamwidth| {
        (12.0 * (off_boresight(radio, at, target).to_degrees() / beamwidth).powi(2)).min(FRONT_TO_BACK_DB)
    });
    radio.gain_dbi - attenuation
}

/// A nearly Gaussian field over the plane, with unit variance and exponential correlation.
///
/// As a sum of plane waves it needs no map, has no edge, and gives a place the same value on every visit.
pub(crate) struct ShadowField {
    /// Radians a metre to the east and to the north, and a phase.
    waves: [[f64; 3]; SHADOWING_WAVES],
}

impl ShadowField {
    /// The part that every site shares: what stands around the mobile.
    pub fn common(seed: u64) -> Self {
        Self::new(dot16_dsp::stream(seed, &["shadowing"]))
    }

    pub fn of_site(seed: u64, site: &str) -> Self {
        Self::new(dot16_dsp::stream(seed, &["shadowing", site]))
    }

    fn new(mut rng: dot16_dsp::Rng) -> Self {
        let waves = std::array::from_fn(|index| {
            // The spectrum of exp(-r/d) has the share 1 / sqrt(1 + (kd)²) beyond the wavenumber k.
            let beyond = (index as f64 + 1.0 - rng.random::<f64>()) / SHADOWING_WAVES as f64;
            let wavenumber = (beyond.powi(-2) - 1.0).sqrt() / SHADOWING_DISTANCE_M;
            let (north, east) = (TAU * rng.random::<f64>()).sin_cos();
            [wavenumber * east, wavenumber * north, TAU * rng.random::<f64>()]
        });
        Self { waves }
    }

    pub fn at(&self, [x, y]: Position) -> f64 {
        let phases = self
            .waves
            .map(|[east, north, phase]| ((east * x + north * y + phase) * STEPS_PER_RADIAN) as i64 as u32);
        // The portable kernel, so that a scenario's drops and budgets are the same whatever the CPU's vectors.
        f64::from(sum_of_cosines(Kernel::PORTABLE, &phases)) * (2.0 / SHADOWING_WAVES as f64).sqrt()
    }
}

/// The last values of the shadowing fields. They cost most of a budget, and a node's links share them.
#[derive(Default)]
pub(crate) struct Shadows<'a> {
    common: Option<(Position, f64)>,
    site: Option<(&'a str, Position, f64)>,
}

impl<'a> Shadows<'a> {
    /// The sum of the common field and that of the site `name`, at a place.
    pub fn at(
        &mut self,
        common: &ShadowField,
        name: &'a str,
        site: Option<&ShadowField>,
        at: Position,
    ) -> f64 {
        self.common.take_if(|(place, _)| *place != at);
        self.site.take_if(|(site, place, _)| (*site, *place) != (name, at));
        self.common.get_or_insert_with(|| (at, common.at(at))).1
            + self.site.get_or_insert_with(|| (name, at, site.map_or(0.0, |field| field.at(at)))).2
    }
}
