//! Assignment IEs: IEEE C802.16m-09/0208, Tables 4 and 5.

use super::bands::{BANDS, Bands};
use super::bits::{Reader, Writer};

/// Bytes in an IE, without its CRC.
pub const IE_BYTES: usize = 4;

const DL_TYPE: u8 = 0;
const UL_TYPE: u8 = 1;
const BAND_TYPE: u8 = 4;
const MULTIPLEXED_TYPE: u8 = 12;
/// The type of a subband IE gives the upper two bits of its mode's number.
const SUBBAND_TYPES: [u8; 4] = [5, 6, 7, 15];
/// The number in place of a mode's that makes it a feedback poll.
const POLL: u8 = 23;
/// A flag and a node of the channel tree, or else a bit for each band.
const PLACE_BITS: usize = BANDS;
const EMPTY: u16 = 0x7ff;

/// Assigns a downlink burst.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct DlIe {
    /// At attempt 0 the MCS, and after that a row of the retransmission table.
    pub mcs: u8,
    /// The index of a node of the channel tree; `None` is the empty assignment.
    pub resource: Option<u16>,
    /// Whether the burst is in the subframe after the IE's.
    pub next_subframe: bool,
    /// Whether the burst goes on in later subframes.
    pub long_tti: bool,
    /// Whether the assignment recurs.
    pub persistent: bool,
    /// The HARQ channel, 0 to 7.
    pub acid: u8,
    /// Toggles with each new packet.
    pub ai_sn: bool,
    /// Transmissions before this one, stopping at 3: the SPID field.
    pub attempt: u8,
    /// The uplink ACK channel, 0 to 15.
    pub ack_channel: u8,
}

/// Grants an uplink burst.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct UlIe {
    /// The MCS.
    pub mcs: u8,
    /// The index of a node of the channel tree; `None` is the empty assignment.
    pub resource: Option<u16>,
    /// Whether the burst goes on in later subframes.
    pub long_tti: bool,
    /// Whether the grant recurs.
    pub persistent: bool,
    /// Whether the grant is for the second of the two subframes that the USCCH serves.
    pub relevance: bool,
    /// The HARQ channel, 0 to 3.
    pub acid: u8,
    /// The DLACKCH index that answers the burst, 0 to 15.
    pub ack_index: u8,
    /// Toggles with each new packet.
    pub ai_sn: bool,
    /// Transmissions before this one, stopping at 3.
    pub attempt: u8,
}

/// How a burst uses the antennas, if not for transmit diversity.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MimoMode {
    /// Open loop: a stream on each of the two common ports.
    Multiplexed,
    /// One beam from two antennas, with its PMI.
    OneBeam(u8),
    /// The same at half power, beside another user on the beam at right angles to it.
    TwoUsers(u8),
    /// Both of those beams for one user. The PMI is under 4.
    TwoBeams(u8),
    /// One stream with dedicated pilots, beside any other users' streams.
    Dedicated {
        /// Its pilots.
        stream: u8,
        /// The sets of pilots on its tones, 1 or 2. Each has room for two streams.
        sets: u8,
    },
    /// Both streams of one set of dedicated pilots.
    DedicatedPair,
}

impl MimoMode {
    /// The streams that the mobile receives.
    pub fn streams(self) -> usize {
        if matches!(self, Self::Multiplexed | Self::TwoBeams(_) | Self::DedicatedPair) { 2 } else { 1 }
    }

    /// The sets of dedicated pilots on its tones.
    pub fn pilot_sets(self) -> usize {
        match self {
            Self::Dedicated { sets, .. } => sets.clamp(1, 2).into(),
            Self::DedicatedPair => 1,
            _ => 0,
        }
    }

    fn number(mode: Option<Self>) -> u8 {
        match mode {
            Some(Self::OneBeam(pmi)) => pmi % 8,
            Some(Self::TwoUsers(pmi)) => 8 + pmi % 8,
            Some(Self::TwoBeams(pmi)) => 16 + pmi % 4,
            None => 20,
            Some(Self::Multiplexed) => 21,
            Some(Self::DedicatedPair) => 22,
            Some(Self::Dedicated { stream, sets: ..=1 }) => 24 + stream % 2,
            Some(Self::Dedicated { stream, .. }) => 28 + stream % 4,
        }
    }

