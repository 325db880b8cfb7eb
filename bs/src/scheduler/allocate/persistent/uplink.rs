//! Persistent allocations in the uplink. Its IEs name no HARQ channel, so a mobile has one for all its flows.

use std::collections::BTreeMap;
use std::ops::Range;

use dot16_access::Periodic;
use dot16_core::config::{Allocation, Direction};
use dot16_core::{Db, NodeId};
use dot16_phy::downlink::{Ie, UlIe};

use super::allocation::{ENDINGS, Persistent, State};
use crate::harq::uplink::{FeedbackPlace, Grant, GrantKind, Outcome, Owner, Reception, UlHarq, UlProcess};
use crate::link_adaptation::{mcs_for, payload_bytes};
use crate::mobiles::Mobile;
use crate::outbox::Outbox;
use crate::scheduler::allocate::PERIODIC_MARGIN;
use crate::scheduler::allocate::uplink::burst::{Demand, Format, fit, open, spans};
use crate::scheduler::allocate::uplink::retransmit::has_faded;
use crate::scheduler::builder::{Addressee, PlanBuilder};
use crate::scheduler::plan::{Shortage, first_fit};

#[derive(Default)]
pub(in crate::scheduler) struct PersistentUplink {
    held: BTreeMap<NodeId, Persistent>,
}

impl PersistentUplink {
    /// Whether the mobile has an allocation in any of those subframes, which leaves it some of the uplink's `all`.
    pub fn lies_beside(&self, mobile: NodeId, subframes: &Range<usize>, all: usize) -> bool {
        let placement = self.held.get(&mobile).map(|held| &held.placement);
        placement.is_some_and(|placement| placement.overlaps(subframes) && placement.subframes.len() < all)
    }

    /// Books this frame's occurrence, if it needs no IE. Those go first, as they cannot move.
    ///
    /// An allocation that is ending keeps its place until an occurrence has passed in silence.
    pub fn keep(
        &mut self,
        plan: &mut PlanBuilder,
        mobile: &mut Mobile,
        harq: &mut UlHarq,
    ) -> Option<UlProcess> {
        let frame = plan.frame();
        let held = self.held.get_mut(&mobile.id)?;
        let periodic = mobile.periodic(Direction::Up, Allocation::Persistent)?;
        let (subframe, relevance) = frame.air.timing.ul_control(held.placement.subframes.start)?;
        if !held.occurs(frame.count, periodic)
            || !mobile.presence.listens(frame.number())
            || !frame.air.dl.has_uscch(frame.number().get(), subframe)
        {
            return None;
        }
        let is_free =
            plan.grid().ul_is_free(&held.placement) && plan.grid().ack_index_is_free(subframe, held.channel);
        let is_too_fast =
            mcs_for(mobile.ul.adaptation.sinr_on(held.placement.node.range(), frame.count) + PERIODIC_MARGIN)
                < held.mcs;
        let room = payload_bytes(held.mcs, held.placement.ul_tones());
        let is_too_small = room < mobile.ul.spurts.expected_bytes(Allocation::Persistent, frame.count);
        let is_unfit =
            is_too_fast || is_too_small || has_faded(frame, &held.placement, &mobile.ul.adaptation);
        if !held.is_ending() && (held.state == State::Offered || is_unfit || !is_free) {
            // A long allocation has no other subframe to go to, and the mobile will not wait for an earlier burst.
            if held.placement.is_long() {
                harq.preempt(mobile.id, &held.placement.subframes);
            }
            held.offer_again(frame.count);
            return None;
        }
        // The occurrence takes the subframe from an earlier burst there.
        harq.preempt(mobile.id, &held.placement.subframes);
        mobile.ul.ai_sn.set_next(held.placement.subframes.start, held.ai_sn ^ (held.occurrence % 2 == 1));
        let grant = Grant {
            kind: if held.is_ending() { GrantKind::Probe } else { GrantKind::Persistent },
            feedback: FeedbackPlace { subframe, relevance, ack_index: held.channel },
            placement: held.placement.clone(),
            mcs: held.mcs,
            at_limit: Some(false),
        };
        if !held.is_ending() {
            return open(plan, mobile, grant).ok();
        }
        let mut probe = UlProcess::new(Owner::Mobile(mobile.id), grant, &frame.air.timing)?;
        probe.number(false, mobile.ul.requests.granted());
        plan.reserve_ul(&probe, Db(0.0));
        Some(probe)
    }

