//! The level that both ends aim the uplink at.

/// The SNR per tone and antenna at which a cell wants to hear a first ranging code.
pub const RANGING_SNR_DB: f32 = 0.0;
/// The least SNR per tone and antenna that the uplink aims for.
pub const LEAST_TARGET_DB: f32 = 6.0;
const GREATEST_TARGET_DB: f32 = 20.0;
/// What each DLPCCH command adds to the power.
pub const COMMAND_STEPS_DB: [f32; 4] = [-0.5, 0.0, 0.5, 1.0];

/// A mobile's uplink target, which follows its downlink reports.
///
/// A mobile with a poor downlink is near other cells, and would disturb them if it aimed as high as one
/// near its own. Both ends feed this the same reports; the closed loop makes up for those that are lost.
#[derive(Debug, Clone, Copy, Default)]
pub struct Target {
    downlink_db: f32,
    reports: u8,
}

impl Target {
    /// Takes in a report of the shared partition.
    pub fn report(&mut self, sinr_db: f32) {
        self.reports = (self.reports + 1).min(16);
        self.downlink_db += (sinr_db - self.downlink_db) / f32::from(self.reports);
    }

    /// The SNR per tone and antenna, over the cell's thermal noise.
    pub fn snr_db(self) -> f32 {
        (self.downlink_db - 3.0).clamp(LEAST_TARGET_DB, GREATEST_TARGET_DB)
    }
}
