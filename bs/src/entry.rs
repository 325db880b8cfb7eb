//! Ranging: from a code to a basic CID.

use dot16_access::power::RANGING_SNR_DB;
use dot16_access::{CodeUse, MASK_FRAMES};
use dot16_core::{Body, DropReason, Event, NodeId, RangingPurpose};
use dot16_dsp::to_db;
use dot16_mac::message::{RangingStatus, RngReq, RngRsp};
use dot16_mac::{Cid, Message};
use dot16_phy::uplink::ranging::{Detection, Group, TONES};

use crate::adaptation::{DlLink, UlLink};
use crate::backhaul::Backhaul;
use crate::context::Context;
use crate::log::Log;
use crate::schedule::{Announcement, Contender};
use crate::service::{PARKED_FRAMES, Service};
use crate::station::{Stage, Station};

/// An RNG-REQ's PDU at first entry, and with the last cell's ID and the session.
const FIRST_REQUEST_BYTES: usize = 20;
const REENTRY_REQUEST_BYTES: usize = 34;
/// What a request code is granted: the request, and room for a short message.
const REQUEST_GRANT_BYTES: usize = 28;
/// Room for any message of entry, and for a power report.
pub(crate) const MESSAGE_BYTES: usize = 34;
/// Frames for which an answer to a code is of use.
const ANSWER_FRAMES: u32 = 3;
/// Frames to wait for a context before the mobile must register afresh.
const FETCH_FRAMES: u32 = 30;
/// Frames between copies of the RNG-RSP that gives a CID, and their number. A handover gets one each frame.
const WELCOME_PERIOD: u32 = 2;
const WELCOMES: u8 = 3;
/// A code must be this strong for its frequency to be trusted, and this far off for it to matter.
const FREQUENCY_SNR_DB: f32 = -8.0;
const FREQUENCY_TOLERANCE_HZ: f32 = 200.0;
/// A first code this much too strong is sent again, so that the request after it harms nobody.
const TOO_LOUD_DB: f32 = 15.0;

/// A mobile that has said who it is, and has not used a CID yet.
pub(crate) struct Applicant {
    pub mobile: NodeId,
    pub mask: u16,
    pub link: UlLink,
    /// The corrections, if no earlier response has carried them.
    pub response: RngRsp,
    /// Which context it may go on with.
    pub claim: Claim,
    /// The frame in which to act next: to stop waiting for its context, or to repeat the response.
    pub due: u32,
    /// Responses sent.
    pub welcomes: u8,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Claim {
    None,
    Session(u8),
    /// Whatever its last cell sends: a dedicated code has proved who it is.
    Any,
}

impl Service {
    pub fn answer_code(&mut self, detection: &Detection, log: &mut Log) {
        let used = CodeUse {
            code: detection.code,
            opportunity: detection.opportunity.index(),
            frame: self.number(),
        };
        let level_db = self.level_db(detection.signal);
        let link = UlLink::new(level_db, TONES, self.config.antennas, self.config.air.target_error_rate);
        let response = self.corrections(detection, used);
        self.log_code(detection, log);
        let bytes = match detection.group {
            Group::Request => REQUEST_GRANT_BYTES,
            Group::Initial => FIRST_REQUEST_BYTES,
            Group::Periodic => 0,
            Group::Handover if self.air.profile.dedicated_codes().contains(&used.code) => {
                return self.greet(used, link, response, log);
            }
            Group::Handover | Group::IdleExit => REENTRY_REQUEST_BYTES,
        };
        let proceeds = bytes > 0 && response.status == RangingStatus::Success;
        let grant = proceeds.then(|| Contender { mask: used.mask(), link, bytes });
        let response = (detection.group != Group::Request).then_some(response);
        self.respond(used.mask(), response, None, grant, log);
    }

    fn corrections(&self, detection: &Detection, used: CodeUse) -> RngRsp {
        let excess_db = self.level_db(detection.signal) - RANGING_SNR_DB;
        let is_off =
            to_db(detection.snr) > FREQUENCY_SNR_DB && detection.frequency_hz.abs() > FREQUENCY_TOLERANCE_HZ;
        let again = detection.group == Group::Initial && excess_db > TOO_LOUD_DB;
        RngRsp {
            status: if again { RangingStatus::Continue } else { RangingStatus::Success },
            timing_adjust: detection.delay.round() as i32,
            power_adjust: (-4.0 * excess_db).round() as i8,
            frequency_adjust: if is_off { -detection.frequency_hz as i32 } else { 0 },
            code: Some(used.attributes()),
            ..RngRsp::default()
        }
    }

    fn log_code(&self, detection: &Detection, log: &mut Log) {
        let purpose = dot16_access::purpose_of(detection.group);
        if purpose == RangingPurpose::Request {
            log.status.request_codes += 1;
            return;
        }
        log.status.ranging_codes += 1;
        log.event(Event::CodeDetected {
            purpose,
            code: detection.code,
            delay_us: detection.delay * 1e6 / self.config.numerology.bandwidth.sample_rate() as f32,
            snr_db: to_db(detection.snr),
            frequency_error_hz: detection.frequency_hz,
        });
    }

