//! The link between a relay and its parent: what both ends of the AAS relay zone do alike.

mod harq;
mod mask;
mod outbox;
mod power;
mod profile;
mod queues;
mod sdu;
mod tunnel;

pub use harq::{HarqReceiver, HarqSender, Reception, Transmission, harq_process};
pub use mask::{mask_of, partitions};
pub use outbox::Outbox;
pub use power::{ACCESS_POWER, POWER_ADJUST_STEPS_PER_DB, SinrTarget};
pub use profile::RangingProfile;
pub use tunnel::{Arrival, End, Tunnel, least_payload};
