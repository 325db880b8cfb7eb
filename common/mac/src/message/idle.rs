//! Leaving the network, idle mode and paging: DREG-REQ, DREG-CMD and MOB_PAG-ADV.

use crc::{CRC_24_OPENPGP, Crc};
use serde::{Deserialize, Serialize};

use super::{Address, PROFILE};
use crate::error::Result;
use crate::wire::{Reader, Value, Writer, codes};

const PAGING_INFORMATION: u8 = 1;
const PAGING_CONTROLLER: u8 = 3;
const HASH_BITS: u32 = 24;

codes! {
    /// What a mobile asks for in DREG-REQ.
    DregCode, "de-registration request code" {
        /// To leave the network.
        Leave = 0,
        /// To enter idle mode.
        Idle = 1,
        /// Nothing: it answers a DREG-CMD.
        Answer = 2,
    }
}

/// A mobile's de-registration request.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct DregReq {
    /// What it asks for.
    pub code: DregCode,
}

impl DregReq {
    pub(super) fn write(&self, w: &mut Writer) {
        w.bits(self.code as u8, 8);
    }

    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        Ok(Self { code: DregCode::from_code(r.byte()?)? })
    }
}

codes! {
    /// What a cell orders in DREG-CMD.
    DregAction, "de-registration action code" {
        /// Leave this cell.
        Leave = 0,
        /// Return to normal operation.
        Resume = 3,
        /// The request to leave is granted.
        Left = 4,
        /// Enter idle mode.
        Idle = 5,
        /// Ask for idle mode again later.
        RetryLater = 6,
    }
}

/// When an idle mobile listens: in the frames whose number modulo the cycle is the offset.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Paging {
    /// In frames.
    pub cycle: u16,
    /// In frames.
    pub offset: u8,
    /// The group of cells that page it.
    pub group: u16,
}

impl Value for Paging {
    fn put(&self, out: &mut Vec<u8>) {
        self.cycle.put(out);
        self.offset.put(out);
        self.group.put(out);
    }

    fn get(bytes: &[u8]) -> Option<Self> {
        let [a, b, offset, c, d] = bytes.try_into().ok()?;
        Some(Self { cycle: u16::from_be_bytes([a, b]), offset, group: u16::from_be_bytes([c, d]) })
    }
}

/// A cell's de-registration command.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct DregCmd {
    /// What it orders.
    pub action: DregAction,
    /// For idle mode: when to listen.
    pub paging: Option<Paging>,
    /// For idle mode: who keeps the mobile's context.
    pub paging_controller: Option<Address>,
    /// See the [module](super).
    pub profile: Vec<u8>,
}

impl DregCmd {
    pub(super) fn write(&self, w: &mut Writer) {
        w.bits(self.action as u8, 8)
            .optional(PAGING_INFORMATION, self.paging)
            .optional(PAGING_CONTROLLER, self.paging_controller)
            .unless_default(PROFILE, &self.profile);
    }

    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        let (action, tlvs) = (DregAction::from_code(r.byte()?)?, r.tlvs()?);
        Ok(Self {
            action,
            paging: tlvs.optional(PAGING_INFORMATION)?,
            paging_controller: tlvs.optional(PAGING_CONTROLLER)?,
            profile: tlvs.or_default(PROFILE)?,
        })
    }
}

codes! {
    /// What a paged mobile must do.
    PageAction, "paging action code" {
        /// Re-enter the network.
        Enter = 2,
        /// Update its location.
        UpdateLocation = 1,
        /// Nothing.
        Nothing = 0,
    }
}

/// A call for one idle mobile.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Page {
    /// [`Self::hash_of`] its address.
    pub hash: u32,
    /// What it must do.
    pub action: PageAction,
}

impl Page {
    /// The 24 bits by which a page names the mobile with that address.
    pub fn hash_of(address: Address) -> u32 {
        const HASH: Crc<u32> = Crc::<u32>::new(&CRC_24_OPENPGP);
        HASH.checksum(&address)
    }
}

/// A cell's paging broadcast.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct PagAdv {
    /// The paging groups that the cell belongs to.
    pub groups: Vec<u16>,
    /// At most 255.
    pub pages: Vec<Page>,
}

impl PagAdv {
    pub(super) fn write(&self, w: &mut Writer) {
        for &group in w.count(&self.groups) {
            w.bits(group, 16);
        }
        for page in w.count(&self.pages) {
            w.bits(page.hash, HASH_BITS).bits(page.action as u8, 2).zeros(6);
        }
    }

    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        let groups = r.list(Reader::word)?;
        let pages = r.list(|r| {
            Ok(Page { hash: r.bits(HASH_BITS)?, action: PageAction::from_code(r.byte()? >> 6)? })
        })?;
        Ok(Self { groups, pages })
    }
}
