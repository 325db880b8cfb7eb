//! Link adaptation and uplink power control, from what mobiles report and what the cell measures.

mod detailed;
mod downlink;
mod mcs;
mod outer_loop;
mod uplink;

pub(crate) use detailed::{Basis, Shaping};
pub(crate) use downlink::{DlAdaptation, Partition};
pub(crate) use mcs::{mcs_carrying, mcs_for, payload_bytes};
pub(crate) use uplink::UlAdaptation;
