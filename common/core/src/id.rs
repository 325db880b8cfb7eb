//! The identities of nodes and flows.

use serde::{Deserialize, Serialize};

/// A node's identity within a run. Sums and mail are ordered by it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct NodeId(pub u16);

impl NodeId {
    /// The orchestrator, which is also the gateway. It has no radio.
    pub const ORCHESTRATOR: Self = Self(0);
    /// The channel emulator.
    pub const CHANNEL: Self = Self(u16::MAX);

    /// The node's locally administered 48-bit address: a mobile's MAC address, or a cell's BS ID.
    pub fn address(self) -> [u8; 6] {
        let [high, low] = self.0.to_be_bytes();
        [0x02, 0x16, 0, 0, high, low]
    }

    /// The node with that address.
    pub fn from_address(address: [u8; 6]) -> Self {
        Self(u16::from_be_bytes([address[4], address[5]]))
    }
}

/// A flow's identity within a run, and its service flow ID on the air.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct FlowId(pub u32);
