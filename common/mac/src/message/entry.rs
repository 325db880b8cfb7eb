//! Network entry: ranging, basic capabilities and registration.

use super::{Address, PROFILE};
use crate::Cid;
use crate::error::Result;
use crate::pdu::{power_code, power_from_code};
use crate::wire::{Reader, Value, Writer, codes};

mod rng_req {
    pub const DL_BURST_PROFILE: u8 = 1;
    pub const MAC_ADDRESS: u8 = 2;
    pub const SERVING_BS: u8 = 5;
    pub const PURPOSE: u8 = 6;
    pub const HO_ID: u8 = 7;
    pub const PAGING_CONTROLLER: u8 = 9;
    pub const MAC_VERSION: u8 = 148;
}

mod rng_rsp {
    pub const TIMING: u8 = 1;
    pub const POWER: u8 = 2;
    pub const FREQUENCY: u8 = 3;
    pub const STATUS: u8 = 4;
    pub const MAC_ADDRESS: u8 = 8;
    pub const BASIC_CID: u8 = 9;
    pub const PRIMARY_CID: u8 = 10;
    pub const HO_OPTIMISATION: u8 = 21;
    pub const HO_ID: u8 = 22;
    pub const REG_RSP_ENCODINGS: u8 = 30;
    pub const CODE_ATTRIBUTES: u8 = 150;
}

const MAX_POWER: u8 = 3;
const UL_CONTROL_CHANNELS: u8 = 173;
const ENHANCED_FAST_FEEDBACK: u8 = 1 << 1;
const ENHANCED_UL_ACK: u8 = 1 << 3;

const ARQ_SUPPORT: u8 = 10;
const CID_UPDATE: u8 = 24;
const NEW_CID: u8 = 1;
const SFID: u8 = 2;
const MOBILITY: u8 = 31;
const HANDOVER_AND_IDLE_MODE: u8 = 0b101;

/// A ranging request. With a MAC address alone, its PDU has 20 bytes; with an HO ID alone, 15.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct RngReq {
    /// The DIUC that it asks for.
    pub dl_burst_profile: Option<u8>,
    /// The edition of the standard that it follows.
    pub mac_version: Option<u8>,
    /// The mobile's address.
    pub mac_address: Option<Address>,
    /// The cell that it comes from.
    pub serving_bs: Option<Address>,
    /// Whether it re-enters: from a handover or, with a paging controller, from idle mode.
    pub reentry: bool,
    /// Whether it only updates its location.
    pub location_update: bool,
    /// What the target of a handover knows it by.
    pub ho_id: Option<u8>,
    /// Who holds its context while it is idle.
    pub paging_controller: Option<Address>,
    /// See the [module](super).
    pub profile: Vec<u8>,
}

impl RngReq {
    pub(super) fn write(&self, w: &mut Writer) {
        w.zeros(8)
            .optional(rng_req::DL_BURST_PROFILE, self.dl_burst_profile)
            .optional(rng_req::MAC_ADDRESS, self.mac_address)
            .optional(rng_req::MAC_VERSION, self.mac_version)
            .optional(rng_req::SERVING_BS, self.serving_bs)
            .unless_default(rng_req::PURPOSE, &(u8::from(self.reentry) | u8::from(self.location_update) << 1))
            .optional(rng_req::HO_ID, self.ho_id)
            .optional(rng_req::PAGING_CONTROLLER, self.paging_controller)
            .unless_default(PROFILE, &self.profile);
    }

    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        r.byte()?;
        let tlvs = r.tlvs()?;
        let purpose: u8 = tlvs.or_default(rng_req::PURPOSE)?;
        Ok(Self {
            dl_burst_profile: tlvs.optional(rng_req::DL_BURST_PROFILE)?,
            mac_version: tlvs.optional(rng_req::MAC_VERSION)?,
            mac_address: tlvs.optional(rng_req::MAC_ADDRESS)?,
            serving_bs: tlvs.optional(rng_req::SERVING_BS)?,
            reentry: purpose & 1 != 0,
            location_update: purpose & 2 != 0,
            ho_id: tlvs.optional(rng_req::HO_ID)?,
            paging_controller: tlvs.optional(rng_req::PAGING_CONTROLLER)?,
            profile: tlvs.or_default(PROFILE)?,
        })
    }
}

