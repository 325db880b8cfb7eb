//! A relay's timing, tuning and power.

use dot16_core::relay::RelayConfig;
use dot16_dsp::{Sample, from_db, to_db};
use dot16_phy::aas::Correction;

use super::Found;

/// No round trip is longer than a ranging codeword can measure.
const MAX_ADVANCE_US: f64 = 90.0;
/// The most by which the uplink's carrier may differ from the downlink's.
const MAX_SPLIT_HZ: f64 = 5_000.0;
/// The least power of a tone, in dBm.
const MIN_TONE_DBM: f32 = -90.0;

/// Times are those at which frame 0 would have started, in samples.
pub(super) struct Radio {
    carrier_hz: f64,
    samples_per_us: f64,
    frame_len: Sample,
    /// When the downlink arrives.
    downlink: f64,
    /// When the uplink leaves.
    uplink: f64,
    downlink_offset_hz: f64,
    uplink_offset_hz: f64,
    /// The most power of a tone when only one partition is in use.
    max_tone_dbm: f32,
    /// The power of a tone in the access partition and in a new partition.
    pub tone_dbm: f32,
}

impl Radio {
    pub fn new(config: &RelayConfig, found: &Found) -> Self {
        let bandwidth = found.zone.numerology.bandwidth;
        let frame_len = bandwidth.frame_len() as Sample;
        let downlink = (found.frame_start - Sample::from(found.frame) * frame_len) as f64;
        Self {
            carrier_hz: config.parent_frequency_hz,
            samples_per_us: f64::from(bandwidth.sample_rate()) / 1e6,
            frame_len,
            downlink,
            uplink: downlink,
            downlink_offset_hz: found.offset_hz,
            uplink_offset_hz: found.offset_hz,
            max_tone_dbm: config.cell.power_dbm - to_db(found.zone.uplink.width() as f32),
            tone_dbm: MIN_TONE_DBM,
        }
    }

    pub fn downlink_start(&self, frame: u32) -> Sample {
        self.downlink.round() as Sample + Sample::from(frame) * self.frame_len
    }

    pub fn uplink_start(&self, frame: u32) -> Sample {
        self.uplink.round() as Sample + Sample::from(frame) * self.frame_len
    }

    /// The parent's own frames start midway between the two.
    pub fn epoch(&self) -> Sample {
        self.downlink.midpoint(self.uplink).round() as Sample
    }

    pub fn downlink_hz(&self) -> f64 {
        self.carrier_hz + self.downlink_offset_hz
    }

    pub fn uplink_hz(&self) -> f64 {
        self.carrier_hz + self.uplink_offset_hz
    }

    pub fn advance_us(&self) -> f32 {
        ((self.downlink - self.uplink) / self.samples_per_us) as f32
    }

    /// Motion shifts the two directions' tuning oppositely, and leaves the oscillator's error in their mean.
    pub fn frequency_error_hz(&self) -> f32 {
        -self.downlink_offset_hz.midpoint(self.uplink_offset_hz) as f32
    }

    pub fn clock_error(&self) -> f64 {
        f64::from(self.frequency_error_hz()) / self.carrier_hz
    }

    /// Follows a downlink that came so late and so high.
    pub fn track(&mut self, late_us: f32, high_hz: f32) {
        if late_us.is_finite() && high_hz.is_finite() {
            self.downlink += f64::from(late_us) * self.samples_per_us;
            self.downlink_offset_hz += f64::from(high_hz);
        }
    }

    /// Forgets the uplink's corrections.
    pub fn reset_uplink(&mut self) {
        (self.uplink, self.uplink_offset_hz) = (self.downlink, self.downlink_offset_hz);
    }

    pub fn correct(&mut self, correction: Correction) {
        let advance_us =
            (f64::from(self.advance_us()) + f64::from(correction.time_us)).clamp(-10.0, MAX_ADVANCE_US);
        self.uplink = self.downlink - advance_us * self.samples_per_us;
        let split_hz = self.uplink_offset_hz + f64::from(correction.frequency_hz) - self.downlink_offset_hz;
        self.uplink_offset_hz = self.downlink_offset_hz + split_hz.clamp(-MAX_SPLIT_HZ, MAX_SPLIT_HZ);
        self.tone_dbm = self.limit(self.tone_dbm + correction.power_db);
    }

    /// The nearest power that a tone can have.
    pub fn limit(&self, tone_dbm: f32) -> f32 {
        tone_dbm.min(self.max_tone_dbm).max(MIN_TONE_DBM)
    }

    /// The most that the powers of one tone of each partition may add up to.
    pub fn budget_mw(&self) -> f32 {
        from_db(self.max_tone_dbm)
    }
}
