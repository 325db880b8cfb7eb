//! A mobile that competes for a frame's downlink.

use dot16_access::scheduling::Prospect;
use dot16_core::Tier;
use dot16_core::config::{Allocation, Direction};
use dot16_fec::Mcs;
use dot16_phy::downlink::{BANDS, Layout};

use super::burst::{Format, send_new};
use crate::link_adaptation::{Shaping, mcs_carrying, mcs_for, payload_bytes};
use crate::mobiles::Mobile;
use crate::scheduler::builder::{DlRoom, PlanBuilder};
use crate::scheduler::plan::Shortage;

/// Where priorities are added up and compared as numbers, each tier counts so many times as much as the next.
const TIER_WEIGHT: f32 = 1e4;

pub(super) struct Candidate<'m> {
    mobile: &'m mut Mobile,
    /// What its next persistent or group bursts will carry.
    reserved: usize,
    /// Whether other mobiles wait too, so that its bursts must keep to the tier that has earned them.
    is_contested: bool,
    backlog: usize,
    tier: Tier,
    /// Why it has got nothing so far; `Ok` once it has got something.
    result: Result<(), Shortage>,
}

impl<'m> Candidate<'m> {
    pub fn new(mobile: &'m mut Mobile, reserved: usize) -> Self {
        let (tier, result) = (Tier::BestEffort, Err(Shortage::Lrus));
        let mut candidate = Self { mobile, reserved, is_contested: false, backlog: 0, tier, result };
        candidate.refresh();
        candidate
    }

    pub fn set_contested(&mut self, is_contested: bool) {
        if std::mem::replace(&mut self.is_contested, is_contested) != is_contested {
            self.refresh();
        }
    }

    fn refresh(&mut self) {
        let connections = &self.mobile.context.connections;
        if self.mobile.presence.is_missing() {
            self.backlog = connections.management_backlog();
            self.tier = Tier::Urgent;
            return;
        }
        let periodic =
            [Allocation::Persistent, Allocation::Group].map(|kind| connections.periodic_backlog(kind));
        let periodic: usize = periodic.iter().sum();
        let can_wait = periodic.min(self.reserved);
        let lowest = self.mobile.dl.weight.last_tier();
        let tier = Tier::ALL
            .into_iter()
            .find(|&tier| tier <= lowest && connections.backlog_through(tier) > can_wait);
        let last = tier.map(|tier| if self.is_contested { tier } else { lowest });
        self.backlog = last.map_or(0, |last| connections.backlog_through(last));
        self.tier = tier.unwrap_or_default();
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

    /// The first tier in which it has something.
    pub fn tier(&self) -> Tier {
        self.tier
    }

    /// The policy's priority for a resource, raised by its tier.
    pub fn priority(&self, plan: &PlanBuilder, rate: f32, wideband_rate: f32) -> f32 {
        let prospect = Prospect { mobile: self.mobile.id, rate, wideband_rate };
        plan.priority(Direction::Down, prospect)
            * self.mobile.dl.weight.factor(self.tier)
            * TIER_WEIGHT.powi(Tier::BestEffort as i32 - self.tier as i32)
    }

    /// Whether it has something to send, and a HARQ channel for it.
    pub fn is_ready(&self) -> bool {
        self.backlog > 0 && self.mobile.free_acid().is_some()
    }

    /// Whether what it has would fill one band for half a frame by SFBC.
    pub fn is_bulky(&self, layout: &Layout) -> bool {
        let tones =
            layout.info().numerology.bandwidth.prus() / BANDS * layout.lru_tones(1) * layout.subframes() / 2;
        8.0 * self.backlog as f32
            >= tones as f32 * mcs_for(self.mobile.dl.adaptation.plain_sinr()).efficiency()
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
