//! The physical layer: frames, synchronisation, control channels and bursts.

pub mod aas;
pub mod acquire;
pub mod downlink;
pub mod numerology;
pub mod ofdm;
pub mod sync;
pub mod uplink;
