//! MAC headers, subheaders and PDUs, and the bursts that they are concatenated into.

use dot16_fec::crc::{crc8, crc32};

use crate::Cid;
use crate::error::{Error, Result};

/// The size of a generic MAC header, and of a bandwidth request.
pub const HEADER_BYTES: usize = 6;
const CRC_BYTES: usize = 4;
/// What [`write_pdu`] adds to a payload: the header and the CRC-32.
pub const PDU_OVERHEAD: usize = HEADER_BYTES + CRC_BYTES;
const FRAGMENTATION_BYTES: usize = 2;
pub(crate) const PACKING_BYTES: usize = 3;
/// What a [`crate::Sender`] adds to an SDU or a fragment that has a PDU to itself.
pub const SEQUENCED_PDU_OVERHEAD: usize = PDU_OVERHEAD + FRAGMENTATION_BYTES;
/// The longest PDU that the header's 11-bit length can describe.
pub const MAX_PDU_BYTES: usize = 0x7FF;
/// Fills a burst after its last PDU.
pub const PADDING: u8 = 0xFF;

// The header's first byte.
const SIGNALLING: u8 = 0x80;
const EXTENDED: u8 = 0x08;
const FRAGMENTED: u8 = EXTENDED | 0x04;
const PACKED: u8 = EXTENDED | 0x02;
// Its second.
const EXTENDED_SUBHEADERS: u8 = 0x80;
const HAS_CRC: u8 = 0x40;
// The type of a signalling header.
const INCREMENTAL: u32 = 0;
const AGGREGATE: u32 = 1;
const WITH_POWER: u32 = 3;
const WITH_CINR: u32 = 4;
/// A CINR is sent in 7 bits, as half decibels above this.
const LEAST_CINR_HALF_DB: i8 = -32;
const REQUEST_BITS: u32 = 19;
const MAX_REQUEST: u32 = (1 << REQUEST_BITS) - 1;

/// One element of a burst.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Item<'a> {
    /// A PDU whose checks hold.
    Pdu(Pdu<'a>),
    /// A header without a payload that asks for uplink bandwidth.
    Request(BandwidthRequest),
}

/// A bandwidth request header.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct BandwidthRequest {
    /// The connection that needs the bandwidth.
    pub cid: Cid,
    /// How much, with MAC overheads. It saturates at 524,287, or at 2,047 beside a report.
    pub bytes: u32,
    /// How to read `bytes`.
    pub kind: RequestKind,
}

/// How a bandwidth request counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RequestKind {
    /// It adds to earlier requests.
    Incremental,
    /// It replaces them.
    Aggregate,
    /// It adds to them, and reports the power of its burst.
    WithPower {
        /// Twice the power in dBm.
        half_dbm: i8,
    },
    /// It adds to them, and reports how far the cell's preamble stands above its neighbours'.
    WithCinr {
        /// Twice the ratio in dB, from -32 to 95.
        half_db: i8,
    },
}

impl BandwidthRequest {
    /// Appends the header's [`HEADER_BYTES`] to a burst.
    pub fn write(&self, out: &mut Vec<u8>) {
        let (kind, value) = match self.kind {
            RequestKind::Incremental => (INCREMENTAL, self.bytes.min(MAX_REQUEST)),
            RequestKind::Aggregate => (AGGREGATE, self.bytes.min(MAX_REQUEST)),
            RequestKind::WithPower { half_dbm } => {
                (WITH_POWER, self.bytes.min(MAX_REQUEST >> 8) << 8 | u32::from(power_code(half_dbm)))
            }
            RequestKind::WithCinr { half_db } => {
                let code = half_db.saturating_sub(LEAST_CINR_HALF_DB).max(0) as u32;
                (WITH_CINR, self.bytes.min(MAX_REQUEST >> 8) << 8 | code << 1)
            }
        };
        let [_, first, second, third] = (kind << REQUEST_BITS | value).to_be_bytes();
        write_header([SIGNALLING | first, second, third], self.cid, out);
    }

