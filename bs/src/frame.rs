//! The frame that a cell is in, and what holds throughout it.

use dot16_access::Air;
use dot16_core::config::CellConfig;
use dot16_core::{FrameCount, FrameNumber};

/// What every part of a cell may read.
#[derive(Clone, Copy)]
pub(crate) struct Frame<'a> {
    pub config: &'a CellConfig,
    pub air: &'a Air,
    pub count: FrameCount,
}

impl Frame<'_> {
    /// The frames that a message takes to another cell and back, relay zones apart.
    pub fn round_trip(self) -> u32 {
        self.config.backhaul_frames.into()
    }

    pub fn number(self) -> FrameNumber {
        self.count.number()
    }
}
