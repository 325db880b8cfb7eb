//! Ranging: from a code to a basic CID.

use dot16_access::power::RANGING_SNR_DB;
use dot16_access::{MASK_FRAMES, purpose_of};
use dot16_core::{Db, DropReason, Event, FrameCount, FrameNumber, NodeId, Patience};
use dot16_mac::message::{AdmissionProfile, RangingStatus, ReentryProfile, RngReq, RngRsp};
use dot16_mac::{Cid, Message};
use dot16_phy::uplink::ranging::{Group, TONES};

use super::{attach, switch_path};
use crate::announcements::{Announcement, Announcements};
use crate::backhaul::{Backhaul, Fetch};
use crate::context::Context;
use crate::frame::Frame;
use crate::harq::uplink::Contender;
use crate::link_adaptation::UlAdaptation;
use crate::mobiles::{MESSAGE_BYTES, Mobile, Mobiles};
use crate::mobility::Arrival;
use crate::outbox::Outbox;
use crate::phy::HeardCode;

/// An RNG-REQ's PDU at first entry, and with the last cell's ID and the session.
const FIRST_REQUEST_BYTES: usize = 20;
const REENTRY_REQUEST_BYTES: usize = 34;
/// What a request code is granted: the request, and room for a short message.
const REQUEST_GRANT_BYTES: usize = 28;
/// Frames for which an answer to a code is of use.
const ANSWER_FRAMES: u32 = 3;
/// Frames to wait for a context, beside the backhaul's own delays, before the mobile must register afresh: when a cell
/// has just failed, and when the context is more likely to be held up in a relay zone.
const FETCH_FRAMES_AFTER_FAILURE: u32 = 30;
const FETCH_FRAMES: u32 = 150;
/// Frames after an admission in which a dedicated code is only an echo of the one that led to it.
const ECHO_FRAMES: u32 = 60;
/// Frames between copies of the RNG-RSP that gives a CID, and their number. A handover gets one each frame.
const RESPONSE_PERIOD: u32 = 2;
const RESPONSES: u8 = 3;
/// A code must be this strong for its frequency to be trusted, and this far off for it to matter.
const FREQUENCY_SNR: Db = Db(-8.0);
const FREQUENCY_TOLERANCE_HZ: f32 = 200.0;
/// A first code this much too strong is sent again, so that the request after it harms nobody.
const TOO_LOUD: Db = Db(15.0);
/// RNG-RSP adjusts the power in quarters of a decibel.
const POWER_STEPS_PER_DB: f32 = 4.0;

/// A mobile that has said who it is, and has not used a CID yet.
struct Applicant {
    mobile: NodeId,
    mask: u16,
    adaptation: UlAdaptation,
    /// The corrections, if no earlier response has carried them.
    response: RngRsp,
    claim: Option<Claim>,
    /// Whether it came with a dedicated code.
    is_dedicated: bool,
    /// When it was last heard.
    seen: FrameNumber,
    /// Whether it is idle, and only updates its location.
    stays_idle: bool,
    /// When it began to wait for its context, and then when to repeat the response.
    due: FrameCount,
    responses_sent: u8,
}

/// A context that a mobile says the network has.
struct Claim {
    session: u8,
    /// The cell that held it, as far as the mobile knows.
    last: Option<NodeId>,
    /// The cells that have been asked for it, and how many of the answers say that nobody has it.
    asked: Vec<NodeId>,
    denials: usize,
}

impl Claim {
    fn new(session: u8, last: Option<NodeId>) -> Self {
        Self { session, last, asked: Vec::new(), denials: 0 }
    }

    /// Asks the cell that the mobile names, and the one that this cell gave the context to. Says whether it may yet come.
    fn pursue(
        &mut self,
        mobile: NodeId,
        seen: FrameNumber,
        here: NodeId,
        mobiles: &Mobiles,
        out: &mut Outbox,
    ) -> bool {
        for holder in self.last.filter(|&cell| cell != here).into_iter().chain(mobiles.moved_to(mobile)) {
            if !self.asked.contains(&holder) {
                self.asked.push(holder);
                out.mail(
                    holder,
                    Backhaul::Fetch(Fetch { by: here, session: self.session, seen }).about(mobile),
                );
            }
        }
        self.denials < self.asked.len()
    }
}

/// The cell has no CID or no feedback slot left.
struct CellFull;

#[derive(Default)]
pub(crate) struct Ranging {
    applicants: Vec<Applicant>,
}

