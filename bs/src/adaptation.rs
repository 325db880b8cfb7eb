//! Link adaptation and uplink power control, from what mobiles report and what the cell measures.

use dot16_access::power::{COMMAND_STEPS_DB, Target};
use dot16_dsp::{from_db, to_db};
use dot16_fec::Mcs;
use dot16_phy::numerology::PRU_TONES;

use crate::shaping::{Basis, Details};

/// What a failed first transmission takes from the outer loop's offset.
const STEP_DOWN_DB: f32 = 0.5;
const OFFSET_DB: std::ops::RangeInclusive<f32> = -12.0..=6.0;
/// The effective SINR that an assignment IE at rate 1/2 is given.
const ASSIGNMENT_SINR_DB: f32 = 6.0;
const CONTROL_BOOST_DB: std::ops::RangeInclusive<f32> = -3.0..=9.0;
/// A mobile's control channels take about as much power as this many tones of data.
const CONTROL_TONES: usize = 9;
/// What is assumed of a mobile that has not reported yet.
const UNKNOWN_SINR_DB: f32 = -3.0;

/// The fastest MCS for an SINR.
pub(crate) fn mcs_for(sinr_db: f32) -> Mcs {
    Mcs::ALL.into_iter().rfind(|mcs| mcs.required_snr_db() <= sinr_db).unwrap_or(Mcs::ALL[0])
}

/// Takes a report into what is known.
pub(crate) fn smoothed(known_db: Option<f32>, report_db: f32) -> f32 {
    known_db.map_or(report_db, |known_db| (known_db + report_db) / 2.0)
}

/// An offset that steers the share of failed first transmissions to a target.
#[derive(Debug, Clone, Copy)]
pub(crate) struct OuterLoop {
    offset_db: f32,
    step_up_db: f32,
}

impl OuterLoop {
    pub fn new(target_error_rate: f32) -> Self {
        Self { offset_db: -1.0, step_up_db: STEP_DOWN_DB * target_error_rate / (1.0 - target_error_rate) }
    }

    pub fn offset_db(&self) -> f32 {
        self.offset_db
    }

    /// Success says nothing about the limit unless the burst was `at_limit`: sent as fast as the link allowed.
    pub fn observe(&mut self, decoded: bool, at_limit: bool) {
        let step = match (decoded, at_limit) {
            (false, _) => -STEP_DOWN_DB,
            (true, true) => self.step_up_db,
            (true, false) if self.offset_db < 0.0 => self.step_up_db,
            (true, false) => 0.0,
        };
        self.offset_db = (self.offset_db + step).clamp(*OFFSET_DB.start(), *OFFSET_DB.end());
    }
}

/// Which DRUs a downlink burst lies in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Partition {
    Shared,
    Own,
}

#[derive(Debug, Clone)]
pub(crate) struct DlLink {
    /// For each partition.
    reported_db: [Option<f32>; 2],
    /// The last report of the shared partition, which its bands are measured against.
    latest_db: f32,
    pub outer: OuterLoop,
    pub details: Details,
    /// Grows when IEs are missed.
    control_margin_db: f32,
}

impl DlLink {
    pub fn new(target_error_rate: f32) -> Self {
        Self {
            reported_db: [None; 2],
            latest_db: UNKNOWN_SINR_DB,
            details: Details::new(target_error_rate),
            outer: OuterLoop::new(target_error_rate),
            control_margin_db: 0.0,
        }
    }

    pub fn report(&mut self, partition: Partition, sinr_db: f32) {
        let known = &mut self.reported_db[partition as usize];
        *known = Some(smoothed(*known, sinr_db));
        if partition == Partition::Shared {
            self.latest_db = sinr_db;
        }
    }

    pub fn reported_db(&self, partition: Partition) -> f32 {
        self.reported_db[partition as usize].or(self.reported_db[0]).unwrap_or(UNKNOWN_SINR_DB)
    }

    pub fn sinr_db(&self, partition: Partition) -> f32 {
        self.reported_db(partition)
            + match partition {
                Partition::Shared => self.outer.offset_db,
                Partition::Own => self.details.offset_db(Basis::OwnPartition),
            }
    }

