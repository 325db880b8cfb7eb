//! The mobiles that a cell knows, and what it holds for each.

mod early;
mod mobile;
mod presence;
mod requests;
mod spurt;
mod table;

pub(crate) use mobile::{Feedback, Mobile};
pub(crate) use requests::{MESSAGE_BYTES, PART_OVERHEAD, RESERVED_OVERHEAD};
pub(crate) use table::Mobiles;
