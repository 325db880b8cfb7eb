//! Hard handover: MOB_MSHO-REQ, MOB_BSHO-REQ, MOB_BSHO-RSP and MOB_HO-IND.

use super::scan::{METRICS, expect_metrics, read_stations, write_stations};
use super::{Address, Measurement, PROFILE, Quality, RngRsp};
use crate::error::{Error, Result};
use crate::wire::{Reader, Writer, codes};

const HARD_HANDOVER: u32 = 0;
const NOT_RECOMMENDED: u32 = 7;
/// Service level predictions.
const FULL_SERVICE: u8 = 2;
const NO_PREDICTION: u8 = 3;
/// Not in 802.16e, which gives a dedicated code only for association.
const DEDICATED_CODE: u8 = 241;

/// A mobile asks for a handover.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct MshoReq {
    /// How well it hears its own cell.
    pub serving: Quality,
    /// That of the MOB_NBR-ADV which indices refer to.
    pub change_count: u8,
    /// The cells that it would go to, best first.
    pub candidates: Vec<Measurement>,
    /// See the [module](super).
    pub profile: Vec<u8>,
}

impl MshoReq {
    pub(super) fn write(&self, w: &mut Writer) {
        let details = |w: &mut Writer, candidate: &Measurement| {
            candidate.quality.write(w.bits(candidate.preamble_index, 8));
            w.bits(NO_PREDICTION, 3).zeros(1);
        };
        write_stations(w.bits(METRICS, 8), self.change_count, &self.candidates, |m| m.station, details);
        // One current cell, whose temporary ID is 0.
        self.serving.write(w.bits(1u8, 3).zeros(5));
        w.unless_default(PROFILE, &self.profile);
    }

    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        expect_metrics(r)?;
        let (change_count, candidates) = read_stations(r, |r, station| {
            let candidate = Measurement { station, preamble_index: r.byte()?, quality: Quality::read(r)? };
            let (_service_level, has_arrival_difference) = (r.bits(3)?, r.flag()?);
            r.bits(if has_arrival_difference { 4 } else { 0 })?;
            Ok(candidate)
        })?;
        if r.byte()? >> 5 != 1 {
            return Err(Error::Unsupported("number of current cells"));
        }
        Ok(Self {
            serving: Quality::read(r)?,
            change_count,
            candidates,
            profile: r.tlvs()?.or_default(PROFILE)?,
        })
    }
}

/// A MOB_BSHO-REQ, or the MOB_BSHO-RSP that answers a mobile's request.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct HandoverOrder {
    /// Where to go; `None` refuses the handover.
    pub target: Option<HandoverTarget>,
    /// Why a response has no target. It takes the reserved bits after the mode.
    pub declined: Declined,
}

codes! {
    /// Why MOB_BSHO-RSP names no target.
    Declined, "reason for declining a handover" {
        /// The cell knows no such neighbour.
        Unknown = 0,
        /// The target has no room.
        Full = 1,
        /// The target does not answer.
        NoAnswer = 2,
        /// The target has queued the mobile. Another response follows.
        Queued = 3,
    }
}

/// The cell that a mobile is sent to, which has its context and expects it.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct HandoverTarget {
    /// Its BS ID.
    pub bs_id: Address,
    /// Its cell ID.
    pub preamble_index: u8,
    /// What it will know the mobile by.
    pub ho_id: Option<u8>,
    /// Frames until it expects the mobile.
    pub action_time: u8,
    /// A ranging code that it keeps for the mobile.
    pub ranging_code: Option<u8>,
    /// Its system information: see the [module](super).
    pub profile: Vec<u8>,
}

impl HandoverOrder {
    /// An order to go to `target`.
    pub fn to(target: HandoverTarget) -> Self {
        Self { target: Some(target), ..Self::default() }
    }

    /// A response without a target.
    pub fn declined(declined: Declined) -> Self {
        Self { target: None, declined }
    }

    pub(super) fn write_request(&self, w: &mut Writer) {
        w.zeros(1);
        let Some(target) = &self.target else {
            w.bits(NOT_RECOMMENDED, 3);
            return;
        };
        // Mandatory, one target, and the serving cell retains the mobile's resources.
        w.bits(HARD_HANDOVER, 3).bits(true, 1).bits(1u8, 8).bits(true, 1);
        w.bytes(&target.bs_id).bytes(&[FULL_SERVICE, target.preamble_index, RngRsp::FULL_CONTEXT as u8]);
        w.zeros(1).bits(target.ho_id.is_some(), 1).zeros(1).bytes(target.ho_id.as_slice());
        target.write_end(w);
    }

