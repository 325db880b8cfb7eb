//! The wall clock: how fast a run goes, and holding it to real time.

use std::time::{Duration, Instant};

/// A paced run makes up for a delay of up to this. The rest is given up, so that a stall is not followed by a
/// long sprint.
const CATCH_UP: Duration = Duration::from_secs(1);
/// A paced run that ends this far behind has not kept up.
pub const TOLERANCE: Duration = Duration::from_millis(100);

/// Relates emulated time to the wall time spent running, which leaves out waits for processes and pauses.
#[derive(Default)]
pub struct Pace {
    since: Option<Instant>,
    banked: Duration,
    given_up: Duration,
    lag: Duration,
}

impl Pace {
    pub fn start(&mut self, now: Instant) {
        self.since.get_or_insert(now);
    }

    pub fn stop(&mut self, now: Instant) {
        self.banked = self.running(now);
        self.since = None;
    }

    /// The wall time spent running.
    pub fn running(&self, now: Instant) -> Duration {
        self.banked + self.since.map_or(Duration::ZERO, |since| now - since)
    }

    /// When a paced run may pass `emulated`. The schedule is absolute, so late wake-ups do not add up.
    pub fn due(&mut self, emulated: Duration, now: Instant) -> Instant {
        let running = self.running(now);
        self.lag = running.saturating_sub(emulated);
        self.given_up = self.given_up.max(self.lag.saturating_sub(CATCH_UP));
        now + (emulated + self.given_up).saturating_sub(running)
    }

    /// How far a paced run is behind the wall clock.
    pub fn lag(&self) -> Duration {
        self.lag
    }

    /// Whether a paced run has fallen too far behind to catch up.
    pub fn has_slipped(&self) -> bool {
        !self.given_up.is_zero()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROUND: Duration = Duration::from_micros(2500);

    /// Paces 60 s of rounds with late wake-ups, and returns the wall time that they took.
    fn paced(pace: &mut Pace, work: impl Fn(u32) -> Duration) -> Duration {
        let start = Instant::now();
        let mut now = start;
        pace.start(now);
        for round in 1..=24_000 {
            now += work(round);
            now = pace.due(ROUND * round, now) + Duration::from_micros(700);
        }
        now - start
    }

    #[test]
    fn late_wake_ups_and_short_stalls_cause_no_drift() {
        let mut pace = Pace::default();
        let wall = paced(&mut pace, |round| if round % 5000 == 0 { ROUND * 200 } else { ROUND / 4 });
        assert_eq!(wall, Duration::from_micros(60_000_700));
        assert!(!pace.has_slipped() && pace.lag().is_zero());
    }

    #[test]
    fn a_long_stall_is_reported_and_only_partly_made_up() {
        let mut pace = Pace::default();
        let wall = paced(&mut pace, |round| if round == 100 { Duration::from_secs(5) } else { ROUND / 4 });
        assert_eq!(wall.as_secs_f32().round(), 64.0);
        assert!(pace.has_slipped() && pace.lag() > Duration::from_millis(3900));
    }

    #[test]
    fn a_pause_is_not_running_time() {
        let (mut pace, start) = (Pace::default(), Instant::now());
        pace.start(start);
        pace.stop(start + ROUND);
        pace.start(start + ROUND * 1000);
        assert_eq!(pace.running(start + ROUND * 1001), ROUND * 2);
    }
}
