//! Where a mobile or a relay starts, how it moves, and when it is powered.

use std::path::PathBuf;

use dot16_core::world::{Motion, Position};
use dot16_core::{Command, NodeId};
use dot16_dsp::{Sample, stream};
use dot16_phy::numerology::SUPERFRAME;
use rand::Rng as _;

use super::too_many;
use crate::error::Result;
use crate::limits::{POINTS, TRACE_BYTES};
use crate::plan::{Action, Plan, ScriptedEvent};
use crate::read::kind::Places;
use crate::read::{file, trace};

const DRAWN_CLOCK_ERROR_PPM: f64 = 2.0;

/// The keys that mobiles and relays move by.
pub(super) struct Travel<'a> {
    pub position: Option<Position>,
    pub speed: f64,
    pub route: &'a Option<Vec<Position>>,
    pub r#loop: Option<bool>,
    pub roam: Option<f64>,
    pub trace: &'a Option<PathBuf>,
    pub places: &'a Places,
}

/// Reads routes and traces, and bounds their points.
#[derive(Default)]
pub(super) struct Routes {
    points: usize,
    /// The trace files that were read.
    pub traces: Vec<PathBuf>,
}

impl Routes {
    /// The start and the motion that `followers` nodes have in common.
    pub(super) fn motion(&mut self, travel: &Travel, followers: usize) -> Result<(Position, Motion)> {
        let places = travel.places;
        if let Some(path) = travel.trace {
            places.refuse(&["route", "roam", "loop"], "beside `trace`")?;
            let points = file::read(path, TRACE_BYTES).and_then(|text| trace::parse(&text));
            let points = points.map_err(|error| error.at(places.at("trace")))?;
            self.count_points(points.len() * followers, places, "trace")?;
            self.traces.push(path.clone());
            return Ok((points[0].1, Motion::Trace(points)));
        }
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

/// Scripts a node's late start and its departure, and returns whether it starts off.
pub(super) fn script_power(plan: &mut Plan, node: NodeId, start: f64, stay: Option<f64>) -> bool {
    let starts_off = plan.samples(start) > 0;
    let commands =
        [starts_off.then_some((start, Command::PowerOn)), stay.map(|stay| (start + stay, Command::PowerOff))];
    for (seconds, command) in commands.into_iter().flatten() {
        let at = plan.samples(seconds);
        plan.events.push(ScriptedEvent {
            at,
            every: None,
            until: None,
            action: Action::Command(node, command),
        });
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
