//! Handover: asking for it, leaving, arriving, and going back if the new cell does not take the mobile.

use std::collections::VecDeque;

use dot16_access::{Air, Connections, ScanGaps};
use dot16_core::config::Initiator;
use dot16_core::{Event, HandoverCause, NodeId};
use dot16_dsp::Sample;
use dot16_mac::Message;
use dot16_mac::message::{HandoverTarget, HoInd, HoIndKind, MshoReq, ScanPattern, ScnRep, ScnReq};
use dot16_phy::numerology::FRAMES_PER_SECOND;
use dot16_phy::uplink::ranging::Group;

use crate::link::{Access, Link};
use crate::log::Log;
use crate::terminal::{Departure, Terminal};
use crate::tracker::Tracker;

/// Frames to wait for MOB_BSHO-RSP, and for a measurement of the target.
const ORDER_FRAMES: u32 = 48;
const MEASURE_FRAMES: u32 = 36;
/// Frames to wait for a grant for MOB_HO-IND. Without one it leaves unannounced.
const INDICATION_FRAMES: u32 = 3;
/// Frames before it tries again after a failure, or reports again.
const HOLD_OFF_FRAMES: u32 = 40;
/// Frames without a target's pilots after which it is taken to be out of reach.
const ABSENT_FRAMES: u32 = 3;
/// Scripted handovers that may wait their turn.
const WAITING_ORDERS: usize = 4;
/// A target that shares the carrier cannot be decoded from further under the serving cell than this.
const WEAKEST_TARGET_DB: f32 = 15.0;

#[derive(Default)]
pub(crate) struct Handover {
    /// Scripted handovers that wait for the present one.
    scripted: VecDeque<NodeId>,
    attempt: Option<Attempt>,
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
    /// It ranges at the target. The old link is kept to go back to.
    Arriving {
        old: Option<Box<Link>>,
        left_at: Sample,
    },
}

struct Target {
    air: Air,
    code: Option<u8>,
}

impl Handover {
    pub fn is_between_cells(&self) -> bool {
        matches!(self.attempt, Some(Attempt { step: Step::Arriving { .. }, .. }))
    }

    pub fn is_under_way(&self) -> bool {
        self.attempt.is_some() || !self.scripted.is_empty()
    }

    /// Keeps the link that it has just left, if it may have to go back to it.
    pub fn leave(&mut self, link: Box<Link>) {
        if let Some(Attempt { step: Step::Arriving { old, .. }, .. }) = &mut self.attempt {
            *old = Some(link);
        }
    }

    /// Why the link must be given up, if so. A target is given up sooner than a serving cell.
    ///
    /// The neighbour that a handover is for may be drowning the serving cell's BCH, so that alone does not end it.
    pub fn loss(&self, link: &Link) -> Option<&'static str> {
        match self.attempt.as_ref().map(|attempt| &attempt.step) {
            Some(Step::Arriving { .. }) if link.tracker.absent >= ABSENT_FRAMES => {
                Some("the target is not heard")
            }
            Some(Step::Leaving(_)) => None,
            Some(Step::Asked | Step::Ordered(_)) if link.tracker.absent == 0 => None,
            _ => link.tracker.loss(),
        }
    }

    fn fail(&mut self, reason: &str, log: &mut Log) -> Option<Step> {
        let Attempt { from, to, cause, step, .. } = self.attempt.take()?;
        log.event(Event::HandoverFailed { from, to, cause, reason: reason.into() });
        self.hold_off = HOLD_OFF_FRAMES;
        Some(step)
    }
}

impl Terminal {
    pub fn script_handover(&mut self, to: NodeId, log: &mut Log) {
        let (state, serving) = self.standing();
        let reason = match self.handover.scripted.len() {
            _ if serving.is_none() || state == dot16_core::MobileState::Idle => "the mobile is not connected",
            WAITING_ORDERS.. => "earlier handovers are still waiting",
            _ => return self.handover.scripted.push_back(to),
        };
        let from = self.session.home.unwrap_or(to);
        log.event(Event::HandoverFailed { from, to, cause: HandoverCause::Script, reason: reason.into() });
    }