    fn read([first, second, third]: [u8; 3], cid: Cid) -> Result<Self> {
        let fields = u32::from_be_bytes([0, first & !SIGNALLING, second, third]);
        let value = fields & MAX_REQUEST;
        let (kind, bytes) = match fields >> REQUEST_BITS {
            INCREMENTAL => (RequestKind::Incremental, value),
            AGGREGATE => (RequestKind::Aggregate, value),
            WITH_POWER => (RequestKind::WithPower { half_dbm: power_from_code(third) }, value >> 8),
            WITH_CINR => {
                (RequestKind::WithCinr { half_db: (third >> 1) as i8 + LEAST_CINR_HALF_DB }, value >> 8)
            }
            _ => return Err(Error::Unsupported("signalling header's type")),
        };
        Ok(Self { cid, bytes, kind })
    }
}

/// Powers are sent as half decibels above -64 dBm.
pub(crate) fn power_code(half_dbm: i8) -> u8 {
    (i16::from(half_dbm) + 128) as u8
}

pub(crate) fn power_from_code(code: u8) -> i8 {
    (i16::from(code) - 128) as i8
}

/// A PDU with a generic header, borrowed from its burst.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Pdu<'a> {
    /// Its connection.
    pub cid: Cid,
    /// All of it, with header and CRC.
    pub bytes: &'a [u8],
    subheaders: u8,
    body: &'a [u8],
}

/// An SDU, or a fragment of one, within a PDU.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Piece<'a> {
    /// Its place in its SDU and its connection; `None` in a PDU without subheaders.
    pub fragment: Option<Fragment>,
    /// Its bytes.
    pub bytes: &'a [u8],
}

/// What an extended fragmentation or packing subheader says.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Fragment {
    /// Whether it begins an SDU.
    pub first: bool,
    /// Whether it ends one.
    pub last: bool,
    /// Its 11-bit FSN or, under ARQ, the BSN of its first block.
    pub number: u16,
}

impl Fragment {
    /// The FC and the number: the 13 bits that begin both subheaders.
    fn code(self) -> u32 {
        u32::from(!self.last) << 12 | u32::from(!self.first) << 11 | u32::from(self.number & 0x7FF)
    }

    fn read(subheader: &[u8]) -> Self {
        let code = u16::from_be_bytes([subheader[0], subheader[1]]) >> 3;
        Self { last: code & 0x1000 == 0, first: code & 0x0800 == 0, number: code & 0x7FF }
    }
}

impl<'a> Pdu<'a> {
    /// The payload, if it is one whole SDU: how a PDU on a broadcast or ranging CID is read.
    pub fn whole(&self) -> Option<&'a [u8]> {
        let mut pieces = self.pieces();
        let piece = pieces.next()?;
        (pieces.next().is_none() && piece.fragment.is_none_or(|f| f.first && f.last)).then_some(piece.bytes)
    }

    /// The SDUs and fragments that it holds.
    pub fn pieces(&self) -> impl Iterator<Item = Piece<'a>> + use<'a> {
        let (subheaders, mut rest) = (self.subheaders, self.body);
        std::iter::from_fn(move || next_piece(subheaders, &mut rest))
    }

    fn read(bytes: &'a [u8], cid: Cid) -> Result<Self> {
        let mut body = &bytes[HEADER_BYTES..];
        if bytes[1] & HAS_CRC != 0 {
            let (payload, crc) = body.split_last_chunk().ok_or(Error::Truncated)?;
            if crc32(&bytes[..bytes.len() - CRC_BYTES]) != u32::from_be_bytes(*crc) {
                return Err(Error::Crc);
            }
            body = payload;
        }
        let subheaders = bytes[0];
        if ![0, FRAGMENTED, PACKED].contains(&subheaders) || bytes[1] & EXTENDED_SUBHEADERS != 0 {
            return Err(Error::Unsupported("generic header's type"));
        }
        let mut rest = body;
        while next_piece(subheaders, &mut rest).is_some() {}
        if rest.is_empty() { Ok(Self { cid, bytes, subheaders, body }) } else { Err(Error::Truncated) }
    }
}

