//! Gathers the points of a file's movers, whatever its format, in metres and on the run's clock.

use std::collections::BTreeMap;

use chrono::{DateTime, NaiveDateTime};
use dot16_core::world::Position;

use crate::error::{Error, Result, excerpt};
use crate::limits::{MOBILES, POINTS};
use crate::read::kind::{MAX_COORDINATE_M, TOO_FAR};

const EARTH_RADIUS_M: f64 = 6_371_000.0;
/// A later time is a date: this is in 1973.
const FIRST_UNIX_S: f64 = 1e8;
/// IDs that are kept for a suggestion.
const LISTED_IDS: usize = 1000;

/// What a scenario says about a file.
#[derive(Clone, Copy, Default)]
pub(crate) struct Wishes<'a> {
    /// The one mover that it wants.
    pub id: Option<&'a str>,
    /// The latitude and longitude of its [0, 0].
    pub origin: Option<[f64; 2]>,
    /// For a track without times.
    pub speed_mps: Option<f64>,
    /// The time in the file at which the run begins.
    pub start_s: f64,
}

/// A file's movers, in order of appearance. There is at least one.
#[derive(Debug, PartialEq)]
pub(crate) struct Movement {
    pub movers: Vec<Mover>,
    /// Whether what is given as metres looks like latitudes and longitudes.
    pub looks_like_degrees: bool,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Mover {
    /// Rising times in seconds, each with a position; at least one.
    pub points: Vec<(f64, Position)>,
    /// The times from and until which it is there. They may be infinite.
    pub present: Vec<[f64; 2]>,
}

/// When a file's movers are there.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Presence {
    #[default]
    Always,
    /// From the first of its points to the last, unless those are the file's own first and last.
    WhileListed,
    /// In each step of a simulation that lists it.
    ByStep,
}

#[derive(Clone, Copy)]
pub(super) enum Place {
    Metres(Position),
    /// Latitude and longitude.
    Degrees([f64; 2]),
}

pub(super) struct Movers<'a> {
    wishes: Wishes<'a>,
    pub presence: Presence,
    movers: Vec<Mover>,
    index: BTreeMap<String, usize>,
    /// Some of the IDs that were not wanted.
    others: Vec<String>,
    points: usize,
    /// The earliest and the latest time in the file.
    span: [f64; 2],
    /// Whether its points have times, once that is known.
    is_timed: Option<bool>,
    is_in_degrees: bool,
    /// The time of the present step, and the movers that were in the one before it.
    step: Option<f64>,
    listed: Vec<usize>,
}

impl<'a> Movers<'a> {
    pub fn new(wishes: Wishes<'a>) -> Self {
        Self {
            wishes,
            presence: Presence::default(),
            movers: Vec::new(),
            index: BTreeMap::new(),
            others: Vec::new(),
            points: 0,
            span: [f64::INFINITY, f64::NEG_INFINITY],
            is_timed: None,
            is_in_degrees: false,
            step: None,
            listed: Vec::new(),
        }
    }

    /// Whether the mover with that ID is to be read.
    pub fn wants(&mut self, id: &str) -> bool {
        let is_wanted = self.wishes.id.is_none_or(|wanted| wanted == id);
        if !is_wanted
            && self.movers.is_empty()
            && self.others.len() < LISTED_IDS
            && !id.is_empty()
            && let Err(place) = self.others.binary_search_by(|other| other.as_str().cmp(id))
        {
            self.others.insert(place, excerpt(id));
        }
        is_wanted
    }

    /// Notes a time in the file, whomever it is of. In a simulation's output, a later one begins a step.
    pub fn pass(&mut self, seconds: f64) -> Result<()> {
        if seconds < 0.0 {
            return Err(Error::new("a time cannot be negative"));
        }
        self.span = [self.span[0].min(seconds), self.span[1].max(seconds)];
        match self.step {
            _ if self.presence != Presence::ByStep => {}
            Some(step) if seconds < step => return Err(falling(seconds, step)),
            Some(step) if seconds == step => {}
            _ => {
                self.end_step();
                self.step = Some(seconds);
            }
        }
        Ok(())
    }

