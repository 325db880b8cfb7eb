//! The base station.

pub mod relay;