    /// The inner `None` is SFBC.
    fn numbered(number: u8) -> Option<Option<Self>> {
        Some(Some(match number {
            0..8 => Self::OneBeam(number),
            8..16 => Self::TwoUsers(number - 8),
            16..20 => Self::TwoBeams(number - 16),
            20 => return Some(None),
            21 => Self::Multiplexed,
            22 => Self::DedicatedPair,
            24..26 => Self::Dedicated { stream: number - 24, sets: 1 },
            28..32 => Self::Dedicated { stream: number - 28, sets: 2 },
            _ => return None,
        }))
    }
}

/// Assigns a downlink burst the subbands within some bands, for the whole frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SubbandIe {
    /// The burst. Its `attempt` stops at 1, and the bands and the mode take the place of what says where it lies.
    pub assignment: DlIe,
    /// Where it lies.
    pub bands: Bands,
    /// How it is sent, if not by SFBC.
    pub mode: Option<MimoMode>,
}

/// Asks a mobile to report on beams in this frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct PollIe {
    /// The first of the fast-feedback channels to use, counted across the subframes.
    pub place: u8,
    /// Whether to report on the long term.
    pub long_term: bool,
    /// The bands to report on.
    pub bands: Bands,
}

/// Assigns a downlink burst the same bands in each band AMC zone from the next subframe on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct BandIe {
    /// The burst. The bands take the place of its `resource` and `next_subframe`.
    pub assignment: DlIe,
    /// Where it lies.
    pub bands: Bands,
}

/// An assignment IE of one fragment.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ie {
    /// The DL assignment IE.
    Dl(DlIe),
    /// The UL assignment IE.
    Ul(UlIe),
    /// The DL MIMO assignment IE for two streams on the common ports.
    Multiplexed(DlIe),
    /// The DL MIMO assignment IE of a cell that precodes.
    Subbands(SubbandIe),
    /// The feedback poll IE.
    Poll(PollIe),
    /// The band AMC assignment IE.
    Bands(BandIe),
}

impl Ie {
    /// Its fields. Each keeps as many low bits as it has room for.
    pub fn to_bytes(&self) -> [u8; IE_BYTES] {
        match self {
            Self::Dl(ie) => ie.to_bytes(DL_TYPE, ie.place()),
            Self::Multiplexed(ie) => ie.to_bytes(MULTIPLEXED_TYPE, ie.place()),
            Self::Subbands(SubbandIe { assignment: ie, bands, mode }) => {
                let number = MimoMode::number(*mode);
                Writer::new()
                    .put(4, SUBBAND_TYPES[usize::from(number / 8)])
                    .put(4, ie.mcs)
                    .put(PLACE_BITS, bands.0)
                    .put(3, number)
                    .put(3, ie.acid)
                    .put(1, ie.ai_sn)
                    .put(1, ie.attempt > 0)
                    .put(4, ie.ack_channel)
                    .finish()
            }
            Self::Poll(PollIe { place, long_term, bands }) => Writer::new()
                .put(4, SUBBAND_TYPES[usize::from(POLL / 8)])
                .put(4, 0u8)
                .put(PLACE_BITS, bands.0)
                .put(3, POLL)
                .put(1, *long_term)
                .put(8, *place)
                .finish(),
            Self::Bands(BandIe { assignment: ie, bands }) => ie.to_bytes(BAND_TYPE, bands.0),
            Self::Ul(ie) => Writer::new()
                .put(4, UL_TYPE)
                .put(4, ie.mcs)
                .put(PLACE_BITS, ie.resource.unwrap_or(EMPTY) & EMPTY)
                .put(1, ie.long_tti)
                .put(1, ie.persistent)
                .put(1, ie.relevance)
                .put(2, ie.acid)
                .put(4, ie.ack_index)
                .put(1, ie.ai_sn)
                .put(2, ie.attempt.min(3))
                .finish(),
        }
    }

