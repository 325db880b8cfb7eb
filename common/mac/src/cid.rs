//! Connection identifiers.

use serde::{Deserialize, Serialize};

/// A connection identifier. The ranges are those that Wireshark assumes by default.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Cid(pub u16);

impl Cid {
    /// Carries RNG-REQ and RNG-RSP for a mobile that has no connection yet.
    pub const INITIAL_RANGING: Self = Self(0);
    /// The last basic CID; the first is 1. As many primary CIDs follow.
    pub const MAX_BASIC: u16 = 320;
    /// The first transport CID.
    pub const FIRST_TRANSPORT: Self = Self(2 * Self::MAX_BASIC + 1);
    /// The last transport CID; multicast CIDs follow.
    pub const LAST_TRANSPORT: Self = Self(0xFE9F);
    /// Initial ranging in the AAS zone.
    pub const AAS_RANGING: Self = Self(0xFEFF);
    /// Carries MOB_PAG-ADV to idle mobiles.
    pub const IDLE_MULTICAST: Self = Self(0xFFFC);
    /// Broadcasts that may be fragmented.
    pub const FRAGMENTABLE_BROADCAST: Self = Self(0xFFFD);
    /// Carries nothing.
    pub const PADDING: Self = Self(0xFFFE);
    /// Every mobile.
    pub const BROADCAST: Self = Self(0xFFFF);

    /// Whether this is a mobile's basic connection.
    pub fn is_basic(self) -> bool {
        (1..=Self::MAX_BASIC).contains(&self.0)
    }

    /// Whether this is a mobile's primary management connection.
    pub fn is_primary(self) -> bool {
        (Self::MAX_BASIC + 1..Self::FIRST_TRANSPORT.0).contains(&self.0)
    }

    /// Whether this connection carries user data.
    pub fn is_transport(self) -> bool {
        (Self::FIRST_TRANSPORT..=Self::LAST_TRANSPORT).contains(&self)
    }

    /// The primary CID that goes with this basic CID.
    pub fn primary(self) -> Self {
        Self(self.0.saturating_add(Self::MAX_BASIC))
    }
}
