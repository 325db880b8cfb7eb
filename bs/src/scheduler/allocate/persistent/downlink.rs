//! Persistent allocations in the downlink: one for each flow, known by its first HARQ channel.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use dot16_access::Periodic;
use dot16_core::config::{Allocation, Direction};
use dot16_core::{FlowId, NodeId};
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

/// A mobile, and the first of the HARQ channels of one of its flows.
type Key = (NodeId, u8);

#[derive(Default)]
pub(in crate::scheduler) struct PersistentDownlink {
    held: BTreeMap<Key, Persistent>,
    /// Where the answers to this frame's empty assignments come.
    endings: BTreeMap<Key, AckChannel>,
}

fn keys_of(mobile: NodeId) -> RangeInclusive<Key> {
    (mobile, 0)..=(mobile, u8::MAX)
}

fn flows_of(mobile: &Mobile) -> Vec<(FlowId, Periodic)> {
    mobile.context.connections.periodic_flows(Direction::Down, Allocation::Persistent).collect()
}

impl PersistentDownlink {
    /// The part of the mobile's backlog that the next occurrences of its allocations will carry.
    pub fn covered_bytes(&self, mobile: &Mobile, layout: &Layout) -> usize {
        let covered = |(flow, periodic): (FlowId, Periodic)| {
            let held = self.held.get(&(mobile.id, periodic.first_acid)).filter(|held| !held.is_ending())?;
            let room = payload_bytes(held.mcs, held.placement.dl_tones(layout));
            Some(mobile.context.connections.backlog_of(flow)).filter(|&backlog| backlog <= room)
        };
        flows_of(mobile).into_iter().filter_map(covered).sum()
    }

    /// Sends this frame's occurrences, if they need no IE. Those go first, as they cannot move.
    pub fn keep(&mut self, plan: &mut PlanBuilder, mobile: &mut Mobile, out: &mut Outbox) {
        for (flow, periodic) in flows_of(mobile) {
            if let Some(held) =
                self.held.get_mut(&(mobile.id, periodic.first_acid)).filter(|it| !it.is_ending())
            {
                send_occurrence(held, plan, mobile, (flow, periodic), out);
            }
        }
    }

    /// Sends the IEs that begin, replace and end a mobile's allocations.
    pub fn change(&mut self, plan: &mut PlanBuilder, mobile: &mut Mobile, out: &mut Outbox) {
        for (flow, periodic) in flows_of(mobile) {
            let ended = self.end(plan, mobile, periodic, out);
            if let Err(shortage) = ended.and_then(|()| self.offer(plan, mobile, (flow, periodic), out)) {
                plan.note_unserved(mobile.id, Direction::Down, shortage);
            }
        }
    }

    /// Takes in the answer to an occurrence's first transmission.
    pub fn take_answer(&mut self, mobile: &mut Mobile, acid: usize, answer: Ack) {
        let Some((_, periodic)) = flows_of(mobile).into_iter().find(|(_, it)| it.uses(acid as u8)) else {
            return;
        };
        let Some(held) = self.held.get_mut(&(mobile.id, periodic.first_acid)).filter(|it| !it.is_ending())
        else {
            return;
        };
        match answer {
            Ack::Ack => held.state = State::Held,
            // A mobile that missed a replacement answers for the old place, where it knows another size.
            Ack::Nak if held.state == State::Offered => mobile.dl.harq.restate(acid),
            Ack::Nak => {}
            Ack::Null => held.state = State::Offered,
        }
    }

    /// Has `read` give the answers to the mobile's empty assignments that have just been sent.
    pub fn take_ending_answer(&mut self, mobile: NodeId, read: impl Fn(AckChannel) -> Ack, out: &mut Outbox) {
        for (key, channel) in self.endings.extract_if(keys_of(mobile), |_, _| true).collect::<Vec<_>>() {
            match (read(channel), self.held.get_mut(&key)) {
                (Ack::Ack, _) => self.release(key, out),
                (_, Some(held)) => held.end(),
                (_, None) => {}
            }
        }
    }

    pub fn forget(&mut self, mobile: NodeId) {
        self.held.retain(|key, _| key.0 != mobile);
        self.endings.retain(|key, _| key.0 != mobile);
    }

    /// The mobiles that have an allocation.
    pub fn holders(&self) -> impl Iterator<Item = NodeId> {
        self.held.keys().map(|key| key.0)
    }

    fn release(&mut self, key: Key, out: &mut Outbox) {
        if self.held.remove(&key).is_some() {
            out.allocation(key.0, Direction::Down, false);
        }
    }

