//! Uplink power: an open loop on the downlink's loss, which the cell corrects.

use dot16_access::power::{COMMAND_STEPS_DB, RANGING_SNR_DB, Target};
use dot16_core::{Db, Dbm};

/// The most by which the cell's corrections move the open loop, either way.
const GREATEST_CORRECTION: Db = Db(20.0);
/// The SNR per tone and antenna that the control channels keep when power is short.
const LEAST_CONTROL_SNR: Db = Db(1.0);
/// A report's details are left out if they would bring that under this, where ACKs begin to be missed.
const DETAILED_CONTROL_SNR: Db = Db(-2.0);
/// The most of its power that a mobile gives to its control channels when it sends a burst as well.
const CONTROL_SHARE: f32 = 0.5;

pub(crate) struct PowerControl {
    target: Target,
    max_mw: f32,
    /// The power per tone that would reach the cell as strong as its thermal noise.
    reference: Dbm,
    correction: Db,
    /// Whether the last subframe was sent with less than it should have had.
    limited: bool,
}

/// Milliwatts on each tone in one subframe.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct TonePowers {
    pub control: f32,
    /// A burst, or a code.
    pub load: f32,
}

impl PowerControl {
    pub fn new(max: Dbm) -> Self {
        Self {
            target: Target::default(),
            max_mw: max.milliwatts(),
            reference: Dbm(0.0),
            correction: Db(0.0),
            limited: false,
        }
    }

    /// The open loop: a tone that the cell sent at `sent` arrived at `heard`. Its receiver's noise is `noise`.
    pub fn take_downlink(&mut self, sent: Dbm, heard: Dbm, noise: Dbm) {
        self.reference = Dbm(noise.0 + sent.0 - heard.0);
    }

    /// The mobile has reported this SINR of the shared partition, which the cell's target follows too.
    pub fn take_report(&mut self, sinr: Db) {
        self.target.report(sinr.0);
    }

    /// The cell has been told of this isolation from its neighbours, or of none.
    pub fn take_isolation(&mut self, isolation: Option<Db>) {
        self.target.set_isolation(isolation.map(|isolation| isolation.0));
    }

    /// Obeys a DLPCCH command. A rise that could not be carried out is not stored up.
    pub fn command(&mut self, command: u8) {
        let step = Db(COMMAND_STEPS_DB[usize::from(command) % COMMAND_STEPS_DB.len()]);
        if step < Db(0.0) || !self.limited {
            self.correct(step);
        }
    }

    /// A code sent with `tone_mw` should have been stronger by `adjust`. Only `weight` of that is believed.
    pub fn ranged(&mut self, tone_mw: f32, adjust: Db, weight: f32) {
        let error = Db::from_ratio(tone_mw / self.tone_mw(Db(RANGING_SNR_DB))) + adjust;
        self.correct(Db(weight * error.0));
    }

    fn correct(&mut self, step: Db) {
        self.correction = (self.correction + step).min(GREATEST_CORRECTION).max(-GREATEST_CORRECTION);
    }

    fn tone_mw(&self, snr: Db) -> f32 {
        (self.reference + self.correction + snr).milliwatts()
    }

    fn target_mw(&self) -> f32 {
        self.tone_mw(Db(self.target.snr_db()))
    }

    fn control_mw(&self) -> f32 {
        self.tone_mw(Db(self.target.control_snr_db()))
    }

    /// Whether it has the power for control channels of so many tones that include details.
    pub fn affords_details(&self, control_tones: f32) -> bool {
        self.tone_mw(DETAILED_CONTROL_SNR) * control_tones <= self.max_mw
    }

    /// The powers for a burst beside control channels, each of so many tones on average over the subframe.
    pub fn for_burst(&mut self, control_tones: f32, tones: f32) -> TonePowers {
        let wanted = self.target_mw();
        let powers = self.share(control_tones, tones, wanted);
        if tones > 0.0 {
            self.limited = powers.load < wanted;
        } else {
            self.limited = powers.control < self.control_mw();
        }
        powers
    }

    /// The same for a code, above its nominal power by `ramp`.
    pub fn for_code(&self, control_tones: f32, tones: f32, ramp: Db) -> TonePowers {
        self.share(control_tones, tones, self.tone_mw(Db(RANGING_SNR_DB) + ramp))
    }

    /// When power is short the control channels give way last, as they have no HARQ to make up for it.
    fn share(&self, control_tones: f32, tones: f32, load: f32) -> TonePowers {
        let control = self.control_mw();
        let scale = self.max_mw / (control * control_tones + load * tones);
        if scale >= 1.0 {
            return TonePowers { control, load };
        }
        let most = self.max_mw * if tones > 0.0 { CONTROL_SHARE } else { 1.0 } / control_tones.max(1.0);
        let control = (control * scale).max(self.tone_mw(LEAST_CONTROL_SNR).min(most));
        TonePowers { control, load: load.min((self.max_mw - control * control_tones) / tones.max(1.0)) }
    }
}

#[cfg(test)]
mod tests {
    use dot16_access::power::LEAST_TARGET_DB;

    use super::*;

    const MAX: Dbm = Dbm(23.0);
    const NOISE: Dbm = Dbm(-130.0);
    const RISE_BY_1_DB: u8 = 3;

    fn set_loss(power: &mut PowerControl, loss: Db) {
        power.take_downlink(Dbm(0.0), Dbm(0.0) - loss, NOISE);
    }

    /// The SNR at the cell of a burst alone.
    fn snr_db(power: &mut PowerControl, loss: Db) -> f32 {
        (Dbm::from_milliwatts(power.for_burst(0.0, 100.0).load) - loss - NOISE).0
    }

    #[test]
    fn the_total_never_passes_the_greatest_power() {
        for loss in [90.0, 120.0, 130.0, 160.0].map(Db) {
            for (control_tones, tones) in [(0.0, 18.0), (18.0, 0.0), (18.0, 18.0), (6.0, 800.0)] {
                let mut power = PowerControl::new(MAX);
                set_loss(&mut power, loss);
                let TonePowers { control, load } = power.for_burst(control_tones, tones);
                let wanted = (NOISE + loss + Db(LEAST_TARGET_DB)).milliwatts() * (control_tones + tones);
                let total = control * control_tones + load * tones;
                assert!((total / wanted.min(MAX.milliwatts()) - 1.0).abs() < 1e-4, "{loss:?}: {total} mW");
            }
        }
    }

    #[test]
    fn each_command_moves_the_power_by_its_step() {
        let mut power = PowerControl::new(MAX);
        set_loss(&mut power, Db(100.0));
        for (command, expected_db) in [(3, 1.0), (2, 1.5), (1, 1.5), (0, 1.0)] {
            power.command(command);
            assert!((snr_db(&mut power, Db(100.0)) - LEAST_TARGET_DB - expected_db).abs() < 1e-3);
        }
    }

    #[test]
    fn commands_to_rise_do_not_pile_up_at_the_limit() {
        let mut power = PowerControl::new(MAX);
        set_loss(&mut power, Db(140.0));
        power.for_burst(0.0, 100.0);
        (0..50).for_each(|_| power.command(RISE_BY_1_DB));
        set_loss(&mut power, Db(100.0));
        assert!((snr_db(&mut power, Db(100.0)) - LEAST_TARGET_DB).abs() < 1e-3);
    }
}
