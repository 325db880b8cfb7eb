//! A video player's buffer. Times are in seconds.

pub(super) struct Playout {
    /// How much it buffers before it plays.
    threshold: f64,
    buffered: f64,
    is_playing: bool,
    /// When the picture was first due: when it began to play, or at the latest after twice the threshold.
    due: f64,
    now: f64,
    /// Before this time, nothing is measured.
    measured_from: f64,
    /// The time since it was due, and the part of that for which it stood still. Both leave out the warm-up.
    watched: f64,
    frozen: f64,
}

impl Playout {
    pub fn new(threshold: f64, warmup: f64) -> Self {
        Self {
            threshold,
            buffered: 0.0,
            is_playing: false,
            due: f64::MAX,
            now: 0.0,
            measured_from: warmup,
            watched: 0.0,
            frozen: 0.0,
        }
    }

    /// The stream begins, or begins again.
    pub fn begin(&mut self, now: f64) {
        *self = Self { buffered: 0.0, is_playing: false, due: now + 2.0 * self.threshold, now, ..*self };
    }

    /// The stream has ended, so the picture is no longer due.
    pub fn end(&mut self) {
        self.measured_from = f64::MAX;
    }

    /// Plays on until `now`, and then takes in so much more of the stream.
    pub fn advance(&mut self, now: f64, arrived: f64) {
        let played = if self.is_playing { self.buffered.min(now - self.now) } else { 0.0 };
        let from = self.now.max(self.due).max(self.measured_from);
        self.watched += (now - from).max(0.0);
        self.frozen += (now - from.max(self.now + played)).max(0.0);
        self.is_playing &= played < self.buffered;
        self.buffered += arrived - played;
        self.now = now;
        if self.buffered >= self.threshold {
            self.is_playing = true;
            self.due = self.due.min(now);
        }
    }

    pub fn rebuffer_ratio(&self) -> Option<f64> {
        dot16_report::ratio(self.frozen, self.watched)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ratio_at(speed: f64) -> f64 {
        let mut playout = Playout::new(0.5, 0.0);
        playout.begin(0.0);
        (1..=20_000).for_each(|step| playout.advance(f64::from(step) * 0.005, speed * 0.005));
        playout.rebuffer_ratio().unwrap()
    }

    #[test]
    fn the_picture_stands_still_for_the_share_of_the_stream_that_does_not_come() {
        assert!(ratio_at(1.0) < 1e-9);
        assert!((ratio_at(0.7) - 0.3).abs() < 0.01);
        assert_eq!(ratio_at(0.0), 1.0);
    }
}
