//! Group resource allocation: IEEE C802.16m-09/0208, Table 6 and Figure 8.

use std::ops::RangeInclusive;

use super::bits::{Reader, Writer};
use super::block::{CRC_BYTES, mask_of, seal};
use super::ie::IE_BYTES;

/// Bytes at one DLACH position.
pub(super) const FRAGMENT_BYTES: usize = IE_BYTES + CRC_BYTES;
/// The most positions that a GRA IE takes.
const MOST_FRAGMENTS: usize = 4;
const BODY_BYTES: usize = (MOST_FRAGMENTS - 1) * FRAGMENT_BYTES - CRC_BYTES;
/// The type of a downlink group's IE. An uplink group's is one more.
const GROUP_TYPE: u8 = 2;

/// The pairs of MCS and size that a group's resource bitmap chooses from.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Codebook {
    entries: Vec<(u8, u16)>,
}

impl Codebook {
    /// For each MCS in turn, every number of LRUs that a packet in the range needs, from the greatest down.
    ///
    /// `lrus` gives what so many bytes need at an MCS, if any burst carries them.
    pub fn new(
        mcs_set: &[u8],
        bytes: RangeInclusive<usize>,
        lrus: impl Fn(u8, usize) -> Option<u16>,
    ) -> Self {
        let pairs = mcs_set.iter().flat_map(|&mcs| bytes.clone().rev().map(move |size| (mcs, size)));
        let mut entries: Vec<_> = pairs.filter_map(|(mcs, size)| Some((mcs, lrus(mcs, size)?))).collect();
        entries.dedup();
        entries.truncate(1 << u8::BITS);
        Self { entries }
    }

    /// The MCS and LRUs of each codeword.
    pub fn entries(&self) -> &[(u8, u16)] {
        &self.entries
    }

    /// The codeword of an MCS and a number of LRUs.
    pub fn codeword(&self, mcs: u8, lrus: u16) -> Option<u8> {
        self.entries.iter().position(|entry| *entry == (mcs, lrus)).map(|index| index as u8)
    }

    /// Bits in a codeword.
    pub fn width(&self) -> usize {
        self.entries.len().next_power_of_two().ilog2() as usize
    }
}

/// The GRA IE. It takes 1 to 4 neighbouring DLACH positions, of which the first is a common one.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct GroupIe {
    /// Whether it grants uplink bursts.
    pub uplink: bool,
    /// The group, 0 to 15.
    pub group: u8,
    /// Which of the DCD's or UCD's MCS sets the codebook is made from, 0 to 15.
    pub mcs_set: u8,
    /// Which of its ranges of packet size, 0 to 15.
    pub size_range: u8,
    /// Where the group's bursts begin, 0 to 63: in LRUs, or in 2 of them at 20 MHz and 4 at 40 MHz.
    pub offset: u8,
    /// Whether the bursts go on in later subframes.
    pub long_tti: bool,
    /// The first active user's ACK channel, 0 to 15.
    pub ack_offset: u8,
    /// Every burst's HARQ channel, 0 to 7.
    pub acid: u8,
    /// The CIDs that join the group, each with its place in the user bitmap, 0 to 31.
    pub joins: Vec<(u16, u8)>,
    /// The places that are given up.
    pub leaves: Vec<u8>,
    /// For each of up to 32 places, the codeword of its burst if it has one.
    pub users: Vec<Option<u8>>,
}

impl GroupIe {
    /// The positions that it takes with codewords of `width` bits; `None` if it is too long.
    pub fn fragments(&self, width: usize) -> Option<usize> {
        if self.joins.is_empty() && self.leaves.is_empty() && self.users.is_empty() {
            return Some(1);
        }
        let bitmaps = self.users.len().max(1) + width * self.users.iter().flatten().count();
        let bits = 4 + 21 * self.joins.len() + 4 + 5 * self.leaves.len() + 5 + bitmaps;
        let fits = bits <= 8 * BODY_BYTES && self.leaves.len() < 16 && self.users.len() <= 32;
        fits.then(|| 1 + (bits + 8 * CRC_BYTES).div_ceil(8 * FRAGMENT_BYTES))
    }

    /// Its fragments, 6 bytes each, with `mask` on both CRCs; `None` if it is too long.
    pub fn to_bytes(&self, mask: u16, width: usize) -> Option<Vec<u8>> {
        let later = self.fragments(width)? - 1;
        let header = Writer::<IE_BYTES>::new()
            .put(4, GROUP_TYPE + u8::from(self.uplink))
            .put(4, self.group)
            .put(2, later as u8)
            .put(4, self.mcs_set)
            .put(4, self.size_range)
            .put(6, self.offset)
            .put(1, self.long_tti)
            .put(4, self.ack_offset)
            .put(3, self.acid)
            .finish();
        let mut bytes = seal(&header, mask);
        if later > 0 {
            bytes.extend(seal(&self.body(width)[..later * FRAGMENT_BYTES - CRC_BYTES], mask));
        }
        Some(bytes)
    }