    /// Those that the step did not list have been gone since its time.
    fn end_step(&mut self) {
        let Some(step) = self.step else { return };
        self.listed.retain(|&index| {
            let Mover { points, present } = &mut self.movers[index];
            let is_there = points.last().is_some_and(|last| last.0 == step);
            present.last_mut().filter(|_| !is_there).into_iter().for_each(|span| span[1] = step);
            is_there
        });
    }

    /// Adds a point of a mover that is wanted. One without a time is reached at the scenario's speed.
    pub fn add(&mut self, id: &str, seconds: Option<f64>, place: Place) -> Result<()> {
        let position = self.locate(place)?;
        if *self.is_timed.get_or_insert(seconds.is_some()) != seconds.is_some() {
            return Err(Error::new("some points have a time and some have none"));
        }
        let index = self.find(id)?;
        let last = self.movers[index].points.last().copied();
        let seconds = match (seconds, self.wishes.speed_mps) {
            (Some(seconds), _) => seconds,
            (None, Some(speed)) => last.map_or(0.0, |(time, from)| {
                time + (position[0] - from[0]).hypot(position[1] - from[1]) / speed
            }),
            (None, None) => {
                let refusal = Error::new("this track has no times, and the node has no `speed`");
                return Err(refusal.help("give it one, as in speed = \"30km/h\""));
            }
        };
        self.pass(seconds)?;
        match last {
            Some(last) if last == (seconds, position) => return Ok(()),
            Some((last, _)) if seconds <= last => return Err(falling(seconds, last)),
            _ if self.points == POINTS => return Err(too_many("points", POINTS)),
            _ => self.points += 1,
        }
        let mover = &mut self.movers[index];
        mover.points.push((seconds, position));
        if self.presence == Presence::ByStep && mover.present.last().is_none_or(|span| span[1].is_finite()) {
            mover.present.push([seconds, f64::INFINITY]);
            self.listed.push(index);
        }
        Ok(())
    }

    fn find(&mut self, id: &str) -> Result<usize> {
        if let Some(&index) = self.index.get(id) {
            return Ok(index);
        } else if self.movers.len() == MOBILES {
            return Err(too_many("movers", MOBILES));
        }
        self.index.insert(id.to_owned(), self.movers.len());
        self.movers.push(Mover { points: Vec::new(), present: Vec::new() });
        Ok(self.movers.len() - 1)
    }

    /// Degrees are laid flat about the origin.
    fn locate(&mut self, place: Place) -> Result<Position> {
        let position = match (place, self.wishes.origin) {
            (Place::Metres(position), _) => position,
            (Place::Degrees([latitude, longitude]), _)
                if latitude.abs() > 90.0 || longitude.abs() > 360.0 =>
            {
                return Err(Error::new(format!("{latitude}, {longitude} is no latitude and longitude")));
            }
            (Place::Degrees([latitude, longitude]), None) => {
                let advice = format!(
                    "say where [0, 0] is at the top of the scenario, as in origin = [{latitude}, {longitude}]"
                );
                return Err(
                    Error::new("this file is in degrees, and the scenario has no `origin`").help(advice)
                );
            }
            (Place::Degrees([latitude, longitude]), Some(origin)) => {
                self.is_in_degrees = true;
                let east = ((longitude - origin[1] + 180.0).rem_euclid(360.0) - 180.0)
                    * origin[0].to_radians().cos();
                [east, latitude - origin[0]].map(|degrees| EARTH_RADIUS_M * degrees.to_radians())
            }
        };
        match position.iter().all(|metres| metres.abs() <= MAX_COORDINATE_M) {
            true => Ok(position),
            false if self.is_in_degrees => {
                Err(Error::new(TOO_FAR).help("`origin` is the latitude, then the longitude"))
            }
            false => Err(Error::new(TOO_FAR)),
        }
    }

