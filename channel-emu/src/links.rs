//! The mean gain, the delay and the fading of every link. A mobile's are kept until something moves.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use dot16_core::world::{Fading, LinkOverride, Position, Role, World};
use dot16_dsp::Sample;

use crate::propagation::{Overridden, ShadowField, Shadows, delay, is_above, loss_db, power_ratio};
use crate::station::Station;

/// A cell may be a mobile's own if it is within this many dB of the best one on its carrier.
const MAY_SERVE_WITHIN_DB: f64 = 6.0;
/// Within this many, the mobile may measure it as a neighbour.
const MAY_MEASURE_WITHIN_DB: f64 = 20.0;
/// A cell that has sent nothing for this many frames is off the air.
const SILENT_FRAMES: Sample = 4;

/// A link as it is in this round.
#[derive(Debug, Clone, Copy)]
pub(crate) struct MeanLink {
    /// The stations in the link's own order, which is the same in both directions: the upper one first.
    pub ends: [usize; 2],
    /// What takes the upper end to its image that is nearest to the lower one.
    pub shift: Position,
    pub fading: Fading,
    /// The mean power gain.
    pub gain: f64,
    /// Of the first tap.
    pub delay: Sample,
    /// Whether it keeps every tap however weak it is: a mobile's link to a cell that may be its own, a relay's to
    /// its parent, and an interferer's.
    pub is_vital: bool,
    /// Whether what its upper end sends is always heard, and at its own power.
    pub is_measurable: bool,
}

/// A station that is no mobile.
struct Mast {
    station: usize,
    is_on_air: bool,
}

/// Every link between a world's stations.
pub(crate) struct Links {
    /// By pair of stations, the lower index first.
    overrides: BTreeMap<[usize; 2], Overridden>,
    shadowing: ShadowField,
    masts: Vec<Mast>,
    /// Each station's place among `masts`.
    columns: Vec<Option<usize>>,
    /// Each mobile's links to the masts, on their nominal carriers, once a receiver has needed one.
    rows: Vec<OnceLock<Vec<MeanLink>>>,
    /// Where the stations were when the rows were made.
    places: Vec<Position>,
}

impl Links {
    pub fn new(seed: u64, stations: &[Station]) -> Self {
        let mut masts = Vec::new();
        let columns = stations.iter().enumerate().map(|(station, Station { radio, .. })| {
            (radio.role != Role::Mobile).then(|| {
                masts.push(Mast { station, is_on_air: false });
                masts.len() - 1
            })
        });
        Self {
            overrides: BTreeMap::new(),
            shadowing: ShadowField::common(seed),
            columns: columns.collect(),
            masts,
            rows: stations.iter().map(|_| OnceLock::new()).collect(),
            places: stations.iter().map(Station::position).collect(),
        }
    }

    /// Overrides the link between two stations.
    pub fn set(&mut self, [a, b]: [usize; 2], link: &LinkOverride) {
        self.overrides.entry([a.min(b), a.max(b)]).or_default().merge(link);
        (self.rows[a], self.rows[b]) = Default::default();
    }

    /// Forgets what no longer holds in the round that begins at `now`, whose bursts are on the air.
    pub fn refresh(&mut self, world: &World, stations: &[Station], now: Sample) {
        let mut masts_changed = false;
        for mast in &mut self.masts {
            let station = &stations[mast.station];
            let is_on_air =
                station.last_sent.is_some_and(|at| now - at < SILENT_FRAMES * world.rounds.period);
            masts_changed |= is_on_air != mast.is_on_air || station.position() != self.places[mast.station];
            mast.is_on_air = is_on_air;
        }
        for ((row, place), station) in self.rows.iter_mut().zip(&mut self.places).zip(stations) {
            if masts_changed || *place != station.position() {
                (*row, *place) = (OnceLock::new(), station.position());
            }
        }
    }

    /// The link between two stations on a carrier.
    pub fn between(
        &self,
        world: &World,
        stations: &[Station],
        [a, b]: [usize; 2],
        carrier_hz: f64,
    ) -> MeanLink {
        let (column, mobile) = match (self.columns[a], self.columns[b]) {
            (Some(column), None) => (column, b),
            (None, Some(column)) => (column, a),
            _ => {
                let ends = if is_above(&stations[a].radio, &stations[b].radio) { [a, b] } else { [b, a] };
                return self.work_out(world, stations, ends, carrier_hz, &mut Shadows::default());
            }
        };
        let kept = self.rows[mobile].get_or_init(|| self.row(world, stations, mobile))[column];
        if stations[kept.ends[0]].radio.frequency_hz == carrier_hz {
            kept
        } else {
            self.work_out(world, stations, kept.ends, carrier_hz, &mut Shadows::default())
        }
    }

    fn row(&self, world: &World, stations: &[Station], mobile: usize) -> Vec<MeanLink> {
        let radio = |link: &MeanLink| &stations[link.ends[0]].radio;
        let level = |link: &MeanLink| link.gain * power_ratio(radio(link).power_dbm);
        let mut shadows = Shadows::default();
        let link = |mast: &Mast| {
            let carrier_hz = stations[mast.station].radio.frequency_hz;
            self.work_out(world, stations, [mast.station, mobile], carrier_hz, &mut shadows)
        };
        let mut row: Vec<_> = self.masts.iter().map(link).collect();
        let mut best = BTreeMap::new();
        for (link, _) in row.iter().zip(&self.masts).filter(|(link, mast)| mast.is_on_air && !link.is_vital) {
            let best: &mut f64 = best.entry(radio(link).frequency_hz.to_bits()).or_default();
            *best = best.max(level(link));
        }
        for link in &mut row {
            let best = best.get(&radio(link).frequency_hz.to_bits()).unwrap_or(&0.0);
            link.is_vital |= level(link) >= best * power_ratio(-MAY_SERVE_WITHIN_DB);
            link.is_measurable = level(link) >= best * power_ratio(-MAY_MEASURE_WITHIN_DB);
        }
        row
    }

    fn work_out<'a>(
        &self,
        world: &World,
        stations: &'a [Station],
        ends @ [a, b]: [usize; 2],
        carrier_hz: f64,
        shadows: &mut Shadows<'a>,
    ) -> MeanLink {
        let (upper, lower) = (&stations[a], &stations[b]);
        let (from, to) = (upper.position(), lower.position());
        let set = self.overrides.get(&[a.min(b), a.max(b)]).copied().unwrap_or_default();
        let shadowing = || shadows.at(&self.shadowing, &upper.radio.site, Some(&upper.shadowing), to);
        let places = [(&upper.radio, from), (&lower.radio, to)];
        let is_interferer = a.max(b) >= world.radios.len();
        MeanLink {
            ends,
            shift: world.image_shift(from, to),
            fading: set.fading_between(world, &upper.radio, &lower.radio),
            gain: power_ratio(-loss_db(world, places, carrier_hz, set.strength, shadowing)),
            delay: delay(world, world.distance(from, to)),
            is_vital: is_interferer || lower.radio.parent == Some(upper.radio.id),
            is_measurable: false,
        }
    }
}
