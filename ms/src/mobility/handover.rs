//! Handover: asking for it, leaving, arriving, and going back if the new cell does not take the mobile.

use std::collections::VecDeque;

use dot16_access::{Air, HANDOVER_QUEUE_FRAMES, Profile};
use dot16_core::config::Initiator;
use dot16_core::{Db, Event, HandoverCause, NodeId};
use dot16_dsp::Sample;
use dot16_mac::Message;
use dot16_mac::message::{Declined, HandoverOrder, HoInd, HoIndKind, MshoReq, ScnRep};

use super::neighbours::Neighbours;
use crate::flows::Action;
use crate::link_end::LinkEnd;

/// Frames to wait for MOB_BSHO-RSP, beside the backhaul's own delays, and for a measurement of the target.
const ORDER_FRAMES: u32 = 60;
const MEASURE_FRAMES: u32 = 36;
/// Frames to wait for a grant for MOB_HO-IND. Without one it leaves unannounced.
const INDICATION_FRAMES: u32 = 3;
/// Frames before it tries again after a failure, and before it reports again.
const HOLD_OFF_FRAMES: u32 = 40;
const REPORT_FRAMES: u32 = 20;
/// Frames without a target's pilots after which it is taken to be out of reach.
const ABSENT_FRAMES: u32 = 3;
/// Scripted handovers that may wait their turn.
const WAITING_ORDERS: usize = 4;

/// Why a handover did not take place. The text is the reason in `handover_failed` events.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
enum Failure {
    #[error("the mobile is not connected")]
    NotConnected,
    #[error("earlier handovers are still waiting")]
    TooManyOrders,
    #[error("the serving cell does not answer")]
    NoOrder,
    #[error("the target is full")]
    TargetFull,
    #[error("the target does not answer")]
    TargetSilent,
    #[error("the serving cell does not know the target")]
    TargetUnknown,
    #[error("its context did not reach the target")]
    NoContext,
    #[error(transparent)]
    Link(LinkEnd),
}

/// The cell that a mobile is with.
pub(crate) struct Serving<'a> {
    pub profile: &'a Profile,
    pub sinr: Db,
    pub neighbours: &'a mut Neighbours,
}

/// The cell that a mobile is sent to.
#[derive(Clone)]
pub(crate) struct Target {
    pub air: Air,
    /// The ranging code that it keeps for the mobile.
    pub code: Option<u8>,
}

#[derive(Default)]
pub(crate) struct Handover {
    /// Scripted handovers that wait for the present one.
    scripted: VecDeque<NodeId>,
    attempt: Option<Attempt>,
    /// Frames for which it begins nothing of its own accord.
    hold_off: u32,
}

struct Attempt {
    from: NodeId,
    to: NodeId,
    cause: HandoverCause,
    step: Step,
    /// Frames left for the step.
    patience: u32,
}

enum Step {
    Asked,
    /// It checks that it can hear the target.
    Ordered(Box<Target>),
    /// MOB_HO-IND is queued.
    Leaving(Box<Target>),
    /// It ranges at the target.
    Arriving {
        left_at: Sample,
    },
}

impl Handover {
    pub fn is_between_cells(&self) -> bool {
        matches!(self.attempt, Some(Attempt { step: Step::Arriving { .. }, .. }))
    }

    pub fn is_under_way(&self) -> bool {
        self.attempt.is_some() || !self.scripted.is_empty()
    }

    /// A script orders a handover. Gives the event of its failure, if it cannot even wait its turn.
    pub fn script(&mut self, from: NodeId, to: NodeId, is_connected: bool) -> Option<Event> {
        let failure = if !is_connected {
            Failure::NotConnected
        } else if self.scripted.len() >= WAITING_ORDERS {
            Failure::TooManyOrders
        } else {
            self.scripted.push_back(to);
            return None;
        };
        Some(Event::HandoverFailed { from, to, cause: HandoverCause::Script, reason: failure.to_string() })
    }

    /// Whether to stay with a cell, given the receiver's verdict on it. A target is given up sooner than a serving cell.
    ///
    /// The neighbour that a handover is for may be drowning the serving cell's BCH, so that alone does not end it.
    pub fn check_link(&self, presence: Result<(), LinkEnd>, absent_frames: u32) -> Result<(), LinkEnd> {
        match self.attempt.as_ref().map(|attempt| &attempt.step) {
            Some(Step::Arriving { .. }) if absent_frames >= ABSENT_FRAMES => Err(LinkEnd::TargetNotHeard),
            Some(Step::Leaving(_)) => Ok(()),
            Some(Step::Asked | Step::Ordered(_)) if presence == Err(LinkEnd::BchLost) => Ok(()),
            _ => presence,
        }
    }

    /// Takes in MOB_BSHO-REQ and MOB_BSHO-RSP.
    pub fn handle(&mut self, message: &Message, serving: Serving) -> Vec<Action> {
        match message {
            Message::BshoReq(order) if self.attempt.is_none() => {
                let Some(target) = &order.target else { return Vec::new() };
                self.attempt = Some(Attempt {
                    from: serving.profile.cell,
                    to: NodeId::from_address(target.bs_id),
                    cause: HandoverCause::BaseStation,
                    step: Step::Asked,
                    patience: 0,
                });
                self.take_order(order, serving)
            }
            Message::BshoRsp(order) => self.take_order(order, serving),
            _ => Vec::new(),
        }
    }