    /// The SINR to expect in one of the bands.
    pub fn band_sinr_db(&self, band: usize) -> f32 {
        self.latest_db + self.details.band_db(band)
    }

    /// The power of this mobile's IEs over that of data.
    pub fn control_boost_db(&self) -> f32 {
        (ASSIGNMENT_SINR_DB - self.reported_db(Partition::Shared) + self.control_margin_db)
            .clamp(*CONTROL_BOOST_DB.start(), *CONTROL_BOOST_DB.end())
    }

    /// The margin settles where about 1% of IEs are missed.
    pub fn observe_assignment(&mut self, heard: bool) {
        self.control_margin_db = (self.control_margin_db + if heard { -0.01 } else { 1.0 }).clamp(0.0, 20.0);
    }
}

/// What a cell knows of one uplink. Levels are per tone and antenna, in dB over its thermal noise.
#[derive(Debug, Clone)]
pub(crate) struct UlLink {
    pub target: Target,
    /// The level if the mobile put all its power on one tone. Until it reports its power, a lower bound.
    reach_db: f32,
    reach_is_known: bool,
    /// What combining adds to the level, less what interference takes.
    gain_db: f32,
    /// How far recent bursts have been above the level that they should have had.
    error_db: f32,
    pub outer: OuterLoop,
}

impl UlLink {
    /// The link of a mobile whose code of `tones` tones was heard at `level_db`.
    pub fn new(level_db: f32, tones: usize, antennas: u8, target_error_rate: f32) -> Self {
        Self {
            target: Target::default(),
            reach_db: level_db + to_db(tones as f32),
            reach_is_known: false,
            gain_db: to_db(antennas.into()) - 2.0,
            error_db: 0.0,
            outer: OuterLoop::new(target_error_rate),
        }
    }

    /// The same link, taken to be `margin_db` worse.
    pub fn with_margin(&self, margin_db: f32) -> Self {
        Self { gain_db: self.gain_db - margin_db, ..self.clone() }
    }

    fn level_db(&self, lrus: usize) -> f32 {
        self.target.snr_db().min(self.reach_db - to_db((lrus * PRU_TONES + CONTROL_TONES) as f32))
    }

    /// The SINR to expect of a burst on so many LRUs.
    pub fn sinr_db(&self, lrus: usize) -> f32 {
        self.level_db(lrus) + self.error_db.min(0.0) + self.gain_db + self.outer.offset_db
    }

    /// Whether the mobile lacks the power to reach its target on so many LRUs.
    pub fn is_limited(&self, lrus: usize) -> bool {
        self.level_db(lrus) < self.target.snr_db()
    }

    /// Takes in a burst's level, and its SINR after combining.
    pub fn measure(&mut self, lrus: usize, level_db: f32, sinr_db: f32) {
        if !self.reach_is_known {
            self.reach_db = self.reach_db.max(level_db + to_db((lrus * PRU_TONES) as f32));
        }
        self.error_db += 0.25 * (level_db - self.level_db(lrus) - self.error_db);
        self.gain_db += 0.15 * (sinr_db - level_db - self.gain_db);
    }

    /// A burst heard at `level_db` was sent `headroom_db` under the mobile's greatest power.
    pub fn report_headroom(&mut self, lrus: usize, level_db: f32, headroom_db: f32) {
        let reach_db = level_db + to_db((lrus * PRU_TONES) as f32) + headroom_db;
        // Averaging powers keeps one deep fade on a narrow burst from counting for too much.
        let mean = 0.6 * from_db(self.reach_db) + 0.4 * from_db(reach_db);
        self.reach_db = if self.reach_is_known { to_db(mean) } else { reach_db };
        self.reach_is_known = true;
    }

    /// The DLPCCH command that answers a burst on so many LRUs.
    pub fn power_command(&mut self, lrus: usize) -> u8 {
        let command = match self.error_db {
            _ if self.is_limited(lrus) => 1,
            0.5.. => 0,
            -0.5.. => 1,
            -1.5.. => 2,
            _ => 3,
        };
        self.error_db += COMMAND_STEPS_DB[command];
        command as u8
    }
}
