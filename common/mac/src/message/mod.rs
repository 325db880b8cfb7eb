//! Management messages.
//!
//! A field named `profile` holds bytes that this crate does not interpret: what the 802.16m air interface
//! needs and 802.16e has no TLV for. It travels in TLV 240, and is left out when empty.

mod arq;
mod descriptor;
mod entry;
mod flow;
mod handover;
mod idle;
mod profile;
mod scan;

pub use arq::{ArqAck, ArqDiscard, ArqFeedback, ArqReset, ResetRole};
pub use descriptor::{Backoff, CodeGroups, Dcd, Ucd};
pub use entry::{Capabilities, CidUpdate, CodeAttributes, RangingStatus, RegReq, RegRsp, RngReq, RngRsp};
pub use flow::{Confirmation, FlowAck, FlowDirection, FlowRequest, FlowResponse, Scheduling, ServiceFlow};
pub use handover::{Declined, HandoverOrder, HandoverTarget, HoInd, HoIndKind, MshoReq};
pub use idle::{DregAction, DregCmd, DregCode, DregReq, PagAdv, Page, PageAction, Paging};
pub use profile::{AdmissionProfile, ReentryProfile, RegistrationProfile};
pub use scan::{Measurement, NbrAdv, Neighbour, Quality, ScanPattern, ScnRep, ScnReq, ScnRsp, Station};

use crate::error::{Error, Result};
use crate::wire::{Reader, Writer};
use crate::{Cid, write_pdu};

/// A mobile's MAC address, a BS ID or a paging controller's ID.
pub type Address = [u8; 6];

/// The TLV of every `profile`. 802.16e gives the number no meaning in any message.
const PROFILE: u8 = 240;

macro_rules! messages {
    ($($code:literal $name:literal $variant:ident($body:ty) $write:ident $read:ident;)*) => {
        /// A management message.
        #[derive(Debug, Clone, PartialEq, Eq)]
        pub enum Message {
            $(#[doc = concat!($name, ", type ", $code, ".")] $variant($body),)*
        }

        impl Message {
            /// Its name in the standard, such as `RNG-REQ`.
            pub fn name(&self) -> &'static str {
                match self {
                    $(Self::$variant(_) => $name,)*
                }
            }

            /// Its bytes, from the type on: the SDU of a management connection.
            pub fn encode(&self) -> Vec<u8> {
                let mut writer = Writer::default();
                match self {
                    $(Self::$variant(body) => body.$write(writer.bytes(&[$code])),)*
                }
                writer.finish()
            }

            /// Reads the SDU of a management connection. Unknown TLVs are skipped.
            pub fn decode(bytes: &[u8]) -> Result<Self> {
                let mut reader = Reader::new(bytes);
                match reader.byte()? {
                    $($code => <$body>::$read(&mut reader).map(Self::$variant),)*
                    other => Err(Error::UnknownMessage(other)),
                }
            }
        }
    };
}

messages! {
    0 "UCD" Ucd(Ucd) write read;
    1 "DCD" Dcd(Dcd) write read;
    4 "RNG-REQ" RngReq(RngReq) write read;
    5 "RNG-RSP" RngRsp(RngRsp) write read;
    6 "REG-REQ" RegReq(RegReq) write read;
    7 "REG-RSP" RegRsp(RegRsp) write read;
    11 "DSA-REQ" DsaReq(FlowRequest) write read;
    12 "DSA-RSP" DsaRsp(FlowResponse) write read;
    13 "DSA-ACK" DsaAck(FlowAck) write read;
    14 "DSC-REQ" DscReq(FlowRequest) write read;
    15 "DSC-RSP" DscRsp(FlowResponse) write read;
    16 "DSC-ACK" DscAck(FlowAck) write read;
    26 "SBC-REQ" SbcReq(Capabilities) write read;
    27 "SBC-RSP" SbcRsp(Capabilities) write read;
    29 "DREG-CMD" DregCmd(DregCmd) write read;
    33 "ARQ-Feedback" ArqFeedback(ArqFeedback) write read;
    34 "ARQ-Discard" ArqDiscard(ArqDiscard) write read;
    35 "ARQ-Reset" ArqReset(ArqReset) write read;
    49 "DREG-REQ" DregReq(DregReq) write read;
    53 "MOB_NBR-ADV" NbrAdv(NbrAdv) write read;
    54 "MOB_SCN-REQ" ScnReq(ScnReq) write read;
    55 "MOB_SCN-RSP" ScnRsp(ScnRsp) write read;
    56 "MOB_BSHO-REQ" BshoReq(HandoverOrder) write_request read_request;
    57 "MOB_MSHO-REQ" MshoReq(MshoReq) write read;
    58 "MOB_BSHO-RSP" BshoRsp(HandoverOrder) write_response read_response;
    59 "MOB_HO-IND" HoInd(HoInd) write read;
    60 "MOB_SCN-REP" ScnRep(ScnRep) write read;
    61 "MOB_PAG-ADV" PagAdv(PagAdv) write read;
}

impl Message {
    /// The message in a PDU of its own, without subheaders: see [`write_pdu`], and its bound on the size.
    pub fn to_pdu(&self, cid: Cid) -> Vec<u8> {
        let mut pdu = Vec::new();
        write_pdu(cid, &self.encode(), &mut pdu);
        pdu
    }
}