codes! {
    /// How ranging stands.
    RangingStatus, "ranging status" {
        /// The mobile may go on with entry.
        Success = 3,
        /// It must apply the corrections and range again.
        Continue = 1,
        /// It must try another cell.
        Abort = 2,
    }
}

/// Which CDMA code a ranging response answers.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct CodeAttributes {
    /// The symbol of its opportunity, in 10 bits.
    pub symbol: u16,
    /// The subchannel of its opportunity, in 6 bits.
    pub subchannel: u8,
    /// The code.
    pub code: u8,
    /// The low 8 bits of its frame's number.
    pub frame: u8,
}

impl Value for CodeAttributes {
    fn put(&self, out: &mut Vec<u8>) {
        (self.symbol << 6 | u16::from(self.subchannel & 0x3F)).put(out);
        out.extend([self.code, self.frame]);
    }

    fn get(bytes: &[u8]) -> Option<Self> {
        let [high, low, code, frame] = bytes.try_into().ok()?;
        Some(Self { symbol: u16::from_be_bytes([high, low]) >> 6, subchannel: low & 0x3F, code, frame })
    }
}

/// A flow's CID at the cell that a mobile has moved to.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct CidUpdate {
    /// The flow.
    pub sfid: u32,
    /// Its new CID.
    pub cid: Cid,
}

/// A ranging response. Corrections of zero take no room.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct RngRsp {
    /// How ranging stands.
    pub status: RangingStatus,
    /// Samples by which the mobile must send earlier.
    pub timing_adjust: i32,
    /// Quarter decibels by which it must raise its power.
    pub power_adjust: i8,
    /// Hertz by which it must raise its frequency.
    pub frequency_adjust: i32,
    /// The code that this answers.
    pub code: Option<CodeAttributes>,
    /// The mobile that this answers.
    pub mac_address: Option<Address>,
    /// The HO ID that this answers.
    pub ho_id: Option<u8>,
    /// The mobile's basic CID.
    pub basic_cid: Option<Cid>,
    /// Its primary management CID.
    pub primary_cid: Option<Cid>,
    /// The steps of re-entry that it may skip, such as [`Self::FULL_CONTEXT`]; 0 for none.
    pub ho_optimisation: u16,
    /// The new CIDs of its flows.
    pub cid_updates: Vec<CidUpdate>,
    /// See the [module](super).
    pub profile: Vec<u8>,
}

impl RngRsp {
    /// HO process optimisation when the cell has the mobile's whole context: every later step is skipped.
    pub const FULL_CONTEXT: u16 = 0x00FF;

    pub(super) fn write(&self, w: &mut Writer) {
        w.zeros(8)
            .unless_default(rng_rsp::TIMING, &self.timing_adjust)
            .unless_default(rng_rsp::POWER, &self.power_adjust)
            .unless_default(rng_rsp::FREQUENCY, &self.frequency_adjust)
            .tlv(rng_rsp::STATUS, &(self.status as u8))
            .optional(rng_rsp::MAC_ADDRESS, self.mac_address)
            .optional(rng_rsp::BASIC_CID, self.basic_cid)
            .optional(rng_rsp::PRIMARY_CID, self.primary_cid)
            .unless_default(rng_rsp::HO_OPTIMISATION, &self.ho_optimisation)
            .optional(rng_rsp::HO_ID, self.ho_id)
            .optional(rng_rsp::CODE_ATTRIBUTES, self.code);
        if !self.cid_updates.is_empty() {
            w.nested(rng_rsp::REG_RSP_ENCODINGS, |w| {
                // Wireshark reads this TLV as a whole REG-RSP body, which begins with the response.
                w.zeros(8);
                for update in &self.cid_updates {
                    w.nested(CID_UPDATE, |w| {
                        w.tlv(NEW_CID, &update.cid).tlv(SFID, &update.sfid);
                    });
                }
            });
        }
        w.unless_default(PROFILE, &self.profile);
    }

    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        r.byte()?;
        let tlvs = r.tlvs()?;
        let mut cid_updates = Vec::new();
        if let Some(encodings) = tlvs.optional::<Vec<u8>>(rng_rsp::REG_RSP_ENCODINGS)? {
            let mut encodings = Reader::new(&encodings);
            let _response = encodings.byte()?;
            for update in encodings.tlvs()?.nested(CID_UPDATE) {
                let update = update?;
                cid_updates.push(CidUpdate { sfid: update.required(SFID)?, cid: update.required(NEW_CID)? });
            }
        }
        Ok(Self {
            status: RangingStatus::from_code(tlvs.required::<u8>(rng_rsp::STATUS)?)?,
            timing_adjust: tlvs.or_default(rng_rsp::TIMING)?,
            power_adjust: tlvs.or_default(rng_rsp::POWER)?,
            frequency_adjust: tlvs.or_default(rng_rsp::FREQUENCY)?,
            code: tlvs.optional(rng_rsp::CODE_ATTRIBUTES)?,
            mac_address: tlvs.optional(rng_rsp::MAC_ADDRESS)?,
            ho_id: tlvs.optional(rng_rsp::HO_ID)?,
            basic_cid: tlvs.optional(rng_rsp::BASIC_CID)?,
            primary_cid: tlvs.optional(rng_rsp::PRIMARY_CID)?,
            ho_optimisation: tlvs.or_default(rng_rsp::HO_OPTIMISATION)?,
            cid_updates,
            profile: tlvs.or_default(PROFILE)?,
        })
    }
}

