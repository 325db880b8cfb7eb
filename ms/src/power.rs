//! Uplink power: an open loop on the downlink's loss, which the cell corrects.

use dot16_access::power::{COMMAND_STEPS_DB, RANGING_SNR_DB, Target};
use dot16_dsp::from_db;

const CORRECTION_DB: f32 = 20.0;
/// The SNR per tone and antenna that the control channels keep when power is short.
const LEAST_CONTROL_DB: f32 = 1.0;
/// A report's details are left out if they would bring that under this, where ACKs begin to be missed.
const DETAILED_CONTROL_DB: f32 = -2.0;
/// The most of its power that a mobile gives to its control channels when it sends a burst as well.
const CONTROL_SHARE: f32 = 0.5;

pub(crate) struct Power {
    pub target: Target,
    max_mw: f32,
    /// The power per tone that would reach the cell as strong as its thermal noise.
    reference_dbm: f32,
    correction_db: f32,
    /// Whether the last burst was sent with less than it should have had.
    limited: bool,
}

/// Milliwatts on each tone in one subframe.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Shares {
    pub control: f32,
    /// A burst, or a code.
    pub main: f32,
}

impl Power {
    pub fn new(max_dbm: f32) -> Self {
        Self {
            target: Target::default(),
            max_mw: from_db(max_dbm),
            reference_dbm: 0.0,
            correction_db: 0.0,
            limited: false,
        }
    }

    pub fn set_reference(&mut self, reference_dbm: f32) {
        self.reference_dbm = reference_dbm;
    }

    fn tone_mw(&self, snr_db: f32) -> f32 {
        from_db(self.reference_dbm + self.correction_db + snr_db)
    }

    /// Obeys a DLPCCH command. A rise that could not be carried out is not stored up.
    pub fn command(&mut self, command: u8) {
        let step_db = COMMAND_STEPS_DB[usize::from(command) % COMMAND_STEPS_DB.len()];
        if step_db < 0.0 || !self.limited {
            self.correct(step_db);
        }
    }

    /// A code sent with `tone_mw` should have been `adjust_db` stronger. Only `weight` of that is believed.
    pub fn ranged(&mut self, tone_mw: f32, adjust_db: f32, weight: f32) {
        self.correct(weight * (dot16_dsp::to_db(tone_mw / self.tone_mw(RANGING_SNR_DB)) + adjust_db));
    }

    fn correct(&mut self, step_db: f32) {
        self.correction_db = (self.correction_db + step_db).clamp(-CORRECTION_DB, CORRECTION_DB);
    }

    /// Whether it has the power for control channels of so many tones that include details.
    pub fn affords_details(&self, control_tones: f32) -> bool {
        self.tone_mw(DETAILED_CONTROL_DB) * control_tones <= self.max_mw
    }

    /// The powers for a burst beside control channels, each of so many tones on average over the subframe.
    pub fn for_burst(&mut self, control_tones: f32, tones: f32) -> Shares {
        let wanted = self.tone_mw(self.target.snr_db());
        let shares = self.share(control_tones, tones, wanted);
        if tones > 0.0 {
            self.limited = shares.main < wanted;
        }
        shares
    }

    /// The same for a code, `ramp_db` above its nominal power.
    pub fn for_code(&self, control_tones: f32, tones: f32, ramp_db: f32) -> Shares {
        self.share(control_tones, tones, self.tone_mw(RANGING_SNR_DB + ramp_db))
    }

    /// When power is short the control channels give way last, as they have no HARQ to make up for it.
    fn share(&self, control_tones: f32, tones: f32, main: f32) -> Shares {
        let control = self.tone_mw(self.target.snr_db());
        let scale = self.max_mw / (control * control_tones + main * tones);
        if scale >= 1.0 {
            return Shares { control, main };
        }
        let most = self.max_mw * if tones > 0.0 { CONTROL_SHARE } else { 1.0 } / control_tones.max(1.0);
        let control = (control * scale).max(self.tone_mw(LEAST_CONTROL_DB).min(most));
        Shares { control, main: main.min((self.max_mw - control * control_tones) / tones.max(1.0)) }
    }
}

#[cfg(test)]
mod tests {
    use dot16_access::power::LEAST_TARGET_DB;

    use super::*;

    #[test]
    fn the_total_never_passes_the_greatest_power() {
        for reference_dbm in [-40.0, -10.0, 0.0, 30.0] {
            for (control_tones, tones) in [(0.0, 18.0), (18.0, 0.0), (18.0, 18.0), (6.0, 800.0)] {
                let mut power = Power::new(23.0);
                power.set_reference(reference_dbm);
                let Shares { control, main } = power.for_burst(control_tones, tones);
                let wanted = from_db(reference_dbm + LEAST_TARGET_DB) * (control_tones + tones);
                let total = control * control_tones + main * tones;
                assert!(
                    (total / wanted.min(from_db(23.0)) - 1.0).abs() < 1e-4,
                    "{reference_dbm} dBm: {total} mW"
                );
            }
        }
    }

    #[test]
    fn commands_to_rise_do_not_pile_up_at_the_limit() {
        let mut power = Power::new(23.0);
        power.set_reference(10.0);
        power.for_burst(0.0, 100.0);
        (0..50).for_each(|_| power.command(3));
        power.set_reference(-30.0);
        assert!((power.for_burst(0.0, 100.0).main / from_db(-30.0 + LEAST_TARGET_DB) - 1.0).abs() < 1e-4);
    }
}
