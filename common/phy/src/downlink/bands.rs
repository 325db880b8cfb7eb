//! The parts of the band that mobiles report on and are given.

/// Equal parts of the band that mobiles report on.
pub const BANDS: usize = 12;

/// Some of the [`BANDS`]. Bit 0 is the lowest in frequency.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Bands(pub u16);

impl Bands {
    /// A subband burst's symbols are dealt out so many apart, so that each turbo block meets every band and subframe.
    pub(super) const STRIDE: usize = 61;

    /// Their numbers, rising.
    pub fn iter(self) -> impl Iterator<Item = usize> {
        (0..BANDS).filter(move |band| self.0 >> band & 1 == 1)
    }
}

impl FromIterator<usize> for Bands {
    fn from_iter<I: IntoIterator<Item = usize>>(bands: I) -> Self {
        Self(bands.into_iter().fold(0, |bits, band| bits | 1 << band))
    }
}
