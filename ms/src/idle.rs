//! Idle mode: the mobile keeps its registration, and listens to one frame in each paging cycle.

use dot16_core::Event;
use dot16_dsp::{Sample, to_db};
use dot16_mac::Message;
use dot16_mac::message::{DregAction, DregCode, DregReq, Page, Paging};
use dot16_phy::downlink::Reading;
use dot16_phy::uplink::ranging::Group;

use crate::link::{Access, Link};
use crate::log::Log;
use crate::terminal::{Departure, Terminal};

/// An idle mobile looks for a better cell after so many paging frames in a row under this SINR.
const POOR_SINR_DB: f32 = 0.0;
const POOR_FRAMES: u32 = 6;
/// Or after so many without its cell.
const ABSENT_FRAMES: u32 = 2;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Sleep {
    paging: Paging,
    poor_frames: u32,
}

impl Link {
    pub fn fall_asleep(&mut self, paging: Paging) {
        self.access = Access::Idle(Sleep { paging, poor_frames: 0 });
    }

    /// An idle mobile passes over the frames up to its next paging frame.
    pub fn doze(&mut self) {
        if let Access::Idle(Sleep { paging, .. }) = self.access {
            let cycle = u32::from(paging.cycle).max(1);
            self.tracker.advance((u32::from(paging.offset) + cycle - self.tracker.frame % cycle) % cycle);
        }
    }
}

impl Terminal {
    /// Asks for idle mode once a script wants it and nothing else is going on.
    pub fn consider_idle(&mut self, link: &Link, log: &mut Log) {
        if self.session.is_attached() && !self.handover.is_under_way() && std::mem::take(&mut self.wants_idle)
        {
            self.session.send(
                &Message::DregReq(DregReq { code: DregCode::Idle }),
                link.air.profile.cell,
                log,
            );
        }
    }

    pub fn manage_idle(&mut self, message: &Message) {
        if let Message::DregCmd(command) = message
            && let Some(paging) = command.paging.filter(|_| command.action == DregAction::Idle)
        {
            (self.session.is_idle, self.session.paging) = (true, paging);
        }
    }

    /// Falls asleep at the end of the frame that brought DREG-CMD, which it has acknowledged by then.
    pub fn go_idle(&mut self, link: &mut Link, log: &mut Log) {
        if self.session.is_idle && link.served().is_some() {
            link.fall_asleep(self.session.paging);
            log.event(Event::Idle { cell: link.air.profile.cell });
        }
    }

    pub fn listen_for_page(
        &mut self,
        link: &mut Link,
        reading: &Reading,
        log: &mut Log,
    ) -> Result<(), Departure> {
        self.wants_idle = false;
        let Access::Idle(sleep) = &mut link.access else { return Ok(()) };
        sleep.poor_frames = if to_db(reading.sinr) < POOR_SINR_DB { sleep.poor_frames + 1 } else { 0 };
        if sleep.poor_frames >= POOR_FRAMES || link.tracker.absent >= ABSENT_FRAMES {
            return Err(Departure::Reselect);
        }
        let (cell, hash) = (link.air.profile.cell, Page::hash_of(self.config.id.address()));
        for (cid, message) in link.tracker.read_broadcasts() {
            if matches!(&message, Message::PagAdv(call) if call.pages.iter().any(|page| page.hash == hash)) {
                log.received(&message, cid, cell);
                log.event(Event::Paged { cell });
                link.begin_ranging(Group::IdleExit, None, &mut self.rng);
            }
        }
        Ok(())
    }

    /// An idle mobile with something to send leaves idle mode in the next frame.
    pub fn wake_for_data(&mut self, link: &mut Link, now: Sample) {
        let has_data = self.session.connections.as_ref().is_some_and(|connections| connections.has_data());
        if has_data && matches!(link.access, Access::Idle(_)) {
            link.heard.clear();
            link.tracker.skip_to(now);
            link.begin_ranging(Group::IdleExit, None, &mut self.rng);
        }
    }
}
