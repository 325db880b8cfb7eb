//! What nodes show of their traffic when asked to. Tracing changes nothing on the air.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::NodeId;

/// Which traces a node sends.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tracing {
    /// [`Trace::Pdus`] and [`Trace::Signal`], for a packet capture.
    pub capture: bool,
    /// [`Trace::FrameMap`] and [`Trace::Constellation`], a few times a second.
    pub snapshots: bool,
    /// The node that is kept in detail: its snapshots come in every frame, with those of a mobile's cell, and each
    /// [`Trace::Attempt`] that it has a part in.
    pub detail: Option<NodeId>,
}

/// Something that a node sent or saw.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Trace {
    /// The MAC PDUs of a burst that a cell sent for the first time, or decoded.
    Pdus {
        /// Whether the cell received it.
        uplink: bool,
        /// Whole PDUs, one after another, perhaps followed by padding.
        bytes: Bytes,
    },
    /// A physical control message without its CRC, first bit in the top of the first byte.
    Signal {
        /// Which.
        kind: Signal,
        /// The CRC mask or relay that it is addressed to; 0 if none.
        address: u16,
        /// Its bits.
        bytes: Bytes,
    },
    /// How a cell used one frame.
    FrameMap {
        /// The frame's number.
        frame: u32,
        /// Logical resource units in a subframe.
        lrus: u16,
        /// Downlink subframes; the rest of the 8 are uplink.
        dl_subframes: u8,
        /// What lay where.
        regions: Vec<Region>,
    },
    /// Equalised symbols of a burst that a mobile received, as I and Q.
    Constellation {
        /// Bits in a symbol.
        bits_per_symbol: u8,
        /// At most 256 symbols, scaled to a mean power of 1.
        points: Vec<[f32; 2]>,
    },
    /// A transmission of a HARQ process that a cell has planned, with or without an IE of its own.
    Attempt {
        /// The mobile.
        mobile: NodeId,
        /// Whether the mobile sends it.
        uplink: bool,
        /// The process.
        acid: u8,
        /// The burst's transmissions, this one included.
        count: u8,
        /// The burst's MCS.
        mcs: u8,
    },
}

/// A kind of physical control message.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Signal {
    /// The primary broadcast channel.
    Pbch,
    /// The secondary broadcast channel.
    Sbch,
    /// An assignment IE.
    Assignment,
    /// A relay's private map.
    Pmap,
    /// A relay's CQICH words.
    Cqich,
}

/// A run of logical resource units in one subframe.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Region {
    /// The subframe, 0 to 7.
    pub subframe: u8,
    /// The first unit.
    pub first: u16,
    /// How many.
    pub count: u16,
    /// What they carry.
    pub kind: RegionKind,
    /// Whose they are.
    pub node: Option<NodeId>,
}

/// What a region carries.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RegionKind {
    /// The BCH.
    Bch,
    /// The USCCH, or uplink acknowledgements and feedback.
    Control,
    /// The ranging channel.
    Ranging,
    /// A burst for every mobile.
    Broadcast,
    /// A burst's first transmission.
    Data,
    /// A later one.
    Retransmission,
    /// The relay zone.
    Relay,
}
