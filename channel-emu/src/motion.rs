//! Where a radio is, and how far it has travelled.

use std::f64::consts::TAU;

use dot16_core::world::{Motion, Position, Radio};
use dot16_dsp::Rng;
use rand::Rng as _;

use crate::propagation::distance;

/// A route or disc too small to use up a round's travel in this many legs is not followed further that round.
const MOST_LEGS: usize = 1000;

/// A radio's state of motion at one instant.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Fix {
    pub position: Position,
    /// Metres travelled among the scatterers. It grows at the radio's speed even while it stays in place.
    pub odometer: f64,
}

/// Follows a radio's [`Motion`].
pub(crate) struct Mover {
    fix: Fix,
    seconds: f64,
    speed_mps: f64,
    motion: Motion,
    start: Position,
    target: Option<Position>,
    legs: usize,
    rng: Rng,
}

impl Mover {
    pub fn new(seed: u64, radio: &Radio) -> Self {
        let position = match &radio.motion {
            Motion::Trace(trace) => on_trace(trace, 0.0),
            _ => None,
        };
        Self {
            fix: Fix { position: position.unwrap_or(radio.position), odometer: 0.0 },
            seconds: 0.0,
            speed_mps: radio.speed_mps.max(0.0),
            motion: radio.motion.clone(),
            start: radio.position,
            target: None,
            legs: 0,
            rng: dot16_dsp::stream(seed, &["motion", &radio.name]),
        }
    }

    pub fn fix(&self) -> Fix {
        self.fix
    }

    /// Puts the radio at `position` for good.
    pub fn place(&mut self, position: Position) {
        (self.fix.position, self.motion, self.target) = (position, Motion::Fixed, None);
    }

    /// Moves on to the time `seconds`.
    pub fn advance(&mut self, seconds: f64) -> Fix {
        let mut metres = self.speed_mps * (seconds - self.seconds).max(0.0);
        self.seconds = seconds;
        if let Motion::Trace(trace) = &self.motion {
            let next = on_trace(trace, seconds).unwrap_or(self.fix.position);
            metres = metres.max(distance(self.fix.position, next));
            self.fix.position = next;
        } else {
            self.walk(metres);
        }
        self.fix.odometer += metres;
        self.fix
    }

    fn walk(&mut self, mut metres: f64) {
        for _ in 0..MOST_LEGS {
            let Some(target) = self.target.take().or_else(|| self.next_target()) else { return };
            let leg = distance(self.fix.position, target);
            if metres < leg {
                self.fix.position = between(self.fix.position, target, metres / leg);
                self.target = Some(target);
                return;
            }
            self.fix.position = target;
            metres -= leg;
        }
    }

    fn next_target(&mut self) -> Option<Position> {
        let leg = self.legs;
        self.legs += 1;
        match &self.motion {
            Motion::Route { points, looping: false } => points.get(leg).copied(),
            Motion::Route { points, .. } => {
                Some(*points.get(leg % (points.len() + 1)).unwrap_or(&self.start))
            }
            Motion::Waypoints { centre, radius_m } => {
                let radius = radius_m * self.rng.random::<f64>().sqrt();
                let (north, east) = (TAU * self.rng.random::<f64>()).sin_cos();
                Some([centre[0] + radius * east, centre[1] + radius * north])
            }
            Motion::Fixed | Motion::Trace(_) => None,
        }
    }
}

fn between(from: Position, to: Position, share: f64) -> Position {
    [0, 1].map(|axis| from[axis] + (to[axis] - from[axis]) * share)
}

/// A radio waits at the first point until its time, and stays at the last.
fn on_trace(trace: &[(f64, Position)], seconds: f64) -> Option<Position> {
    let (past, future) = trace.split_at(trace.partition_point(|(time, _)| *time <= seconds));
    match (past.last(), future.first()) {
        (Some(from), Some(to)) => Some(between(from.1, to.1, (seconds - from.0) / (to.0 - from.0))),
        (from, to) => from.or(to).map(|(_, position)| *position),
    }
}
