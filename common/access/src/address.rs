//! The masks on an assignment IE's CRC that are not a basic CID.

use dot16_core::RangingPurpose;
use dot16_mac::message::CodeAttributes;
use dot16_phy::uplink::ranging::Group;

/// The mask of broadcast bursts.
pub const BROADCAST: u16 = 0xFFFF;
/// Frames for which a code's mask stays its sender's: the wait for an answer, and HARQ on the grant.
pub const MASK_FRAMES: u32 = 14;

/// One use of a CDMA code, which is all that a cell knows of its sender.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct CodeUse {
    /// The code.
    pub code: u8,
    /// Its opportunity's place in the frame.
    pub opportunity: u8,
    /// Its frame's number on the air.
    pub frame: u32,
}

impl CodeUse {
    /// The mask of the IEs that answer it: 0x8000 to 0xEFFF.
    pub fn mask(self) -> u16 {
        let slot = (self.frame % MASK_FRAMES) as u16 * 8 + u16::from(self.opportunity % 8);
        0x8000 + (slot << 8 | u16::from(self.code))
    }

    /// How RNG-RSP names it.
    pub fn attributes(self) -> CodeAttributes {
        CodeAttributes { symbol: 0, subchannel: self.opportunity, code: self.code, frame: self.frame as u8 }
    }
}

/// How events name a group of codes.
pub fn purpose_of(group: Group) -> RangingPurpose {
    match group {
        Group::Initial => RangingPurpose::Initial,
        Group::Periodic => RangingPurpose::Periodic,
        Group::Request => RangingPurpose::Request,
        Group::Handover => RangingPurpose::Handover,
        Group::IdleExit => RangingPurpose::IdleExit,
    }
}
