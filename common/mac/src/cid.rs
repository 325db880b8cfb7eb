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
    /// Carries MOB_PAG-ADV to idle mobiles.
    pub const IDLE_MULTICAST: Self = Self(0xFFFC);
    /// Every mobile.
    pub const BROADCAST: Self = Self(0xFFFF);

    /// Whether this is a mobile's basic connection.
    pub fn is_basic(self) -> bool {
        (1..=Self::MAX_BASIC).contains(&self.0)
    }

    /// The primary CID that goes with this basic CID.
    pub fn primary(self) -> Self {
        Self(self.0.saturating_add(Self::MAX_BASIC))
    }
}
