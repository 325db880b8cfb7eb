//! ARQ's messages, which travel on the basic connection.

use crate::Cid;
use crate::error::{Error, Result};
use crate::wire::{Reader, Writer, codes};

const BSN_BITS: u32 = 11;
const SELECTIVE: u32 = 0;
const CUMULATIVE: u32 = 1;
const CUMULATIVE_WITH_SELECTIVE: u32 = 2;

/// Acknowledgements for one or more connections.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct ArqFeedback {
    /// At least one.
    pub acks: Vec<ArqAck>,
}

/// An ARQ feedback IE.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct ArqAck {
    /// The connection whose blocks it acknowledges.
    pub cid: Cid,
    /// A block's 11-bit number.
    pub bsn: u16,
    /// Whether every block up to and including `bsn` has arrived.
    pub cumulative: bool,
    /// A bit for each block from `bsn` on, first block in the top bit, 1 if it has arrived.
    /// At most [`Self::MAX_MAPS`]; an IE without any is cumulative.
    pub maps: Vec<u16>,
}

impl ArqAck {
    /// How many maps an IE holds.
    pub const MAX_MAPS: usize = 4;
}

impl ArqFeedback {
    pub(super) fn write(&self, w: &mut Writer) {
        for (index, ack) in self.acks.iter().enumerate() {
            let maps = &ack.maps[..ack.maps.len().min(ArqAck::MAX_MAPS)];
            let kind = match (maps.is_empty(), ack.cumulative) {
                (true, _) => CUMULATIVE,
                (false, true) => CUMULATIVE_WITH_SELECTIVE,
                (false, false) => SELECTIVE,
            };
            w.bits(ack.cid.0, 16).bits(index + 1 == self.acks.len(), 1).bits(kind, 2).bits(ack.bsn, BSN_BITS);
            w.bits(maps.len().saturating_sub(1) as u8, 2);
            for &map in maps {
                w.bits(map, 16);
            }
        }
    }

    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        let mut acks = Vec::new();
        loop {
            let (cid, last, kind) = (Cid(r.word()?), r.flag()?, r.bits(2)?);
            let (bsn, more_maps) = (r.bits(BSN_BITS)? as u16, r.bits(2)?);
            let maps = match kind {
                CUMULATIVE => Vec::new(),
                SELECTIVE | CUMULATIVE_WITH_SELECTIVE => {
                    (0..=more_maps).map(|_| r.word()).collect::<Result<_>>()?
                }
                _ => return Err(Error::Unsupported("ARQ acknowledgement type")),
            };
            acks.push(ArqAck { cid, bsn, cumulative: kind != SELECTIVE, maps });
            if last {
                return Ok(Self { acks });
            }
        }
    }
}

/// Tells a receiver to stop waiting for blocks.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ArqDiscard {
    /// Their connection.
    pub cid: Cid,
    /// The last of them.
    pub bsn: u16,
}

impl ArqDiscard {
    pub(super) fn write(&self, w: &mut Writer) {
        w.bits(self.cid.0, 16).zeros(5).bits(self.bsn, BSN_BITS);
    }

    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        Ok(Self { cid: Cid(r.word()?), bsn: r.word()? % (1 << BSN_BITS) })
    }
}

codes! {
    /// Which side of an ARQ reset a message comes from.
    ResetRole, "ARQ reset type" {
        /// The side that asks for it.
        Initiator = 0,
        /// The side that acknowledges it.
        Responder = 1,
    }
}

/// Restarts a connection's block numbers.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ArqReset {
    /// The connection.
    pub cid: Cid,
    /// Who sends this.
    pub role: ResetRole,
}

impl ArqReset {
    pub(super) fn write(&self, w: &mut Writer) {
        w.bits(self.cid.0, 16).bits(self.role as u8, 2).zeros(6);
    }

    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        Ok(Self { cid: Cid(r.word()?), role: ResetRole::from_code(r.bits(2)?)? })
    }
}