    fn respond(
        &mut self,
        mask: u16,
        response: Option<RngRsp>,
        to: Option<NodeId>,
        grant: Option<Contender>,
        log: &mut Log,
    ) {
        let message = response.map(Message::RngRsp);
        message.iter().for_each(|message| log.sent(message, Cid::INITIAL_RANGING, to));
        let pdus = message.map(|message| message.to_pdu(Cid::INITIAL_RANGING)).unwrap_or_default();
        let announcement = Announcement { mask, pdus, grant, until: self.frame + ANSWER_FRAMES };
        // A mobile that has come this far goes ahead of those that have only sent a code.
        let place = if to.is_some() { 0 } else { self.announcements.len() };
        self.announcements.insert(place, announcement);
    }

    /// Takes in an RNG-REQ.
    pub fn apply(&mut self, request: &RngReq, contender: &Contender, log: &mut Log) {
        let Some(mobile) = request.mac_address.map(NodeId::from_address) else { return };
        let last = request.serving_bs.or(request.paging_controller).map(NodeId::from_address);
        let claim =
            request.profile.first().filter(|_| request.reentry).map_or(Claim::None, |&s| Claim::Session(s));
        let applicant = Applicant {
            mobile,
            mask: contender.mask,
            link: contender.link.clone(),
            response: RngRsp::default(),
            claim,
            due: self.frame,
            welcomes: 0,
        };
        self.receive_applicant(applicant, last, log);
    }

    /// Lists an applicant, and sends for its context if that is at `last`, or has gone on from there.
    pub fn receive_applicant(&mut self, mut applicant: Applicant, last: Option<NodeId>, log: &mut Log) {
        let mobile = applicant.mobile;
        if applicant.claim != Claim::None && !self.holds(mobile, applicant.claim) {
            let holder = last.filter(|&cell| cell != self.config.id).or(self.roster.moved_to(mobile));
            if let Some(holder) = holder {
                let session =
                    if let Claim::Session(session) = applicant.claim { Some(session) } else { None };
                log.mail(holder, Backhaul::Fetch { by: self.config.id, session }.about(mobile));
                applicant.due = self.frame + FETCH_FRAMES;
            }
        }
        self.applicants.retain(|earlier| earlier.mobile != mobile);
        self.applicants.push(applicant);
    }

    pub fn holds(&mut self, mobile: NodeId, claim: Claim) -> bool {
        let Some(context) = self.roster.context_mut(mobile).filter(|context| context.is_attached) else {
            return false;
        };
        claim == Claim::Any || claim == Claim::Session(context.session)
    }

    /// Gives a CID to each applicant whose context has come or will not, and repeats that until it is used.
    pub fn admit_applicants(&mut self, log: &mut Log) {
        for mut applicant in std::mem::take(&mut self.applicants) {
            let mobile = applicant.mobile;
            if applicant.welcomes == 0 {
                let resumes = self.holds(mobile, applicant.claim);
                if !resumes && self.frame < applicant.due {
                    self.applicants.push(applicant);
                    continue;
                }
                applicant.due = self.frame;
                if !self.admit(&mut applicant, resumes, log) {
                    log.status.refused += 1;
                    applicant.response.status = RangingStatus::Abort;
                    self.respond(applicant.mask, Some(applicant.response), Some(mobile), None, log);
                    continue;
                }
            }
            let Some(station) = self.roster.stations.get_mut(&mobile).filter(|s| s.last_heard.is_none())
            else {
                continue;
            };
            if self.frame >= applicant.due && applicant.welcomes < WELCOMES {
                station.poll(MESSAGE_BYTES);
                let period = if applicant.claim == Claim::Any { 1 } else { WELCOME_PERIOD };
                (applicant.due, applicant.welcomes) = (self.frame + period, applicant.welcomes + 1);
                self.respond(applicant.mask, Some(applicant.response.clone()), Some(mobile), None, log);
            }
            if self.frame < applicant.due + MASK_FRAMES {
                self.applicants.push(applicant);
            }
        }
    }

    /// Makes a station of an applicant, and completes its response. Returns false if the cell is full.
    fn admit(&mut self, applicant: &mut Applicant, resumes: bool, log: &mut Log) -> bool {
        let mobile = applicant.mobile;
        applicant.response.mac_address = Some(mobile.address());
        if !resumes {
            self.release(mobile, DropReason::LinkLost, "it entered afresh", log);
        }
        self.ul_processes.retain(|process| !process.is_of(mobile));
        let context = self.roster.take(mobile);
        let Some((cid, slot)) = self.roster.vacancy(self.config.capacity.min(self.air.feedback_slots()))
        else {
            if let Some(context) = context {
                self.roster.park(mobile, context, Some(self.frame + PARKED_FRAMES));
            }
            return false;
        };
        let links = (DlLink::new(self.config.air.target_error_rate), applicant.link.clone());
        let mut station =
            Station::new(mobile, context.unwrap_or_else(|| Context::new(cid)), slot, links, self.frame);
        if resumes {
            station.context.connections.resume(cid);
            station.stage = Stage::Attached;
            self.attach(&mut station, log);
        }
        applicant.response = RngRsp {
            basic_cid: Some(cid),
            primary_cid: Some(cid.primary()),
            ho_optimisation: if resumes { RngRsp::FULL_CONTEXT } else { 0 },
            profile: slot.to_be_bytes().into(),
            ..std::mem::take(&mut applicant.response)
        };
        self.roster.moved.remove(&mobile);
        self.roster.stations.insert(mobile, station);
        true
    }

    /// Tells the gateway to send the mobile's packets here, and the mobile which cells are near.
    pub fn attach(&self, station: &mut Station, log: &mut Log) {
        log.gateway(Body::Attached(station.mobile));
        if let Some(advertisement) = self.advertisement() {
            station.send(&advertisement, log);
        }
    }
}
