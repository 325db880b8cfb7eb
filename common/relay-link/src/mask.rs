//! Sets of partitions, with partition 0 in the lowest bit.

use dot16_phy::aas::PARTITIONS;

/// The partitions in a mask, lowest first.
pub fn partitions(mask: u32) -> impl DoubleEndedIterator<Item = u8> + Clone {
    (0..PARTITIONS as u8).filter(move |partition| mask >> partition & 1 == 1)
}

/// The mask of the partitions whose entries pass `test`.
pub fn mask_of<T>(entries: &[T; PARTITIONS], test: impl Fn(&T) -> bool) -> u32 {
    entries.iter().rev().fold(0, |mask, entry| mask << 1 | u32::from(test(entry)))
}
