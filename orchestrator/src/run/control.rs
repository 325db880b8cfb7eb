//! How far a run has come, and where it is to pause or end.

use dot16_dsp::Sample;
use serde::Serialize;

/// What a run is doing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Phase {
    /// Some processes have yet to arrive.
    Waiting,
    Running,
    Paused,
    Ended,
}

/// Why a run ends early.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stop {
    /// A `stop` action.
    Requested,
    /// This signal.
    Signal(&'static str),
}

/// A run pauses and ends only between frames.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Control {
    frame: Sample,
    duration: Option<Sample>,
    phase: Phase,
    /// The end of the last round that has been planned.
    now: Sample,
    /// The run pauses at the first end of a frame from this time on.
    pause_at: Option<Sample>,
    stop: Option<Stop>,
    /// Whether it has ended, and its last mail has been taken in.
    is_over: bool,
}

impl Control {
    /// For frames of `frame` samples. A `paused` run pauses after its first.
    pub fn new(frame: Sample, duration: Option<Sample>, paused: bool) -> Self {
        Self {
            frame,
            duration,
            phase: Phase::Waiting,
            now: 0,
            pause_at: paused.then_some(0),
            stop: None,
            is_over: false,
        }
    }

    pub fn enter(&mut self, phase: Phase) {
        self.phase = phase;
    }

    pub fn close(&mut self) {
        self.is_over = true;
    }

    /// A round that ends at `end` has been planned.
    pub fn advance(&mut self, end: Sample) {
        self.now = end;
    }

    pub fn pause_after(&mut self, frames: i64) {
        self.pause_at = Some(self.now + frames * self.frame);
    }

    pub fn resume(&mut self) {
        self.pause_at = None;
    }

    /// A signal counts for more than a request.
    pub fn stop(&mut self, cause: Stop) {
        if self.stop.is_none() || cause != Stop::Requested {
            self.stop = Some(cause);
        }
    }

    /// A paused run that has been told to go on counts as running.
    pub fn phase(&self) -> Phase {
        if self.phase == Phase::Paused && !self.must_pause() { Phase::Running } else { self.phase }
    }

    pub fn stopped_by(&self) -> Option<Stop> {
        self.stop
    }

    /// The whole frames that have been planned.
    pub fn frames(&self) -> i64 {
        self.now / self.frame
    }

    pub fn has_begun(&self) -> bool {
        self.now > 0
    }

    pub fn must_end(&self) -> bool {
        self.between_frames() && (self.reached_duration() || self.stop.is_some())
    }

    pub fn must_pause(&self) -> bool {
        self.between_frames() && self.pause_at.is_some_and(|at| self.now >= at) && !self.must_end()
    }

    /// Whether a `pause` or a `step` has taken effect, or never will.
    pub fn has_settled(&self) -> bool {
        self.phase() == Phase::Paused || self.is_over || self.pause_at.is_none()
    }

    /// Whether it has run for as long as it was meant to.
    pub fn is_complete(&self) -> bool {
        self.reached_duration() || self.duration.is_none() && self.stop == Some(Stop::Requested)
    }

    fn between_frames(&self) -> bool {
        self.now % self.frame == 0
    }

    fn reached_duration(&self) -> bool {
        self.duration.is_some_and(|duration| self.now >= duration)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_settles_at_the_end_of_its_last_frame() {
        let mut control = Control::new(100, None, true);
        control.advance(60);
        assert!(!control.must_pause());
        control.advance(100);
        assert!(control.must_pause() && !control.has_settled());
        control.enter(Phase::Paused);
        assert!(control.has_settled());

        control.pause_after(2);
        assert!(control.phase() == Phase::Running && !control.has_settled());
        control.advance(200);
        assert!(!control.must_pause());
        control.advance(300);
        assert!(control.must_pause());
    }

    #[test]
    fn a_stop_ends_a_pause_and_completes_only_an_endless_run() {
        for (duration, causes, complete) in [
            (None, [Stop::Requested; 2], true),
            (Some(1000), [Stop::Requested; 2], false),
            (None, [Stop::Signal("SIGINT"), Stop::Requested], false),
            (None, [Stop::Requested, Stop::Signal("SIGINT")], false),
        ] {
            let mut control = Control::new(100, duration, true);
            control.advance(100);
            causes.into_iter().for_each(|cause| control.stop(cause));
            assert!(control.must_end() && !control.must_pause());
            assert_eq!(control.is_complete(), complete);
        }
    }
}
