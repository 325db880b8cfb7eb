//! The AAS relay zone at a base station, and the parts of its link layer that relays use too.

mod access;
mod adapt;
mod downlink;
mod grants;
mod harq;
mod journal;
mod lease;
mod link;
mod master;
mod parent;
mod tunnel;
mod uplink;

pub use downlink::ACCESS_POWER_DB;
pub use harq::{HarqReceiver, HarqSender, Reception, Target, Transmission};
pub use journal::{Journal, Settings, partitions};
pub use master::Master;
pub use parent::Parent;
pub use tunnel::{Arrival, End, Tunnel, discarded};
