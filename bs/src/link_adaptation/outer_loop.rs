//! The offset that steers the share of failed first transmissions to a target.

use dot16_core::Db;

/// What a failed first transmission takes from the offset.
const STEP_DOWN_DB: f32 = 0.5;
const FORGIVING_STEP_DB: f32 = 0.06;
const FIRST_OFFSET_DB: f32 = -1.0;
const OFFSET_DB: std::ops::RangeInclusive<f32> = -12.0..=6.0;
/// An eager loop's steps begin so many times as large, and each failure takes so much from that.
const EAGERNESS: f32 = 3.0;
const CALMING: f32 = 0.4;

#[derive(Debug, Clone, Copy)]
pub(super) struct OuterLoop {
    offset_db: f32,
    step_up_db: f32,
    gain: f32,
}

impl OuterLoop {
    pub fn new(target_error_rate: f32) -> Self {
        let step_up_db = STEP_DOWN_DB * target_error_rate / (1.0 - target_error_rate);
        Self { offset_db: FIRST_OFFSET_DB, step_up_db, gain: 1.0 }
    }

    /// One that takes large steps at first, for a mobile that gets few bursts or a report that may be far off.
    pub fn eager(target_error_rate: f32) -> Self {
        Self { gain: EAGERNESS, ..Self::new(target_error_rate) }
    }

    /// Takes a small step back towards trusting the reports.
    pub fn forgive(&mut self) {
        if self.offset_db < FIRST_OFFSET_DB {
            self.offset_db += FORGIVING_STEP_DB;
        }
    }

    /// From now on it takes the usual steps.
    pub fn calm(&mut self) {
        self.gain = 1.0;
    }

    pub fn offset(&self) -> Db {
        Db(self.offset_db)
    }

    /// Success says nothing about the limit unless the burst was `at_limit`: sent as fast as the link allowed.
    pub fn observe(&mut self, decoded: bool, at_limit: bool) {
        let step = match (decoded, at_limit) {
            (false, _) => -STEP_DOWN_DB,
            (true, true) => self.step_up_db,
            (true, false) if self.offset_db < 0.0 => self.step_up_db,
            (true, false) => 0.0,
        };
        self.offset_db = (self.offset_db + self.gain * step).clamp(*OFFSET_DB.start(), *OFFSET_DB.end());
        if !decoded {
            self.gain = (self.gain - CALMING).max(1.0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_offset_holds_still_at_the_target_error_rate() {
        let mut outer = OuterLoop::new(0.1);
        (0..100).for_each(|burst| outer.observe(burst % 10 != 0, true));
        assert!((outer.offset().0 - FIRST_OFFSET_DB).abs() < 1e-3);
    }

    #[test]
    fn easy_bursts_earn_no_credit() {
        let mut outer = OuterLoop::new(0.1);
        (0..1000).for_each(|_| outer.observe(true, false));
        assert!(outer.offset().0.abs() < 0.1);
    }
}
