//! A relay station.
