//! Whether a relay still has its parent.

use dot16_core::FrameCount;

/// Frames without the parent's DLA preamble after which it is lost.
const PREAMBLE_TIMEOUT: u32 = 40;
/// Frames without a PMAP after which a relay in service has lost its parent. The parent waits longer.
const PMAP_TIMEOUT: u32 = 80;

/// Why a relay gave up its parent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum ParentLoss {
    /// Nothing of it is heard.
    #[error("its DLA preamble is not heard")]
    Silent,
    /// It is heard, but does not serve the relay.
    #[error("it sends no PMAP")]
    Unserved,
    /// It has forgotten the relay.
    #[error("it has restarted")]
    Restarted,
}

pub(super) struct ParentMonitor {
    last_preamble: FrameCount,
    last_pmap: FrameCount,
    /// When DLA message 1 last gave the relay a preamble.
    admitted: FrameCount,
    has_restarted: bool,
}

impl ParentMonitor {
    pub fn new(frame: FrameCount) -> Self {
        Self { last_preamble: frame, last_pmap: frame, admitted: frame, has_restarted: false }
    }

    pub fn note_admission(&mut self, frame: FrameCount) {
        (self.admitted, self.has_restarted) = (frame, false);
    }

    /// The parent says in `frame` that it started `age` frames before.
    pub fn note_start(&mut self, frame: FrameCount, age: u8) {
        self.has_restarted |= frame.since(self.admitted) > age.into();
    }

    pub fn note_preamble(&mut self, frame: FrameCount) {
        self.last_preamble = frame;
    }

    pub fn note_pmap(&mut self, frame: FrameCount) {
        self.note_preamble(frame);
        self.last_pmap = frame;
    }

    /// A frame that was not listened to says nothing of the parent.
    pub fn skip_frame(&mut self) {
        self.last_preamble += 1;
    }

    pub fn heard_in(&self, frame: FrameCount) -> bool {
        self.last_preamble == frame
    }

    pub fn check(&self, frame: FrameCount, connected: bool) -> Result<(), ParentLoss> {
        if frame.since(self.last_preamble) >= PREAMBLE_TIMEOUT {
            Err(ParentLoss::Silent)
        } else if connected && self.has_restarted {
            Err(ParentLoss::Restarted)
        } else if connected && frame.since(self.last_pmap) >= PMAP_TIMEOUT {
            Err(ParentLoss::Unserved)
        } else {
            Ok(())
        }
    }
}
