//! The two ends of a connection.
//!
//! Both modes number what they send in *blocks*. Under ARQ a fragment is a run of blocks of the connection's
//! block size, of which only the last may be shorter. Without ARQ a fragment is one block, whatever its size.

mod fill;
mod receiver;
mod sender;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

pub use receiver::Receiver;
pub use sender::{Receipt, Sender};

use crate::MAX_PDU_BYTES;

/// The longest SDU that a connection carries.
pub const MAX_SDU_BYTES: usize = 1 << 16;
/// Block numbers have 11 bits on the air.
const MODULUS: usize = 2048;
/// Half of the numbers may be in use at once, so that old and new can be told apart.
const WINDOW: usize = MODULUS / 2;

/// A connection's parameters. Its two ends must agree on the block size. Times are in frames.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct ConnectionConfig {
    /// The size of an ARQ block, held within 16 to 1024; `None` without ARQ.
    ///
    /// At most 1024 blocks are outstanding, which bounds the rate. A block is cut short to suit a small
    /// burst, but keeps its size when it is sent again.
    pub arq_block_bytes: Option<u16>,
    /// The most bytes that may wait for their first transmission.
    pub queue_bytes: usize,
    /// How long an SDU may wait for its first transmission.
    pub deadline_frames: Option<u32>,
    /// HARQ's horizon: how much later than its successors a PDU may still arrive.
    pub reorder_frames: u32,
    /// How long a sender waits to learn a block's fate. ARQ then sends it again.
    pub retry_frames: u32,
    /// How long ARQ tries to deliver a block.
    pub lifetime_frames: u32,
    /// How long a receiver lets acknowledgements gather.
    pub feedback_frames: u32,
}

impl ConnectionConfig {
    /// A connection without ARQ, as management connections are.
    pub const fn unacknowledged() -> Self {
        Self {
            arq_block_bytes: None,
            queue_bytes: 1 << 20,
            deadline_frames: None,
            reorder_frames: 8,
            retry_frames: 24,
            lifetime_frames: 400,
            feedback_frames: 4,
        }
    }

    /// A connection with ARQ.
    pub const fn arq(block_bytes: u16) -> Self {
        Self { arq_block_bytes: Some(block_bytes), ..Self::unacknowledged() }
    }

    fn has_arq(&self) -> bool {
        self.arq_block_bytes.is_some()
    }

    fn block_bytes(&self) -> usize {
        self.arq_block_bytes.map_or(MAX_PDU_BYTES, |bytes| usize::from(bytes.clamp(16, 1024)))
    }
}

/// An SDU that a sender gave up on. It may have been delivered all the same.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dropped {
    /// The SDU.
    pub sdu: Bytes,
    /// Why.
    pub reason: DropReason,
}

/// Why a sender gave up on an SDU.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum DropReason {
    /// The queue had no room for it.
    QueueFull,
    /// It was still waiting at its deadline.
    Deadline,
    /// HARQ did not deliver it, on a connection without ARQ.
    Harq,
    /// ARQ did not deliver it within its lifetime.
    ArqLifetime,
    /// The connection was drained.
    LinkLost,
}

/// Frames from `then` to `now`; 0 if `then` is later, as it can be by another cell's count.
fn age(then: u32, now: u32) -> u32 {
    (now.wrapping_sub(then) as i32).max(0) as u32
}

/// A block's number on the air.
fn wrap(number: u64) -> u16 {
    (number % MODULUS as u64) as u16
}

/// How many blocks `number` lies after `base`, modulo 2048.
fn distance(base: u64, number: u16) -> usize {
    usize::from(number.wrapping_sub(wrap(base))) % MODULUS
}
