//! A mobile's place in one cell: it ranges for a basic CID, and then checks now and then that all is still right.

use std::ops::Range;

use dot16_access::{Air, Profile};
use dot16_core::{Db, FrameNumber};
use dot16_dsp::{Rng, Sample};
use dot16_mac::Cid;
use dot16_mac::message::{Address, AdmissionProfile, RangingStatus, RngRsp};
use dot16_phy::uplink::ranging::Group;
use rand::Rng as _;

use crate::contention::{Contention, DueCode, SentCode};
use crate::link_end::LinkEnd;

/// Codes after which a cell that does not answer is given up. Each doubling of its window allows as many again.
const ENTRY_TRIES: u32 = 12;
/// A dedicated code is repeated for as long as the cell may be waiting for the mobile's context.
const DEDICATED_TRIES: u32 = 18;
/// The shared codes that follow it if it is not answered.
const FALLBACK_TRIES: u8 = 1;
/// Frames for an RNG-REQ to be granted and to get through.
const REQUEST_FRAMES: u32 = 10;
/// Frames that a mobile waits for its CID once the cell has its RNG-REQ: the cell may be fetching its context.
const ADMISSION_FRAMES: u32 = 36;
/// Frames between periodic ranging codes, and how often one is repeated.
const PERIODIC_FRAMES: Range<u32> = 200..400;
const PERIODIC_TRIES: u8 = 4;
/// How much of a power correction is taken. One code, on a few tones, also shows the fading of the moment.
const POWER_WEIGHT: f32 = 0.5;
/// A cell polls a quiet mobile well within so many frames, unless it has forgotten it.
const FORGOTTEN_FRAMES: u32 = 220;
const POWER_STEPS_IN_A_DB: f32 = 4.0;

/// What RNG-RSP says about how a code was sent.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Correction {
    /// The timing advance that it should have had.
    pub advance: Sample,
    pub frequency_hz: f64,
    /// The power per tone that it had.
    pub tone_mw: f32,
    /// How much more it should have had, and how much of that to believe.
    pub power: Db,
    pub weight: f32,
}

/// A place in the cell.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Admission {
    pub cid: Cid,
    pub feedback_slot: u16,
    /// Whether the cell holds the mobile's context, so that it need not register.
    pub has_context: bool,
}

pub(crate) struct Access {
    address: Address,
    /// Codes for entry until it is admitted, and periodic ones after that. `None` while it wants no place.
    contention: Option<Contention>,
    admission: Option<Admission>,
    /// Frames since the cell last showed that it knows the mobile's CID.
    unaddressed: u32,
    /// Whether the cell has taken its location update.
    is_located: bool,
    /// Frames that a message takes to another cell and back.
    round_trip: u32,
}

impl Access {
    pub fn new(address: Address) -> Self {
        Self { address, contention: None, admission: None, unaddressed: 0, is_located: false, round_trip: 0 }
    }

    /// Gives up any CID, and asks for one with the codes of `group`, or with a dedicated one.
    pub fn begin_ranging(&mut self, group: Group, dedicated: Option<u8>, profile: &Profile, rng: &mut Rng) {
        self.leave();
        self.round_trip = profile.backhaul_frames.into();
        self.contention = Some(Contention::entry(group, dedicated, profile, rng));
    }

    /// Gives up any CID, and sends no more codes.
    pub fn leave(&mut self) {
        self.admission = None;
        self.contention = None;
        self.is_located = false;
    }

    pub fn is_located(&self) -> bool {
        self.is_located
    }

    pub fn admission(&self) -> Option<Admission> {
        self.admission
    }

    /// The masks that answers to its codes would have.
    pub fn masks(&self) -> impl Iterator<Item = u16> {
        self.contention.iter().flat_map(Contention::masks)
    }

    pub fn awaits_answer(&self) -> bool {
        self.contention.as_ref().is_some_and(Contention::awaits_answer)
    }

    /// Whether a grant with that mask is for its RNG-REQ.
    pub fn owns_grant(&self, mask: u16) -> bool {
        self.admission.is_none() && self.contention.as_ref().is_some_and(|codes| codes.owns_grant(mask))
    }

    pub fn due(&self, air: &Air, frame: FrameNumber, rng: &mut Rng) -> Option<DueCode> {
        self.contention.as_ref()?.due(air, frame, rng)
    }

