//! The synchronisation channel: what a cell sends in symbol 0, the blind search for it, and measurements on it.
//!
//! `docs/synchronisation.md` defines the sequences and explains the receiver.

mod confirm;
mod meter;
mod narrow;
mod primary;
mod profile;
mod search;
mod sequence;
#[cfg(test)]
mod tests;

pub(crate) use confirm::Found;
pub use meter::{Meter, Sighting};
pub(crate) use search::{Search, Searcher};
pub use sequence::{CELL_IDS, SEGMENTS};
pub(crate) use sequence::{is_primary, write};
