//! Network entry in its order: cell search, ranging for a place in the cell, and registration.

mod ranging;
mod registration;
mod search;

pub(crate) use ranging::{Access, Admission};
pub(crate) use registration::Registration;
pub(crate) use search::CellSearch;
