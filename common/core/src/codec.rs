//! The one place that turns values into bytes for other nodes, and back.

use serde::Serialize;
use serde::de::DeserializeOwned;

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
