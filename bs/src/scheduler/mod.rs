//! The scheduler: plans one frame's downlink, and grants its uplink.
//!
//! What cannot wait goes first: feedback and synchronous retransmissions, then broadcasts and the answers to
//! codes, then grants, so that their IEs find room, and last the downlink's bursts.

mod allocate;
mod builder;
mod grid;
mod overhead;
pub(crate) mod partitions;
pub(crate) mod plan;
pub(crate) mod telemetry;
#[cfg(test)]
mod tests;

use dot16_access::scheduling;
use dot16_core::{NodeId, Tier};
use dot16_phy::uplink::Ack;

use crate::announcements::Announcements;
use crate::frame::Frame;
use crate::harq::downlink::{ACIDS, AckChannel};
use crate::harq::uplink::{Reception, UlHarq};
use crate::mobiles::{Mobile, Mobiles};
use crate::outbox::Outbox;
use allocate::{GroupAllocator, PersistentDownlink, PersistentUplink};
use builder::{PlanBuilder, Policies};
use overhead::UplinkOverhead;
use plan::FramePlan;

pub(crate) struct Scheduler {
    policies: Policies,
    persistent_dl: PersistentDownlink,
    persistent_ul: PersistentUplink,
    groups: GroupAllocator,
    ul_overhead: UplinkOverhead,
    holds_uplink: bool,
    /// Whether the relay zone lends each LRU in the next frame.
    lent: Vec<bool>,
}

impl Scheduler {
    /// `None` if there is no policy of that name.
    pub fn new(policy: &str) -> Option<Self> {
        Some(Self {
            policies: Policies { dl: scheduling::policy(policy)?, ul: scheduling::policy(policy)? },
            persistent_dl: PersistentDownlink::default(),
            persistent_ul: PersistentUplink::default(),
            groups: GroupAllocator::default(),
            ul_overhead: UplinkOverhead::default(),
            holds_uplink: false,
            lent: Vec::new(),
        })
    }

    /// Goes on under the policy of that name, if there is one.
    pub fn set_policy(&mut self, policy: &str) {
        if let Some(fresh) = Self::new(policy) {
            self.policies = fresh.policies;
        }
    }

    /// While `hold` is set, mobiles are granted nothing for best effort.
    pub fn hold_uplink(&mut self, hold: bool) {
        self.holds_uplink = hold;
    }

    /// Lets the next frame use these LRUs of the relay zone.
    pub fn lend(&mut self, lrus: Vec<bool>) {
        self.lent = lrus;
    }

    /// What the uplink keeps for ranging and control.
    pub fn ul_overhead(&mut self) -> &mut UplinkOverhead {
        &mut self.ul_overhead
    }

    pub fn plan(
        &mut self,
        frame: Frame,
        mobiles: &mut Mobiles,
        ul_harq: &mut UlHarq,
        announcements: &mut Announcements,
        out: &mut Outbox,
    ) -> FramePlan {
        let mut builder = PlanBuilder::new(frame, &mut self.policies);
        let plan = &mut builder;
        plan.lend(std::mem::take(&mut self.lent));
        self.ul_overhead.keep(plan, mobiles);
        let mut occurrences = Vec::new();
        for mobile in mobiles.iter_mut() {
            self.persistent_dl.keep(plan, mobile, out);
            occurrences.extend(self.persistent_ul.keep(plan, mobile, ul_harq));
        }
        allocate::answer_uplink(
            plan,
            ul_harq,
            mobiles,
            self.ul_overhead.was_full(),
            &mut out.count().ul_harq,
        );
        occurrences.into_iter().for_each(|process| ul_harq.push(process));
        allocate::announce(plan, announcements, ul_harq, allocate::early_request_grants(frame));
        for mobile in mobiles.iter_mut().filter(|mobile| mobile.presence.is_reachable(frame.number())) {
            self.persistent_dl.change(plan, mobile, out);
            self.persistent_ul.change(plan, mobile, ul_harq, out);
        }
        self.groups.serve(plan, mobiles, ul_harq, out);
        let last = if self.holds_uplink { Tier::RealTime } else { Tier::BestEffort };
        let is_full = allocate::grant_uplink(plan, mobiles, ul_harq, &self.persistent_ul, last);
        allocate::announce(plan, announcements, ul_harq, usize::MAX);
        allocate::fill_downlink(plan, mobiles, &self.persistent_dl);
        self.ul_overhead.observe(plan, is_full);
        builder.finish()
    }

    /// Has `read` give the answer on each ACK channel that the last frame assigned to the mobile.
    pub fn take_acks(
        &mut self,
        mobile: &mut Mobile,
        frame: Frame,
        read: impl Fn(AckChannel) -> Ack,
        out: &mut Outbox,
    ) {
        self.persistent_dl.take_ending_answer(mobile.id, &read, out);
        for acid in 0..ACIDS {
            let Some(answer) = mobile.dl.harq.awaited(acid).map(&read) else { continue };
            let answered = mobile.take_answer(acid, answer, frame, out);
            if answered.is_some_and(|answered| answered.is_first && answered.is_periodic) {
                self.groups.take_answer(mobile.id, answer);
                self.persistent_dl.take_answer(mobile, acid, answer);
            }
        }
    }

    /// Takes in what became of an uplink burst, and how many PDUs it held.
    pub fn take_burst(&mut self, mobile: NodeId, burst: &Reception, pdus: usize, out: &mut Outbox) {
        self.persistent_ul.take_burst(mobile, burst, pdus, out);
        self.groups.take_burst(mobile, burst);
    }

    /// The mobiles that have a persistent allocation or are in a group.
    pub fn holders(&self) -> impl Iterator<Item = NodeId> {
        self.persistent_dl.holders().chain(self.persistent_ul.holders()).chain(self.groups.holders())
    }

    /// Frees all that is held for a mobile that has given up its CID.
    pub fn forget(&mut self, mobile: NodeId) {
        self.policies.dl.forget(mobile);
        self.policies.ul.forget(mobile);
        self.persistent_dl.forget(mobile);
        self.persistent_ul.forget(mobile);
        self.groups.forget(mobile);
    }
}
