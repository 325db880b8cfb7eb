//! A relay station: the relay zone's client, joined to a cell of its own.

mod client;

pub use client::{Client, Found, Lost};
