//! Adding and changing service flows: DSA and DSC.

use serde::{Deserialize, Serialize};

use super::PROFILE;
use crate::Cid;
use crate::error::{Error, Result};
use crate::wire::{Reader, Tlvs, Writer, codes};

const SFID: u8 = 1;
const CID: u8 = 2;
const MAX_SUSTAINED_RATE: u8 = 7;
const MIN_RESERVED_RATE: u8 = 9;
const SCHEDULING: u8 = 11;
const MAX_LATENCY: u8 = 14;
const SDU_SIZE: u8 = 16;
const ARQ_ENABLE: u8 = 18;
const ARQ_BLOCK_SIZE: u8 = 26;
const GRANT_INTERVAL: u8 = 40;
/// Not in 802.16e, whose SDU size has one byte.
const LONG_SDU_SIZE: u8 = 242;
/// Not in 802.16e.
const MEAN_RATE: u8 = 241;

/// A service flow's direction. Its code is the TLV that holds the flow's parameters.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum FlowDirection {
    /// To the mobile.
    #[default]
    Down = 146,
    /// From the mobile.
    Up = 145,
}

codes! {
    /// How a flow is given bandwidth.
    Scheduling, "scheduling type" {
        /// Best effort.
        BestEffort = 2,
        /// Non-real-time polling.
        NonRealTime = 3,
        /// Real-time polling.
        RealTime = 4,
        /// Extended real-time polling: voice with silences.
        ExtendedRealTime = 5,
        /// Unsolicited grants.
        Unsolicited = 6,
    }
}

codes! {
    /// The outcome of a transaction.
    Confirmation, "confirmation code" {
        /// It succeeded.
        Ok = 0,
        /// It failed for a reason that has no code.
        Rejected = 1,
        /// A parameter was not understood.
        Unrecognised = 2,
        /// There is no room for the flow now.
        NoResources = 3,
        /// The flow is not allowed.
        NotAllowed = 4,
        /// The flow is another mobile's.
        NotOwner = 5,
        /// There is no such flow.
        NotFound = 6,
        /// The flow exists already.
        Exists = 7,
    }
}

/// A service flow's parameters. Those at their defaults take no room.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ServiceFlow {
    /// Its identity.
    pub sfid: u32,
    /// Its direction.
    pub direction: FlowDirection,
    /// Its connection, which the cell chooses.
    pub cid: Option<Cid>,
    /// Its maximum sustained rate.
    pub max_rate_bps: Option<u32>,
    /// Its minimum reserved rate.
    pub min_rate_bps: Option<u32>,
    /// The rate of its source, which sizes its queue and its ARQ blocks; `None` if that takes what it gets.
    pub mean_rate_bps: Option<u32>,
    /// The time between its unsolicited grants.
    pub grant_interval_ms: Option<u16>,
    /// The bytes that it has for each of them.
    pub sdu_bytes: Option<u16>,
    /// How long an SDU is worth delivering.
    pub max_latency_ms: Option<u32>,
    /// How it is given bandwidth.
    pub scheduling: Scheduling,
    /// The size of its ARQ blocks; `None` without ARQ.
    pub arq_block_bytes: Option<u16>,
    /// See the [module](super).
    pub profile: Vec<u8>,
}

impl ServiceFlow {
    fn write(&self, w: &mut Writer) {
        let short_sdu = self.sdu_bytes.and_then(|bytes| u8::try_from(bytes).ok());
        w.nested(self.direction as u8, |w| {
            w.tlv(SFID, &self.sfid)
                .optional(CID, self.cid)
                .optional(MAX_SUSTAINED_RATE, self.max_rate_bps)
                .optional(MIN_RESERVED_RATE, self.min_rate_bps)
                .optional(
                    SCHEDULING,
                    (self.scheduling != Scheduling::BestEffort).then_some(self.scheduling as u8),
                )
                .optional(MAX_LATENCY, self.max_latency_ms)
                .optional(SDU_SIZE, short_sdu)
                .optional(ARQ_ENABLE, self.arq_block_bytes.map(|_| 1u8))
                .optional(ARQ_BLOCK_SIZE, self.arq_block_bytes)
                .optional(GRANT_INTERVAL, self.grant_interval_ms)
                .unless_default(PROFILE, &self.profile)
                .optional(MEAN_RATE, self.mean_rate_bps)
                .optional(LONG_SDU_SIZE, self.sdu_bytes.filter(|_| short_sdu.is_none()));
        });
    }