    pub fn manage_mobility(&mut self, link: &mut Link, message: Message, log: &mut Log) {
        let cell = link.air.profile.cell;
        match message {
            Message::NbrAdv(advertisement) => {
                link.neighbours.learn(&advertisement);
                let has_gaps = link.served().is_some_and(|served| served.gaps.is_some());
                if link.neighbours.other_carrier_hz().is_some() && !has_gaps {
                    let pattern =
                        ScanPattern { duration: 1, interleave: ScanGaps::PERIOD - 1, iterations: u8::MAX };
                    self.session.send(&Message::ScnReq(ScnReq { pattern, ..ScnReq::default() }), cell, log);
                }
            }
            Message::ScnRsp(response) => {
                if let Some(served) = link.served() {
                    served.gaps =
                        (response.pattern.duration > 0).then_some(ScanGaps { phase: response.start_frame });
                }
            }
            Message::BshoReq(order) if self.handover.attempt.is_none() => {
                if let Some(target) = order.target {
                    let (to, cause) = (NodeId::from_address(target.bs_id), HandoverCause::BaseStation);
                    self.handover.attempt =
                        Some(Attempt { from: cell, to, cause, step: Step::Asked, patience: 0 });
                    self.take_order(link, Some(target), log);
                }
            }
            Message::BshoRsp(order) => self.take_order(link, order.target, log),
            _ => {}
        }
    }

    fn take_order(&mut self, link: &mut Link, target: Option<HandoverTarget>, log: &mut Log) {
        let Some(attempt) = self.handover.attempt.as_mut().filter(|a| matches!(a.step, Step::Asked)) else {
            return;
        };
        match target.and_then(|target| {
            Some(Target { air: Air::from_bytes(&target.profile)?, code: target.ranging_code })
        }) {
            Some(target) if target.air.profile.cell == attempt.to => {
                let carrier_hz =
                    Some(target.air.profile.frequency_hz).filter(|&hz| hz != link.air.profile.frequency_hz);
                link.neighbours.add(attempt.to, target.air.dl.info().cell_id, carrier_hz);
                (attempt.step, attempt.patience) = (Step::Ordered(Box::new(target)), MEASURE_FRAMES);
            }
            Some(_) => {}
            None => drop(self.handover.fail("the target is full or does not answer", log)),
        }
    }

    /// Takes the handover one step further, or begins one.
    pub fn consider_handover(&mut self, link: &mut Link, log: &mut Log) {
        let options = link.air.profile.handover;
        let frames = u32::from(options.time_to_trigger_ms) * FRAMES_PER_SECOND / 1000;
        let better = link.neighbours.trigger(options.hysteresis_db.into(), frames);
        self.handover.hold_off = self.handover.hold_off.saturating_sub(1);
        link.neighbours.focus = self.handover.attempt.as_ref().map(|attempt| attempt.to);
        match self.handover.attempt.take() {
            Some(attempt) => self.pursue(link, attempt, log),
            None if !self.session.is_attached() => {}
            None => {
                match (self.handover.scripted.pop_front(), better.filter(|_| self.handover.hold_off == 0)) {
                    (Some(to), _) if to != link.air.profile.cell => {
                        self.ask(link, to, HandoverCause::Script, log)
                    }
                    (_, Some(to)) if options.initiator == Initiator::Mobile => {
                        self.ask(link, to, HandoverCause::Mobile, log)
                    }
                    (_, Some(to)) if options.initiator == Initiator::BaseStation => {
                        let (serving, measurement) = link.neighbours.report(to, link.quality_db[0]);
                        let report = ScnRep { serving, change_count: 0, neighbours: vec![measurement] };
                        self.session.send(&Message::ScnRep(report), link.air.profile.cell, log);
                        self.handover.hold_off = HOLD_OFF_FRAMES / 2;
                    }
                    _ => {}
                }
            }
        }
    }

    fn ask(&mut self, link: &Link, to: NodeId, cause: HandoverCause, log: &mut Log) {
        let (from, (serving, measurement)) =
            (link.air.profile.cell, link.neighbours.report(to, link.quality_db[0]));
        let request = MshoReq { serving, candidates: vec![measurement], ..MshoReq::default() };
        self.session.send(&Message::MshoReq(request), from, log);
        self.handover.attempt = Some(Attempt { from, to, cause, step: Step::Asked, patience: ORDER_FRAMES });
    }

