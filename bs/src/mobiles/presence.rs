//! Whether a mobile listens in a frame, and whether it is still there at all.

use dot16_access::ScanGaps;
use dot16_core::{FrameCount, FrameNumber};

/// A mobile that has sent no burst for so many frames is polled, every [`REPOLL_FRAMES`].
const QUIET_FRAMES: u32 = 100;
const REPOLL_FRAMES: u32 = 16;
/// One that has sent none for so many is out of reach.
const SILENT_FRAMES: u32 = 200;
/// One that has sent none so long after it was given its CID did not get it.
const UNANSWERED_FRAMES: u32 = 40;

/// One that has met so many assignments in a row with silence is missing.
const MISSED_ASSIGNMENTS: u32 = 4;
/// Frames between the polls that look for it then.
const PROBE_FRAMES: u32 = 4;

/// What a mobile's silence calls for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Supervision {
    Nothing,
    Poll,
    LetGo,
}

pub(crate) struct Presence {
    admitted: FrameCount,
    last_heard: Option<FrameCount>,
    /// Assignments in a row that have met silence, and its last sign of life before them.
    missed: u32,
    last_sign: FrameCount,
    gaps: Option<ScanGaps>,
    /// Whether it listens to the next frame, if it is one that sleeps.
    is_roused: bool,
    is_asleep: bool,
}

impl Presence {
    pub(super) fn new(admitted: FrameCount) -> Self {
        Self {
            admitted,
            last_heard: None,
            missed: 0,
            last_sign: admitted,
            gaps: None,
            is_roused: false,
            is_asleep: false,
        }
    }

    /// The frame in which it was given its CID.
    pub fn admitted(&self) -> FrameCount {
        self.admitted
    }

    /// Whether a burst of its has been decoded since then.
    pub fn has_been_heard(&self) -> bool {
        self.last_heard.is_some()
    }

    pub fn grant_gaps(&mut self, gaps: ScanGaps) {
        self.gaps = Some(gaps);
    }

    /// Whether it measures another carrier in that frame.
    pub fn is_away(&self, frame: FrameNumber) -> bool {
        self.gaps.is_some_and(|gaps| gaps.contains(frame.get()))
    }

    /// Whether it sleeps through the frame being built.
    pub fn is_asleep(&self) -> bool {
        self.is_asleep
    }

    /// Whether it listens to this cell in the frame being built.
    pub fn listens(&self, frame: FrameNumber) -> bool {
        !self.is_away(frame) && !self.is_asleep
    }

    /// One of its bursts has been decoded.
    pub(super) fn hear(&mut self, now: FrameCount) {
        self.last_heard = Some(now);
        self.missed = 0;
        self.last_sign = now;
    }

    /// It has answered an assignment, or has not. Interference can pass for an answer, so once it is missing only a
    /// decoded burst brings it back.
    pub(super) fn answer(&mut self, was_heard: bool, now: FrameCount) {
        if !was_heard {
            self.missed = self.missed.saturating_add(1);
        } else if self.missed < MISSED_ASSIGNMENTS {
            self.missed = 0;
        }
        self.report(now);
    }

    /// Its report has been heard. Noise can pass for one, so that does not make up for missed assignments.
    pub(super) fn report(&mut self, now: FrameCount) {
        if self.missed == 0 {
            self.last_sign = now;
        }
    }

    /// For how many frames it has given no sign of life, if it is missing.
    pub fn missing_for(&self, now: FrameCount) -> Option<u32> {
        (self.missed >= MISSED_ASSIGNMENTS).then(|| now.since(self.last_sign))
    }

    /// A mobile that has been addressed, or has asked for bandwidth, listens to the next frame.
    pub(super) fn set_roused(&mut self, is_roused: bool) {
        self.is_roused = is_roused;
    }

    /// Works out whether it sleeps through the frame that begins.
    pub(super) fn begin_frame(&mut self, may_sleep: bool) {
        self.is_asleep = !std::mem::take(&mut self.is_roused) && may_sleep;
    }

    pub(super) fn supervise(&self, now: FrameCount) -> Supervision {
        let quiet = now.since(self.last_heard.unwrap_or(self.admitted));
        if quiet >= if self.has_been_heard() { SILENT_FRAMES } else { UNANSWERED_FRAMES } {
            Supervision::LetGo
        } else if self.missing_for(now).is_some_and(|frames| frames.is_multiple_of(PROBE_FRAMES)) {
            Supervision::Poll
        } else if quiet >= QUIET_FRAMES && (quiet - QUIET_FRAMES).is_multiple_of(REPOLL_FRAMES) {
            Supervision::Poll
        } else {
            Supervision::Nothing
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quiet_mobile_is_polled_before_it_is_let_go() {
        let mut presence = Presence::new(FrameCount(0));
        assert_eq!(presence.supervise(FrameCount(UNANSWERED_FRAMES)), Supervision::LetGo);
        presence.hear(FrameCount(0));
        let steps = (0..=SILENT_FRAMES).map(|frame| presence.supervise(FrameCount(frame)));
        let steps: Vec<_> = steps.filter(|step| *step != Supervision::Nothing).collect();
        assert_eq!(steps, [[Supervision::Poll; 7].as_slice(), &[Supervision::LetGo]].concat());
    }
}
