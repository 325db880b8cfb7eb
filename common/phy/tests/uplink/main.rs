//! The uplink from a mobile's grid to a base station's decisions, against the sources' tables and theory.

mod air;
mod burst;
mod control;
mod layout;
mod ranging;
