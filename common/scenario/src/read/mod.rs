//! From bytes to typed values, as people save and type them. The keys themselves are declared in `keys`.

pub(crate) mod document;
pub(crate) mod file;
pub(crate) mod kind;
pub(crate) mod link_trace;
pub(crate) mod movement;
mod stream;
mod table;
pub(crate) mod units;
