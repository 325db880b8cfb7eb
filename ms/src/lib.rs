//! The mobile station.