    pub(super) fn read_request(r: &mut Reader) -> Result<Self> {
        r.bits(1)?;
        if !has_target(r, 0)? {
            return Ok(Self::default());
        }
        r.bits(1)?;
        let (bs_id, [_service_level, preamble_index, _optimisation]) = (r.array()?, r.array()?);
        let (_assisted, has_id, has_policy) = (r.flag()?, r.flag()?, r.flag()?);
        let ho_id = r.byte_if(has_id)?;
        r.byte_if(has_policy)?;
        read_end(r, bs_id, preamble_index, ho_id)
    }

    pub(super) fn write_response(&self, w: &mut Writer) {
        let Some(target) = &self.target else {
            w.bits(NOT_RECOMMENDED, 3).bits(self.declined as u8, 5);
            return;
        };
        w.bits(HARD_HANDOVER, 3).zeros(5).bits(true, 1).bits(1u8, 8).bits(true, 1).zeros(7);
        w.bytes(&target.bs_id).bytes(&[target.preamble_index, FULL_SERVICE, RngRsp::FULL_CONTEXT as u8]);
        w.zeros(1).bits(target.ho_id.is_some(), 1).bytes(target.ho_id.as_slice()).zeros(5);
        target.write_end(w);
    }

    pub(super) fn read_response(r: &mut Reader) -> Result<Self> {
        if !has_target(r, 5)? {
            return Ok(Self::declined(Declined::from_code(r.bits(5)? as u8)?));
        }
        r.bits(8)?;
        let (bs_id, [preamble_index, _service_level, _optimisation]) = (r.array()?, r.array()?);
        let (_assisted, has_id) = (r.flag()?, r.flag()?);
        let ho_id = r.byte_if(has_id)?;
        let (has_policy, _reserved) = (r.flag()?, r.bits(4)?);
        r.byte_if(has_policy)?;
        read_end(r, bs_id, preamble_index, ho_id)
    }
}

impl HandoverTarget {
    fn write_end(&self, w: &mut Writer) {
        w.bits(self.action_time, 8)
            .optional(DEDICATED_CODE, self.ranging_code)
            .unless_default(PROFILE, &self.profile);
    }
}

/// Reads from the mode, which `reserved` bits follow, to the number of targets.
fn has_target(r: &mut Reader, reserved: u32) -> Result<bool> {
    match r.bits(3)? {
        NOT_RECOMMENDED => return Ok(false),
        HARD_HANDOVER => {}
        _ => return Err(Error::Unsupported("handover mode")),
    }
    let _mandatory = r.bits(reserved + 1)?;
    match r.byte()? {
        0 => Ok(false),
        1 => Ok(true),
        _ => Err(Error::Unsupported("number of handover targets")),
    }
}

fn read_end(r: &mut Reader, bs_id: Address, preamble_index: u8, ho_id: Option<u8>) -> Result<HandoverOrder> {
    let (action_time, tlvs) = (r.byte()?, r.tlvs()?);
    let (ranging_code, profile) = (tlvs.optional(DEDICATED_CODE)?, tlvs.or_default(PROFILE)?);
    let target = HandoverTarget { bs_id, preamble_index, ho_id, action_time, ranging_code, profile };
    Ok(HandoverOrder::to(target))
}

codes! {
    /// What a mobile does about a handover.
    HoIndKind, "handover indication type" {
        /// It leaves now.
        Release = 0,
        /// It stays after all.
        Cancel = 1,
        /// It will not go where it was sent.
        Reject = 2,
    }
}

/// A mobile's last word on a handover.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct HoInd {
    /// What it does.
    pub kind: HoIndKind,
    /// The target's BS ID, which only a release carries.
    pub target: Address,
    /// The target's cell ID.
    pub preamble_index: u8,
}

impl HoInd {
    pub(super) fn write(&self, w: &mut Writer) {
        w.zeros(6).bits(HARD_HANDOVER, 2).bits(self.kind as u8, 2).zeros(6);
        if self.kind == HoIndKind::Release {
            w.bytes(&self.target);
        }
        w.bits(self.preamble_index, 8);
    }

    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        if r.bits(8)? & 0b11 != HARD_HANDOVER {
            return Err(Error::Unsupported("handover mode"));
        }
        let kind = HoIndKind::from_code(r.byte()? >> 6)?;
        let target = if kind == HoIndKind::Release { r.array()? } else { Address::default() };
        Ok(Self { kind, target, preamble_index: r.byte()? })
    }
}
