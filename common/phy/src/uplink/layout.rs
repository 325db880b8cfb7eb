//! Which subchannels carry data, control tiles and ranging.

use std::ops::Range;

use dot16_dsp::Iq;
use serde::{Deserialize, Serialize};

use super::sequence;
use crate::numerology::{Bandwidth, Numerology, PRU_TONES, UL_SYMBOLS};

/// Subchannels in a ranging region.
const RANGING_SUBCHANNELS: usize = 8;
const MAX_ACK_CHANNELS: u8 = 32;
/// A control channel has its tiles at the bottom, in the middle and at the top of the band.
const SET_SUBCHANNELS: usize = 3;
/// So many feedback channels come before the ACK channels, so that a light load of both needs only the first set.
const LEADING_FEEDBACK: usize = 2;

/// What the UCD says about a cell's uplink.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct UplinkConfig {
    /// The bitmap of subchannels in use (TLV 158): the first byte's least significant bit is subchannel 0.
    pub subchannels: Vec<u8>,
    /// Whether control tiles are 3×3, 12 to a subchannel, rather than 4×3, 8 to a subchannel.
    pub small_tiles: bool,
    /// ACK channels in each subframe, at most 32. Each takes 3 tiles.
    pub ack_channels: u8,
    /// Fast-feedback channels in each subframe. Each takes 6 tiles.
    pub feedback_channels: u8,
    /// Uplink subframes before the relay zone.
    pub subframes: u8,
    /// Whether the cell reaches past 13 km, to 100 km. Subframe 0 then holds only the start of entry ranging.
    pub long_range: bool,
    /// Whether entry and timed ranging take turns in one region, by frame. They do anyway if room is short.
    pub shared_ranging: bool,
}

impl UplinkConfig {
    /// The whole band and every subframe, with 8 ACK and 2 feedback channels: 3 control subchannels.
    pub fn new(numerology: Numerology) -> Self {
        Self {
            subchannels: Self::bitmap(numerology.bandwidth, 0..numerology.bandwidth.prus()),
            small_tiles: true,
            ack_channels: 8,
            feedback_channels: 2,
            subframes: numerology.ul_subframes() as u8,
            long_range: false,
            shared_ranging: false,
        }
    }

    /// The value of TLV 158 for the subchannels of `bandwidth` that are in `used`: 13 bytes, or 24 at 40 MHz.
    pub fn bitmap(bandwidth: Bandwidth, used: impl IntoIterator<Item = usize>) -> Vec<u8> {
        let mut bytes = vec![0; (bandwidth.prus() / 8).max(13)];
        for subchannel in used.into_iter().filter(|&subchannel| subchannel < bandwidth.prus()) {
            bytes[subchannel / 8] |= 1 << (subchannel % 8);
        }
        bytes
    }

    /// The tiles in a subchannel, and so the triples of them in a set.
    pub(super) fn triples_in_set(&self) -> usize {
        if self.small_tiles { 12 } else { 8 }
    }

    /// Three bytes of flags and counts, then the bitmap.
    pub fn to_bytes(&self) -> Vec<u8> {
        let flags = u8::from(self.small_tiles) << 7
            | u8::from(self.long_range) << 6
            | u8::from(self.shared_ranging) << 5;
        [&[flags | self.subframes & 7, self.ack_channels, self.feedback_channels], &self.subchannels[..]]
            .concat()
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote. [`Layout::new`] checks the values.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, LayoutError> {
        let (&[flags, ack_channels, feedback_channels], bitmap) =
            bytes.split_first_chunk().ok_or(LayoutError::Truncated(bytes.len()))?;
        Ok(Self {
            subchannels: bitmap.to_vec(),
            small_tiles: flags & 0x80 != 0,
            ack_channels,
            feedback_channels,
            subframes: flags & 7,
            long_range: flags & 0x40 != 0,
            shared_ranging: flags & 0x20 != 0,
        })
    }
}

/// Why an uplink configuration cannot be used.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum LayoutError {
    /// The encoded form ends early.
    #[error("the uplink configuration has {0} bytes, but needs at least 3")]
    Truncated(usize),
    /// The bitmap goes past the band.
    #[error("uplink subchannel {0} lies outside the band")]
    OutsideBand(usize),
    /// Too few or too many subframes.
    #[error("the access uplink has {got} subframes, but needs {least} to {most}")]
    Subframes {
        /// The configured number.
        got: usize,
        /// One, or two at long range.
        least: usize,
        /// The frame's uplink subframes.
        most: usize,
    },
    /// More ACK channels than an assignment can name.
    #[error("{0} ACK channels in a subframe are more than {MAX_ACK_CHANNELS}")]
    AckChannels(u8),
    /// No run of subchannels is long enough for a ranging code.
    #[error("ranging needs {RANGING_SUBCHANNELS} adjacent uplink subchannels")]
    NoRangingRegion,
    /// Control and ranging leave no room for data.
    #[error("the uplink has {got} subchannels, but control, ranging and one for data need {need}")]
    Crowded {
        /// Subchannels in the bitmap.
        got: usize,
        /// The least that would do.
        need: usize,
    },
}

