//! Payload, and the time over which it is rated.

use std::ops::Range;

use dot16_dsp::Sample;
use dot16_scenario::Plan;

use crate::spells::Spells;

/// Measures the rate of one flow, or of several, after the warm-up.
#[derive(Debug, Clone, Default)]
pub(crate) struct Meter {
    warmup: Sample,
    bytes: u64,
    time: Spells,
    /// Whether it ran during the warm-up.
    ran_before: bool,
}

impl Meter {
    pub fn new(plan: &Plan) -> Self {
        Self { warmup: plan.warmup, ..Self::default() }
    }

    /// Notes that one of its flows ran. Time in which several ran counts once.
    pub fn run(&mut self, time: Range<Sample>) {
        self.ran_before |= time.start < self.warmup.min(time.end);
        self.time.add(time.start.max(self.warmup)..time.end);
    }

    pub fn deliver(&mut self, at: Sample, bytes: usize) {
        if at >= self.warmup {
            self.bytes += bytes as u64;
        }
    }

    pub fn megabits(&self) -> f64 {
        self.bytes as f64 * 8e-6
    }

    pub fn time(&self) -> Sample {
        self.time.total()
    }

    /// Its rate, if it ran after the warm-up.
    pub fn mbps(&self, plan: &Plan) -> Option<f64> {
        dot16_report::ratio(self.megabits(), plan.seconds(self.time()))
    }

    /// Its rate: 0 if it never ran, and unknown if it ran only during the warm-up.
    pub fn mbps_or_zero(&self, plan: &Plan) -> Option<f64> {
        self.mbps(plan).or((!self.ran_before).then_some(0.0))
    }
}
