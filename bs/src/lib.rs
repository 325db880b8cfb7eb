//! The base station.