    /// Sends the IEs that begin, replace and end a mobile's allocation.
    pub fn change(
        &mut self,
        plan: &mut PlanBuilder,
        mobile: &mut Mobile,
        harq: &mut UlHarq,
        out: &mut Outbox,
    ) {
        let Some(periodic) = mobile.periodic(Direction::Up, Allocation::Persistent) else { return };
        if let Err(shortage) =
            self.end(plan, mobile, out).and_then(|()| self.offer(plan, mobile, periodic, harq, out))
        {
            plan.note_unserved(mobile.id, Direction::Up, shortage);
        }
    }

    /// Takes in what became of one of the mobile's bursts, and how many PDUs it held.
    pub fn take_burst(&mut self, mobile: NodeId, burst: &Reception, pdus: usize, out: &mut Outbox) {
        let Some(held) = self.held.get_mut(&mobile).filter(|_| burst.is_persistent) else { return };
        if burst.outcome() == Outcome::Decoded && pdus == 0 {
            held.end();
        }
        if burst.is_first || burst.kind == GrantKind::Probe {
            match (held.state, burst.outcome()) {
                (State::Ending { .. }, Outcome::Absent) => self.release(mobile, out),
                (State::Ending { .. }, _) => held.end(),
                (_, Outcome::Absent) => held.state = State::Offered,
                (_, Outcome::Decoded) => held.state = State::Held,
                (_, Outcome::Failed) => {}
            }
        }
    }

    pub fn forget(&mut self, mobile: NodeId) {
        self.held.remove(&mobile);
    }

    /// The mobiles that have an allocation.
    pub fn holders(&self) -> impl Iterator<Item = NodeId> {
        self.held.keys().copied()
    }

    fn release(&mut self, mobile: NodeId, out: &mut Outbox) {
        if self.held.remove(&mobile).is_some() {
            out.allocation(mobile, Direction::Up, false);
        }
    }

    fn offer(
        &mut self,
        plan: &mut PlanBuilder,
        mobile: &mut Mobile,
        periodic: Periodic,
        harq: &mut UlHarq,
        out: &mut Outbox,
    ) -> Result<(), Shortage> {
        let frame = plan.frame();
        let spurts = &mobile.ul.spurts;
        let bytes = spurts.expected_bytes(Allocation::Persistent, frame.count);
        let is_due = match self.held.get(&mobile.id) {
            Some(held) => held.is_offer_due(frame.count),
            None => mobile.ul.requests.wanted() > 0 && bytes > 0,
        };
        if !is_due {
            return Ok(());
        }
        let bytes = if bytes > 0 { bytes } else { spurts.bytes(Allocation::Persistent) };
        let (to, demand) =
            (Addressee::mobile(mobile), Demand { is_periodic: true, ..Demand::exactly(bytes) });
        let link = &mobile.ul.adaptation;
        // Mobiles take the subframes in turn, so that no USCCH runs out of ACK indices.
        let count = spans(frame, link).count();
        let turns = spans(frame, link).cycle().skip(usize::from(mobile.slot) % count).take(count);
        let (control, Format { placement, mcs, .. }) = first_fit(turns.map(|span| {
            if harq.is_busy(mobile.id, &span) {
                return Err(Shortage::HarqChannel);
            }
            Ok((plan.ul_control(span.start, to)?, fit(plan, link, span, demand)?))
        }))?;
        let grant = Grant {
            kind: GrantKind::Persistent,
            feedback: control.feedback,
            placement,
            mcs,
            at_limit: Some(false),
        };
        let process = open(plan, mobile, grant)?;
        plan.add_ie(control.position, to.mask, Ie::Ul(process.ie()));
        let next = frame.count + u32::from(periodic.period);
        let offer = Persistent::offer(
            process.placement().clone(),
            mcs,
            control.feedback.ack_index,
            process.ie().ai_sn,
            next,
        );
        if self.held.insert(mobile.id, offer).is_none() {
            out.allocation(mobile.id, Direction::Up, true);
        }
        harq.push(process);
        Ok(())
    }

    fn end(&mut self, plan: &mut PlanBuilder, mobile: &Mobile, out: &mut Outbox) -> Result<(), Shortage> {
        let Some(held) = self.held.get_mut(&mobile.id) else { return Ok(()) };
        let State::Ending { sent, due: true } = held.state else { return Ok(()) };
        if sent >= ENDINGS {
            self.release(mobile.id, out);
            return Ok(());
        }
        let control = plan.ul_control(held.placement.subframes.start, Addressee::mobile(mobile))?;
        held.state = State::Ending { sent: sent + 1, due: false };
        let ie = UlIe { persistent: true, relevance: control.feedback.relevance, ..UlIe::default() };
        plan.add_ie(control.position, mobile.cid().0, Ie::Ul(ie));
        Ok(())
    }
}