    fn find(message: &Tlvs) -> Result<Option<Self>> {
        [FlowDirection::Up, FlowDirection::Down]
            .into_iter()
            .find_map(|direction| {
                message.nested(direction as u8).next().map(|tlvs| Self::read(direction, &tlvs?))
            })
            .transpose()
    }

    fn read(direction: FlowDirection, tlvs: &Tlvs) -> Result<Self> {
        let arq = tlvs.or_default::<u8>(ARQ_ENABLE)? != 0;
        Ok(Self {
            sfid: tlvs.required(SFID)?,
            direction,
            cid: tlvs.optional(CID)?,
            max_rate_bps: tlvs.optional(MAX_SUSTAINED_RATE)?,
            min_rate_bps: tlvs.optional(MIN_RESERVED_RATE)?,
            mean_rate_bps: tlvs.optional(MEAN_RATE)?,
            grant_interval_ms: tlvs.optional(GRANT_INTERVAL)?,
            sdu_bytes: tlvs.optional::<u8>(SDU_SIZE)?.map(u16::from).or(tlvs.optional(LONG_SDU_SIZE)?),
            max_latency_ms: tlvs.optional(MAX_LATENCY)?,
            scheduling: tlvs
                .optional::<u8>(SCHEDULING)?
                .map(Scheduling::from_code)
                .transpose()?
                .unwrap_or_default(),
            arq_block_bytes: arq.then(|| tlvs.required(ARQ_BLOCK_SIZE)).transpose()?,
            profile: tlvs.or_default(PROFILE)?,
        })
    }
}

/// A DSA-REQ or a DSC-REQ.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct FlowRequest {
    /// Ties the three messages together. A mobile's are below 0x8000, a cell's from there up.
    pub transaction: u16,
    /// What is asked for.
    pub flow: ServiceFlow,
}

impl FlowRequest {
    pub(super) fn write(&self, w: &mut Writer) {
        self.flow.write(w.bits(self.transaction, 16));
    }

    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        let transaction = r.word()?;
        let flow = ServiceFlow::find(&r.tlvs()?)?.ok_or(Error::MissingTlv(FlowDirection::Up as u8))?;
        Ok(Self { transaction, flow })
    }
}

/// A DSA-RSP or a DSC-RSP.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct FlowResponse {
    /// The request's.
    pub transaction: u16,
    /// The outcome.
    pub confirmation: Confirmation,
    /// What was granted.
    pub flow: Option<ServiceFlow>,
}

impl FlowResponse {
    pub(super) fn write(&self, w: &mut Writer) {
        FlowAck { transaction: self.transaction, confirmation: self.confirmation }.write(w);
        if let Some(flow) = &self.flow {
            flow.write(w);
        }
    }

    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        let FlowAck { transaction, confirmation } = FlowAck::read(r)?;
        Ok(Self { transaction, confirmation, flow: ServiceFlow::find(&r.tlvs()?)? })
    }
}

/// A DSA-ACK or a DSC-ACK.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct FlowAck {
    /// The request's.
    pub transaction: u16,
    /// The outcome.
    pub confirmation: Confirmation,
}

impl FlowAck {
    pub(super) fn write(&self, w: &mut Writer) {
        w.bits(self.transaction, 16).bits(self.confirmation as u8, 8);
    }

    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        Ok(Self { transaction: r.word()?, confirmation: Confirmation::from_code(r.byte()?)? })
    }
}
