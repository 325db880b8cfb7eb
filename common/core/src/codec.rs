//! The one place that turns values into bytes for other nodes, and back.

use std::cell::Cell;

use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer, Serialize};

/// No decoded value may claim more memory than this.
const DECODE_LIMIT: usize = 64 << 20;

/// Bytes that are not a value of the expected type.
#[derive(Debug, thiserror::Error)]
#[error("undecodable message: {0}")]
pub struct DecodeError(#[from] bincode::error::DecodeError);

/// Encodes `value`.
pub fn encode<T: Serialize>(value: &T) -> Vec<u8> {
    bincode::serde::encode_to_vec(value, bincode::config::standard())
        .expect("message types have known lengths")
}

/// Decodes what [`encode`] wrote.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, DecodeError> {
    Ok(bincode::serde::decode_from_slice(bytes, bincode::config::standard().with_limit::<DECODE_LIMIT>())?.0)
}

/// Reads a field that may hold a value of its own type, but only one level deep. Without a bound, a few
/// kilobytes could overflow the stack.
pub(crate) fn unnested<'de, D: Deserializer<'de>, T: Deserialize<'de>>(source: D) -> Result<T, D::Error> {
    thread_local!(static INSIDE: Cell<bool> = const { Cell::new(false) });
    if INSIDE.replace(true) {
        return Err(D::Error::custom("a message is wrapped more than once"));
    }
    let value = T::deserialize(source);
    INSIDE.set(false);
    value
}
