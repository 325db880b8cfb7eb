//! Handover, as the old cell and the new one play it.
//!
//! The old cell asks the new one for a dedicated code, and passes that on with the new cell's system
//! information. The context follows when the mobile says that it leaves or, if that message is lost, when
//! the new cell hears the code and asks for it.

mod neighbours;
mod source;
mod target;

pub(crate) use neighbours::advertisement;
pub(crate) use source::HandoverSource;
pub(crate) use target::{Arrival, HandoverTarget};