    pub fn code_sent(&mut self, code: SentCode, profile: &Profile, rng: &mut Rng) {
        if let Some(contention) = &mut self.contention {
            contention.record(code, profile, rng);
        }
    }

    /// The cell has assigned a burst to its CID.
    pub fn addressed(&mut self) {
        self.unaddressed = 0;
    }

    /// The cell has acknowledged the burst of a grant with that mask. Before admission, that held its RNG-REQ.
    pub fn burst_acknowledged(&mut self, mask: u16) {
        match (self.admission, &mut self.contention) {
            (Some(admission), _) if admission.cid.0 == mask => self.addressed(),
            (None, Some(contention)) => contention.hold(ADMISSION_FRAMES + 2 * self.round_trip),
            _ => {}
        }
    }

    /// The code that a response with that mask answers, if it is this mobile's.
    pub fn recognise(
        &mut self,
        mask: u16,
        response: &RngRsp,
        profile: &Profile,
        rng: &mut Rng,
    ) -> Option<SentCode> {
        let contention = self.contention.as_mut()?;
        let code = contention.answered(mask, response.code)?;
        if response.mac_address.is_some_and(|address| address != self.address) {
            contention.collide(profile, rng);
            return None;
        }
        Some(code)
    }

    /// Takes in the response to `code`, which may admit it.
    pub fn take_response(
        &mut self,
        code: SentCode,
        response: &RngRsp,
        rng: &mut Rng,
    ) -> Result<Option<Correction>, LinkEnd> {
        let Some(contention) = &mut self.contention else { return Ok(None) };
        let is_accepted = response.status == RangingStatus::Success;
        contention.set_accepted(code.used, is_accepted);
        match response.status {
            RangingStatus::Abort => return Err(LinkEnd::CellFull),
            _ if self.admission.is_some() => contention.restart(rng.random_range(PERIODIC_FRAMES)),
            RangingStatus::Continue => contention.restart(0),
            RangingStatus::Success => contention.hold(REQUEST_FRAMES),
        }
        self.is_located |= is_accepted && response.mac_address.is_some() && response.basic_cid.is_none();
        if self.admission.is_none()
            && let Some(admission) = admission(response)
        {
            *contention = Contention::new(Group::Periodic, rng.random_range(PERIODIC_FRAMES));
            self.admission = Some(admission);
            self.unaddressed = 0;
        }
        Ok(response.code.map(|_| Correction {
            advance: code.advance + Sample::from(response.timing_adjust),
            frequency_hz: response.frequency_adjust.into(),
            tone_mw: code.tone_mw,
            power: Db(f32::from(response.power_adjust) / POWER_STEPS_IN_A_DB),
            weight: if is_accepted { POWER_WEIGHT } else { 1.0 },
        }))
    }

    pub fn tick(&mut self, profile: &Profile, rng: &mut Rng) -> Result<(), LinkEnd> {
        let Some(contention) = &mut self.contention else { return Ok(()) };
        contention.tick();
        if self.admission.is_none() {
            let tries = u32::from(contention.tries());
            // An order that was long on its way names a code that the cell no longer keeps.
            if contention.is_dedicated() && tries > DEDICATED_TRIES + self.round_trip {
                contention.share(ENTRY_TRIES as u8 - FALLBACK_TRIES);
            } else if !contention.is_dedicated()
                && tries > ENTRY_TRIES * u32::from(profile.ranging_backoff.start.max(1))
            {
                return Err(LinkEnd::CodesUnanswered);
            }
            return Ok(());
        }
        if contention.tries() >= PERIODIC_TRIES {
            contention.restart(rng.random_range(PERIODIC_FRAMES));
        }
        self.unaddressed += 1;
        if self.unaddressed > FORGOTTEN_FRAMES { Err(LinkEnd::NotAddressed) } else { Ok(()) }
    }
}

fn admission(response: &RngRsp) -> Option<Admission> {
    Some(Admission {
        cid: response.basic_cid.filter(|cid| cid.is_basic())?,
        feedback_slot: AdmissionProfile::from_bytes(&response.profile)?.feedback_slot,
        has_context: response.ho_optimisation == RngRsp::FULL_CONTEXT,
    })
}
