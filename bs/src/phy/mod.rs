//! The cell's physical layer: a frame's plan into samples, and samples into what was received.

mod receiver;
mod transmitter;

pub(crate) use receiver::{HeardCode, UplinkReceiver};
pub(crate) use transmitter::DownlinkTransmitter;
