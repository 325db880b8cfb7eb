//! The allocators. Each puts one kind of burst into the plan, where it fits.

mod announce;
mod downlink;
mod group;
mod persistent;
mod uplink;

pub(super) use announce::{announce, early_request_grants};
pub(super) use downlink::dynamic::fill_downlink;
pub(super) use group::GroupAllocator;
pub(super) use persistent::{PersistentDownlink, PersistentUplink};
pub(super) use uplink::dynamic::grant_uplink;
pub(super) use uplink::retransmit::answer_uplink;

use dot16_core::Db;

/// A persistent or group allocation outlasts the fade of the moment, so its MCS keeps this far under the link's limit.
const PERIODIC_MARGIN: Db = Db(2.0);

/// A key that sorts the greatest priority first. The bits of a positive float sort as the float does.
fn descending(priority: f32) -> std::cmp::Reverse<u32> {
    std::cmp::Reverse(priority.to_bits())
}
