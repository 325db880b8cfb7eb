//! What a cell knows of one uplink. Levels are per tone and antenna, over the cell's thermal noise.

use std::ops::Range;

use dot16_access::power::{COMMAND_STEPS_DB, Target};
use dot16_core::{Db, FrameCount};
use dot16_phy::numerology::PRU_TONES;

use super::outer_loop::OuterLoop;
use super::uplink_bands::UlBands;

/// A mobile's control channels take about as much power as this many tones of data.
const CONTROL_TONES: usize = 9;
/// What estimating the channel is taken to cost, until bursts have been measured.
const ESTIMATION_LOSS: Db = Db(2.0);
/// What a wide burst or a report counts for in the level's error, and a burst in the gain and in the mean SINR.
const ERROR_WEIGHT: f32 = 0.25;
const GAIN_WEIGHT: f32 = 0.1;
const MEASURED_WEIGHT: f32 = 0.15;
/// A burst on fewer LRUs shows the fading of its band more than the mobile's power.
const WIDE_LRUS: usize = 12;
/// Headers take so much of a smaller burst that it pays to let twice as many fail, for a faster MCS.
const SMALL_BYTES: usize = 72;
/// Among other cells a burst's SINR cannot be foreseen, and a margin for that costs more than HARQ does. So a backlog's
/// bursts may fail so many times as often there, up to this share.
const BOLD_ERRORS: f32 = 4.0;
const MOST_ERROR_RATE: f32 = 0.5;
/// A mobile is among other cells if its own stands less far above them.
const AMONG_CELLS: Db = Db(19.0);
/// The tones that a report and the ACKs beside it may take.
const REPORT_TONES: usize = 36;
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
    bursts: u32,
    bands: UlBands,
    /// The LRUs and the frame of the last burst that was heard.
    last: Option<(Range<usize>, FrameCount)>,
    /// Whether a report waits for its power command.
    owes_command: bool,
    /// How far recent bursts and reports have been above the level that they should have had.
    error: Db,
    /// The SINR of recent bursts.
    measured: Option<Db>,
    outer: OuterLoop,
    /// The same for bold bursts.
    bold: OuterLoop,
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
            bursts: 0,
            bands: UlBands::default(),
            last: None,
            owes_command: false,
            error: Db(0.0),
            measured: None,
            outer: OuterLoop::new(target_error_rate),
            bold: OuterLoop::new((BOLD_ERRORS * target_error_rate).min(MOST_ERROR_RATE)),
        }
    }

    fn level(&self, lrus: usize) -> Db {
        Db(self.target.snr_db()).min(self.reach - spread_over(lrus * PRU_TONES + CONTROL_TONES))
    }

    /// The SINR to expect of a burst on so many LRUs, before their [`Self::offset`].
    pub fn mean_sinr(&self, lrus: usize) -> Db {
        self.level(lrus) + self.gain + self.outer.offset()
    }

    /// What to count on in one LRU, against that.
    pub fn offset(&self, lru: usize, now: FrameCount) -> Db {
        self.bands.offset(lru, now)
    }

    /// The SINR to expect of a burst on so many LRUs, wherever they lie.
    pub fn sinr(&self, lrus: usize) -> Db {
        self.mean_sinr(lrus) + self.bands.blind_offset()
    }

    /// The SINR to expect of a burst on those LRUs.
    pub fn sinr_on(&self, lrus: Range<usize>, now: FrameCount) -> Db {
        let sum: f32 = lrus.clone().map(|lru| self.offset(lru, now).0).sum();
        self.mean_sinr(lrus.len()) + Db(sum / lrus.len() as f32)
    }

    /// The LRUs of the last burst that was heard.
    pub fn last_lrus(&self) -> Option<Range<usize>> {
        self.last.as_ref().map(|(lrus, _)| lrus.clone())
    }

    /// The LRUs on which the mobile has the power to come within `shortfall` of its target.
    pub fn lrus_within(&self, shortfall: Db) -> usize {
        let tones = (self.reach + shortfall - Db(self.target.snr_db())).ratio() as usize;
        tones.saturating_sub(CONTROL_TONES) / PRU_TONES
    }

    /// How far its cell stands above the neighbours, if the mobile has said.
    pub fn isolation(&self) -> Option<Db> {
        self.target.isolation_db().map(Db)
    }

    /// What a bold burst adds to the SINR that is expected, if the mobile is among other cells.
    pub fn boldness(&self) -> Option<Db> {
        let is_among_cells = self.isolation().is_some_and(|isolation| isolation < AMONG_CELLS);
        is_among_cells.then(|| self.bold.offset() - self.outer.offset())
    }

    /// Takes in the mobile's report of its isolation.
    pub fn report_isolation(&mut self, isolation: Db) {
        self.target.set_isolation(Some(isolation.0));
    }

    /// Whether the mobile lacks the power to reach its target on so many LRUs.
    pub fn is_limited(&self, lrus: usize) -> bool {
        self.level(lrus) < Db(self.target.snr_db())
    }

    /// Takes in a report of the downlink's shared partition, which the target follows.
    pub fn report_downlink(&mut self, sinr: Db) {
        self.target.report(sinr.0);
    }

    /// Takes in a burst on `lrus`: its level, and its SINR after combining, as a whole and in each LRU.
    pub fn measure(&mut self, lrus: Range<usize>, level: Db, sinr: Db, by_lru: &[Db], now: FrameCount) {
        let count = lrus.len();
        if !self.reach_is_known {
            self.reach = self.reach.max(level + spread_over(count * PRU_TONES));
        }
        if !self.is_limited(count) {
            let width = (count as f32 / WIDE_LRUS as f32).min(1.0);
            self.error += Db(ERROR_WEIGHT * width * width * (level - self.level(count) - self.error).0);
        }
        let mean = self.level(count) + self.gain;
        let surprise = self.bands.measure(lrus.clone(), by_lru.iter().map(|&sinr| sinr - mean), now);
        self.bursts = self.bursts.saturating_add(1);
        self.gain += Db(GAIN_WEIGHT.max(1.0 / (1.0 + self.bursts as f32)) * surprise.0);
        self.measured = Some(self.measured.map_or(sinr, |mean| mean + Db(MEASURED_WEIGHT * (sinr - mean).0)));
        self.last = Some((lrus, now));
    }

    /// Takes in the level of a report, after any burst of its frame. Its tiles lie all over the band.
    pub fn measure_report(&mut self, level: Db, now: FrameCount) {
        let target = Db(self.target.control_snr_db());
        let beside = self.last.as_ref().filter(|(_, frame)| *frame == now).map_or(0, |(lrus, _)| lrus.len());
        if self.reach - spread_over(REPORT_TONES) >= target && (beside == 0 || !self.is_limited(beside)) {
            self.error += Db(ERROR_WEIGHT * (level - target - self.error).0);
        }
        self.owes_command = true;
    }

    /// Whether a report of the last frame is to be answered by a power command.
    pub fn take_owed_command(&mut self) -> bool {
        std::mem::take(&mut self.owes_command)
    }

    /// The SINR of recent bursts, if there has been one.
    pub fn measured(&self) -> Option<Db> {
        self.measured
    }

    /// Takes in whether a first transmission of so many bytes was decoded.
    pub fn observe_burst(&mut self, decoded: bool, at_limit: bool, bytes: usize) {
        self.outer.observe(decoded, at_limit);
        if decoded && at_limit && bytes < SMALL_BYTES {
            self.outer.observe(decoded, at_limit);
        }
    }

    /// The same for a bold burst.
    pub fn observe_bold_burst(&mut self, decoded: bool, at_limit: bool) {
        self.bold.observe(decoded, at_limit);
    }

    /// A burst heard at `level` was sent `headroom` under the mobile's greatest power.
    pub fn report_headroom(&mut self, lrus: usize, level: Db, headroom: Db) {
        let reach = level + spread_over(lrus * PRU_TONES) + headroom;
        // Averaging powers keeps one deep fade on a narrow burst from counting for too much.
        let mean = REACH_WEIGHTS[0] * self.reach.ratio() + REACH_WEIGHTS[1] * reach.ratio();
        let before = self.level(lrus);
        self.reach = if self.reach_is_known { Db::from_ratio(mean) } else { reach };
        // The mobile's power has not changed, so neither does what is expected of it.
        if std::mem::replace(&mut self.reach_is_known, true) {
            self.gain += before - self.level(lrus);
        }
    }

    /// The DLPCCH command that answers a burst on so many LRUs, or a report.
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
