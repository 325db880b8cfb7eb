//! The MCS and retransmission tables of IEEE C802.16m-09/0208, Table 2.

use serde::{Deserialize, Serialize};

use crate::Modulation::{self, Qam16, Qam64, Qpsk};

/// Modulation, code rate in 256ths, and the SNR in dB for 10% burst errors (`examples/curves.rs`).
const TABLE: [(Modulation, u8, f32); 16] = [
    (Qpsk, 31, -5.4),
    (Qpsk, 47, -3.6),
    (Qpsk, 70, -1.7),
    (Qpsk, 98, -0.3),
    (Qpsk, 131, 1.4),
    (Qpsk, 166, 3.2),
    (Qpsk, 199, 4.8),
    (Qam16, 123, 6.4),
    (Qam16, 149, 8.0),
    (Qam16, 176, 9.6),
    (Qam16, 204, 11.3),
    (Qam16, 229, 13.0),
    (Qam64, 173, 14.7),
    (Qam64, 196, 16.4),
    (Qam64, 218, 18.0),
    (Qam64, 234, 19.2),
];

/// The modulation and code rate of a first transmission. A higher one carries more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "u8", into = "u8")]
pub struct Mcs(u8);

impl Mcs {
    /// All sixteen, by index.
    pub const ALL: [Self; 16] = {
        let mut all = [Self(0); 16];
        let mut index = 0;
        while index < 16 {
            all[index] = Self(index as u8);
            index += 1;
        }
        all
    };

    /// The MCS with this index, if it is under 16.
    pub const fn new(index: u8) -> Option<Self> {
        if index < 16 { Some(Self(index)) } else { None }
    }

    /// The 4-bit index.
    pub const fn index(self) -> u8 {
        self.0
    }

    /// The constellation.
    pub const fn modulation(self) -> Modulation {
        TABLE[self.0 as usize].0
    }

    /// The nominal code rate. Rounding a burst's size down lowers the real one.
    pub fn rate(self) -> f32 {
        f32::from(TABLE[usize::from(self.0)].1) / 256.0
    }

    /// Nominal information bits in a tone.
    pub fn efficiency(self) -> f32 {
        self.rate() * self.modulation().bits() as f32
    }

    /// The SNR at which 10% of 60-byte bursts fail in white noise. For link adaptation only.
    pub fn required_snr_db(self) -> f32 {
        TABLE[usize::from(self.0)].2
    }

    /// Whole bytes that `tones` carry at the nominal rate.
    pub(crate) fn bytes_in(self, tones: usize) -> usize {
        let (modulation, rate, _) = TABLE[usize::from(self.0)];
        tones.saturating_mul(modulation.bits() * usize::from(rate)) / (256 * 8)
    }
}

impl TryFrom<u8> for Mcs {
    type Error = String;

    fn try_from(index: u8) -> Result<Self, String> {
        Self::new(index).ok_or_else(|| format!("MCS {index} does not exist: they run from 0 to 15"))
    }
}

impl From<Mcs> for u8 {
    fn from(mcs: Mcs) -> Self {
        mcs.0
    }
}

/// What one transmission of a burst sends, and how.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SubPacket {
    /// The constellation.
    pub modulation: Modulation,
    /// 0 to 3: a sub-packet of L bits starts `spid * L` bits round the mother code word.
    pub spid: u8,
    /// Whether the best and the worst protected bits of each symbol change places.
    pub rearranged: bool,
}

impl SubPacket {
    /// The first transmission at `mcs`.
    pub const fn first(mcs: Mcs) -> Self {
        Self { modulation: mcs.modulation(), spid: 0, rearranged: false }
    }

    /// Row `index` of the retransmission table, for a burst first sent in `initial`. `None` from 16 up.
    pub fn from_index(initial: Modulation, index: u8) -> Option<Self> {
        let (lower, higher) = match initial {
            Qpsk => (Qam64, Qam16),
            Qam16 => (Qpsk, Qam64),
            Qam64 => (Qam16, Qpsk),
        };
        match index {
            0..8 => Some(Self { modulation: initial, spid: index / 2, rearranged: index % 2 == 1 }),
            8..12 => Some(Self { modulation: lower, spid: index % 4, rearranged: false }),
            12..16 => Some(Self { modulation: higher, spid: index % 4, rearranged: false }),
            _ => None,
        }
    }

    /// The row of the retransmission table, for a burst first sent in `initial`.
    ///
    /// The table has none for a change of modulation together with rearrangement.
    pub fn index(self, initial: Modulation) -> Option<u8> {
        (0..16).find(|&index| Self::from_index(initial, index) == Some(self))
    }
}
