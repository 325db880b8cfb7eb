//! Persistent allocations in the downlink.

use std::collections::BTreeMap;

use dot16_access::Periodic;
use dot16_core::NodeId;
use dot16_core::config::{Allocation, Direction};
use dot16_fec::Mcs;
use dot16_phy::downlink::{DlIe, Ie, Layout};
use dot16_phy::uplink::Ack;

use super::allocation::{ENDINGS, Persistent, State};
use crate::harq::downlink::AckChannel;
use crate::link_adaptation::{mcs_carrying, mcs_for, payload_bytes};
use crate::mobiles::Mobile;
use crate::outbox::Outbox;
use crate::scheduler::allocate::PERIODIC_MARGIN;
use crate::scheduler::allocate::downlink::burst::{Format, assign, begin_periodic, transmit};
use crate::scheduler::builder::{DlRoom, PlanBuilder};
use crate::scheduler::partitions::{best_partition, lrus_for, partition_lrus, partition_of};
use crate::scheduler::plan::{Shortage, first_fit};

#[derive(Default)]
pub(in crate::scheduler) struct PersistentDownlink {
    held: BTreeMap<NodeId, Persistent>,
    /// Where the answers to this frame's empty assignments come.
    endings: BTreeMap<NodeId, AckChannel>,
}

impl PersistentDownlink {
    /// The bytes that the mobile's next occurrence carries.
    pub fn bytes(&self, mobile: NodeId, layout: &Layout) -> usize {
        let held = self.held.get(&mobile).filter(|held| !held.is_ending());
        held.map_or(0, |held| payload_bytes(held.mcs, held.placement.dl_tones(layout)))
    }

    /// Sends this frame's occurrence, if it needs no IE. Those go first, as they cannot move.
    pub fn keep(&mut self, plan: &mut PlanBuilder, mobile: &mut Mobile, out: &mut Outbox) {
        let frame = plan.frame();
        let Some(held) = self.held.get_mut(&mobile.id).filter(|held| !held.is_ending()) else { return };
        let Some(periodic) = mobile.periodic(Direction::Down, Allocation::Persistent) else { return };
        if !held.occurs(frame.count, periodic) || !mobile.presence.listens(frame.number()) {
            return;
        }
        if mobile.context.connections.periodic_backlog() == 0 {
            return held.end();
        }
        let limit = mcs_for(mobile.dl.adaptation.sinr(partition_of(&frame.air.dl, &held.placement)));
        if held.state == State::Offered
            || limit < held.mcs
            || !plan.grid().dl_is_free(&held.placement, held.channel)
        {
            return held.offer_again(frame.count);
        }
        let (acid, ai_sn) = periodic.harq(periodic.first_acid(), held.ai_sn, held.occurrence);
        let format = Format {
            placement: &held.placement,
            mcs: held.mcs,
            at_limit: Some(held.mcs == limit),
            shaping: None,
        };
        if begin_periodic(frame, mobile, (acid.into(), ai_sn), format, out).is_ok() {
            transmit(plan, mobile, acid.into(), &held.placement, held.mcs.index(), held.channel);
        }
    }

    /// Sends the IEs that begin, replace and end a mobile's allocation.
    pub fn change(&mut self, plan: &mut PlanBuilder, mobile: &mut Mobile, out: &mut Outbox) {
        let Some(periodic) = mobile.periodic(Direction::Down, Allocation::Persistent) else { return };
        if let Err(shortage) =
            self.end(plan, mobile, out).and_then(|()| self.offer(plan, mobile, periodic, out))
        {
            plan.note_unserved(mobile.id, Direction::Down, shortage);
        }
    }

    /// Takes in the answer to an occurrence's first transmission.
    pub fn take_answer(&mut self, mobile: &mut Mobile, acid: usize, answer: Ack) {
        let Some(held) = self.held.get_mut(&mobile.id).filter(|held| !held.is_ending()) else { return };
        match answer {
            Ack::Ack => held.state = State::Held,
            // A mobile that missed a replacement answers for the old place, where it knows another size.
            Ack::Nak if held.state == State::Offered => mobile.dl.harq.restate(acid),
            Ack::Nak => {}
            Ack::Null => held.state = State::Offered,
        }
    }

