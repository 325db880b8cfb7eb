//! A mobile that competes for a frame's downlink.

use dot16_fec::Mcs;

use super::burst::{Format, send_new};
use crate::link_adaptation::{Shaping, mcs_carrying, payload_bytes};
use crate::mobiles::Mobile;
use crate::scheduler::builder::{DlRoom, PlanBuilder};
use crate::scheduler::plan::Shortage;

pub(super) struct Candidate<'m> {
    mobile: &'m mut Mobile,
    /// What its next persistent or group burst will carry.
    reserved: usize,
    backlog: usize,
    is_urgent: bool,
    /// Why it has got nothing so far; `Ok` once it has got something.
    result: Result<(), Shortage>,
}

impl<'m> Candidate<'m> {
    pub fn new(mobile: &'m mut Mobile, reserved: usize) -> Self {
        let mut candidate =
            Self { mobile, reserved, backlog: 0, is_urgent: false, result: Err(Shortage::Lrus) };
        candidate.refresh();
        candidate
    }

    fn refresh(&mut self) {
        let connections = &self.mobile.context.connections;
        let backlog = connections.backlog();
        let can_wait = backlog <= self.reserved && backlog == connections.periodic_backlog();
        self.backlog = if can_wait { 0 } else { backlog };
        self.is_urgent = self.backlog > 0 && connections.urgent_backlog() > 0;
    }

    pub fn mobile(&self) -> &Mobile {
        self.mobile
    }

    pub fn mobile_mut(&mut self) -> &mut Mobile {
        self.mobile
    }

    /// The room that would carry all that it has for this frame.
    pub fn backlog(&self) -> usize {
        self.backlog
    }

    /// Whether some of that is management, or has a deadline.
    pub fn is_urgent(&self) -> bool {
        self.is_urgent
    }

    /// Whether it has something to send, and a HARQ channel for it.
    pub fn is_ready(&self) -> bool {
        self.backlog > 0 && self.mobile.free_acid().is_some()
    }

    pub fn note(&mut self, shortage: Shortage) {
        self.result = self.result.or(Err(shortage));
    }

    /// Why it got nothing, if it did not.
    pub fn shortage(&self) -> Option<Shortage> {
        self.result.err()
    }

    pub fn send(&mut self, plan: &mut PlanBuilder, room: &DlRoom, format: Format) -> Result<(), Shortage> {
        send_new(plan, self.mobile, room, format)?;
        self.result = Ok(());
        self.refresh();
        Ok(())
    }

    /// Sends a new burst at up to `limit`, unless it would be too small for what is next in the mobile's line.
    pub fn send_shaped(
        &mut self,
        plan: &mut PlanBuilder,
        room: &DlRoom,
        limit: Mcs,
        shaping: Shaping,
    ) -> Result<(), Shortage> {
        let frame = plan.frame();
        let forced = frame.config.air.dl_mcs.and_then(Mcs::new);
        let tones = room.placement.dl_tones(&frame.air.dl);
        let mcs = forced
            .unwrap_or_else(|| mcs_carrying(self.backlog, tones).map_or(limit, |enough| enough.min(limit)));
        if payload_bytes(mcs, tones)
            < self.mobile.context.connections.least_room().clamp(1, self.backlog.max(1))
        {
            return Err(Shortage::Lrus);
        }
        let at_limit = forced.is_none().then_some(mcs == limit);
        self.send(plan, room, Format { placement: &room.placement, mcs, at_limit, shaping: Some(shaping) })
    }
}
