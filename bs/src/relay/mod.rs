//! The relay zone's master.
