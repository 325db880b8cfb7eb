//! What a node's core is given and gives back in each round.
//!
//! A core is a state machine with no I/O and no clock. The same core runs inside an actor in its own
//! process, or beside the others in one process, and behaves identically.

pub mod codec;
pub mod config;
mod event;
mod id;
mod mail;
mod models;
mod packet;
mod qos;
pub mod relay;
mod round;
mod routes;
mod status;
mod time;
mod trace;
mod units;
pub mod world;

pub use event::{Event, HandoverCause, RangingPurpose, Refusal, ServiceChange};
pub use id::{FlowId, NodeId};
pub use mail::{Attachment, Body, Command, Mail, Payload, Relayed, Signalling, Telemetry};
pub use packet::{DropReason, Generation, Marks, Packet, Patience, Resequencer};
pub use qos::{ServiceClass, Tier, TokenBucket};
pub use round::{Burst, Core, Input, Output, Window};
pub use routes::Routes;
pub use status::{
    CellStatus, HarqCounters, MobileState, MobileStatus, RECENT_MS, SinrSums, Status, UplinkStatus,
};
pub use time::{FrameCount, FrameNumber};
pub use trace::{Region, RegionKind, Signal, Trace, Tracing};
pub use units::{Db, Dbm};