/// Where everything lies in a cell's uplink. Both ends derive it from the UCD.
#[derive(Debug, Clone)]
pub struct Layout {
    numerology: Numerology,
    cell_id: u8,
    config: UplinkConfig,
    /// The sets' low subchannels, then their middle ones, then their high ones.
    control: Vec<u8>,
    ranging: Range<u8>,
    /// The subchannel of each LRU.
    lrus: Vec<u8>,
    /// How many LRUs hold neither ranging nor control in any subframe.
    plain: usize,
    scrambling: Vec<Iq>,
}

impl Layout {
    /// Lays out the uplink of cell `cell_id`.
    pub fn new(numerology: Numerology, cell_id: u8, config: &UplinkConfig) -> Result<Self, LayoutError> {
        let (got, least, most) =
            (usize::from(config.subframes), 1 + usize::from(config.long_range), numerology.ul_subframes());
        if !(least..=most).contains(&got) {
            return Err(LayoutError::Subframes { got, least, most });
        }
        if config.ack_channels > MAX_ACK_CHANNELS {
            return Err(LayoutError::AckChannels(config.ack_channels));
        }
        let used =
            (0..8 * config.subchannels.len())
                .filter(|k| config.subchannels[k / 8] >> (k % 8) & 1 == 1)
                .map(|k| {
                    if k < numerology.bandwidth.prus() {
                        Ok(k as u8)
                    } else {
                        Err(LayoutError::OutsideBand(k))
                    }
                })
                .collect::<Result<Vec<_>, _>>()?;
        let triples = usize::from(config.ack_channels) + 2 * usize::from(config.feedback_channels);
        let sets = triples.div_ceil(config.triples_in_set());
        let need = SET_SUBCHANNELS * sets + RANGING_SUBCHANNELS + 1;
        if used.len() < need {
            return Err(LayoutError::Crowded { got: used.len(), need });
        }

        let mut runs = used.windows(RANGING_SUBCHANNELS).map(|run| run[0]..run[RANGING_SUBCHANNELS - 1] + 1);
        let ranging =
            runs.find(|run| run.len() == RANGING_SUBCHANNELS).ok_or(LayoutError::NoRangingRegion)?;
        let rest: Vec<u8> = used.iter().copied().filter(|k| !ranging.contains(k)).collect();
        let control = [0, (rest.len() - sets) / 2, rest.len() - sets].map(|at| &rest[at..at + sets]).concat();
        let scrambling = sequence::scrambling(cell_id, UL_SYMBOLS * numerology.bandwidth.tones());
        let mut lrus: Vec<u8> = rest.iter().copied().filter(|k| !control.contains(k)).collect();
        let plain = lrus.len();
        lrus.extend(ranging.clone());
        lrus.extend((1..sets).rev().flat_map(|set| control[set..].iter().step_by(sets)));
        Ok(Self { numerology, cell_id, config: config.clone(), control, ranging, lrus, plain, scrambling })
    }

    /// The frame's shape.
    pub fn numerology(&self) -> Numerology {
        self.numerology
    }

    /// The cell's ID.
    pub fn cell_id(&self) -> u8 {
        self.cell_id
    }

    /// What it was made from.
    pub fn config(&self) -> &UplinkConfig {
        &self.config
    }

