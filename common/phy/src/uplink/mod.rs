//! The uplink.
