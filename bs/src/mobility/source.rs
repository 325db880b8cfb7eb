//! The old cell's part in a handover: it prepares the target, orders the mobile, and gives up the context.

use std::collections::BTreeMap;

use dot16_access::{HANDOVER_QUEUE_FRAMES, HandoverPolicy, Measurements, cell_handover_policy};
use dot16_core::config::HandoverOptions;
use dot16_core::{Db, FrameCount, NodeId};
use dot16_mac::Message;
use dot16_mac::message::{Declined, HandoverOrder, HoIndKind, ScnRep};

use super::neighbours::{grant_gaps, identify};
use crate::backhaul::{Backhaul, Fetch};
use crate::frame::Frame;
use crate::mobiles::{MESSAGE_BYTES, Mobile, Mobiles};
use crate::outbox::Outbox;

/// Frames to wait for another cell's answer, beside the backhaul's own delays.
const PREPARE_FRAMES: u32 = 36;
/// Frames after HARQ has done with an order by which a mobile that has it has acted.
const ACTING_FRAMES: u32 = 24;

/// A cell that has been asked to take a mobile.
struct Preparation {
    target: NodeId,
    /// Whether the mobile asked, and is owed an answer.
    is_requested: bool,
    /// When the target is taken not to answer.
    until: FrameCount,
}

#[derive(Default)]
pub(crate) struct HandoverSource {
    preparations: BTreeMap<NodeId, Preparation>,
    /// Orders that mobiles have asked for and not acted on, and for how many frames each has seemed delivered.
    unheeded: BTreeMap<NodeId, (HandoverOrder, u32)>,
    /// For each mobile that has reported its neighbours.
    policies: BTreeMap<NodeId, Box<dyn HandoverPolicy>>,
    /// What those were made from.
    options: HandoverOptions,
}

impl HandoverSource {
    /// Acts on a mobile's message, if it is one of mobility.
    pub fn handle(
        &mut self,
        from: NodeId,
        message: &Message,
        frame: Frame,
        mobiles: &mut Mobiles,
        out: &mut Outbox,
    ) {
        let Some(mobile) = mobiles.get_mut(from) else { return };
        if matches!(message, Message::MshoReq(_) | Message::HoInd(_)) {
            self.unheeded.remove(&from);
        }
        match message {
            Message::MshoReq(request) => {
                match request.candidates.first().and_then(|cell| identify(frame.config, &cell.station)) {
                    Some(target) => self.prepare(mobile, target, true, frame, out),
                    None => mobile.send(&Message::BshoRsp(HandoverOrder::default()), out),
                }
            }
            Message::ScnRep(report) => {
                let target = self.decide(from, report, frame);
                if let Some(target) = target.filter(|_| !self.preparations.contains_key(&from)) {
                    self.prepare(mobile, target, false, frame, out);
                }
            }
            Message::ScnReq(_) => grant_gaps(mobile, out),
            Message::HoInd(indication) if indication.kind == HoIndKind::Release => {
                let to = NodeId::from_address(indication.target);
                if frame.config.neighbours.iter().any(|cell| cell.id == to) {
                    mobiles.give_away(from, to, frame.count, out);
                }
            }
            _ => {}
        }
    }

    fn decide(&mut self, mobile: NodeId, report: &ScnRep, frame: Frame) -> Option<NodeId> {
        let known = report
            .neighbours
            .iter()
            .filter_map(|cell| Some((identify(frame.config, &cell.station)?, Db(cell.quality.cinr_db()))));
        let measured =
            Measurements { serving: Db(report.serving.cinr_db()), neighbours: &known.collect::<Vec<_>>() };
        if std::mem::replace(&mut self.options, frame.config.handover) != frame.config.handover {
            self.policies.clear();
        }
        let policy =
            self.policies.entry(mobile).or_insert_with(|| cell_handover_policy(frame.config.handover));
        policy.target(frame.count, &measured)
    }

    fn prepare(
        &mut self,
        mobile: &Mobile,
        target: NodeId,
        is_requested: bool,
        frame: Frame,
        out: &mut Outbox,
    ) {
        let until = frame.count + PREPARE_FRAMES + frame.round_trip();
        self.preparations.insert(mobile.id, Preparation { target, is_requested, until });
        out.mail(target, Backhaul::Prepare { session: mobile.context.session }.about(mobile.id));
    }

    /// Tells the mobile what `cell` answered, if that is still awaited.
    pub fn order(&mut self, mobile: &mut Mobile, cell: NodeId, order: HandoverOrder, out: &mut Outbox) {
        let Some(preparation) = self.preparations.get_mut(&mobile.id).filter(|asked| asked.target == cell)
        else {
            return;
        };
        let is_requested = preparation.is_requested;
        if order.target.is_none() && order.declined == Declined::Queued {
            preparation.until += HANDOVER_QUEUE_FRAMES;
        } else {
            self.preparations.remove(&mobile.id);
        }
        if order.target.is_some() {
            // MOB_HO-IND comes with the last of the ARQ feedback.
            mobile.ul.requests.poll(2 * MESSAGE_BYTES);
        }
        if is_requested {
            if order.target.is_some() {
                self.unheeded.insert(mobile.id, (order.clone(), 0));
            }
            mobile.send(&Message::BshoRsp(order), out);
        } else if order.target.is_some() {
            mobile.send(&Message::BshoReq(order), out);
        }
    }

    /// Answers a cell at which the mobile has turned up.
    pub fn answer_fetch(
        &self,
        mobile: NodeId,
        fetch: Fetch,
        now: FrameCount,
        mobiles: &mut Mobiles,
        out: &mut Outbox,
    ) {
        if mobiles.holds(mobile, fetch.session) {
            if mobiles.context(mobile).is_some_and(|context| !context.last_seen.is_after(fetch.seen)) {
                mobiles.void_cid(mobile);
                mobiles.give_away(mobile, fetch.by, now, out);
            }
            return;
        }
        match mobiles.moved_to(mobile) {
            // It is on its way there.
            Some(cell) if cell == fetch.by => {}
            Some(cell) => out.mail(cell, Backhaul::Fetch(fetch).about(mobile)),
            None => out.mail(fetch.by, Backhaul::Unknown.about(mobile)),
        }
    }

    /// Gives up on targets that do not answer. Repeats an order once, as HARQ can take a lost one for delivered.
    pub fn tick(&mut self, now: FrameCount, mobiles: &mut Mobiles, out: &mut Outbox) {
        self.unheeded.retain(|&mobile, (order, frames)| {
            let Some(mobile) = mobiles.get_mut(mobile) else { return false };
            *frames += u32::from(mobile.context.connections.management_is_idle());
            if *frames == ACTING_FRAMES {
                mobile.send(&Message::BshoRsp(order.clone()), out);
            }
            *frames < ACTING_FRAMES
        });
        let overdue = self.preparations.iter().filter(|(_, asked)| now > asked.until);
        for (mobile, cell) in overdue.map(|(&mobile, asked)| (mobile, asked.target)).collect::<Vec<_>>() {
            if let Some(mobile) = mobiles.get_mut(mobile) {
                self.order(mobile, cell, HandoverOrder::declined(Declined::NoAnswer), out);
            }
        }
    }

    pub fn forget(&mut self, mobile: NodeId) {
        self.preparations.remove(&mobile);
        self.unheeded.remove(&mobile);
        self.policies.remove(&mobile);
    }
}
