//! The shell around a core: transport, lock-step and telemetry.
//!
//! The channel process holds a ZeroMQ [`transport::Router`]. Every other process holds a
//! DEALER, and exchanges one pair of [`wire`] messages with it in each round. Where there are
//! mixers, each holds a router too, for the samples.

pub mod host;
pub mod http;
pub mod inbox;
pub mod log;
pub mod metrics;
mod mixers;
pub mod shell;
pub mod socket;
mod station;
pub mod token;
pub mod transport;
pub mod wire;

pub use station::Station;