impl Ranging {
    /// Answers a code that any mobile may have sent.
    pub fn answer_code(&self, code: &HeardCode, frame: Frame, queue: &mut Announcements, out: &mut Outbox) {
        let (mask, response) = (code.used.mask(), corrections(code));
        let bytes = match code.group {
            Group::Request => Some(REQUEST_GRANT_BYTES),
            Group::Initial => Some(FIRST_REQUEST_BYTES),
            Group::Periodic => None,
            Group::Handover | Group::IdleExit => Some(REENTRY_REQUEST_BYTES),
        };
        let grant = bytes.filter(|_| response.status == RangingStatus::Success);
        let grant = grant.map(|bytes| Contender {
            group: code.group,
            mask,
            adaptation: adaptation_for(code, frame),
            bytes,
        });
        let pdus = if code.group == Group::Request { Vec::new() } else { pdu_of(response, None, out) };
        queue.push_back(Announcement { mask, pdus, grant, until: frame.count + ANSWER_FRAMES });
    }

    /// Counts a code, and logs one that is not a request for bandwidth.
    pub fn note_code(&self, code: &HeardCode, frame: Frame, out: &mut Outbox) {
        if code.group == Group::Request {
            out.count().request_codes += 1;
            return;
        }
        out.count().ranging_codes += 1;
        out.event(Event::CodeDetected {
            purpose: purpose_of(code.group),
            code: code.used.code,
            delay_us: code.delay * 1e6 / frame.config.numerology.bandwidth.sample_rate() as f32,
            snr_db: code.snr.0,
            frequency_error_hz: code.frequency_hz,
        });
    }

    /// Takes in a dedicated code. It names its mobile, which therefore sends no RNG-REQ.
    pub fn take_arrival(&mut self, arrival: Arrival, code: &HeardCode, frame: Frame, mobiles: &Mobiles) {
        let (mobile, mask, response) = (arrival.mobile, code.used.mask(), corrections(code));
        let is_just_admitted = |mobile: &Mobile| {
            mobile.presence.has_been_heard() && frame.count.since(mobile.presence.admitted()) < ECHO_FRAMES
        };
        if let Some(applicant) = self.applicants.iter_mut().find(|a| a.mobile == mobile && a.is_dedicated) {
            // It has missed the response so far, and ranges again.
            applicant.response.timing_adjust = response.timing_adjust;
            applicant.response.power_adjust = response.power_adjust;
            applicant.response.frequency_adjust = response.frequency_adjust;
            applicant.response.code = response.code;
            applicant.mask = mask;
            applicant.seen = frame.number();
            applicant.responses_sent = applicant.responses_sent.min(1);
        } else if !mobiles.get(mobile).is_some_and(is_just_admitted) {
            let applicant = Applicant {
                mobile,
                mask,
                adaptation: adaptation_for(code, frame),
                response,
                claim: Some(Claim::new(arrival.session, Some(arrival.from))),
                is_dedicated: true,
                seen: frame.number(),
                stays_idle: false,
                due: frame.count,
                responses_sent: 0,
            };
            self.list(applicant);
        }
    }

    /// Takes in an RNG-REQ.
    pub fn take_request(&mut self, request: &RngReq, contender: &Contender, frame: Frame) {
        let Some(mobile) = request.mac_address.map(NodeId::from_address) else { return };
        let last = request.serving_bs.or(request.paging_controller).map(NodeId::from_address);
        let reentry = ReentryProfile::from_bytes(&request.profile)
            .filter(|_| request.reentry || request.location_update);
        let applicant = Applicant {
            mobile,
            mask: contender.mask,
            adaptation: contender.adaptation.clone(),
            response: RngRsp::default(),
            claim: reentry.map(|reentry| Claim::new(reentry.session, last)),
            is_dedicated: false,
            seen: frame.number(),
            stays_idle: request.location_update,
            due: frame.count,
            responses_sent: 0,
        };
        self.list(applicant);
    }

    /// One that asks again while it waits for its context has waited since it first asked.
    fn list(&mut self, mut applicant: Applicant) {
        let earlier = self.applicants.extract_if(.., |earlier| earlier.mobile == applicant.mobile).next();
        applicant.due =
            earlier.filter(|earlier| earlier.responses_sent == 0).map_or(applicant.due, |it| it.due);
        self.applicants.push(applicant);
    }

    /// A cell that was asked for the mobile's context knows nothing of it.
    pub fn note_unknown(&mut self, mobile: NodeId) {
        let claims =
            self.applicants.iter_mut().filter(|it| it.mobile == mobile).filter_map(|it| it.claim.as_mut());
        claims.for_each(|claim| claim.denials += 1);
    }

