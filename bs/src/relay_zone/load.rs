//! The load of one direction of a relay's tunnel.

/// The weight of a frame in the average rate.
const SMOOTHING: f32 = 0.1;
/// A grant is sized to clear a backlog in so many frames,
const DRAIN_FRAMES: f32 = 8.0;
/// and to carry this multiple of the recent rate.
const RATE_MARGIN: f32 = 1.4;

/// The bytes that a frame should have room for.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Need {
    pub down: f32,
    pub up: f32,
}

impl Need {
    pub fn is_met(self) -> bool {
        self.down <= 0.0 && self.up <= 0.0
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Load {
    /// Bytes offered in this frame.
    offered: usize,
    /// Bytes a frame, of late.
    rate: f32,
    backlog: usize,
}

impl Load {
    pub fn offer(&mut self, bytes: usize) {
        self.offered += bytes;
    }

    pub fn set_backlog(&mut self, bytes: usize) {
        self.backlog = bytes;
    }

    /// Takes this frame's bytes off the backlog: those of an uplink are offered as they arrive.
    pub fn deduct_offered(&mut self) {
        self.backlog = self.backlog.saturating_sub(self.offered);
    }

    pub fn end_frame(&mut self) {
        self.rate += SMOOTHING * (std::mem::take(&mut self.offered) as f32 - self.rate);
    }

    /// The room that it calls for in each frame.
    pub fn bytes(&self) -> f32 {
        RATE_MARGIN * self.rate + self.backlog as f32 / DRAIN_FRAMES
    }
}
