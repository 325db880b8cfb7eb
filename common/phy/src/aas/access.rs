//! The messages of the access partition. Each fills one slot, as a PMAP does.

use super::fields::{self, Payload, Reader};
use super::pmap::BURSTS;

/// The preamble that a parent sends on each access partition in every frame, with or without DLA messages.
pub const DLA_PREAMBLE: u8 = 0;
/// Distinct values of [`Ula::token`].
pub const TOKENS: u8 = 128;
/// The last 6 bits of a DLA message whose first bit is 0 tell these from DLA message 1.
const EXTENSION: u8 = 1;
const STARTED: u8 = 2;
const KIND_BITS: u32 = 6;
const TIME_UNIT_US: f32 = 1.0 / 5.6;
const FREQUENCY_UNIT_HZ: f32 = 8.0;
const POWER_UNIT_DB: f32 = 0.5;

/// Changes to a relay's uplink.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Correction {
    /// Send so much earlier.
    pub time_us: f32,
    /// Send so much higher.
    pub frequency_hz: f32,
    /// Send so much louder.
    pub power_db: f32,
}

/// A message from a parent on the access partition.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Dla {
    /// DLA message 1, with RNG_RSP1: the answer to the ranging codeword of the frame before.
    Ranging {
        /// The codeword.
        code: u8,
        /// On success, the preamble for ULA messages; `None` means continue.
        ula_preamble: Option<u8>,
        /// What to change.
        correction: Correction,
    },
    /// DLA message 2: the answer to a ULA message.
    Grant {
        /// The ULA message's token.
        token: u8,
        /// The partitions to probe, bit `p` for partition `p`.
        partitions: u32,
        /// The burst that they are for.
        burst: u8,
        /// The relay's traffic preamble.
        preamble: u8,
        /// Whether each of the relay's bursts uses HARQ.
        harq: [bool; BURSTS],
    },
    /// Lets a relay in service into one more group.
    Extension {
        /// The relay's preamble in the group that carries the message.
        relay: u8,
        /// The other group.
        group: u8,
        /// The partitions to probe there for burst 0.
        partitions: u32,
        /// The relay's preamble there.
        preamble: u8,
    },
    /// The parent knows no relay that entered before it started.
    Started {
        /// Frames since then.
        age: u8,
    },
}

/// A signed field of `width` bits that holds `value` in `unit`s, or the nearest that it can.
fn scaled(value: f32, unit: f32, width: u32) -> (i32, u32) {
    let limit = (1 << (width - 1)) - 1;
    (((value / unit).round() as i32).clamp(-limit, limit), width)
}

impl Dla {
    /// Its bits.
    pub fn to_bytes(&self) -> Payload {
        match *self {
            Self::Ranging { code, ula_preamble, correction } => fields::pack(&[
                (0, 1),
                (code.into(), 2),
                (ula_preamble.is_some().into(), 1),
                (ula_preamble.unwrap_or(0).into(), 3),
                scaled(correction.time_us, TIME_UNIT_US, 10),
                scaled(correction.frequency_hz, FREQUENCY_UNIT_HZ, 10),
                scaled(correction.power_db, POWER_UNIT_DB, 7),
            ]),
            Self::Grant { token, partitions, burst, preamble, harq } => fields::pack(&[
                (1, 1),
                (token.into(), 7),
                ((partitions >> 1) as i32, 23),
                (burst.into(), 2),
                (preamble.into(), 3),
                (harq.iter().fold(0, |bits, &on| bits << 1 | i32::from(on)), 4),
            ]),
            Self::Extension { relay, group, partitions, preamble } => fields::pack(&[
                (0, 1),
                (relay.into(), 3),
                (group.into(), 4),
                ((partitions >> 1) as i32, 23),
                (preamble.into(), 3),
                (EXTENSION.into(), KIND_BITS),
            ]),
            Self::Started { age } => {
                fields::pack(&[(0, 1), (age.into(), 8), (0, 25), (STARTED.into(), KIND_BITS)])
            }
        }
    }

    /// Reads what [`Self::to_bytes`] wrote.
    pub fn from_bytes(payload: Payload) -> Self {
        let mut bits = Reader::new(payload);
        if bits.flag() {
            return Self::Grant {
                token: bits.byte(7),
                partitions: bits.unsigned(23) << 1,
                burst: bits.byte(2),
                preamble: bits.byte(3),
                harq: std::array::from_fn(|_| bits.flag()),
            };
        }
        let [.., last] = payload;
        match last % (1 << KIND_BITS) {
            EXTENSION => Self::Extension {
                relay: bits.byte(3),
                group: bits.byte(4),
                partitions: bits.unsigned(23) << 1,
                preamble: bits.byte(3),
            },
            STARTED => Self::Started { age: bits.byte(8) },
            _ => Self::Ranging {
                code: bits.byte(2),
                ula_preamble: bits.flag().then_some(bits.byte(3)),
                correction: Correction {
                    time_us: bits.signed(10) as f32 * TIME_UNIT_US,
                    frequency_hz: bits.signed(10) as f32 * FREQUENCY_UNIT_HZ,
                    power_db: bits.signed(7) as f32 * POWER_UNIT_DB,
                },
            },
        }
    }
}

/// A message from a relay on the access partition.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Ula {
    /// Whether it asks for bandwidth to range in, and not for data.
    pub ranging: bool,
    /// Drawn for each entry, so that of two relays that sent one codeword only one takes the grant.
    pub token: u8,
    /// Bytes that wait to go up, below 2^19.
    pub backlog: u32,
}

impl Ula {
    /// Its bits.
    pub fn to_bytes(&self) -> Payload {
        let backlog = self.backlog.min((1 << 19) - 1) as i32;
        fields::pack(&[(self.ranging.into(), 1), (self.token.into(), 7), (backlog, 19)])
    }

    /// Reads what [`Self::to_bytes`] wrote; `None` if a reserved bit is set.
    pub fn from_bytes(payload: Payload) -> Option<Self> {
        let mut bits = Reader::new(payload);
        let message = Self { ranging: bits.flag(), token: bits.byte(7), backlog: bits.unsigned(19) };
        (bits.unsigned(13) == 0).then_some(message)
    }
}
