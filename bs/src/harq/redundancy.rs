//! What an uplink burst's failed transmissions have brought, and so what its next one should be.

use dot16_core::Db;
use dot16_fec::{BurstSize, Modulation, SubPacket};

use crate::link_adaptation::{bits_per_tone, mcs_for};

/// The mother code's bits for each bit of a burst.
const CODED_BITS: usize = 3;
const SPIDS: u8 = 4;
/// A short retransmission makes up this share of the burst beyond what it seems to lack.
const SPARE_SHARE: f32 = 0.2;
/// It is of use only if at least this share of its bits has not been sent before.
const LEAST_NEW_SHARE: f32 = 0.7;
/// A retransmission has no code rate to keep to, so a modulation serves it this far under the SINR of its first MCS.
const COMBINING_REACH: Db = Db(5.5);

pub(crate) struct Redundancy {
    bits: usize,
    first_modulation: Modulation,
    /// The bits that the SINRs so far would have carried.
    carried: f32,
    /// How far into the mother code word the transmissions have come.
    reach: usize,
}

impl Redundancy {
    pub fn new(size: BurstSize, first_modulation: Modulation) -> Self {
        Self { bits: size.bits(), first_modulation, carried: 0.0, reach: 0 }
    }

    /// Takes in a transmission of so many tones, whose LRUs had those SINRs.
    pub fn add(&mut self, sub_packet: SubPacket, tones: usize, by_lru: &[Db]) {
        let most = sub_packet.modulation.bits() as f32;
        let sum: f32 = by_lru.iter().map(|&sinr| bits_per_tone(sinr).min(most)).sum();
        self.carried += sum * tones as f32 / by_lru.len().max(1) as f32;
        self.reach += self.new_bits(sub_packet, tones);
    }

    fn new_bits(&self, sub_packet: SubPacket, tones: usize) -> usize {
        let (sent, length) = (tones * sub_packet.modulation.bits(), CODED_BITS * self.bits);
        let start = usize::from(sub_packet.spid) * sent % length;
        (start + sent).min(length).saturating_sub(start.max(self.reach))
    }

    /// The modulation for a retransmission at `sinr`.
    fn modulation(&self, sinr: Db) -> Modulation {
        mcs_for(sinr + COMBINING_REACH)
            .modulation()
            .min(self.first_modulation)
            .max(mcs_for(sinr).modulation())
    }

    /// Whether the link has fallen so far that a lower modulation would bring more.
    pub fn needs_lower_modulation(&self, sinr: Db) -> bool {
        self.modulation(sinr) < self.first_modulation
    }

    /// The sub-packet that brings the most new bits on so many tones at `sinr`.
    fn next(&self, tones: usize, sinr: Db) -> SubPacket {
        let with = |spid| SubPacket { modulation: self.modulation(sinr), spid, rearranged: false };
        (0..SPIDS).rev().map(with).max_by_key(|&it| self.new_bits(it, tones)).unwrap_or(with(0))
    }

    /// Its row of the retransmission table.
    pub fn row(&self, tones: usize, sinr: Db) -> Option<u8> {
        self.next(tones, sinr).index(self.first_modulation)
    }

    /// Whether so many tones at `sinr` should complete the burst.
    pub fn is_completed_by(&self, tones: usize, sinr: Db) -> bool {
        let next = self.next(tones, sinr);
        let unsent = (CODED_BITS * self.bits).saturating_sub(self.reach);
        let is_new = self.new_bits(next, tones) as f32
            >= LEAST_NEW_SHARE * unsent.min(tones * next.modulation.bits()) as f32;
        let lacking = (self.bits as f32 - self.carried).max(0.0) + SPARE_SHARE * self.bits as f32;
        is_new && bits_per_tone(sinr) * tones as f32 >= lacking
    }
}

#[cfg(test)]
mod tests {
    use dot16_fec::Mcs;

    use super::*;

    const TONES: usize = 960;

    /// A burst of 16QAM that needs 9.6 dB, and has had `sinr`.
    fn failed_at(sinr: Db) -> Redundancy {
        let mcs = Mcs::ALL[9];
        let mut redundancy = Redundancy::new(BurstSize::new(mcs, TONES).unwrap(), mcs.modulation());
        redundancy.add(SubPacket::first(mcs), TONES, &[sinr]);
        redundancy
    }

    #[test]
    fn a_near_miss_takes_half_the_tones_and_goes_on_where_the_first_ended() {
        let redundancy = failed_at(Db(8.5));
        assert!(redundancy.is_completed_by(TONES / 2, Db(8.0)));
        assert_eq!(redundancy.next(TONES / 2, Db(8.0)).spid, 2);
        // No SPID of so short a sub-packet reaches past the first.
        assert!(!redundancy.is_completed_by(TONES / 5, Db(14.0)));
    }

    #[test]
    fn a_link_that_has_fallen_gets_a_lower_modulation_and_all_the_tones() {
        let redundancy = failed_at(Db(-1.0));
        assert!(redundancy.needs_lower_modulation(Db(-1.0)) && !redundancy.needs_lower_modulation(Db(5.0)));
        assert_eq!(redundancy.row(TONES, Db(-1.0)), Some(10));
        assert!(!redundancy.is_completed_by(TONES / 2, Db(-1.0)));
    }
}