    /// Reads an IE, unless its type is unknown or a reserved bit is set.
    pub fn parse(bytes: &[u8; IE_BYTES]) -> Option<Self> {
        let mut fields = Reader::new(bytes);
        let (kind, mcs, place) = (fields.take(4)?, fields.take(4)?, fields.wide(PLACE_BITS)?);
        if let Some(upper) = SUBBAND_TYPES.iter().position(|legal| *legal == kind) {
            let (number, bands) = (8 * upper as u8 + fields.take(3)?, Bands(place));
            if number == POLL {
                let poll = PollIe { long_term: fields.flag()?, place: fields.take(8)?, bands };
                return (mcs == 0).then_some(Self::Poll(poll));
            }
            let assignment = DlIe {
                mcs,
                acid: fields.take(3)?,
                ai_sn: fields.flag()?,
                attempt: fields.take(1)?,
                ack_channel: fields.take(4)?,
                ..DlIe::default()
            };
            let mode = MimoMode::numbered(number).filter(|_| place > 0)?;
            return Some(Self::Subbands(SubbandIe { assignment, bands, mode }));
        }
        let (next_subframe, resource) = (place > EMPTY, Some(place & EMPTY).filter(|index| *index != EMPTY));
        let (long_tti, persistent) = (fields.flag()?, fields.flag()?);
        if kind == UL_TYPE {
            return (!next_subframe).then_some(Self::Ul(UlIe {
                mcs,
                resource,
                long_tti,
                persistent,
                relevance: fields.flag()?,
                acid: fields.take(2)?,
                ack_index: fields.take(4)?,
                ai_sn: fields.flag()?,
                attempt: fields.take(2)?,
            }));
        }
        let assignment = DlIe {
            mcs,
            resource,
            next_subframe,
            long_tti,
            persistent,
            acid: fields.take(3)?,
            ai_sn: fields.flag()?,
            attempt: fields.take(2)?,
            ack_channel: fields.take(4)?,
        };
        if kind == DL_TYPE {
            return Some(Self::Dl(assignment));
        }
        if kind == BAND_TYPE {
            let assignment = DlIe { resource: None, next_subframe: false, ..assignment };
            let is_valid = place > 0 && !long_tti && !persistent;
            return is_valid.then_some(Self::Bands(BandIe { assignment, bands: Bands(place) }));
        }
        (kind == MULTIPLEXED_TYPE).then_some(Self::Multiplexed(assignment))
    }
}

impl DlIe {
    fn place(self) -> u16 {
        u16::from(self.next_subframe) << (PLACE_BITS - 1) | self.resource.unwrap_or(EMPTY) & EMPTY
    }

    fn to_bytes(self, kind: u8, place: u16) -> [u8; IE_BYTES] {
        Writer::new()
            .put(4, kind)
            .put(4, self.mcs)
            .put(PLACE_BITS, place)
            .put(1, self.long_tti)
            .put(1, self.persistent)
            .put(3, self.acid)
            .put(1, self.ai_sn)
            .put(2, self.attempt.min(3))
            .put(4, self.ack_channel)
            .finish()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn fields_lie_as_in_tables_4_and_5() {
        let dl = DlIe { mcs: 9, resource: Some(0x123), persistent: true, acid: 5, ..DlIe::default() };
        let dl = DlIe { attempt: 2, ack_channel: 7, ..dl };
        assert_eq!(Ie::Dl(dl).to_bytes(), [0x09, 0x12, 0b0011_0110, 0b1010_0111]);
        let ul = UlIe { mcs: 3, long_tti: true, acid: 2, ack_index: 9, ai_sn: true, ..UlIe::default() };
        assert_eq!(Ie::Ul(ul).to_bytes(), [0x13, 0x7f, 0b1111_1001, 0b0100_1100]);
        let assignment = DlIe { persistent: false, ..dl };
        let bands = Ie::Bands(BandIe { assignment, bands: [0, 4, 11].into_iter().collect() });
        assert_eq!(bands.to_bytes(), [0x49, 0x81, 0b0001_0010, 0b1010_0111]);
        let (bands, mode) = (Bands(0x811), Some(MimoMode::TwoUsers(5)));
        assert_eq!(Ie::Subbands(SubbandIe { assignment, bands, mode }).to_bytes(), [0x69, 0x81, 0x1b, 0x57]);
        assert_eq!(
            Ie::Poll(PollIe { place: 9, long_term: true, bands }).to_bytes(),
            [0x70, 0x81, 0x1f, 0x09]
        );
    }

    proptest! {
        #[test]
        fn what_parses_is_written_back_the_same(bytes: [u8; IE_BYTES]) {
            prop_assert!(Ie::parse(&bytes).is_none_or(|ie| ie.to_bytes() == bytes));
        }
    }
}
