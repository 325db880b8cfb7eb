//! The AAS relay zone at a base station, and the parts of its link layer that relays use too.

mod access;
mod adapt;
mod downlink;
mod grants;
mod harq;
mod journal;
mod lease;
mod link;
mod mask;
mod master;
mod parent;
mod settings;
mod target;
mod tunnel;
mod uplink;

pub use downlink::ACCESS_POWER_DB;
pub use harq::{HarqReceiver, HarqSender, Reception, Transmission};
pub use journal::Journal;
pub use mask::{mask_of, partitions};
pub use master::Master;
pub use parent::Parent;
pub use settings::Settings;
pub use target::Target;
pub use tunnel::{Arrival, End, Tunnel, discarded};
