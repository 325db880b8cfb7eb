//! When a mobile reads its cell's broadcasts again, and what it learns from them.
//!
//! The DCD shows a restart, and the DREG-CMDs beside it show whom the cell has released. The UCD has the
//! back-off windows of the moment.

use dot16_access::{DCD_FRAME, DESCRIPTOR_PERIOD, Profile, UCD_FRAME};
use dot16_core::FrameNumber;
use dot16_mac::message::DregAction;
use dot16_mac::{Cid, Message};

use crate::link_end::LinkEnd;

/// Frames after which it reads the DCD again, and after which it even wakes for that.
const STALE_FRAMES: u32 = 12;
const OVERDUE_FRAMES: u32 = 28;

#[derive(Default)]
pub(crate) struct BroadcastWatch {
    /// Frames since it last read the DCD.
    dcd_age: u32,
}

impl BroadcastWatch {
    /// Counts a frame. A cell that `was_absent` may have restarted.
    pub fn tick(&mut self, was_absent: bool) {
        self.dcd_age = if was_absent { OVERDUE_FRAMES } else { self.dcd_age.saturating_add(1) };
    }

    /// Whether to read the broadcasts of `frame`. Only a mobile that `contends` needs the UCD.
    pub fn is_due(&self, frame: FrameNumber, contends: bool) -> bool {
        match frame.get() % DESCRIPTOR_PERIOD {
            UCD_FRAME => contends,
            DCD_FRAME => self.dcd_age >= STALE_FRAMES,
            _ => false,
        }
    }

    /// Whether a mobile that would sleep through `frame` must listen to it.
    pub fn must_listen(&self, frame: FrameNumber) -> bool {
        self.dcd_age >= OVERDUE_FRAMES && self.is_due(frame, false)
    }

    /// Brings `profile` up to date. Fails if the cell no longer knows the mobile, whose CID is `own`.
    pub fn read(
        &mut self,
        broadcasts: &[(Cid, Message)],
        own: Option<Cid>,
        profile: &mut Profile,
    ) -> Result<(), LinkEnd> {
        let mut verdict = Ok(());
        for (cid, message) in broadcasts {
            match message {
                Message::Ucd(ucd) => {
                    profile.ranging_backoff = ucd.ranging_backoff;
                    profile.request_backoff = ucd.request_backoff;
                }
                Message::Dcd(dcd) if dcd.bs_id == profile.cell.address() => {
                    self.dcd_age = 0;
                    profile.power_dbm = dcd.eirp_dbm;
                    profile.ranging_spacing = dcd.ranging_spacing;
                    profile.handover.hysteresis_db = dcd.hysteresis_db;
                    profile.handover.time_to_trigger_ms = dcd.time_to_trigger_ms;
                    if std::mem::replace(&mut profile.restart_count, dcd.restart_count) != dcd.restart_count {
                        verdict = Err(LinkEnd::Restarted);
                    }
                }
                Message::DregCmd(command) if command.action == DregAction::Leave && own == Some(*cid) => {
                    verdict = verdict.and(Err(LinkEnd::Released));
                }
                _ => {}
            }
        }
        verdict
    }
}