    /// The file of that name has been read.
    pub fn finish(mut self, name: &str) -> Result<Movement> {
        if self.movers.is_empty() {
            return Err(match self.wishes.id {
                Some(id) => Error::new(format!("{name} has no mover with the ID `{}`", excerpt(id)))
                    .suggest(id, self.others.iter().map(String::as_str)),
                None => Error::new(format!("{name} has no positions")),
            });
        }
        self.end_step();
        let [first, last] = self.span;
        let zero = self.wishes.start_s + if first >= FIRST_UNIX_S { first } else { 0.0 };
        for Mover { points, present } in &mut self.movers {
            let (from, until) = (points[0].0, points[points.len() - 1].0);
            let unless = |is_edge: bool, time: f64, edge: f64| if is_edge { edge } else { time };
            match self.presence {
                Presence::Always => present.push([f64::NEG_INFINITY, f64::INFINITY]),
                Presence::WhileListed => present.push([
                    unless(from == first, from, f64::NEG_INFINITY),
                    unless(until == last, until, f64::INFINITY),
                ]),
                Presence::ByStep => {}
            }
            points
                .iter_mut()
                .map(|point| &mut point.0)
                .chain(present.as_flattened_mut())
                .for_each(|time| *time -= zero);
            points.dedup_by(|later, earlier| later.0 == earlier.0);
        }
        let looks_like_degrees = !self.is_in_degrees && looks_like_degrees(&self.movers);
        self.movers.retain(|mover| mover.present.last().is_some_and(|span| span[1] > 0.0));
        if self.movers.is_empty() {
            return Err(Error::new(format!("nobody is left in {name} when the run begins"))
                .help("lower `trace_start`"));
        }
        self.movers.sort_by(|a, b| a.present[0][0].total_cmp(&b.present[0][0]));
        Ok(Movement { movers: self.movers, looks_like_degrees })
    }
}

/// Whether they move, but by less than a metre, where a latitude and a longitude could be.
fn looks_like_degrees(movers: &[Mover]) -> bool {
    let positions = || movers.iter().flat_map(|mover| &mover.points).map(|point| point.1);
    let first = movers[0].points[0].1;
    let reach = positions().map(|at| (at[0] - first[0]).hypot(at[1] - first[1])).fold(0.0, f64::max);
    reach > 0.0 && reach < 1.0 && first[0].abs().max(first[1].abs()) <= 180.0
}

fn falling(seconds: f64, last: f64) -> Error {
    Error::new(format!("times must rise, but {seconds}s follows {last}s"))
}

pub(super) fn too_many(what: &str, limit: usize) -> Error {
    Error::new(format!("the trace has more than the limit of {limit} {what}"))
        .help("pick one mover with `trace_id`, or export less")
}

/// The seconds in a time that is written as a date and time by ISO 8601, or as `[D:]H:M:S`. A date without a zone
/// is in UTC.
pub(super) fn clock_time(text: &str) -> Result<f64> {
    let parts: Option<Vec<f64>> = text.rsplit(':').map(|part| part.replace(',', ".").parse().ok()).collect();
    if let Some(parts) = parts.filter(|parts| (3..=4).contains(&parts.len())) {
        let seconds: f64 =
            parts.iter().zip([1.0, 60.0, 3600.0, 86_400.0]).map(|(part, unit)| part * unit).sum();
        return Some(seconds).filter(|seconds| seconds.is_finite()).ok_or_else(|| no_time(text));
    }
    let plain = text
        .trim_end_matches("UTC")
        .trim_end()
        .replacen(['T', 't'], " ", 1)
        .replace(',', ".")
        .replace('/', "-");
    let time =
        DateTime::parse_from_str(&plain, "%Y-%m-%d %H:%M:%S%.f %#z").map(|time| time.to_utc()).or_else(
            |_| NaiveDateTime::parse_from_str(&plain, "%Y-%m-%d %H:%M:%S%.f").map(|time| time.and_utc()),
        );
    let time = time.ok().map(|time| time.timestamp_micros() as f64 / 1e6);
    // A year of two digits is more likely a day or a month.
    time.filter(|&seconds| seconds >= 0.0).ok_or_else(|| no_time(text))
}

fn no_time(text: &str) -> Error {
    Error::new(format!("`{}` is not a time", excerpt(text)))
        .help("write seconds, or the year first, as in 2026-01-31T10:00:00Z")
}