    fn pursue(&mut self, link: &Link, mut attempt: Attempt, log: &mut Log) {
        attempt.patience = attempt.patience.saturating_sub(1);
        let mut failure = None;
        attempt.step = match attempt.step {
            Step::Asked if attempt.patience == 0 => {
                failure = Some("the serving cell does not answer");
                Step::Asked
            }
            Step::Ordered(target) => match link.hears(attempt.to, attempt.patience == 0) {
                Some(heard) => {
                    let kind = if heard { HoIndKind::Release } else { HoIndKind::Reject };
                    let indication = HoInd {
                        kind,
                        target: attempt.to.address(),
                        preamble_index: target.air.dl.info().cell_id,
                    };
                    self.session.connections.iter_mut().for_each(Connections::flush_feedback);
                    self.session.send(&Message::HoInd(indication), attempt.from, log);
                    (attempt.patience, failure) =
                        (INDICATION_FRAMES, (!heard).then_some("the target is not heard"));
                    Step::Leaving(target)
                }
                None => Step::Ordered(target),
            },
            step => step,
        };
        self.handover.attempt = Some(attempt);
        if let Some(reason) = failure {
            self.handover.fail(reason, log);
        }
    }

    /// Ends a frame: leaves for the target once MOB_HO-IND is on the air.
    pub fn change_cell(&mut self, link: &mut Link, log: &mut Log) -> Result<(), Departure> {
        self.go_idle(link, log);
        let is_sent =
            self.session.connections.as_ref().is_some_and(|connections| !connections.has_basic_backlog());
        let Some(Attempt { step: Step::Leaving(target), to, patience, .. }) = &self.handover.attempt else {
            return Ok(());
        };
        if !is_sent && *patience > 0 {
            return Ok(());
        }
        let (old, carrier_hz) = (&link.tracker, target.air.profile.frequency_hz);
        let start = old.start + link.neighbours.get(*to).and_then(|cell| cell.delay).unwrap_or(0);
        let offset_hz = carrier_hz * (link.true_tuning_hz / old.carrier_hz - 1.0);
        let mut tracker = Tracker::new(target.air.dl.clone(), carrier_hz, offset_hz, old.frame, start);
        tracker.advance(1);
        let mut next = Link::new(tracker, target.air.clone(), self.config.power_dbm);
        next.begin_ranging(Group::Handover, target.code, &mut self.rng);
        let left_at = old.start + old.numerology().ul_start(link.air.ul.subframes().end - 1) as Sample;
        if let Some(attempt) = &mut self.handover.attempt {
            attempt.step = Step::Arriving { old: None, left_at };
        }
        Err(Departure::To(next))
    }

    /// The mobile has been given a CID, with its context or without.
    pub fn arrive(&mut self, link: &Link, resumes: bool, log: &mut Log) {
        match self.handover.attempt.take_if(|_| resumes) {
            Some(Attempt { from, to, cause, step: Step::Arriving { left_at, .. }, .. }) => {
                // The cell may assign it downlink bursts in this very frame, but the uplink is the first for certain.
                let numerology = link.tracker.numerology();
                let first = link.tracker.start + numerology.ul_start(link.air.ul.subframes().start) as Sample;
                let interruption_ms =
                    (first - left_at) as f32 * 1e3 / numerology.bandwidth.sample_rate() as f32;
                log.event(Event::Handover { from, to, cause, interruption_ms });
            }
            _ => drop(self.handover.fail("its context did not reach the target", log)),
        }
    }

    /// A link has ended. If that is a target's, the mobile goes back to its old cell in place of searching.
    pub fn fall_back(&mut self, departure: Departure, link: &Link, log: &mut Log) -> Departure {
        let reason = match departure {
            Departure::To(_) => return departure,
            Departure::Lost(reason) | Departure::Refused(reason) => reason,
            Departure::Reselect => "a cell changed its configuration",
        };
        let Some(Step::Arriving { old: Some(mut old), .. }) = self.handover.fail(reason, log) else {
            return departure;
        };
        old.tracker
            .skip_to(link.tracker.start - link.tracker.numerology().bandwidth.frame_len() as Sample / 2);
        old.begin_ranging(Group::Handover, None, &mut self.rng);
        Departure::To(old)
    }
}

impl Link {
    /// Whether a cell is heard well enough to go to; `None` while that is open, unless it `is_late`.
    fn hears(&self, id: NodeId, is_late: bool) -> Option<bool> {
        let cell = self.neighbours.get(id)?;
        let is_clear =
            cell.carrier_hz.is_some() || cell.level.dbm >= self.neighbours.serving.dbm - WEAKEST_TARGET_DB;
        let can_measure = cell.carrier_hz.is_none()
            || matches!(&self.access, Access::Served(served) if served.gaps.is_some());
        match cell.delay {
            Some(_) if is_clear => Some(true),
            // A target that it has no chance to measure is tried blind.
            _ if !can_measure => Some(true),
            _ => is_late.then_some(false),
        }
    }
}
