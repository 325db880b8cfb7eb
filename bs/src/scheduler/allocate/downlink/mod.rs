//! Downlink bursts that an IE of their own assigns: spread over the band, by band, or spatially.

mod bands;
pub(super) mod burst;
mod candidate;
pub(super) mod dynamic;
mod loan;
mod poll;
mod selective;
mod spatial;
mod subbands;
