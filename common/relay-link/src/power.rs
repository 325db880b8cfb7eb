//! The levels that the zone's power loops aim at.

use std::ops::RangeInclusive;

use dot16_core::Db;
use dot16_phy::aas::Iuc;

/// The access partition's power over the nominal. It has no beam to help it.
pub const ACCESS_POWER: Db = Db(3.0);
/// RNG_RSP2 counts its power adjustment in quarters of a decibel.
pub const POWER_ADJUST_STEPS_PER_DB: f32 = 4.0;

const FIRST_MARGIN_DB: f32 = 3.0;
const MARGIN_DB: RangeInclusive<f32> = FIRST_MARGIN_DB..=10.0;
const MARGIN_STEP_DB: f32 = 0.25;
/// The share of first transmissions that the margin lets fail.
const ERROR_RATE: f32 = 0.05;

/// The outer loop of either direction's power control: the SINR that the MCS needs, and a margin that follows
/// the errors.
#[derive(Debug, Clone, Copy)]
pub struct SinrTarget {
    margin_db: f32,
}

impl Default for SinrTarget {
    fn default() -> Self {
        Self { margin_db: FIRST_MARGIN_DB }
    }
}

impl SinrTarget {
    /// No loop aims lower, which keeps PMAPs safe and signatures sharp.
    pub const FLOOR: Db = Db(9.0);

    /// The SINR at which `iuc` is safe to use.
    pub fn needed(self, iuc: Iuc) -> Db {
        Db(iuc.required_sinr_db() + self.margin_db)
    }

    /// The SINR to aim at.
    pub fn sinr(self, iuc: Iuc) -> Db {
        self.needed(iuc).max(Self::FLOOR)
    }

    /// Takes in the outcome of a first transmission.
    pub fn learn(&mut self, decoded: bool) {
        let step = MARGIN_STEP_DB * (f32::from(!decoded) - ERROR_RATE);
        self.margin_db = (self.margin_db + step).clamp(*MARGIN_DB.start(), *MARGIN_DB.end());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_margin_holds_still_at_one_error_in_twenty_and_rises_with_more() {
        let after = |period: u32| {
            let mut target = SinrTarget::default();
            (0..200).for_each(|burst| target.learn(burst % period != 0));
            target.margin_db
        };
        assert!((after(20) - FIRST_MARGIN_DB).abs() < 0.01);
        assert!(after(5) > FIRST_MARGIN_DB + 2.0);
    }
}
