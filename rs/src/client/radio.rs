//! A relay's timing, tuning and power.

use dot16_core::{Db, Dbm, FrameCount};
use dot16_dsp::Sample;
use dot16_mac::message::RngRsp;
use dot16_phy::aas::{Correction, Pmap, Zone};
use dot16_relay_link::{POWER_ADJUST_STEPS_PER_DB, RangingProfile};

/// No round trip is longer than a ranging codeword can measure.
const MAX_ADVANCE_US: f64 = 90.0;
/// The most by which the uplink's carrier may differ from the downlink's.
const MAX_SPLIT_HZ: f64 = 5_000.0;
/// The uplink may be this much later than the downlink, as a near relay's is when it overshoots.
const MIN_ADVANCE_US: f64 = -10.0;
const MIN_TONE_POWER: Dbm = Dbm(-90.0);

/// What a search found of the parent.
#[derive(Debug, Clone)]
pub struct FoundParent {
    /// Its relay zone.
    pub zone: Zone,
    /// One of its frames.
    pub frame: FrameCount,
    /// When that frame's start arrived.
    pub frame_start: Sample,
    /// How far above its nominal carrier it was heard.
    pub offset_hz: f64,
}

/// The parent's time and carrier, as the relay's cell follows them.
#[derive(Debug, Clone, Copy)]
pub struct ParentClock {
    /// When the parent's frame 0 started at the parent, on the relay's clock.
    pub epoch: Sample,
    /// The relay's oscillator's error against its parent's, as a share of the carrier; positive if fast.
    pub error: f64,
}

/// Times are those at which frame 0 would have started, in samples.
pub(super) struct Radio {
    carrier_hz: f64,
    sample_rate: u32,
    samples_per_us: f64,
    frame_len: Sample,
    /// When the downlink arrives.
    downlink: f64,
    /// When the uplink leaves.
    uplink: f64,
    downlink_offset_hz: f64,
    uplink_offset_hz: f64,
    /// The most power of a tone when only one partition is in use.
    max_tone_power: Dbm,
    /// The tones in a partition.
    partition_tones: Db,
    /// The power of a tone in the access partition and in a new partition.
    tone_power: Dbm,
}

impl Radio {
    pub fn new(carrier_hz: f64, max_power: Dbm, found: &FoundParent) -> Self {
        let bandwidth = found.zone.numerology.bandwidth;
        let frame_len = bandwidth.frame_len() as Sample;
        let downlink = (found.frame_start - Sample::from(found.frame.0) * frame_len) as f64;
        let partition_tones = Db::from_ratio(found.zone.uplink.width() as f32);
        Self {
            carrier_hz,
            sample_rate: bandwidth.sample_rate(),
            samples_per_us: f64::from(bandwidth.sample_rate()) / 1e6,
            frame_len,
            downlink,
            uplink: downlink,
            downlink_offset_hz: found.offset_hz,
            uplink_offset_hz: found.offset_hz,
            max_tone_power: max_power - partition_tones,
            partition_tones,
            tone_power: MIN_TONE_POWER,
        }
    }

    pub fn downlink_start(&self, frame: FrameCount) -> Sample {
        self.downlink.round() as Sample + Sample::from(frame.0) * self.frame_len
    }

    pub fn uplink_start(&self, frame: FrameCount) -> Sample {
        self.uplink.round() as Sample + Sample::from(frame.0) * self.frame_len
    }

    /// The parent's own frames start midway between the two.
    pub fn parent_clock(&self) -> ParentClock {
        ParentClock {
            epoch: self.downlink.midpoint(self.uplink).round() as Sample,
            error: f64::from(self.frequency_error_hz()) / self.carrier_hz,
        }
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

    /// Follows a downlink that came so late and so high.
    pub fn track(&mut self, late_us: f32, high_hz: f32) {
        if late_us.is_finite() && high_hz.is_finite() {
            self.downlink += f64::from(late_us) * self.samples_per_us;
            self.downlink_offset_hz += f64::from(high_hz);
        }
    }

    /// Forgets the uplink's corrections, and starts from this power.
    pub fn restart_uplink(&mut self, tone_power: Dbm) {
        self.tone_power = self.limit(tone_power);
        self.uplink = self.downlink;
        self.uplink_offset_hz = self.downlink_offset_hz;
    }

    /// Makes a PMAP's range and frequency adjustments.
    pub fn handle_pmap(&mut self, pmap: &Pmap, profile: RangingProfile) {
        self.correct(Correction {
            time_us: pmap.range.step() * profile.dt_us,
            frequency_hz: -pmap.frequency.step() * profile.df_hz,
            power_db: 0.0,
        });
    }

    /// Makes RNG_RSP2's adjustments. Returns that of the power, which the open partitions make too.
    pub fn handle_rng_rsp(&mut self, response: &RngRsp) -> Db {
        let power_db = f32::from(response.power_adjust) / POWER_ADJUST_STEPS_PER_DB;
        self.correct(Correction {
            time_us: response.timing_adjust as f32 * 1e6 / self.sample_rate as f32,
            frequency_hz: response.frequency_adjust as f32,
            power_db,
        });
        Db(power_db)
    }

    pub fn correct(&mut self, correction: Correction) {
        let advance_us = (f64::from(self.advance_us()) + f64::from(correction.time_us))
            .clamp(MIN_ADVANCE_US, MAX_ADVANCE_US);
        self.uplink = self.downlink - advance_us * self.samples_per_us;
        let split_hz = self.uplink_offset_hz + f64::from(correction.frequency_hz) - self.downlink_offset_hz;
        self.uplink_offset_hz = self.downlink_offset_hz + split_hz.clamp(-MAX_SPLIT_HZ, MAX_SPLIT_HZ);
        self.tone_power = self.limit(self.tone_power + Db(correction.power_db));
    }

    pub fn tone_power(&self) -> Dbm {
        self.tone_power
    }

    pub fn set_tone_power(&mut self, power: Dbm) {
        self.tone_power = power;
    }

    /// The power of the whole access partition.
    pub fn partition_power(&self) -> Dbm {
        self.tone_power + self.partition_tones
    }

    /// The nearest power that a tone can have.
    pub fn limit(&self, tone_power: Dbm) -> Dbm {
        Dbm(tone_power.min(self.max_tone_power).0.max(MIN_TONE_POWER.0))
    }

    /// The most that the powers of one tone of each partition may add up to.
    pub fn budget(&self) -> Dbm {
        self.max_tone_power
    }
}