/// The basic capabilities that a mobile offers in SBC-REQ, or that a cell settles on in SBC-RSP.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Capabilities {
    /// Fast feedback in words of six bits: bit 1 of the uplink control channel TLV.
    pub enhanced_fast_feedback: bool,
    /// The enhanced UL ACK channel: bit 3 of the uplink control channel TLV.
    pub enhanced_ul_ack: bool,
    /// The mobile's greatest power with any modulation, in steps of 0.5 dBm.
    pub max_power_half_dbm: Option<i8>,
    /// See the [module](super).
    pub profile: Vec<u8>,
}

impl Capabilities {
    pub(super) fn write(&self, w: &mut Writer) {
        let channels = (ENHANCED_FAST_FEEDBACK * u8::from(self.enhanced_fast_feedback))
            | (ENHANCED_UL_ACK * u8::from(self.enhanced_ul_ack));
        w.optional(MAX_POWER, self.max_power_half_dbm.map(|power| [power_code(power); 4]))
            .tlv(UL_CONTROL_CHANNELS, &channels)
            .unless_default(PROFILE, &self.profile);
    }

    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        let tlvs = r.tlvs()?;
        let channels: u8 = tlvs.or_default(UL_CONTROL_CHANNELS)?;
        Ok(Self {
            enhanced_fast_feedback: channels & ENHANCED_FAST_FEEDBACK != 0,
            enhanced_ul_ack: channels & ENHANCED_UL_ACK != 0,
            max_power_half_dbm: tlvs
                .optional(MAX_POWER)?
                .map(|[_, qpsk, _, _]: [u8; 4]| power_from_code(qpsk)),
            profile: tlvs.or_default(PROFILE)?,
        })
    }
}

/// A registration request. It always offers ARQ, handover and idle mode.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct RegReq {
    /// See the [module](super).
    pub profile: Vec<u8>,
}

impl RegReq {
    pub(super) fn write(&self, w: &mut Writer) {
        write_registration(w, &self.profile);
    }

    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        Ok(Self { profile: r.tlvs()?.or_default(PROFILE)? })
    }
}

/// A registration response.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct RegRsp {
    /// Whether the cell turns the mobile away.
    pub refused: bool,
    /// See the [module](super).
    pub profile: Vec<u8>,
}

impl RegRsp {
    pub(super) fn write(&self, w: &mut Writer) {
        write_registration(w.bits(self.refused, 8), &self.profile);
    }

    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        Ok(Self { refused: r.byte()? != 0, profile: r.tlvs()?.or_default(PROFILE)? })
    }
}

fn write_registration(w: &mut Writer, profile: &[u8]) {
    w.tlv(ARQ_SUPPORT, &1u8)
        .tlv(MOBILITY, &HANDOVER_AND_IDLE_MODE)
        .unless_default(PROFILE, &profile.to_vec());
}
