//! The AAS relay zone.
