//! The coding of control slots and of bursts.

use dot16_dsp::Iq;
use dot16_fec::crc::crc8;
use dot16_fec::{BurstSize, Modulation, SubPacket, cc, demap, modulate};

use super::fields::Payload;
use super::layout::SLOT_TONES;
use super::tile::Symbols;

/// The least match of a control slot with its decoded word. A CRC-8 alone would pass one slot of noise in 256.
const MIN_MATCH: f32 = 0.88;

/// The symbols of a PMAP, DLA or ULA message: CRC-8, the convolutional code at rate 1/2, and QPSK.
pub fn encode_control(payload: Payload) -> [Iq; SLOT_TONES] {
    let [a, b, c, d, e] = payload;
    let mut symbols = [Iq::ZERO; SLOT_TONES];
    modulate(Modulation::Qpsk, &cc::encode(&[a, b, c, d, e, crc8(&payload)]), &mut symbols);
    symbols
}

/// Reads what [`encode_control`] wrote.
pub struct ControlDecoder(cc::Decoder);

impl Default for ControlDecoder {
    fn default() -> Self {
        Self(cc::Decoder::new())
    }
}

impl ControlDecoder {
    /// The message in one slot, unless the slot is silent or damaged.
    pub fn decode(&mut self, slot: &Symbols) -> Option<Payload> {
        if slot.points.len() != SLOT_TONES || !slot.occupied() {
            return None;
        }
        let (mut llrs, mut bytes) = ([0.0; 2 * SLOT_TONES], [0; 6]);
        demap(Modulation::Qpsk, &slot.points, &slot.sinr, &mut llrs);
        let matched = self.0.decode(&llrs, &mut bytes);
        let [payload @ .., crc] = bytes;
        (matched > MIN_MATCH && crc8(&payload) == crc).then_some(payload)
    }
}

/// A DIUC or UIUC: a modulation and a code rate.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Iuc(u8);

/// Each one's modulation, bytes in a slot, and the SINR in decibels that it needs in white noise.
const IUCS: [(Modulation, usize, f32); 8] = [
    (Modulation::Qpsk, 6, 2.5),
    (Modulation::Qpsk, 9, 5.5),
    (Modulation::Qam16, 12, 8.0),
    (Modulation::Qam16, 18, 12.0),
    (Modulation::Qam64, 18, 13.0),
    (Modulation::Qam64, 24, 16.0),
    (Modulation::Qam64, 27, 17.5),
    (Modulation::Qam64, 30, 19.5),
];

impl Iuc {
    /// The one with this index, or the highest.
    pub fn new(index: u8) -> Self {
        Self(index.min(IUCS.len() as u8 - 1))
    }

    /// The highest that passes `test`, or else the lowest.
    pub fn highest(test: impl Fn(Self) -> bool) -> Self {
        (0..IUCS.len() as u8).map(Self).rfind(|&iuc| test(iuc)).unwrap_or_default()
    }

    /// Its index, 0 to 7.
    pub fn index(self) -> u8 {
        self.0
    }

    /// The one so many steps up or down, as far as they go.
    pub fn step(self, steps: i8) -> Self {
        Self::new(self.0.saturating_add_signed(steps))
    }

    /// Bytes in a slot.
    pub fn slot_bytes(self) -> usize {
        IUCS[usize::from(self.0)].1
    }

    /// The SINR that it needs in white noise, with the channel known.
    pub fn required_sinr_db(self) -> f32 {
        IUCS[usize::from(self.0)].2
    }
}

/// The shape of one transmission of a burst.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Format {
    /// Its modulation and rate.
    pub iuc: Iuc,
    /// Its slots, without the PMAP's.
    pub slots: usize,
}

impl Format {
    /// The largest block that its slots hold; `None` without slots.
    pub fn size(self) -> Option<BurstSize> {
        let bytes = self.slots * self.iuc.slot_bytes();
        (1..bytes).rev().filter_map(BurstSize::fitting).find(|size| size.bits() <= 8 * bytes)
    }

    /// Bytes of MAC PDUs that it holds.
    pub fn payload_bytes(self) -> usize {
        self.size().map_or(0, |size| size.payload_bytes())
    }

    /// What every transmission sends. Retransmissions repeat it, as no field tells them apart.
    pub fn sub_packet(self) -> SubPacket {
        SubPacket { modulation: IUCS[usize::from(self.iuc.0)].0, spid: 0, rearranged: false }
    }
}
