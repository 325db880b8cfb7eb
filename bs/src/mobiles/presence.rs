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
/// Until then it is polled this often, as it may have missed its first grant and have nothing to ask for.
const UNANSWERED_POLL_FRAMES: u32 = 8;

/// One that has met its assignments with silence in so many frames in a row is missing.
const MISSED_FRAMES: u32 = 4;
/// It is then polled in every frame until it has missed so many, and from there on every few frames.
const EAGER_PROBES: u32 = 12;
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
    /// Frames in a row whose assignments have met silence, the last frame with an assignment, and its last sign of
    /// life before the silence.
    missed: u32,
    last_assigned: FrameCount,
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
            last_assigned: admitted,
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
        let is_new_frame = std::mem::replace(&mut self.last_assigned, now) != now;
        if !was_heard {
            self.missed = self.missed.saturating_add(is_new_frame.into());
        } else if self.missed < MISSED_FRAMES {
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

    /// Whether it has stopped answering. It is then sent probes, and no bursts.
    pub fn is_missing(&self) -> bool {
        self.missed >= MISSED_FRAMES
    }

    /// Whether bursts can be assigned to it in the frame being built.
    pub fn is_reachable(&self, frame: FrameNumber) -> bool {
        self.listens(frame) && !self.is_missing()
    }

    /// For how many frames it has given no sign of life, if it is missing.
    pub fn missing_for(&self, now: FrameCount) -> Option<u32> {
        self.is_missing().then(|| now.since(self.last_sign))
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
        let probe_frames = if self.missed < EAGER_PROBES { 1 } else { PROBE_FRAMES };
        let is_probe_due = self.is_missing() && now.since(self.last_assigned) >= probe_frames;
        let (first_poll, poll_frames) = match self.has_been_heard() {
            true => (QUIET_FRAMES, REPOLL_FRAMES),
            false => (UNANSWERED_POLL_FRAMES, UNANSWERED_POLL_FRAMES),
        };
        if quiet >= if self.has_been_heard() { SILENT_FRAMES } else { UNANSWERED_FRAMES } {
            Supervision::LetGo
        } else if is_probe_due || quiet >= first_poll && (quiet - first_poll).is_multiple_of(poll_frames) {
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
        let polls = (0..UNANSWERED_FRAMES)
            .filter(|frame| presence.supervise(FrameCount(*frame)) == Supervision::Poll);
        assert_eq!(polls.collect::<Vec<_>>(), [8, 16, 24, 32]);
        presence.hear(FrameCount(0));
        let steps = (0..=SILENT_FRAMES).map(|frame| presence.supervise(FrameCount(frame)));
        let steps: Vec<_> = steps.filter(|step| *step != Supervision::Nothing).collect();
        assert_eq!(steps, [[Supervision::Poll; 7].as_slice(), &[Supervision::LetGo]].concat());
    }
}
