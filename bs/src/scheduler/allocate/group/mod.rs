//! Group allocation: one IE, with bitmaps, assigns the first transmissions of many periodic flows.
//!
//! A mobile's join is repeated in each IE until its answer shows that it has it. Retransmissions are its own.

mod assignment;
mod members;

use std::collections::BTreeMap;

use dot16_access::{Codebooks, GroupBurst, Periodic};
use dot16_core::NodeId;
use dot16_core::config::{Allocation, Direction};
use dot16_phy::uplink::Ack;

use super::downlink::burst::{Format, begin_periodic, transmit};
use super::uplink::burst::open;
use crate::harq::uplink::{FeedbackPlace, Grant, GrantKind, Outcome, Reception, UlHarq};
use crate::mobiles::{Mobile, Mobiles};
use crate::outbox::Outbox;
use crate::scheduler::builder::PlanBuilder;
use crate::scheduler::plan::Shortage;
use members::Members;

pub(in crate::scheduler) struct GroupAllocator {
    dl: Members,
    ul: Members,
    codebooks: Codebooks,
}

impl Default for GroupAllocator {
    fn default() -> Self {
        Self {
            dl: Members::new(Direction::Down),
            ul: Members::new(Direction::Up),
            codebooks: Codebooks::default(),
        }
    }
}

impl GroupAllocator {
    /// Sends the IEs of the groups whose frame this is, and their bursts.
    pub fn serve(
        &mut self,
        plan: &mut PlanBuilder,
        mobiles: &mut Mobiles,
        harq: &mut UlHarq,
        out: &mut Outbox,
    ) {
        let frame = plan.frame();
        for (direction, members) in [(Direction::Up, &mut self.ul), (Direction::Down, &mut self.dl)] {
            let due = mobiles.iter().filter(|mobile| mobile.context.is_attached).filter_map(|mobile| {
                let periodic = mobile.periodic(direction, Allocation::Group)?;
                frame
                    .air
                    .is_group_frame(mobile.id, periodic, frame.number().get())
                    .then_some((mobile, periodic))
            });
            let due: Vec<_> = due.collect();
            let mut taken = members.places_of(due.iter().map(|(mobile, _)| mobile.id));
            let mut contents = BTreeMap::new();
            for (mobile, periodic) in due.into_iter().filter(|(mobile, _)| {
                // One member that has no subframe free must not cost the others their IE.
                let is_busy_in = |subframe| harq.is_busy(mobile.id, &(subframe..subframe + 1));
                let is_busy = direction == Direction::Up && frame.air.ul.subframes().all(is_busy_in);
                !mobile.presence.is_away(frame.number()) && !mobile.presence.is_missing() && !is_busy
            }) {
                if let Err(shortage) = members.enrol(frame, mobile, periodic, &mut taken, &mut contents, out)
                {
                    plan.note_unserved(mobile.id, direction, shortage);
                }
            }
            for (group, content) in contents {
                let sent = content.send(plan, direction, group, harq, &mut self.codebooks);
                for active in content.active() {
                    let Some(mobile) = mobiles.get_mut(active.mobile) else { continue };
                    let served =
                        sent.as_ref().map_err(|shortage| *shortage).and_then(|(subframe, bursts)| {
                            let burst = bursts
                                .iter()
                                .find(|burst| burst.place == active.place)
                                .ok_or(Shortage::GroupPlace)?;
                            match direction {
                                Direction::Up => {
                                    grant_member(plan, mobile, *subframe, burst, active.periodic, harq)
                                }
                                Direction::Down => send_to_member(plan, mobile, burst, active.periodic, out),
                            }
                        });
                    if let Err(shortage) = served {
                        plan.note_unserved(mobile.id, direction, shortage);
                    }
                }
            }
        }
    }

    /// Takes in the answer to the first transmission of a periodic downlink burst.
    pub fn take_answer(&mut self, mobile: NodeId, answer: Ack) {
        self.dl.confirm(mobile, answer != Ack::Null);
    }

    /// Takes in what became of one of the mobile's uplink bursts.
    pub fn take_burst(&mut self, mobile: NodeId, burst: &Reception) {
        if burst.kind == GrantKind::Group && burst.is_first {
            self.ul.confirm(mobile, burst.outcome() != Outcome::Absent);
        }
    }

    /// The mobiles that are in a group.
    pub fn holders(&self) -> impl Iterator<Item = NodeId> {
        self.dl.mobiles().chain(self.ul.mobiles())
    }

    pub fn forget(&mut self, mobile: NodeId) {
        self.dl.forget(mobile);
        self.ul.forget(mobile);
    }
}

fn send_to_member(
    plan: &mut PlanBuilder,
    mobile: &mut Mobile,
    burst: &GroupBurst,
    periodic: Periodic,
    out: &mut Outbox,
) -> Result<(), Shortage> {
    let (acid, ai_sn) = periodic.group_harq(plan.frame().number().get());
    let format = Format { placement: &burst.placement, mcs: burst.mcs, at_limit: Some(false), shaping: None };
    begin_periodic(plan.frame(), mobile, periodic, (acid.into(), ai_sn), format, out)?;
    transmit(plan, mobile, acid.into(), &burst.placement, burst.mcs.index(), burst.ack);
    Ok(())
}

/// `subframe` is that of the group's IE.
fn grant_member(
    plan: &mut PlanBuilder,
    mobile: &mut Mobile,
    subframe: usize,
    burst: &GroupBurst,
    periodic: Periodic,
    harq: &mut UlHarq,
) -> Result<(), Shortage> {
    let (_, ai_sn) = periodic.group_harq(plan.frame().number().get());
    mobile.ul.ai_sn.set_next(burst.placement.subframes.start, ai_sn);
    let grant = Grant {
        kind: GrantKind::Group,
        feedback: FeedbackPlace { subframe, relevance: false, ack_index: burst.ack },
        placement: burst.placement.clone(),
        mcs: burst.mcs,
        at_limit: Some(false),
    };
    harq.push(open(plan, mobile, grant)?);
    // What it has asked for is most likely this packet.
    mobile.ul.requests.satisfy_urgent();
    Ok(())
}
