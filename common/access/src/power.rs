//! The level that both ends aim the uplink at.

/// The SNR per tone and antenna at which a cell wants to hear a first ranging code.
pub const RANGING_SNR_DB: f32 = 0.0;
/// The least SNR per tone and antenna that the uplink aims for.
pub const LEAST_TARGET_DB: f32 = 6.0;
const GREATEST_TARGET_DB: f32 = 20.0;
/// What each DLPCCH command adds to the power.
pub const COMMAND_STEPS_DB: [f32; 4] = [-0.5, 0.0, 0.5, 1.0];

/// The target of a mobile that hears its neighbours, together, as well as its own cell, and what it gains with each
/// decibel by which they are weaker.
const EDGE_TARGET_DB: f32 = 9.0;
const ISOLATION_SLOPE: f32 = 0.7;
/// Control channels have no HARQ and gain nothing from a high SINR, so among other cells all aim at about one level.
const CONTROL_TARGET_DB: std::ops::RangeInclusive<f32> = 11.0..=14.0;

/// A mobile's uplink target, which weighs what it does to other cells.
///
/// A cell that a mobile hears well hears the mobile well too, so the target follows the isolation that the mobile has
/// reported. Until it has, the downlink's SINR stands in. Both ends feed this the same reports; the closed loop makes
/// up for those that are lost.
#[derive(Debug, Clone, Copy, Default)]
pub struct Target {
    downlink_db: f32,
    reports: u8,
    isolation_db: Option<f32>,
}

impl Target {
    /// Takes in a report of the shared partition.
    pub fn report(&mut self, sinr_db: f32) {
        self.reports = (self.reports + 1).min(16);
        self.downlink_db += (sinr_db - self.downlink_db) / f32::from(self.reports);
    }

    /// Takes in, or forgets, a report of the cell's level over the sum of its neighbours' on the same carrier.
    pub fn set_isolation(&mut self, isolation_db: Option<f32>) {
        self.isolation_db = isolation_db;
    }

    /// The last such report.
    pub fn isolation_db(self) -> Option<f32> {
        self.isolation_db
    }

    /// A burst's SNR per tone and antenna, over the cell's thermal noise.
    pub fn snr_db(self) -> f32 {
        let by_isolation =
            self.isolation_db.map(|isolation_db| EDGE_TARGET_DB + ISOLATION_SLOPE * isolation_db);
        by_isolation.unwrap_or(self.downlink_db - 3.0).clamp(LEAST_TARGET_DB, GREATEST_TARGET_DB)
    }

    /// The same for ACK and feedback channels.
    pub fn control_snr_db(self) -> f32 {
        match self.isolation_db {
            Some(_) => self.snr_db().clamp(*CONTROL_TARGET_DB.start(), *CONTROL_TARGET_DB.end()),
            None => self.snr_db(),
        }
    }
}
