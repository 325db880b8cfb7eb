//! HARQ processes: asynchronous in the downlink, and synchronous in the uplink.

mod downlink;
mod uplink;

pub(crate) use downlink::{DlHarq, Reception};
pub(crate) use uplink::{EmptyBurst, Grant, UlHarq};

/// Why an IE was passed over. Any of these follows from a missed IE, or from noise that passed an IE's CRC.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Unusable {
    /// Its ACID, MCS, size or place is out of range.
    OutOfRange,
    /// It is for a retransmission of a burst whose first IE was missed.
    FirstIeMissed,
    /// It answers a code that is too old, or was not accepted.
    StaleCode,
    /// It answers a code, and the mobile has a burst of its own in the same subframe.
    SubframeBusy,
}
