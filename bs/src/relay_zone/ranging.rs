//! How far one relay's uplink is off, and the answers to its RNG_REQs.

use dot16_core::Db;
use dot16_core::relay::ZoneConfig;
use dot16_mac::Cid;
use dot16_mac::message::{RangingStatus, RngRsp};
use dot16_phy::aas::Adjust;
use dot16_relay_link::{POWER_ADJUST_STEPS_PER_DB, RangingProfile};

use super::phy::Offsets;

/// The weight of a frame in the averages.
const SMOOTHING: f32 = 0.1;
/// After so many corrections, ranging goes by the averages: in fast fading no single frame is on target.
const MAX_CONTINUED: u8 = 3;
/// Ranging succeeds with the power this near its target.
const POWER_TOLERANCE: Db = Db(6.0);

pub(super) struct Ranging {
    profile: RangingProfile,
    sample_rate: u32,
    latest: Offsets,
    recent: Offsets,
    /// RNG_REQs in a row that were answered with "continue".
    continued: u8,
}

impl Ranging {
    pub fn new(config: &ZoneConfig, sample_rate: u32) -> Self {
        let profile = RangingProfile::of(config);
        Self { profile, sample_rate, latest: Offsets::default(), recent: Offsets::default(), continued: 0 }
    }

    pub fn recent(&self) -> Offsets {
        self.recent
    }

    pub fn handle_offsets(&mut self, offsets: Offsets) {
        self.latest = offsets;
        self.recent.time_us += SMOOTHING * (offsets.time_us - self.recent.time_us);
        self.recent.frequency_hz += SMOOTHING * (offsets.frequency_hz - self.recent.frequency_hz);
    }

    /// A PMAP's range and frequency adjustments for the latest uplink.
    pub fn adjustments(&self) -> (Adjust, Adjust) {
        (
            Adjust::for_error(self.latest.time_us, self.profile.dt_us),
            Adjust::for_error(self.latest.frequency_hz, self.profile.df_hz),
        )
    }

    /// RNG_RSP2 for a relay whose SINR lies `excess` above its target. One without headroom may stay below it.
    pub fn respond(&mut self, basic_cid: Cid, excess: Db, has_headroom: bool) -> RngRsp {
        let Offsets { time_us, frequency_hz } =
            if self.continued < MAX_CONTINUED { self.latest } else { self.recent };
        let powered = excess < POWER_TOLERANCE && (excess > -POWER_TOLERANCE || !has_headroom);
        if time_us.abs() < self.profile.dt_us && frequency_hz.abs() < self.profile.df_hz && powered {
            self.continued = 0;
            return RngRsp {
                status: RangingStatus::Success,
                basic_cid: Some(basic_cid),
                primary_cid: Some(basic_cid.primary()),
                profile: self.profile.to_bytes(),
                ..RngRsp::default()
            };
        }
        self.continued = self.continued.saturating_add(1);
        RngRsp {
            status: RangingStatus::Continue,
            timing_adjust: (time_us * 1e-6 * self.sample_rate as f32).round() as i32,
            frequency_adjust: -frequency_hz.round() as i32,
            power_adjust: if powered { 0 } else { (-POWER_ADJUST_STEPS_PER_DB * excess.0) as i8 },
            ..RngRsp::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_relay_is_corrected_until_it_is_on_target_or_out_of_power() {
        let mut ranging = Ranging::new(&ZoneConfig::default(), 5_600_000);
        ranging.handle_offsets(Offsets { time_us: 2.5, frequency_hz: 120.0 });
        let first = ranging.respond(Cid(320), Db(-8.0), true);
        assert_eq!((first.timing_adjust, first.frequency_adjust, first.power_adjust), (14, -120, 32));
        ranging.handle_offsets(Offsets::default());
        assert_eq!(ranging.respond(Cid(320), Db(-8.0), true).status, RangingStatus::Continue);
        assert_eq!(ranging.respond(Cid(320), Db(-8.0), false).basic_cid, Some(Cid(320)));
    }
}
