//! ZeroMQ sockets: a ROUTER at the channel, and a DEALER in every other process. A [`Feed`] serves outside tools.

mod crate_dealer;
mod dealer;
mod endpoint;
mod feed;
mod router;
mod stream;
mod zmtp;

pub(crate) use crate_dealer::CrateDealer;
pub use dealer::Dealer;
pub use endpoint::Endpoint;
pub use feed::Feed;
pub use router::{Incoming, Peer, PeerId, Router};

#[cfg(test)]
mod tests;
