//! Why bytes from the air could not be read.

/// What is wrong with a burst or a management message.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// A MAC header's check sequence is wrong, so the rest of its burst cannot be delimited.
    #[error("a MAC header's check sequence is wrong")]
    HeaderCheck,
    /// A PDU's CRC-32 is wrong.
    #[error("a PDU's CRC-32 is wrong")]
    Crc,
    /// The bytes end inside a header, a field or a TLV.
    #[error("the bytes end inside a header, a field or a TLV")]
    Truncated,
    /// A management message of a type that is not implemented.
    #[error("management message type {0} is not supported")]
    UnknownMessage(u8),
    /// A mandatory TLV is absent.
    #[error("the mandatory TLV {0} is missing")]
    MissingTlv(u8),
    /// A TLV's length does not suit its type.
    #[error("TLV {0} has the wrong length")]
    TlvLength(u8),
    /// The named field holds a value that is reserved or not implemented.
    #[error("the {0} has a reserved or unsupported value")]
    Unsupported(&'static str),
}

pub(crate) type Result<T> = std::result::Result<T, Error>;
