//! The synchronisation channel.
