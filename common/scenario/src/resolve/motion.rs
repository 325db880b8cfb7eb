//! Where a mobile or a relay starts, how it moves, and when it is powered.

use std::path::PathBuf;

use dot16_core::world::{Motion, Position};
use dot16_core::{Command, NodeId};
use dot16_dsp::{Sample, stream};
use dot16_phy::numerology::SUPERFRAME;
use rand::Rng as _;

use super::too_many;
use crate::error::Result;
use crate::limits::POINTS;
use crate::plan::{Action, Plan, ScriptedEvent};
use crate::read::kind::Places;
use crate::read::movement::{self, Mover, Wishes};

const DRAWN_CLOCK_ERROR_PPM: f64 = 2.0;

/// The keys that mobiles and relays move by.
pub(super) struct Travel<'a> {
    pub position: Option<Position>,
    pub speed: f64,
    pub route: &'a Option<Vec<Position>>,
    pub r#loop: Option<bool>,
    pub roam: Option<f64>,
    pub trace: &'a Option<PathBuf>,
    pub wishes: Wishes<'a>,
    pub places: &'a Places,
}

/// Where a node starts, how it moves, and the times from and until which it is there.
#[derive(Clone)]
pub(super) struct Course {
    pub start: Position,
    pub motion: Motion,
    pub present: Vec<[f64; 2]>,
}

/// Reads routes and traces, and bounds their points.
#[derive(Default)]
pub(super) struct Routes {
    points: usize,
    /// The files that were read.
    pub traces: Vec<PathBuf>,
    pub warnings: Vec<String>,
}

impl Routes {
    /// The course that `followers` nodes have in common, or one for each mover of a file.
    pub(super) fn courses(&mut self, plan: &Plan, travel: &Travel, followers: usize) -> Result<Vec<Course>> {
        let places = travel.places;
        let Some(path) = travel.trace else {
            places.refuse(&["trace_id", "trace_start"], "without a `trace`")?;
            let (start, motion) = self.motion(travel, followers)?;
            return Ok(vec![Course { start, motion, present: vec![[0.0, f64::INFINITY]] }]);
        };
        places.refuse(&["route", "roam", "loop"], "beside `trace`")?;
        let movement = movement::read(path, travel.wishes).map_err(|error| error.at(places.at("trace")))?;
        let points: usize = movement.movers.iter().map(|mover| mover.points.len()).sum();
        self.count_points(points * followers, places, "trace")?;
        self.traces.push(path.clone());
        let line = places.at("trace").line().map(|line| format!("line {line}: ")).unwrap_or_default();
        let name = path.file_name().unwrap_or_default().display();
        if movement.looks_like_degrees {
            self.warnings.push(format!(
                "{line}all of {name} lies within a metre; if its x and y are degrees, name them `lon` and `lat`"
            ));
        }
        let end_s = plan.duration.map_or(f64::INFINITY, |end| plan.seconds(end));
        let is_late = |mover: &&Mover| mover.present[0][0].max(mover.points[0].0) >= end_s;
        let late = movement.movers.iter().filter(is_late).count();
        if late > 0 {
            let all = movement.movers.len();
            self.warnings.push(format!(
                "{line}{late} of the {all} movers in {name} begin after the run ends at {end_s}s; see `trace_start`"
            ));
        }
        let course = |Mover { points, present }| Course {
            start: start_of(&points),
            motion: Motion::Trace(points),
            present,
        };
        Ok(movement.movers.into_iter().map(course).collect())
    }

    fn motion(&mut self, travel: &Travel, followers: usize) -> Result<(Position, Motion)> {
        let places = travel.places;
        let position = travel.position.ok_or_else(|| {
            let refusal = places.at("position").error("`position` is missing");
            refusal.help("write east and north in metres, as in position = [300, 0]")
        })?;
        let motion = match (travel.route, travel.roam) {
            (Some(points), _) if !points.is_empty() => {
                places.refuse(&["roam"], "beside `route`")?;
                self.count_points(points.len() * followers, places, "route")?;
                Motion::Route { points: points.clone(), looping: travel.r#loop.unwrap_or(false) }
            }
            (_, roam) => {
                places.refuse(&["loop"], "without a `route`")?;
                roam.filter(|&radius| radius > 0.0)
                    .map_or(Motion::Fixed, |radius_m| Motion::Waypoints { centre: position, radius_m })
            }
        };
        Ok((position, if travel.speed > 0.0 { motion } else { Motion::Fixed }))
    }

    fn count_points(&mut self, points: usize, places: &Places, key: &str) -> Result<()> {
        self.points += points;
        if self.points > POINTS {
            Err(too_many(places.at(key), "points in routes and traces", POINTS))
        } else {
            Ok(())
        }
    }
}

/// A node's own seed, its oscillator's error unless that is `given`, and its clock's offset.
pub(super) fn draw_clock(plan: &Plan, name: &str, given: Option<f64>) -> (u64, f64, Sample) {
    let mut rng = stream(plan.seed, &["clock", name]);
    let (seed, error_ppm) = (rng.random(), rng.random_range(-DRAWN_CLOCK_ERROR_PPM..=DRAWN_CLOCK_ERROR_PPM));
    let superframe = plan.world.rounds.period * Sample::from(SUPERFRAME);
    (seed, given.unwrap_or(error_ppm), rng.random_range(0..superframe))
}

/// Where a trace is when the run begins.
fn start_of(points: &[(f64, Position)]) -> Position {
    match points.split_at(points.partition_point(|point| point.0 <= 0.0)) {
        ([.., (since, from)], [(until, to), ..]) => {
            [0, 1].map(|axis| from[axis] - (to[axis] - from[axis]) * since / (until - since))
        }
        ([.., (_, position)], []) | ([], [(_, position), ..]) => *position,
        ([], []) => [0.0; 2],
    }
}

/// Has a node powered while it is `present`, from `start` and for no longer than `stay`. Returns whether it starts off.
pub(super) fn script_power(
    plan: &mut Plan,
    node: NodeId,
    start: f64,
    stay: Option<f64>,
    present: &[[f64; 2]],
) -> bool {
    let end = stay.map_or(f64::INFINITY, |stay| start.max(present[0][0]) + stay);
    let spans =
        present.iter().map(|span| [span[0].max(start), span[1].min(end)]).filter(|span| span[0] < span[1]);
    let mut starts_off = true;
    for (seconds, command) in spans.flat_map(|[on, off]| [(on, Command::PowerOn), (off, Command::PowerOff)]) {
        let (at, action) = (plan.samples(seconds), Action::Command(node, command));
        if at == 0 && command == Command::PowerOn {
            starts_off = false;
        } else if seconds.is_finite() {
            plan.events.push(ScriptedEvent { at, every: None, until: None, was_live: false, action });
        }
    }
    starts_off
}

/// The same motion, `by` metres east and north. Random waypoints keep their disc.
pub(super) fn shifted(motion: &Motion, by: Position) -> Motion {
    let shift = |point: &Position| [point[0] + by[0], point[1] + by[1]];
    match motion {
        Motion::Route { points, looping } => {
            Motion::Route { points: points.iter().map(shift).collect(), looping: *looping }
        }
        Motion::Trace(points) => {
            Motion::Trace(points.iter().map(|(time, point)| (*time, shift(point))).collect())
        }
        Motion::Fixed | Motion::Waypoints { .. } => motion.clone(),
    }
}
