//! The MCS sets and burst sizes that the DCD and UCD offer to groups.

use std::ops::RangeInclusive;

/// What the codebooks of one direction's groups are made from.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct GroupSets {
    /// Runs of MCS indices, rising. They overlap, so that a mobile between two does not move to and fro.
    pub mcs: Vec<RangeInclusive<u8>>,
    /// Ranges of burst payloads in bytes, rising.
    pub sizes: Vec<RangeInclusive<u8>>,
}

impl Default for GroupSets {
    fn default() -> Self {
        Self { mcs: vec![0..=4, 3..=9, 7..=15], sizes: vec![20..=64, 48..=128, 128..=255] }
    }
}

impl GroupSets {
    /// The number of MCS sets, each set's first and last index in one byte, and then each range's two ends.
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let sets = self.mcs.iter().map(|set| set.start() << 4 | set.end());
        let sizes = self.sizes.iter().flat_map(|range| [*range.start(), *range.end()]);
        std::iter::once(self.mcs.len() as u8).chain(sets).chain(sizes).collect()
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (&count, rest) = bytes.split_first()?;
        let (sets, sizes) = rest.split_at_checked(count.into())?;
        Some(Self {
            mcs: sets.iter().map(|set| set >> 4..=set & 0xF).collect(),
            sizes: sizes.as_chunks().0.iter().map(|&[least, most]| least..=most).collect(),
        })
    }
}
