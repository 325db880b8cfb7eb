//! Link adaptation and uplink power control, from what mobiles report and what the cell measures.

mod beams;
mod detailed;
mod downlink;
mod forecast;
mod mcs;
mod outer_loop;
mod uplink;
mod uplink_bands;

pub(crate) use detailed::{Basis, Shaping};
pub(crate) use dot16_access::Partition;
pub(crate) use downlink::DlAdaptation;
pub(crate) use mcs::{bits_per_tone, mcs_carrying, mcs_for, payload_bytes};
pub(crate) use uplink::UlAdaptation;