    fn body(&self, width: usize) -> [u8; BODY_BYTES] {
        let mut body = Writer::new();
        body.put(4, self.joins.len() as u8);
        for &(cid, place) in &self.joins {
            body.put(16, cid).put(5, place);
        }
        body.put(4, self.leaves.len() as u8);
        for &place in &self.leaves {
            body.put(5, place);
        }
        let places = self.users.len().max(1);
        body.put(5, places as u8 - 1);
        for place in 0..places {
            body.put(1, self.users.get(place).is_some_and(Option::is_some));
        }
        for &codeword in self.users.iter().flatten() {
            body.put(width, codeword);
        }
        body.finish()
    }

    /// The positions that the IE which begins with this fragment takes, if it is a GRA IE.
    pub(super) fn length(first: &[u8; FRAGMENT_BYTES]) -> Option<usize> {
        (first[0] >> 5 == GROUP_TYPE >> 1).then_some(1 + usize::from(first[1] >> 6))
    }

    /// Reads what [`Self::to_bytes`] wrote, unless a CRC fails or a field is impossible.
    ///
    /// `width` is shown the first fragment's fields, and gives the bits in a codeword if it knows the codebook.
    pub fn parse(bytes: &[u8], mask: u16, width: impl FnOnce(&Self) -> Option<usize>) -> Option<Self> {
        let (first, later) = bytes.split_first_chunk()?;
        if mask_of(first) != mask || Self::length(first)? * FRAGMENT_BYTES != bytes.len() {
            return None;
        }
        let mut fields = Reader::new(first);
        let (kind, group, _length) = (fields.take(4)?, fields.take(4)?, fields.take(2)?);
        let mut ie = Self {
            uplink: kind != GROUP_TYPE,
            group,
            mcs_set: fields.take(4)?,
            size_range: fields.take(4)?,
            offset: fields.take(6)?,
            long_tti: fields.flag()?,
            ack_offset: fields.take(4)?,
            acid: fields.take(3)?,
            ..Self::default()
        };
        let width = width(&ie)?;
        if later.is_empty() {
            return Some(ie);
        }
        let mut fields = Reader::new(&later[..later.len() - CRC_BYTES]);
        ie.joins =
            (0..fields.take(4)?).map(|_| fields.wide(16).zip(fields.take(5))).collect::<Option<_>>()?;
        ie.leaves = (0..fields.take(4)?).map(|_| fields.take(5)).collect::<Option<_>>()?;
        for is_active in (0..=fields.take(5)?).map(|_| fields.flag()).collect::<Option<Vec<_>>>()? {
            ie.users.push(if is_active { Some(fields.take(width)?) } else { None });
        }
        fields.end().filter(|()| mask_of(later) == mask).map(|()| ie)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_codebook_is_figure_8s() {
        // QPSK at rates 1/4 and 1/2 puts 6 and 12 bytes in an LRU of 96 tones.
        let lrus = |quarters: u8, bytes: usize| Some(bytes.div_ceil(6 * usize::from(quarters)) as u16);
        let codebook = Codebook::new(&[1, 2], 16..=42, lrus);
        assert_eq!(codebook.entries(), [(1, 7), (1, 6), (1, 5), (1, 4), (1, 3), (2, 4), (2, 3), (2, 2)]);
        assert_eq!((codebook.width(), codebook.codeword(2, 3)), (3, Some(0b110)));
    }

    #[test]
    fn fields_lie_as_in_table_6() {
        let ie = GroupIe { group: 5, mcs_set: 1, size_range: 2, offset: 9, acid: 6, ..GroupIe::default() };
        assert_eq!(ie.fragments(3), Some(1));
        let ie = GroupIe { leaves: vec![31], users: vec![Some(5), None, Some(2)], ..ie };
        let bytes = ie.to_bytes(0, 3).unwrap();
        assert_eq!(bytes[..4], [0x25, 0b0100_0100, 0b1000_1001, 0b0000_0110]);
        assert_eq!(bytes[6..10], [0x01, 0b1111_1000, 0b1010_1101, 0b0100_0000]);
        assert_eq!(GroupIe { joins: vec![(1, 1); 6], ..ie }.fragments(3), None);
    }

    proptest! {
        #[test]
        fn it_comes_back_whole_or_not_at_all(
            joins in prop::collection::vec((any::<u16>(), 0..32u8), 0..3),
            leaves in prop::collection::vec(0..32u8, 0..3),
            users in prop::collection::vec(prop::option::of(0..8u8), 1..=15),
            uplink: bool,
            flipped in 0..192usize,
        ) {
            let ie = GroupIe { uplink, joins, leaves, users, ..GroupIe::default() };
            let mut bytes = ie.to_bytes(0xfff0, 3).unwrap();
            prop_assert_eq!(GroupIe::parse(&bytes, 0xfff0, |_| Some(3)), Some(ie));
            let at = flipped / 8 % bytes.len();
            bytes[at] ^= 1 << (flipped % 8);
            prop_assert_eq!(GroupIe::parse(&bytes, 0xfff0, |_| Some(3)), None);
        }
    }
}
