//! How often a cell offers ranging. One whose uplink is full, and which hears few codes, gives the room to data.

use dot16_access::{DCD_FRAME, DESCRIPTOR_PERIOD, WIDEST_RANGING_SPACING};
use dot16_core::FrameNumber;

/// What a frame counts for in the means.
const FRAME_WEIGHT: f32 = 1.0 / 24.0;
/// The most codes that a ranging frame should bring on average.
const MOST_CODES: f32 = 1.5;
/// Every mobile, even one that sleeps, reads one of so many DCDs in a row.
const READ_DCDS: usize = 5;

/// Spacings are doublings of the least time between opportunities.
#[derive(Default)]
pub(crate) struct RangingSpacing {
    /// The mean number of codes in a frame, and the share of frames whose uplink was full.
    codes: f32,
    full: f32,
    /// What the last DCDs have said, the latest first.
    announced: [u8; READ_DCDS],
}

impl RangingSpacing {
    /// Takes in a frame's codes, and whether it left data waiting for want of LRUs.
    pub fn observe(&mut self, codes: usize, was_full: bool) {
        self.codes += FRAME_WEIGHT * (codes as f32 - self.codes);
        self.full += FRAME_WEIGHT * (f32::from(was_full) - self.full);
    }

    /// The spacing to announce. A cell that `is_pressed` by flows whose requests cannot wait keeps every opportunity.
    pub fn announce(&mut self, frame: FrameNumber, is_pressed: impl FnOnce() -> bool) -> u8 {
        if frame.get() % DESCRIPTOR_PERIOD == DCD_FRAME {
            let suits = |spacing: &u8| self.codes * f32::from(1u8 << spacing) <= MOST_CODES;
            let widest =
                (0..=WIDEST_RANGING_SPACING).rfind(suits).filter(|_| self.full > 0.5 && !is_pressed());
            self.announced.rotate_right(1);
            self.announced[0] = widest.unwrap_or(0);
        }
        self.announced[0]
    }

    /// The spacing at which it must listen: the least that a mobile may still believe in.
    pub fn in_force(&self) -> u8 {
        self.announced.into_iter().min().unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is announced and what is in force, after so many frames.
    fn after(
        spacing: &mut RangingSpacing,
        frames: u32,
        codes: usize,
        is_full: bool,
        is_pressed: bool,
    ) -> (u8, u8) {
        let mut announced = 0;
        for frame in 0..frames {
            spacing.observe(codes, is_full);
            announced = spacing.announce(FrameNumber::new(frame), || is_pressed);
        }
        (announced, spacing.in_force())
    }

    #[test]
    fn room_is_lent_only_once_all_know_and_is_taken_back_at_once() {
        let spacing = &mut RangingSpacing::default();
        assert_eq!(after(spacing, 80, 0, false, false), (0, 0));
        assert_eq!(after(spacing, 80, 0, true, true), (0, 0));
        assert_eq!(after(spacing, 32, 0, true, false), (3, 0));
        assert_eq!(after(spacing, 8, 0, true, false), (3, 3));
        assert_eq!(after(spacing, 16, 4, true, false), (0, 0));
    }
}
