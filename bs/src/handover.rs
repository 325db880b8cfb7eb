//! Handover, as the old cell and the new one play it.
//!
//! The old cell asks the new one for a dedicated code, and passes that on with the new cell's system
//! information. The context follows when the mobile says that it leaves or, if that message is lost, when
//! the new cell hears the code and asks for it.

use dot16_access::{CodeUse, ScanGaps};
use dot16_core::{DropReason, NodeId};
use dot16_mac::Message;
use dot16_mac::message::{
    HandoverOrder, HandoverTarget, HoIndKind, Measurement, NbrAdv, Neighbour, RngRsp, ScanPattern, ScnRsp,
    Station as Named,
};

use crate::adaptation::UlLink;
use crate::backhaul::Backhaul;
use crate::entry::{Applicant, Claim, MESSAGE_BYTES};
use crate::log::Log;
use crate::service::{PARKED_FRAMES, Service};
use crate::station::Preparation;

/// The most cells in a neighbour advertisement.
const ADVERTISED: usize = 24;
/// Frames to wait for another cell's answer.
const PREPARE_FRAMES: u32 = 36;
/// Frames for which a dedicated code is kept.
const RESERVED_FRAMES: u32 = 60;
/// Frames for which packets follow a context. If it was lost on its way back, two cells point at each other till then.
const FORWARDING_FRAMES: u32 = 2 * PARKED_FRAMES;

/// A mobile for which a code is kept.
pub(crate) struct Expected {
    mobile: NodeId,
    from: NodeId,
    code: u8,
    until: u32,
}

impl Service {
    pub fn advertisement(&self) -> Option<Message> {
        let describe = |cell: &dot16_core::config::Neighbour| Neighbour {
            bs_id: cell.id.address(),
            preamble_index: cell.cell_id,
            frequency_khz: (cell.frequency_hz != self.config.frequency_hz)
                .then_some((cell.frequency_hz / 1e3).round() as u32),
        };
        let neighbours: Vec<_> = self.config.neighbours.iter().take(ADVERTISED).map(describe).collect();
        (!neighbours.is_empty()).then_some(Message::NbrAdv(NbrAdv { change_count: 0, neighbours }))
    }

    /// Acts on a mobile's MOB_ message.
    pub fn manage_mobility(&mut self, mobile: NodeId, message: Message, log: &mut Log) {
        match message {
            Message::MshoReq(request) => self.prepare(mobile, request.candidates.first(), true, log),
            Message::ScnRep(report) => {
                let margin_db = f32::from(self.config.handover.hysteresis_db) - 1.0;
                let better =
                    |cell: &&Measurement| cell.quality.cinr_db() >= report.serving.cinr_db() + margin_db;
                let best = report.neighbours.iter().filter(better).max_by_key(|cell| cell.quality.cinr);
                self.prepare(mobile, best, false, log);
            }
            Message::ScnReq(_) => self.grant_gaps(mobile, log),
            Message::HoInd(indication) if indication.kind == HoIndKind::Release => {
                self.give_context(mobile, NodeId::from_address(indication.target), log);
            }
            _ => {}
        }
    }

    /// Gaps fall in frames that carry an S-SCH, and are spread over the period by CID.
    fn grant_gaps(&mut self, mobile: NodeId, log: &mut Log) {
        let Some(station) = self.roster.stations.get_mut(&mobile) else { return };
        // A mobile's reports come in the frames of its slot's parity, so its gaps take the other.
        let phase = (station.cid().0 % 4 * 4 + 3 - station.slot % 2) as u8;
        station.gaps = Some(ScanGaps { phase });
        let pattern = ScanPattern { duration: 1, interleave: ScanGaps::PERIOD - 1, iterations: u8::MAX };
        station.send(&Message::ScnRsp(ScnRsp { pattern, start_frame: phase, ..ScnRsp::default() }), log);
    }

    fn prepare(&mut self, mobile: NodeId, candidate: Option<&Measurement>, requested: bool, log: &mut Log) {
        let target = candidate.and_then(|candidate| match candidate.station {
            Named::Index(index) => self.config.neighbours.get(usize::from(index)),
            Named::Id(address) => self.config.neighbours.iter().find(|cell| cell.id.address() == address),
        });
        let Some(station) = self.roster.stations.get_mut(&mobile) else { return };
        match target {
            Some(target) => {
                station.preparing = Some(Preparation { target: target.id, requested, since: self.frame });
                log.mail(target.id, Backhaul::Prepare.about(mobile));
            }
            None if requested => station.send(&Message::BshoRsp(HandoverOrder::default()), log),
            None => {}
        }
    }

    /// Tells the mobile what `cell` answered, if that is still awaited.
    fn order(&mut self, mobile: NodeId, cell: NodeId, target: Option<HandoverTarget>, log: &mut Log) {
        let Some(station) = self.roster.stations.get_mut(&mobile) else { return };
        let Some(preparation) = station.preparing.take_if(|preparation| preparation.target == cell) else {
            return;
        };
        if target.is_some() {
            // MOB_HO-IND comes with the last of the ARQ feedback.
            station.poll(2 * MESSAGE_BYTES);
        }
        match (preparation.requested, target) {
            (true, target) => station.send(&Message::BshoRsp(HandoverOrder { target }), log),
            (false, target @ Some(_)) => station.send(&Message::BshoReq(HandoverOrder { target }), log),
            (false, None) => {}
        }
    }

