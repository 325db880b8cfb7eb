//! What a cell knows of one uplink. Levels are per tone and antenna, over the cell's thermal noise.

use dot16_access::power::{COMMAND_STEPS_DB, Target};
use dot16_core::Db;
use dot16_phy::numerology::PRU_TONES;

use super::outer_loop::OuterLoop;

/// A mobile's control channels take about as much power as this many tones of data.
const CONTROL_TONES: usize = 9;
/// What estimating the channel is taken to cost, until bursts have been measured.
const ESTIMATION_LOSS: Db = Db(2.0);
/// What one burst counts for in the level's error, and in the gain.
const ERROR_WEIGHT: f32 = 0.25;
const GAIN_WEIGHT: f32 = 0.15;
/// What the reach so far and a new power report count for.
const REACH_WEIGHTS: [f32; 2] = [0.6, 0.4];
/// The DLPCCH's commands.
const LOWER: u8 = 0;
const HOLD: u8 = 1;
const RAISE: u8 = 2;
const RAISE_FAST: u8 = 3;

#[derive(Debug, Clone)]
pub(crate) struct UlAdaptation {
    target: Target,
    /// The level if the mobile put all its power on one tone. Until it reports its power, a lower bound.
    reach: Db,
    reach_is_known: bool,
    /// What combining adds to the level, less what interference takes.
    gain: Db,
    /// How far recent bursts have been above the level that they should have had.
    error: Db,
    /// The SINR of recent bursts.
    measured: Option<Db>,
    outer: OuterLoop,
}

fn spread_over(tones: usize) -> Db {
    Db::from_ratio(tones as f32)
}

impl UlAdaptation {
    /// For a mobile whose code of `tones` tones was heard at `level`.
    pub fn new(level: Db, tones: usize, antennas: u8, target_error_rate: f32) -> Self {
        Self {
            target: Target::default(),
            reach: level + spread_over(tones),
            reach_is_known: false,
            gain: Db::from_ratio(antennas.into()) - ESTIMATION_LOSS,
            error: Db(0.0),
            measured: None,
            outer: OuterLoop::new(target_error_rate),
        }
    }

    /// The same link, taken to be `margin` worse.
    pub fn with_margin(&self, margin: Db) -> Self {
        Self { gain: self.gain - margin, ..self.clone() }
    }

    fn level(&self, lrus: usize) -> Db {
        Db(self.target.snr_db()).min(self.reach - spread_over(lrus * PRU_TONES + CONTROL_TONES))
    }

    /// The SINR to expect of a burst on so many LRUs.
    pub fn sinr(&self, lrus: usize) -> Db {
        self.level(lrus) + self.error.min(Db(0.0)) + self.gain + self.outer.offset()
    }

    /// Whether the mobile lacks the power to reach its target on so many LRUs.
    pub fn is_limited(&self, lrus: usize) -> bool {
        self.level(lrus) < Db(self.target.snr_db())
    }

    /// Takes in a report of the downlink's shared partition, which the target follows.
    pub fn report_downlink(&mut self, sinr: Db) {
        self.target.report(sinr.0);
    }

    /// Takes in a burst's level, and its SINR after combining.
    pub fn measure(&mut self, lrus: usize, level: Db, sinr: Db) {
        if !self.reach_is_known {
            self.reach = self.reach.max(level + spread_over(lrus * PRU_TONES));
        }
        self.error += Db(ERROR_WEIGHT * (level - self.level(lrus) - self.error).0);
        self.gain += Db(GAIN_WEIGHT * (sinr - level - self.gain).0);
        self.measured = Some(self.measured.map_or(sinr, |mean| mean + Db(GAIN_WEIGHT * (sinr - mean).0)));
    }

    /// The SINR of recent bursts, if there has been one.
    pub fn measured(&self) -> Option<Db> {
        self.measured
    }

    /// Takes in whether a first transmission was decoded.
    pub fn observe_burst(&mut self, decoded: bool, at_limit: bool) {
        self.outer.observe(decoded, at_limit);
    }

    /// A burst heard at `level` was sent `headroom` under the mobile's greatest power.
    pub fn report_headroom(&mut self, lrus: usize, level: Db, headroom: Db) {
        let reach = level + spread_over(lrus * PRU_TONES) + headroom;
        // Averaging powers keeps one deep fade on a narrow burst from counting for too much.
        let mean = REACH_WEIGHTS[0] * self.reach.ratio() + REACH_WEIGHTS[1] * reach.ratio();
        self.reach = if self.reach_is_known { Db::from_ratio(mean) } else { reach };
        self.reach_is_known = true;
    }

    /// The DLPCCH command that answers a burst on so many LRUs.
    pub fn power_command(&mut self, lrus: usize) -> u8 {
        let command = match self.error.0 {
            _ if self.is_limited(lrus) => HOLD,
            0.5.. => LOWER,
            -0.5.. => HOLD,
            -1.5.. => RAISE,
            _ => RAISE_FAST,
        };
        self.error += Db(COMMAND_STEPS_DB[usize::from(command)]);
        command
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mobile_at_its_greatest_power_loses_3_db_on_twice_the_tones() {
        let mut link = UlAdaptation::new(Db(0.0), PRU_TONES, 2, 0.1);
        link.report_headroom(1, Db(3.0), Db(0.0));
        assert!(link.is_limited(10));
        assert!(((link.sinr(10) - link.sinr(20)).0 - 3.0).abs() < 0.15);
        assert_eq!(link.power_command(10), HOLD);
    }
}
