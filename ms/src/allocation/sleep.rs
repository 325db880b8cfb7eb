//! A mobile whose flows all have group allocation sleeps between its groups' IEs.

use dot16_core::FrameNumber;

/// Frames that a mobile stays awake after it was addressed or has sent a burst: one more than the cell counts on.
const AWAKE_FRAMES: u32 = 3;
/// A sleeping mobile still reads the PBCH once in so many frames.
const BCH_FRAMES: u32 = 16;

#[derive(Debug, Default)]
pub(crate) struct Sleep {
    awake_for: u32,
    /// Whether it sleeps through the awaited frame.
    is_asleep: bool,
}

impl Sleep {
    /// Counts a frame that has passed, and says whether the mobile slept through it.
    pub fn tick(&mut self) -> bool {
        self.awake_for = self.awake_for.saturating_sub(1);
        std::mem::take(&mut self.is_asleep)
    }

    /// It was addressed or has sent a burst, so the cell may have more to say.
    pub fn stay_awake(&mut self) {
        self.awake_for = AWAKE_FRAMES;
    }

    pub fn must_listen(&self, frame: FrameNumber) -> bool {
        frame.get().is_multiple_of(BCH_FRAMES) || self.awake_for > 1
    }

    /// It does not listen to the awaited frame.
    pub fn skip_frame(&mut self) {
        self.is_asleep = true;
    }
}