    pub fn time_handovers(&mut self, log: &mut Log) {
        self.expected.retain(|expected| expected.until > self.frame);
        self.roster.moved.retain(|_, (_, since)| self.frame - *since < FORWARDING_FRAMES);
        let waiting = self.roster.stations.values().filter_map(|s| Some((s.mobile, s.preparing.as_ref()?)));
        let overdue = waiting.filter(|(_, preparation)| self.frame - preparation.since > PREPARE_FRAMES);
        for (mobile, cell) in
            overdue.map(|(mobile, preparation)| (mobile, preparation.target)).collect::<Vec<_>>()
        {
            self.order(mobile, cell, None, log);
        }
    }

    fn give_context(&mut self, mobile: NodeId, to: NodeId, log: &mut Log) {
        if self.config.neighbours.iter().any(|cell| cell.id == to)
            && let Some(context) = self.roster.take(mobile)
        {
            self.roster.moved.insert(mobile, (to, self.frame));
            log.status.handovers_out += 1;
            log.mail(to, Backhaul::Context(Box::new(context)).about(mobile));
        }
    }

    pub fn take_backhaul(&mut self, from: NodeId, bytes: &[u8], log: &mut Log) {
        let Some((mobile, message)) = Backhaul::read(bytes) else { return };
        match message {
            Backhaul::Prepare => {
                let answer = self.reserve(mobile, from).unwrap_or(Backhaul::Refuse);
                log.mail(from, answer.about(mobile));
            }
            Backhaul::Accept { cell_id, code, system } => {
                let target = HandoverTarget {
                    bs_id: from.address(),
                    preamble_index: cell_id,
                    ranging_code: Some(code),
                    profile: system,
                    ..HandoverTarget::default()
                };
                self.order(mobile, from, Some(target), log);
            }
            Backhaul::Refuse => self.order(mobile, from, None, log),
            Backhaul::Fetch { by, session } => {
                if self.holds(mobile, session.map_or(Claim::Any, Claim::Session)) {
                    return self.give_context(mobile, by, log);
                }
                match self.roster.moved_to(mobile) {
                    // It is on its way there.
                    Some(cell) if cell == by => {}
                    Some(cell) => log.mail(cell, Backhaul::Fetch { by, session }.about(mobile)),
                    None => log.mail(by, Backhaul::Unknown.about(mobile)),
                }
            }
            Backhaul::Context(mut context) => {
                if self.roster.stations.get(&mobile).is_some_and(|s| {
                    s.context.session != context.session && s.admitted + PARKED_FRAMES > self.frame
                }) {
                    // It came too late: the mobile has entered afresh.
                    return context.close(DropReason::LinkLost, log);
                }
                self.release(mobile, DropReason::LinkLost, "another cell had a newer context", log);
                context.ingress.expect_forwarding();
                self.roster.park(mobile, *context, Some(self.frame + PARKED_FRAMES));
                log.status.handovers_in += 1;
            }
            Backhaul::Unknown => {
                let waiting = self.applicants.iter_mut().filter(|a| a.mobile == mobile && a.welcomes == 0);
                waiting.for_each(|applicant| applicant.due = self.frame);
            }
            Backhaul::Page => self.answer_page(mobile, from, log),
            Backhaul::Served => self.forget_idle(mobile, log),
        }
    }

    fn reserve(&mut self, mobile: NodeId, from: NodeId) -> Option<Backhaul> {
        self.expected.retain(|expected| expected.mobile != mobile);
        let is_here = |expected: &&Expected| self.roster.stations.contains_key(&expected.mobile);
        let coming = self.expected.iter().filter(|expected| !is_here(expected)).count();
        let mut codes = self.air.profile.dedicated_codes();
        let code = codes.find(|&code| self.expected.iter().all(|expected| expected.code != code))?;
        (self.roster.stations.len() + coming < self.config.capacity.into()).then(|| {
            self.expected.push(Expected { mobile, from, code, until: self.frame + RESERVED_FRAMES });
            Backhaul::Accept { cell_id: self.config.cell_id, code, system: self.air.to_bytes() }
        })
    }

    /// A dedicated code names its mobile, which therefore sends no RNG-REQ.
    pub fn greet(&mut self, used: CodeUse, link: UlLink, response: RngRsp, log: &mut Log) {
        let Some(expected) = self.expected.iter_mut().find(|expected| expected.code == used.code) else {
            return;
        };
        expected.until = self.frame + dot16_access::MASK_FRAMES;
        let (mobile, from, mask) = (expected.mobile, expected.from, used.mask());
        match self.applicants.iter_mut().find(|a| a.mobile == mobile && a.claim == Claim::Any) {
            // It has missed the response so far, and ranges again.
            Some(applicant) => {
                let RngRsp { timing_adjust, power_adjust, frequency_adjust, code, .. } = response;
                applicant.response = RngRsp {
                    timing_adjust,
                    power_adjust,
                    frequency_adjust,
                    code,
                    ..applicant.response.clone()
                };
                (applicant.mask, applicant.welcomes) = (mask, applicant.welcomes.min(1));
            }
            None if self
                .roster
                .stations
                .get(&mobile)
                .is_some_and(|s| s.admitted + RESERVED_FRAMES > self.frame) => {}
            None => {
                let applicant = Applicant {
                    mobile,
                    mask,
                    link,
                    response,
                    claim: Claim::Any,
                    due: self.frame,
                    welcomes: 0,
                };
                self.receive_applicant(applicant, Some(from), log);
            }
        }
    }
}