    /// The subframes that carry data and control. At long range, subframe 0 is left to the round trip.
    pub fn subframes(&self) -> Range<usize> {
        usize::from(self.config.long_range)..usize::from(self.config.subframes)
    }

    /// The subframe that answers a downlink subframe: the HARQ timing table's, or the nearest one in use.
    pub fn subframe_for(&self, dl_subframe: usize) -> usize {
        self.numerology.ul_subframe_for(dl_subframe).clamp(self.subframes().start, self.subframes().end - 1)
    }

    /// The subchannel of each of a subframe's LRUs. There are none outside [`subframes`](Self::subframes).
    ///
    /// The last ones are those of ranging and of every control set but the first, which a cell may grant in a frame
    /// that leaves them idle.
    pub fn lru_subchannels(&self, subframe: usize) -> &[u8] {
        if self.subframes().contains(&subframe) { &self.lrus } else { &[] }
    }

    /// The subchannels of a subframe's first LRUs: those that are for data in every frame.
    pub fn data_subchannels(&self, subframe: usize) -> &[u8] {
        let count = self.plain + RANGING_SUBCHANNELS - self.ranging_subchannels(subframe).len();
        self.lru_subchannels(subframe).get(..count).unwrap_or_default()
    }

    /// The LRUs that ranging takes in `subframe`, if any.
    pub fn ranging_lrus(&self, subframe: usize) -> Range<usize> {
        self.plain..self.plain + self.ranging_subchannels(subframe).len()
    }

    /// The LRUs that an ACK channel has its tiles in. One in the first set takes none.
    pub fn ack_lrus(&self, channel: usize) -> Range<usize> {
        self.triple_lrus(self.ack_triple(channel), 1)
    }

    /// The same for a feedback channel.
    pub fn feedback_lrus(&self, channel: usize) -> Range<usize> {
        self.triple_lrus(self.feedback_triple(channel), 2)
    }

    fn triple_lrus(&self, first: usize, count: usize) -> Range<usize> {
        let [low, high] = [first, first + count - 1].map(|triple| triple / self.config.triples_in_set());
        // The sets end the LRUs, in falling order.
        let start_of = |set: usize| self.lrus.len().saturating_sub(SET_SUBCHANNELS * set);
        start_of(high)..start_of(low.saturating_sub(1))
    }

    /// The triple of tiles that is an ACK channel.
    pub(super) fn ack_triple(&self, channel: usize) -> usize {
        2 * self.feedback_channels().min(LEADING_FEEDBACK) + channel
    }

    /// The first of the two that are a feedback channel.
    pub(super) fn feedback_triple(&self, channel: usize) -> usize {
        2 * channel + if channel < LEADING_FEEDBACK { 0 } else { self.ack_channels() }
    }

    /// The subchannels that hold control tiles, in each of [`subframes`](Self::subframes).
    pub fn control_subchannels(&self) -> &[u8] {
        &self.control
    }

    /// The subchannels that ranging takes in `subframe`, if any.
    pub fn ranging_subchannels(&self, subframe: usize) -> Range<u8> {
        let taken = subframe < self.entry_subframes() || subframe == self.timed_subframe();
        if taken { self.ranging.clone() } else { 0..0 }
    }

    /// ACK channels in each subframe.
    pub fn ack_channels(&self) -> usize {
        self.config.ack_channels.into()
    }

    /// Fast-feedback channels in each subframe.
    pub fn feedback_channels(&self) -> usize {
        self.config.feedback_channels.into()
    }

    /// How many subframes, from subframe 0, an entry code can arrive in.
    pub(super) fn entry_subframes(&self) -> usize {
        1 + usize::from(self.config.long_range)
    }

    pub(super) fn timed_subframe(&self) -> usize {
        if self.config.shared_ranging { self.subframes().start } else { self.subframes().end - 1 }
    }

    pub(super) fn first_ranging_tone(&self) -> usize {
        usize::from(self.ranging.start) * PRU_TONES
    }

    /// The cell's rotation of each tone of a symbol.
    ///
    /// A burst adds its subframe to the symbol, or a neighbour's pilots would look alike in all of a long burst.
    pub(super) fn scrambling(&self, symbol: usize) -> &[Iq] {
        let tones = self.numerology.bandwidth.tones();
        &self.scrambling[symbol % UL_SYMBOLS * tones..][..tones]
    }
}
