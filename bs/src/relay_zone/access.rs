//! The access partition at a parent: the answers to ranging codewords and ULA messages.

use dot16_core::Db;
use dot16_phy::aas::{BURSTS, Correction, Dla, PREAMBLES};
use dot16_relay_link::SinrTarget;

use super::phy::Codeword;
use super::table::Preamble;

/// The SNR after the array to which ranging brings a relay.
const TARGET_SNR: Db = Db(SinrTarget::FLOOR.0 + 3.0);
/// A codeword is measured well enough for one correction to do if its power is within this of the target,
const POWER_TOLERANCE_DB: f32 = 12.0;
/// and its frequency within this of the carrier.
const FREQUENCY_TOLERANCE_HZ: f32 = 400.0;

pub(super) struct AccessChannel {
    /// The DLA messages that a frame holds.
    slots: usize,
    harq: [bool; BURSTS],
    /// The messages for the next frame.
    answers: Vec<Dla>,
}

impl AccessChannel {
    pub fn new(slots: usize, harq: [bool; BURSTS]) -> Self {
        Self { slots, harq, answers: Vec::new() }
    }

    pub fn has_room(&self) -> bool {
        self.answers.len() < self.slots
    }

    /// Answers a codeword with DLA message 1, unless every preamble is `taken`. Returns the preamble that it gave.
    pub fn handle_codeword(&mut self, codeword: Codeword, taken: &[Preamble]) -> Option<Preamble> {
        let free = (0..PREAMBLES as u8).find(|preamble| !taken.contains(preamble))?;
        let correction = Correction {
            time_us: codeword.offsets.time_us,
            frequency_hz: -codeword.offsets.frequency_hz,
            power_db: (TARGET_SNR - codeword.snr).0,
        };
        let success = correction.power_db.abs() < POWER_TOLERANCE_DB
            && correction.frequency_hz.abs() < FREQUENCY_TOLERANCE_HZ;
        let ula_preamble = success.then_some(free);
        self.answers.push(Dla::Ranging { code: codeword.code, ula_preamble, correction });
        ula_preamble
    }

    /// Answers a ULA message with DLA message 2.
    pub fn grant(&mut self, preamble: Preamble, token: u8, partitions: u32) {
        self.answers.push(Dla::Grant { token, partitions, burst: 0, preamble, harq: self.harq });
    }

    pub fn send(&mut self, message: Dla) {
        self.answers.push(message);
    }

    /// This frame's DLA messages.
    pub fn take_answers(&mut self) -> Vec<Dla> {
        self.answers.drain(..).take(self.slots).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::super::phy::Offsets;
    use super::*;

    #[test]
    fn only_a_codeword_near_its_target_is_given_a_preamble() {
        let mut access = AccessChannel::new(3, [true; BURSTS]);
        let codeword =
            |snr| Codeword { code: 2, snr: Db(snr), offsets: Offsets { time_us: 5.0, frequency_hz: 80.0 } };
        assert_eq!(access.handle_codeword(codeword(30.0), &[0]), None);
        assert_eq!(access.handle_codeword(codeword(10.0), &[0, 2]), Some(1));
        assert_eq!(access.handle_codeword(codeword(10.0), &[0, 1, 2, 3, 4, 5, 6, 7]), None);
        let answer = |ula_preamble, power_db| Dla::Ranging {
            code: 2,
            ula_preamble,
            correction: Correction { time_us: 5.0, frequency_hz: -80.0, power_db },
        };
        assert_eq!(access.take_answers(), [answer(None, -18.0), answer(Some(1), 2.0)]);
    }
}
