//! What a cell broadcasts about itself, and about the mobiles that it has let go of.

use dot16_access::{DCD_FRAME, DESCRIPTOR_PERIOD, PAGING_CYCLE, UCD_FRAME, is_paging_frame};
use dot16_core::FrameCount;
use dot16_mac::message::{DregAction, DregCmd, Ucd};
use dot16_mac::{Cid, Message};

use crate::announcements::Announcements;
use crate::entry::Congestion;
use crate::frame::Frame;

/// Frames that a descriptor may wait for room.
const WAIT_FRAMES: u32 = 2;
/// Frames after a restart for which the DCD is also sent where idle mobiles listen.
const RESTART_FRAMES: u32 = 4 * PAGING_CYCLE;
/// Frames for which a released CID is announced, and the most that are at once.
const RELEASE_FRAMES: u32 = 8 * DESCRIPTOR_PERIOD;
const MOST_RELEASES: usize = 4;

#[derive(Default)]
pub(crate) struct Descriptors {
    /// The frame until which a restart is news.
    restarted_until: Option<FrameCount>,
    /// CIDs that their mobiles may still believe in, and until when to say that they are void.
    released: Vec<(Cid, FrameCount)>,
}

impl Descriptors {
    pub fn note_restart(&mut self, now: FrameCount) {
        self.restarted_until = Some(now + RESTART_FRAMES);
    }

    pub fn note_release(&mut self, cid: Cid, now: FrameCount) {
        self.released.push((cid, now + RELEASE_FRAMES));
    }

    /// Queues what is due in this frame. A CID that `is_taken` again is no longer announced.
    pub fn tick(
        &mut self,
        frame: Frame,
        congestion: &mut Congestion,
        is_taken: impl Fn(Cid) -> bool,
        queue: &mut Announcements,
    ) {
        let (now, profile, change_count) =
            (frame.count, &frame.air.profile, frame.air.dl.info().change_count);
        let dcd = || Message::Dcd(profile.dcd(change_count));
        match frame.number().get() % DESCRIPTOR_PERIOD {
            UCD_FRAME => {
                let (ranging_backoff, request_backoff) =
                    congestion.next(profile.ranging_backoff, profile.request_backoff);
                let ucd = Ucd { ranging_backoff, request_backoff, ..profile.ucd(change_count) };
                queue.broadcast(&Message::Ucd(ucd), Cid::BROADCAST, now + WAIT_FRAMES);
            }
            DCD_FRAME => {
                self.released.retain(|&(cid, until)| now < until && !is_taken(cid));
                let leave = Message::DregCmd(DregCmd { action: DregAction::Leave, ..DregCmd::default() });
                let count = self.released.len().min(MOST_RELEASES);
                if count > 0 {
                    let pdus = self.released[..count].iter().flat_map(|&(cid, _)| leave.to_pdu(cid));
                    queue.broadcast_pdus(pdus.collect(), now);
                    self.released.rotate_left(count);
                }
                queue.broadcast(&dcd(), Cid::BROADCAST, now + WAIT_FRAMES);
            }
            _ if is_paging_frame(frame.number()) && self.restarted_until.is_some_and(|until| now < until) => {
                queue.broadcast(&dcd(), Cid::BROADCAST, now);
            }
            _ => {}
        }
    }
}