    fn offer(
        &mut self,
        plan: &mut PlanBuilder,
        mobile: &mut Mobile,
        (flow, periodic): (FlowId, Periodic),
        out: &mut Outbox,
    ) -> Result<(), Shortage> {
        let (frame, key) = (plan.frame(), (mobile.id, periodic.first_acid));
        let Some(spurt) = mobile.dl.spurts.of(flow) else { return Ok(()) };
        let backlog = mobile.context.connections.backlog_of(flow);
        let is_due =
            self.held.get(&key).map_or(spurt.is_on(frame.count), |held| held.is_offer_due(frame.count));
        if !is_due || backlog == 0 {
            return Ok(());
        }
        let (room, mcs) = find_room(plan, mobile, spurt.bytes().min(backlog))?;
        let acid = usize::from(periodic.first_acid);
        let ai_sn = !mobile.dl.harq.ai_sn(acid);
        let format = Format { placement: &room.placement, mcs, at_limit: Some(false), shaping: None };
        begin_periodic(frame, mobile, periodic, (acid, ai_sn), format, out)?;
        assign(plan, mobile, acid, &room, mcs.index(), true);
        let next = frame.count + u32::from(periodic.period);
        let offer = Persistent::offer(room.placement, mcs, room.ack_channel, ai_sn, next);
        if self.held.insert(key, offer).is_none() {
            out.allocation(mobile.id, Direction::Down, true);
        }
        Ok(())
    }

    fn end(
        &mut self,
        plan: &mut PlanBuilder,
        mobile: &Mobile,
        periodic: Periodic,
        out: &mut Outbox,
    ) -> Result<(), Shortage> {
        let key = (mobile.id, periodic.first_acid);
        let Some(held) = self.held.get_mut(&key) else { return Ok(()) };
        let State::Ending { sent, due: true } = held.state else { return Ok(()) };
        if sent >= ENDINGS {
            self.release(key, out);
            return Ok(());
        }
        let subframe = held.placement.subframes.start;
        let (position, ack_channel) = plan.dl_control(mobile, &held.placement.subframes)?;
        self.endings.insert(key, plan.reserve_ack_channel(subframe, ack_channel));
        held.state = State::Ending { sent: sent + 1, due: false };
        let ie = DlIe {
            persistent: true,
            acid: periodic.first_acid,
            next_subframe: subframe != position.subframe,
            ack_channel,
            ..DlIe::default()
        };
        plan.add_ie(position, mobile.cid().0, Ie::Dl(ie));
        Ok(())
    }
}

/// Sends an allocation's occurrence if one falls in this frame, or has the allocation ended or offered again.
fn send_occurrence(
    held: &mut Persistent,
    plan: &mut PlanBuilder,
    mobile: &mut Mobile,
    (flow, periodic): (FlowId, Periodic),
    out: &mut Outbox,
) {
    let frame = plan.frame();
    if !held.occurs(frame.count, periodic) || !mobile.presence.listens(frame.number()) {
        return;
    }
    let backlog = mobile.context.connections.backlog_of(flow);
    if backlog == 0 {
        return held.end();
    }
    let limit = mcs_for(mobile.dl.adaptation.sinr(partition_of(&frame.air.dl, &held.placement)));
    let wanted = mobile.dl.spurts.of(flow).map_or(0, |spurt| spurt.bytes().min(backlog));
    if held.state == State::Offered
        || limit < held.mcs
        || payload_bytes(held.mcs, held.placement.dl_tones(&frame.air.dl)) < wanted
        || !plan.grid().dl_is_free(&held.placement, held.channel)
    {
        return held.offer_again(frame.count);
    }
    let (acid, ai_sn) = periodic.harq(periodic.first_acid, held.ai_sn, held.occurrence);
    let format = Format {
        placement: &held.placement,
        mcs: held.mcs,
        at_limit: Some(held.mcs == limit),
        shaping: None,
    };
    if begin_periodic(frame, mobile, periodic, (acid.into(), ai_sn), format, out).is_ok() {
        transmit(plan, mobile, acid.into(), &held.placement, held.mcs.index(), held.channel);
    }
}

/// Subframe 0 is passed over, as the BCH takes it in some frames.
fn find_room(plan: &PlanBuilder, mobile: &Mobile, bytes: usize) -> Result<(DlRoom, Mcs), Shortage> {
    let layout = &plan.frame().air.dl;
    let partition = best_partition(layout);
    let limit = mcs_for(mobile.dl.adaptation.lasting_sinr(partition) - PERIODIC_MARGIN);
    first_fit((1..layout.subframes()).rev().map(|subframe| {
        let wanted = lrus_for(layout, bytes, limit, layout.lru_tones(subframe));
        let room = plan.dl_room(mobile, subframe..subframe + 1, partition_lrus(layout, partition), wanted)?;
        let mcs = mcs_carrying(bytes, room.placement.dl_tones(layout)).filter(|&mcs| mcs <= limit);
        Ok((room, mcs.ok_or(Shortage::Lrus)?))
    }))
}
