//! Ranging, from the first code to the basic CID, and keeping the place in the cell after that.

use dot16_core::Event;
use dot16_dsp::Sample;
use dot16_mac::message::{RangingStatus, RngReq, RngRsp};
use dot16_mac::{Cid, Message};
use dot16_phy::uplink::ranging::Group;
use rand::Rng as _;

use crate::contention::Contention;
use crate::link::{Access, Link, Served};
use crate::log::Log;
use crate::terminal::{Departure, Terminal};

/// Codes after which a cell that does not answer is given up.
const ENTRY_TRIES: u8 = 12;
/// A dedicated code is repeated for as long as the cell may be waiting for the mobile's context.
const DEDICATED_TRIES: u8 = 18;
/// Frames for an RNG-REQ to be granted and to get through.
const REQUEST_FRAMES: u32 = 10;
/// Frames between periodic ranging codes, and how often one is repeated.
const PERIODIC_FRAMES: std::ops::Range<u32> = 200..400;
const PERIODIC_TRIES: u8 = 4;
/// A cell polls a quiet mobile well within so many frames, unless it has forgotten it.
const FORGOTTEN_FRAMES: u32 = 220;
/// How much of a power correction is taken. One code, on a few tones, also shows the fading of the moment.
const POWER_WEIGHT: f32 = 0.5;

impl Terminal {
    pub fn ranging_request(&self, link: &Link, log: &mut Log) -> Vec<u8> {
        let mut request = RngReq { mac_address: Some(self.config.id.address()), ..RngReq::default() };
        if let Some(home) = self.session.home.filter(|_| self.session.is_attached()) {
            let holder =
                if self.session.is_idle { &mut request.paging_controller } else { &mut request.serving_bs };
            *holder = Some(home.address());
            (request.reentry, request.profile) = (true, vec![self.session.number]);
        }
        let message = Message::RngReq(request);
        log.sent(&message, Cid::INITIAL_RANGING, link.air.profile.cell);
        message.to_pdu(Cid::INITIAL_RANGING)
    }

    /// Takes in a message that came with the mask of one of the mobile's codes.
    pub fn take_ranging_response(
        &mut self,
        link: &mut Link,
        mask: u16,
        cid: Cid,
        message: &Message,
        log: &mut Log,
    ) -> Result<(), Departure> {
        let Message::RngRsp(response) = message else { return Ok(()) };
        let Some(contention) = link.access.contention(Group::Periodic) else { return Ok(()) };
        let names = |used: dot16_access::CodeUse| {
            used.mask() == mask && response.code.is_none_or(|code| code == used.attributes())
        };
        let Some(sent) = contention.sent.iter_mut().rfind(|sent| names(sent.used)) else { return Ok(()) };
        if response.mac_address.is_some_and(|address| address != self.config.id.address()) {
            // Another mobile sent the same code at the same time, and was heard.
            contention.hurry();
            return Ok(());
        }
        log.received(message, cid, link.air.profile.cell);
        sent.accepted = response.status == RangingStatus::Success;
        let sent = *sent;
        match (contention.group, response.status) {
            (_, RangingStatus::Abort) => return Err(Departure::Refused("the cell is full")),
            (Group::Periodic, _) => contention.restart(self.rng.random_range(PERIODIC_FRAMES)),
            (_, RangingStatus::Continue) => contention.restart(0),
            (_, RangingStatus::Success) => contention.hold(REQUEST_FRAMES),
        }
        if response.code.is_some() {
            link.set_advance(sent.advance + Sample::from(response.timing_adjust));
            let weight = if sent.accepted { POWER_WEIGHT } else { 1.0 };
            link.power.ranged(sent.tone_mw, f32::from(response.power_adjust) / 4.0, weight);
            link.true_tuning_hz += f64::from(response.frequency_adjust) / 2.0;
        }
        if matches!(link.access, Access::Ranging(_)) {
            self.take_cid(link, response, log);
        }
        Ok(())
    }

    fn take_cid(&mut self, link: &mut Link, response: &RngRsp, log: &mut Log) -> Option<()> {
        let cid = response.basic_cid.filter(|cid| cid.is_basic())?;
        let slot = u16::from_be_bytes(*response.profile.first_chunk()?);
        link.ul = Default::default();
        link.access = Access::Served(Served {
            cid,
            slot,
            periodic: Contention::new(Group::Periodic, self.rng.random_range(PERIODIC_FRAMES)),
            request: Contention::new(Group::Request, 0),
            gaps: None,
            unaddressed: 0,
        });
        let (cell, resumes) = (
            link.air.profile.cell,
            response.ho_optimisation == RngRsp::FULL_CONTEXT && self.session.is_attached(),
        );
        log.event(Event::Ranged { cell, basic_cid: cid.0, timing_advance_us: link.advance_us() });
        self.arrive(link, resumes, log);
        if resumes {
            self.session.resume(cell, cid, log);
        } else {
            self.session.begin(cell, cid, log);
        }
        Some(())
    }

    /// Runs the frame's timers, and acts on the messages that it brought.
    pub fn keep_access(&mut self, link: &mut Link, log: &mut Log) -> Result<(), Departure> {
        let served = match &mut link.access {
            Access::Ranging(contention) => {
                contention.tick();
                let is_spent =
                    contention.tries > if contention.is_dedicated() { DEDICATED_TRIES } else { ENTRY_TRIES };
                return if is_spent {
                    Err(Departure::Refused("the cell does not answer its codes"))
                } else {
                    Ok(())
                };
            }
            Access::Served(served) => served,
            Access::Idle(_) => return Ok(()),
        };
        served.periodic.tick();
        served.request.tick();
        if served.periodic.tries >= PERIODIC_TRIES {
            served.periodic.restart(self.rng.random_range(PERIODIC_FRAMES));
        }
        served.unaddressed += 1;
        if served.unaddressed > FORGOTTEN_FRAMES {
            return Err(Departure::Lost("its cell no longer addresses it"));
        }
        log.status.timing_advance_us = Some(link.advance_us());
        let cell = link.air.profile.cell;
        while let Some((cid, message)) = self.session.connections.as_mut().and_then(|c| c.pop_message()) {
            log.received(&message, cid, cell);
            self.session.register(&message, cell, log).map_err(Departure::Refused)?;
            self.manage_idle(&message);
            self.manage_mobility(link, message, log);
        }
        self.session.retry(cell, log).map_err(Departure::Lost)?;
        self.consider_handover(link, log);
        self.consider_idle(link, log);
        self.session.end_frame(log);
        Ok(())
    }
}

impl Link {
    fn advance_us(&self) -> f32 {
        self.advance() as f32 * 1e6 / self.tracker.numerology().bandwidth.sample_rate() as f32
    }
}