    fn take_order(&mut self, order: &HandoverOrder, serving: Serving) -> Vec<Action> {
        let Some(attempt) = self.attempt.as_mut().filter(|attempt| matches!(attempt.step, Step::Asked))
        else {
            return Vec::new();
        };
        let target = order.target.as_ref().and_then(|order| {
            Some(Target { air: Air::from_bytes(&order.profile)?, code: order.ranging_code })
        });
        let Some(target) = target else {
            return match order.declined {
                Declined::Queued => {
                    attempt.patience += HANDOVER_QUEUE_FRAMES;
                    Vec::new()
                }
                Declined::Full => self.fail(Failure::TargetFull),
                Declined::NoAnswer => self.fail(Failure::TargetSilent),
                Declined::Unknown => self.fail(Failure::TargetUnknown),
            };
        };
        if target.air.profile.cell == attempt.to {
            let carrier_hz =
                Some(target.air.profile.frequency_hz).filter(|&hz| hz != serving.profile.frequency_hz);
            serving.neighbours.add(attempt.to, target.air.dl.info().cell_id, carrier_hz);
            attempt.step = Step::Ordered(Box::new(target));
            attempt.patience = MEASURE_FRAMES;
        }
        Vec::new()
    }

    /// Takes the handover one step further, or begins one if the mobile `is_registered`.
    pub fn tick(&mut self, serving: Serving, is_registered: bool) -> Vec<Action> {
        let better = serving.neighbours.better_cell();
        self.hold_off = self.hold_off.saturating_sub(1);
        serving.neighbours.set_focus(self.attempt.as_ref().map(|attempt| attempt.to));
        if self.attempt.is_some() {
            return self.pursue(serving.neighbours);
        }
        if !is_registered {
            return Vec::new();
        }
        if let Some(to) = self.scripted.pop_front().filter(|&to| to != serving.profile.cell) {
            return self.ask(to, HandoverCause::Script, &serving);
        }
        match (better.filter(|_| self.hold_off == 0), serving.profile.handover.initiator) {
            (Some(to), Initiator::Mobile) => self.ask(to, HandoverCause::Mobile, &serving),
            (Some(to), Initiator::BaseStation) => {
                let (own, measurement) = serving.neighbours.report(to, serving.sinr);
                self.hold_off = REPORT_FRAMES;
                let report = ScnRep { serving: own, change_count: 0, neighbours: vec![measurement] };
                vec![Action::Send(Message::ScnRep(report))]
            }
            _ => Vec::new(),
        }
    }

    fn ask(&mut self, to: NodeId, cause: HandoverCause, serving: &Serving) -> Vec<Action> {
        let from = serving.profile.cell;
        let patience = ORDER_FRAMES + u32::from(serving.profile.backhaul_frames);
        self.attempt = Some(Attempt { from, to, cause, step: Step::Asked, patience });
        let (own, measurement) = serving.neighbours.report(to, serving.sinr);
        let request = MshoReq { serving: own, candidates: vec![measurement], ..MshoReq::default() };
        vec![Action::Send(Message::MshoReq(request))]
    }

    fn pursue(&mut self, neighbours: &Neighbours) -> Vec<Action> {
        let Some(attempt) = &mut self.attempt else { return Vec::new() };
        attempt.patience = attempt.patience.saturating_sub(1);
        let is_late = attempt.patience == 0;
        match &attempt.step {
            Step::Asked if is_late => self.fail(Failure::NoOrder),
            Step::Ordered(target) if neighbours.is_within_reach(attempt.to) => {
                let actions = indicate(HoIndKind::Release, target);
                attempt.step = Step::Leaving(target.clone());
                attempt.patience = INDICATION_FRAMES;
                actions
            }
            Step::Ordered(target) if is_late => {
                [indicate(HoIndKind::Reject, target), self.fail(Failure::Link(LinkEnd::TargetNotHeard))]
                    .concat()
            }
            _ => Vec::new(),
        }
    }

    /// The cell to leave for now, if MOB_HO-IND `is_sent` or overdue. The interruption counts from `left_at`.
    pub fn depart(&mut self, is_sent: bool, left_at: Sample) -> Option<Target> {
        let attempt = self.attempt.as_mut().filter(|attempt| is_sent || attempt.patience == 0)?;
        let Step::Leaving(target) = &attempt.step else { return None };
        let target = Target::clone(target);
        attempt.step = Step::Arriving { left_at };
        Some(target)
    }

    /// The mobile has been given a CID, with its context or without, and can send from `at`.
    pub fn arrive(&mut self, has_context: bool, at: Sample, sample_rate: u32) -> Vec<Action> {
        match self.attempt.take_if(|_| has_context) {
            Some(Attempt { from, to, cause, step: Step::Arriving { left_at }, .. }) => {
                let interruption_ms = (at - left_at) as f32 * 1e3 / sample_rate as f32;
                vec![Action::Log(Event::Handover { from, to, cause, interruption_ms })]
            }
            _ => self.fail(Failure::NoContext),
        }
    }

    /// The link that it was on has ended.
    pub fn abandon(&mut self, end: LinkEnd) -> Vec<Action> {
        self.fail(Failure::Link(end))
    }

    fn fail(&mut self, failure: Failure) -> Vec<Action> {
        let Some(Attempt { from, to, cause, .. }) = self.attempt.take() else { return Vec::new() };
        self.hold_off = HOLD_OFF_FRAMES;
        vec![Action::Log(Event::HandoverFailed { from, to, cause, reason: failure.to_string() })]
    }
}

/// MOB_HO-IND, behind the last of the ARQ feedback.
fn indicate(kind: HoIndKind, target: &Target) -> Vec<Action> {
    let air = &target.air;
    let indication =
        HoInd { kind, target: air.profile.cell.address(), preamble_index: air.dl.info().cell_id };
    vec![Action::AcknowledgeAll, Action::Send(Message::HoInd(indication))]
}
