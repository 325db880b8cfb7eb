//! Channel coding and modulation of IEEE 802.16.