    /// Gives a CID to each applicant whose context has come or will not, and repeats that until it is used.
    pub fn tick(
        &mut self,
        frame: Frame,
        patience: Patience,
        mobiles: &mut Mobiles,
        queue: &mut Announcements,
        out: &mut Outbox,
    ) {
        let now = frame.count;
        let wait = 2 * frame.round_trip()
            + if patience.is_alert() { FETCH_FRAMES_AFTER_FAILURE } else { FETCH_FRAMES };
        self.applicants.retain_mut(|applicant| {
            if applicant.responses_sent == 0 {
                let (mobile, seen) = (applicant.mobile, applicant.seen);
                let resumes =
                    applicant.claim.as_ref().is_some_and(|claim| mobiles.holds(mobile, claim.session));
                let is_awaited =
                    |claim: &mut Claim| claim.pursue(mobile, seen, frame.config.id, mobiles, out);
                if !resumes && now < applicant.due + wait && applicant.claim.as_mut().is_some_and(is_awaited)
                {
                    return true;
                }
                if let Some(context) = mobiles.context_mut(mobile).filter(|_| resumes) {
                    // The context has come from a cell that heard the mobile later: it is not here any more.
                    if context.last_seen.is_after(seen) {
                        return false;
                    }
                    context.last_seen = seen;
                }
                applicant.due = now;
                if resumes && applicant.stays_idle && !mobiles.has_data_for(applicant.mobile) {
                    mobiles.park_idle(applicant.mobile, now);
                    mobiles.context(mobile).into_iter().for_each(|it| switch_path(mobile, it, frame, out));
                    applicant.response.mac_address = Some(applicant.mobile.address());
                    applicant.respond(now, queue, out);
                    return false;
                }
                if let Err(CellFull) = applicant.admit(resumes, frame, mobiles, out) {
                    out.count().refused += 1;
                    applicant.response.status = RangingStatus::Abort;
                    applicant.respond(now, queue, out);
                    return false;
                }
            }
            let Some(mobile) = mobiles.get_mut(applicant.mobile).filter(|m| !m.presence.has_been_heard())
            else {
                return false;
            };
            if now >= applicant.due && applicant.responses_sent < RESPONSES {
                mobile.ul.requests.poll(MESSAGE_BYTES);
                applicant.due = now + if applicant.is_dedicated { 1 } else { RESPONSE_PERIOD };
                applicant.responses_sent += 1;
                applicant.respond(now, queue, out);
            }
            now < applicant.due + MASK_FRAMES
        });
    }
}

impl Applicant {
    /// Gives it a place in the table, and completes its response.
    fn admit(
        &mut self,
        resumes: bool,
        frame: Frame,
        mobiles: &mut Mobiles,
        out: &mut Outbox,
    ) -> Result<(), CellFull> {
        self.response.mac_address = Some(self.mobile.address());
        if !resumes {
            mobiles.release(self.mobile, DropReason::LinkLost, "it entered afresh", out);
        }
        let context = mobiles.take(self.mobile);
        let Some((cid, slot)) = mobiles.vacancy(frame.config.capacity.min(frame.air.feedback_slots())) else {
            if let Some(context) = context {
                mobiles.park(self.mobile, context, frame.count);
            }
            return Err(CellFull);
        };
        let context = context.unwrap_or_else(|| Context::new(cid, frame.count));
        let mut mobile = Mobile::new(self.mobile, context, slot, self.adaptation.clone(), frame);
        if resumes {
            mobile.context.connections.resume(cid);
            attach(&mut mobile, frame, out);
        }
        self.response.basic_cid = Some(cid);
        self.response.primary_cid = Some(cid.primary());
        self.response.ho_optimisation = if resumes { RngRsp::FULL_CONTEXT } else { 0 };
        self.response.profile = AdmissionProfile { feedback_slot: slot }.to_bytes();
        mobiles.insert(mobile);
        Ok(())
    }

    /// A mobile that has come this far goes ahead of those that have only sent a code.
    fn respond(&self, now: FrameCount, queue: &mut Announcements, out: &mut Outbox) {
        let pdus = pdu_of(self.response.clone(), Some(self.mobile), out);
        queue.push_front(Announcement { mask: self.mask, pdus, grant: None, until: now + ANSWER_FRAMES });
    }
}

fn adaptation_for(code: &HeardCode, frame: Frame) -> UlAdaptation {
    UlAdaptation::new(code.level, TONES, frame.config.antennas, frame.config.air.target_error_rate)
}

fn corrections(code: &HeardCode) -> RngRsp {
    let excess = code.level - Db(RANGING_SNR_DB);
    let is_off = code.snr > FREQUENCY_SNR && code.frequency_hz.abs() > FREQUENCY_TOLERANCE_HZ;
    let again = code.group == Group::Initial && excess > TOO_LOUD;
    RngRsp {
        status: if again { RangingStatus::Continue } else { RangingStatus::Success },
        timing_adjust: code.delay.round() as i32,
        power_adjust: (-POWER_STEPS_PER_DB * excess.0).round() as i8,
        frequency_adjust: if is_off { -code.frequency_hz as i32 } else { 0 },
        code: Some(code.used.attributes()),
        ..RngRsp::default()
    }
}

/// Logs a response as sent, and gives its PDU.
fn pdu_of(response: RngRsp, to: Option<NodeId>, out: &mut Outbox) -> Vec<u8> {
    let message = Message::RngRsp(response);
    out.sent(&message, Cid::INITIAL_RANGING, to);
    message.to_pdu(Cid::INITIAL_RANGING)
}
