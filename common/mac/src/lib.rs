//! The IEEE 802.16e MAC: PDUs, management messages, and connections with fragmentation, packing and ARQ.
//!
//! Nothing here does I/O or reads a clock: time is the frame number that the caller passes in.
//!
//! ```
//! use dot16_mac::{Cid, ConnectionConfig, Item, Receiver, Sender, parse_burst};
//!
//! let config = ConnectionConfig::arq(128);
//! let (mut sender, mut receiver) = (Sender::new(Cid(700), config), Receiver::new(Cid(700), config));
//! sender.push(vec![7; 300].into(), 0);
//! for frame in 0..4 {
//!     let mut burst = Vec::new();
//!     let receipt = sender.fill(100, &mut burst, frame);
//!     for item in parse_burst(&burst) {
//!         if let Item::Pdu(pdu) = item? {
//!             receiver.accept(&pdu, frame);
//!         }
//!     }
//!     sender.harq_delivered(&receipt);
//! }
//! assert_eq!(receiver.pop(), Some(vec![7; 300].into()));
//! # Ok::<(), dot16_mac::Error>(())
//! ```

mod cid;
mod connection;
mod error;
pub mod message;
mod pdu;
mod wire;

pub use cid::Cid;
pub use connection::{ConnectionConfig, DropReason, Dropped, MAX_SDU_BYTES, Receipt, Receiver, Sender};
pub use error::Error;
pub use message::Message;
pub use pdu::{
    BandwidthRequest, Fragment, HEADER_BYTES, Item, MAX_PDU_BYTES, PADDING, PDU_OVERHEAD, Pdu, Piece,
    RequestKind, SEQUENCED_PDU_OVERHEAD, parse_burst, write_pdu,
};