/// Takes a piece off the front of `rest`, which stays as it is if no piece with a payload is there.
fn next_piece<'a>(subheaders: u8, rest: &mut &'a [u8]) -> Option<Piece<'a>> {
    let (subheader, length) = match subheaders {
        FRAGMENTED => (FRAGMENTATION_BYTES, rest.len()),
        PACKED => (PACKING_BYTES, length_field(*rest.get(1)?, *rest.get(2)?)),
        _ => (0, rest.len()),
    };
    let bytes = rest.get(subheader..length).filter(|bytes| !bytes.is_empty())?;
    let fragment = (subheader > 0).then(|| Fragment::read(rest));
    *rest = &rest[length..];
    Some(Piece { fragment, bytes })
}

fn length_field(high: u8, low: u8) -> usize {
    usize::from(u16::from_be_bytes([high, low])) & MAX_PDU_BYTES
}

/// Walks a burst up to its padding.
///
/// It goes on after a damaged PDU, but ends after a damaged header, whose length cannot be trusted.
pub fn parse_burst(burst: &[u8]) -> impl Iterator<Item = std::result::Result<Item<'_>, Error>> {
    let mut rest = burst;
    std::iter::from_fn(move || {
        rest.first().is_some_and(|&byte| byte != PADDING).then(|| next_item(&mut rest))
    })
}

fn next_item<'a>(rest: &mut &'a [u8]) -> Result<Item<'a>> {
    let bytes = std::mem::take(rest);
    let &[first, second, third, cid_high, cid_low, check] = bytes.first_chunk().ok_or(Error::Truncated)?;
    if crc8(&bytes[..HEADER_BYTES - 1]) != check {
        return Err(Error::HeaderCheck);
    }
    let cid = Cid(u16::from_be_bytes([cid_high, cid_low]));
    if first & SIGNALLING != 0 {
        *rest = &bytes[HEADER_BYTES..];
        return BandwidthRequest::read([first, second, third], cid).map(Item::Request);
    }
    let length = length_field(second, third);
    if !(HEADER_BYTES..=bytes.len()).contains(&length) {
        return Err(Error::Truncated);
    }
    *rest = &bytes[length..];
    Pdu::read(&bytes[..length], cid).map(Item::Pdu)
}

fn write_header(fields: [u8; 3], cid: Cid, out: &mut Vec<u8>) {
    let start = out.len();
    out.extend(fields);
    out.extend(cid.0.to_be_bytes());
    out.push(crc8(&out[start..]));
}

fn write_generic(
    subheaders: u8,
    cid: Cid,
    length: usize,
    out: &mut Vec<u8>,
    body: impl FnOnce(&mut Vec<u8>),
) {
    assert!(length <= MAX_PDU_BYTES, "a PDU of {length} bytes needs fragmentation");
    let start = out.len();
    write_header([subheaders, HAS_CRC | (length >> 8) as u8, length as u8], cid, out);
    body(out);
    out.extend(crc32(&out[start..]).to_be_bytes());
}

/// Appends a PDU without subheaders, as broadcasts and initial ranging use.
///
/// # Panics
/// If the payload and [`PDU_OVERHEAD`] exceed [`MAX_PDU_BYTES`].
pub fn write_pdu(cid: Cid, payload: &[u8], out: &mut Vec<u8>) {
    write_generic(0, cid, PDU_OVERHEAD + payload.len(), out, |out| out.extend_from_slice(payload));
}

/// What a PDU adds to that many pieces.
pub(crate) fn overhead(pieces: usize) -> usize {
    if pieces == 1 { SEQUENCED_PDU_OVERHEAD } else { PDU_OVERHEAD + pieces * PACKING_BYTES }
}

/// Appends a PDU with a fragmentation subheader for one piece, or with packing subheaders for more.
pub(crate) fn write_pieces(cid: Cid, pieces: &[(Fragment, &[u8])], out: &mut Vec<u8>) {
    let packed = pieces.len() > 1;
    let length = overhead(pieces.len()) + pieces.iter().map(|piece| piece.1.len()).sum::<usize>();
    write_generic(if packed { PACKED } else { FRAGMENTED }, cid, length, out, |out| {
        for (fragment, bytes) in pieces {
            if packed {
                let subheader = fragment.code() << 11 | (PACKING_BYTES + bytes.len()) as u32;
                out.extend(&subheader.to_be_bytes()[1..]);
            } else {
                out.extend(((fragment.code() << 3) as u16).to_be_bytes());
            }
            out.extend_from_slice(bytes);
        }
    });
}
