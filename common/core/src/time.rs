//! Frames, as a node counts them and as the air numbers them.

use std::ops::{Add, AddAssign};

use dot16_phy::downlink::FRAME_NUMBERS;
use serde::{Deserialize, Serialize};

/// A node's own count of frames. It does not wrap, so timers and deadlines use it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct FrameCount(pub u32);

impl FrameCount {
    /// The frames from `earlier` to this one; 0 if that is later.
    pub fn since(self, earlier: Self) -> u32 {
        self.0.saturating_sub(earlier.0)
    }

    /// Its number on the air, if a cell counted it. A mobile's count starts anywhere, and gives no number.
    pub fn number(self) -> FrameNumber {
        FrameNumber::new(self.0)
    }
}

impl Add<u32> for FrameCount {
    type Output = Self;

    fn add(self, frames: u32) -> Self {
        Self(self.0 + frames)
    }
}

impl AddAssign<u32> for FrameCount {
    fn add_assign(&mut self, frames: u32) {
        self.0 += frames;
    }
}

/// A frame's number on the air. It wraps after 14 bits, and so has no order.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct FrameNumber(u32);

impl FrameNumber {
    /// Whether it is the later of two that are less than half the cycle of numbers apart.
    pub fn is_after(self, other: Self) -> bool {
        self.since(other) < other.since(self)
    }

    /// The number with those low bits.
    pub fn new(number: u32) -> Self {
        Self(number % FRAME_NUMBERS)
    }

    /// As the physical layer takes it.
    pub fn get(self) -> u32 {
        self.0
    }

    /// The frames from `earlier` to this one, across a wrap if need be.
    pub fn since(self, earlier: Self) -> u32 {
        self.0.wrapping_sub(earlier.0) % FRAME_NUMBERS
    }
}

impl Add<u32> for FrameNumber {
    type Output = Self;

    fn add(self, frames: u32) -> Self {
        Self::new(self.0.wrapping_add(frames))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_wraps_where_a_count_goes_on() {
        let last = FrameCount(FRAME_NUMBERS - 1);
        assert!(last + 3 > last);
        assert_eq!((last + 3).number().get(), 2);
        assert_eq!((last.number() + 3).since(last.number()), 3);
    }
}
