//! The old cell's part in a handover: it prepares the target, orders the mobile, and gives up the context.

use std::collections::BTreeMap;

use dot16_access::{HandoverPolicy, Measurements, cell_handover_policy};
use dot16_core::{Db, FrameCount, NodeId};
use dot16_mac::Message;
use dot16_mac::message::{HandoverOrder, HandoverTarget, HoIndKind, ScnRep};

use super::neighbours::{grant_gaps, identify};
use crate::backhaul::Backhaul;
use crate::frame::Frame;
use crate::mobiles::{Claim, MESSAGE_BYTES, Mobile, Mobiles};
use crate::outbox::Outbox;

/// Frames to wait for another cell's answer.
const PREPARE_FRAMES: u32 = 36;

/// A cell that has been asked to take a mobile.
struct Preparation {
    target: NodeId,
    /// Whether the mobile asked, and is owed an answer.
    is_requested: bool,
    since: FrameCount,
}

#[derive(Default)]
pub(crate) struct HandoverSource {
    preparations: BTreeMap<NodeId, Preparation>,
    /// For each mobile that has reported its neighbours.
    policies: BTreeMap<NodeId, Box<dyn HandoverPolicy>>,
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
        match message {
            Message::MshoReq(request) => {
                match request.candidates.first().and_then(|cell| identify(frame.config, &cell.station)) {
                    Some(target) => self.prepare(from, target, true, frame.count, out),
                    None => mobile.send(&Message::BshoRsp(HandoverOrder::default()), out),
                }
            }
            Message::ScnRep(report) => {
                if let Some(target) = self.decide(from, report, frame) {
                    self.prepare(from, target, false, frame.count, out);
                }
            }
            Message::ScnReq(_) => grant_gaps(mobile, out),
            Message::HoInd(indication) if indication.kind == HoIndKind::Release => {
                give_context(from, NodeId::from_address(indication.target), frame, mobiles, out);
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
        let policy =
            self.policies.entry(mobile).or_insert_with(|| cell_handover_policy(frame.config.handover));
        policy.target(frame.count, &measured)
    }

    fn prepare(
        &mut self,
        mobile: NodeId,
        target: NodeId,
        is_requested: bool,
        now: FrameCount,
        out: &mut Outbox,
    ) {
        self.preparations.insert(mobile, Preparation { target, is_requested, since: now });
        out.mail(target, Backhaul::Prepare.about(mobile));
    }

    /// Tells the mobile what `cell` answered, if that is still awaited. `None` is a refusal.
    pub fn order(
        &mut self,
        mobile: &mut Mobile,
        cell: NodeId,
        target: Option<HandoverTarget>,
        out: &mut Outbox,
    ) {
        let Some(preparation) = self.preparations.get(&mobile.id).filter(|asked| asked.target == cell) else {
            return;
        };
        if target.is_some() {
            // MOB_HO-IND comes with the last of the ARQ feedback.
            mobile.ul.requests.poll(2 * MESSAGE_BYTES);
        }
        if preparation.is_requested {
            mobile.send(&Message::BshoRsp(HandoverOrder { target }), out);
        } else if target.is_some() {
            mobile.send(&Message::BshoReq(HandoverOrder { target }), out);
        }
        self.preparations.remove(&mobile.id);
    }

    /// Answers the cell `by`, at which the mobile has turned up. Without a session, any context will do.
    pub fn answer_fetch(
        &self,
        mobile: NodeId,
        by: NodeId,
        session: Option<u8>,
        frame: Frame,
        mobiles: &mut Mobiles,
        out: &mut Outbox,
    ) {
        if mobiles.holds(mobile, session.map_or(Claim::Any, Claim::Session)) {
            return give_context(mobile, by, frame, mobiles, out);
        }
        match mobiles.moved_to(mobile) {
            // It is on its way there.
            Some(cell) if cell == by => {}
            Some(cell) => out.mail(cell, Backhaul::Fetch { by, session }.about(mobile)),
            None => out.mail(by, Backhaul::Unknown.about(mobile)),
        }
    }

    /// Takes a target's silence for a refusal.
    pub fn tick(&mut self, now: FrameCount, mobiles: &mut Mobiles, out: &mut Outbox) {
        let overdue = self.preparations.iter().filter(|(_, asked)| now.since(asked.since) > PREPARE_FRAMES);
        for (mobile, cell) in overdue.map(|(&mobile, asked)| (mobile, asked.target)).collect::<Vec<_>>() {
            if let Some(mobile) = mobiles.get_mut(mobile) {
                self.order(mobile, cell, None, out);
            }
        }
    }

    pub fn forget(&mut self, mobile: NodeId) {
        self.preparations.remove(&mobile);
        self.policies.remove(&mobile);
    }
}

fn give_context(mobile: NodeId, to: NodeId, frame: Frame, mobiles: &mut Mobiles, out: &mut Outbox) {
    if frame.config.neighbours.iter().any(|cell| cell.id == to)
        && let Some(context) = mobiles.give_away(mobile, to, frame.count)
    {
        out.count().handovers_out += 1;
        out.mail(to, Backhaul::Context(Box::new(context)).about(mobile));
    }
}
