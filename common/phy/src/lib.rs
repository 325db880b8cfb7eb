//! The physical layer: frames, synchronisation, control channels and bursts.

pub mod numerology;
