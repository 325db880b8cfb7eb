//! From bytes to typed values, as people save and type them. The keys themselves are declared in `keys`.

pub(crate) mod document;
pub(crate) mod file;
pub(crate) mod kind;
pub(crate) mod trace;
pub(crate) mod units;
