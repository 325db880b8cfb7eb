//! A burst's size, and its split into turbo blocks.

use std::ops::Range;

use crate::Mcs;
use crate::ctc::BLOCK_BYTES;

pub(crate) const CRC_BYTES: usize = 2;

/// More than the widest frame can carry; it bounds what a corrupt grant can make a receiver allocate.
const MAX_BYTES: usize = 256 * 600;

/// A burst is never split into blocks smaller than this, which code poorly.
const MIN_SPLIT_BYTES: usize = 18;

/// The size of a burst with its CRC-16: some turbo blocks of one size, after some of the next larger.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct BurstSize {
    /// Where the smaller blocks stand in [`BLOCK_BYTES`].
    size_index: u8,
    larger: u16,
    smaller: u16,
}

impl BurstSize {
    /// The burst that `tones` carry at `mcs`, or `None` if that is under 48 bits.
    ///
    /// It is the fewest blocks that reach 90% of the nominal size without exceeding it.
    pub fn new(mcs: Mcs, tones: usize) -> Option<Self> {
        Self::within(mcs.bytes_in(tones).min(MAX_BYTES))
    }

    /// The least size that [`BurstSize::new`] can give and that holds `payload_bytes`.
    pub fn fitting(payload_bytes: usize) -> Option<Self> {
        (payload_bytes.checked_add(CRC_BYTES)?..=MAX_BYTES)
            .filter_map(Self::within)
            .find(|size| size.payload_bytes() >= payload_bytes)
    }

    fn within(bytes: usize) -> Option<Self> {
        let mut best = Self::in_blocks(bytes, bytes.div_ceil(BLOCK_BYTES[BLOCK_BYTES.len() - 1]).max(1))?;
        let counts = best.blocks().count() + 1..=bytes / MIN_SPLIT_BYTES;
        for size in counts.filter_map(|count| Self::in_blocks(bytes, count)) {
            if 10 * best.bytes() >= 9 * bytes {
                break;
            }
            if size.bytes() > best.bytes() {
                best = size;
            }
        }
        Some(best)
    }

    /// The most that `count` blocks of neighbouring sizes hold without exceeding `bytes`.
    fn in_blocks(bytes: usize, count: usize) -> Option<Self> {
        let index = BLOCK_BYTES.iter().rposition(|block| block * count <= bytes)?;
        let spare = bytes - count * BLOCK_BYTES[index];
        let larger = BLOCK_BYTES.get(index + 1).map_or(0, |next| spare / (next - BLOCK_BYTES[index]));
        Some(Self { size_index: index as u8, larger: larger as u16, smaller: (count - larger) as u16 })
    }

    /// Information bits, the CRC-16 among them.
    pub fn bits(self) -> usize {
        8 * self.bytes()
    }

    /// Bytes left for the MAC.
    pub fn payload_bytes(self) -> usize {
        self.bytes() - CRC_BYTES
    }

    pub(crate) fn bytes(self) -> usize {
        let index = usize::from(self.size_index);
        let larger = BLOCK_BYTES.get(index + 1).map_or(0, |bytes| bytes * usize::from(self.larger));
        larger + BLOCK_BYTES[index] * usize::from(self.smaller)
    }

    /// The bytes of the burst that each turbo block holds.
    pub fn blocks(self) -> impl Iterator<Item = Range<usize>> {
        (0..self.larger + self.smaller).scan(0, move |end, block| {
            let start = *end;
            *end += BLOCK_BYTES[usize::from(self.size_index) + usize::from(block < self.larger)];
            Some(start..*end)
        })
    }

    /// The share of `tones` that goes to `block`, in proportion to its size.
    pub(crate) fn tones_of(self, block: &Range<usize>, tones: usize) -> Range<usize> {
        tones * block.start / self.bytes()..tones * block.end / self.bytes()
    }
}
