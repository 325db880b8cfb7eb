//! Persistent allocation: one IE assigns a burst that repeats for as long as a talk spurt lasts.
//!
//! The IE is repeated at each occurrence until the mobile's answer shows that it has it, and the empty
//! assignment until the mobile has let go. So a missed IE never leaves one side holding the allocation.

mod allocation;
mod downlink;
mod uplink;

pub(in crate::scheduler) use downlink::PersistentDownlink;
pub(in crate::scheduler) use uplink::PersistentUplink;