    /// Has `read` give the answer to the mobile's empty assignment, if one has just been sent.
    pub fn take_ending_answer(&mut self, mobile: NodeId, read: impl Fn(AckChannel) -> Ack, out: &mut Outbox) {
        match (self.endings.remove(&mobile).map(read), self.held.get_mut(&mobile)) {
            (Some(Ack::Ack), _) => self.release(mobile, out),
            (Some(_), Some(held)) => held.end(),
            _ => {}
        }
    }

    pub fn forget(&mut self, mobile: NodeId) {
        self.held.remove(&mobile);
        self.endings.remove(&mobile);
    }

    fn release(&mut self, mobile: NodeId, out: &mut Outbox) {
        if self.held.remove(&mobile).is_some() {
            out.allocation(mobile, Direction::Down, false);
        }
    }

    fn offer(
        &mut self,
        plan: &mut PlanBuilder,
        mobile: &mut Mobile,
        periodic: Periodic,
        out: &mut Outbox,
    ) -> Result<(), Shortage> {
        let frame = plan.frame();
        let backlog = mobile.context.connections.periodic_backlog();
        let is_due = match self.held.get(&mobile.id) {
            Some(held) => held.is_offer_due(frame.count),
            None => mobile.dl.spurt.is_on(frame.count, periodic),
        };
        if !is_due || backlog == 0 {
            return Ok(());
        }
        let (room, mcs) = find_room(plan, mobile, mobile.dl.spurt.bytes().min(backlog))?;
        let acid = usize::from(periodic.first_acid());
        let ai_sn = !mobile.dl.harq.ai_sn(acid);
        let format = Format { placement: &room.placement, mcs, at_limit: Some(false), shaping: None };
        begin_periodic(frame, mobile, (acid, ai_sn), format, out)?;
        assign(plan, mobile, acid, &room, mcs.index(), true);
        let next = frame.count + u32::from(periodic.period);
        if self
            .held
            .insert(mobile.id, Persistent::offer(room.placement, mcs, room.ack_channel, ai_sn, next))
            .is_none()
        {
            out.allocation(mobile.id, Direction::Down, true);
        }
        Ok(())
    }

    fn end(&mut self, plan: &mut PlanBuilder, mobile: &Mobile, out: &mut Outbox) -> Result<(), Shortage> {
        let Some(held) = self.held.get_mut(&mobile.id) else { return Ok(()) };
        let State::Ending { sent, due: true } = held.state else { return Ok(()) };
        if sent >= ENDINGS {
            self.release(mobile.id, out);
            return Ok(());
        }
        let subframe = held.placement.subframes.start;
        let (position, ack_channel) = plan.dl_control(mobile, &held.placement.subframes)?;
        self.endings.insert(mobile.id, plan.reserve_ack_channel(subframe, ack_channel));
        held.state = State::Ending { sent: sent + 1, due: false };
        let ie = DlIe {
            persistent: true,
            next_subframe: subframe != position.subframe,
            ack_channel,
            ..DlIe::default()
        };
        plan.add_ie(position, mobile.cid().0, Ie::Dl(ie));
        Ok(())
    }
}

/// Subframe 0 is passed over, as the BCH takes it in some frames.
fn find_room(plan: &PlanBuilder, mobile: &Mobile, bytes: usize) -> Result<(DlRoom, Mcs), Shortage> {
    let layout = &plan.frame().air.dl;
    let partition = best_partition(layout);
    let limit = mcs_for(mobile.dl.adaptation.sinr(partition) - PERIODIC_MARGIN);
    first_fit((1..layout.subframes()).rev().map(|subframe| {
        let wanted = lrus_for(layout, bytes, limit, layout.lru_tones(subframe));
        let room = plan.dl_room(mobile, subframe..subframe + 1, partition_lrus(layout, partition), wanted)?;
        let mcs = mcs_carrying(bytes, room.placement.dl_tones(layout)).filter(|&mcs| mcs <= limit);
        Ok((room, mcs.ok_or(Shortage::Lrus)?))
    }))
}
