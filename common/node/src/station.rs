//! A core, with the telemetry that every way of running it must add alike.

use dot16_core::{Body, Core, Input, NodeId, Output, Status, Telemetry};
use dot16_dsp::Sample;

/// Statuses in an emulated second.
const STATUS_RATE: u32 = 20;

/// A core that mails its status to the orchestrator every so often, in virtual time.
pub struct Station {
    core: Box<dyn Core>,
    period: Sample,
    status_due: Sample,
}

impl Station {
    /// Wraps `core`, whose clock counts `sample_rate` samples a second.
    pub fn new(core: Box<dyn Core>, sample_rate: u32) -> Self {
        Self { core, period: (sample_rate / STATUS_RATE).into(), status_due: Sample::MIN }
    }

    /// Steps the core.
    pub fn step(&mut self, input: Input) -> Output {
        let now = input.span.start;
        let mut output = self.core.step(input);
        // A core that goes to sleep for long says so first, or its last status would be stale until it wakes.
        let sleeps_long = output.sleep_until.is_some_and(|until| until > now + self.period);
        if now >= self.status_due || sleeps_long {
            self.status_due = now + self.period;
            output.send(
                NodeId::ORCHESTRATOR,
                now,
                Body::Telemetry(Telemetry::Status(Box::new(self.core.status()))),
            );
        }
        output
    }

    /// The core's status now.
    pub fn status(&self) -> Status {
        self.core.status()
    }
}
