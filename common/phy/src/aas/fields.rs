//! The 40 bits of a control message, first field at the top.

/// A control message without its CRC.
pub type Payload = [u8; 5];
const BITS: u32 = 40;

/// Packs fields given as (value, width). Negative values go in two's complement.
pub(super) fn pack(fields: &[(i32, u32)]) -> Payload {
    let (bits, used) = fields.iter().fold((0_u64, 0), |(bits, used), &(value, width)| {
        (bits << width | value as u64 & ((1 << width) - 1), used + width)
    });
    let [_, _, _, payload @ ..] = (bits << (BITS - used)).to_be_bytes();
    payload
}

/// Reads fields in order.
pub(super) struct Reader(u64);

impl Reader {
    pub(super) fn new(payload: Payload) -> Self {
        let mut bytes = [0; 8];
        bytes[..payload.len()].copy_from_slice(&payload);
        Self(u64::from_be_bytes(bytes))
    }

    pub(super) fn signed(&mut self, width: u32) -> i32 {
        let value = self.0 as i64 >> (u64::BITS - width);
        self.0 <<= width;
        value as i32
    }

    pub(super) fn unsigned(&mut self, width: u32) -> u32 {
        self.signed(width) as u32 & ((1 << width) - 1)
    }

    pub(super) fn byte(&mut self, width: u32) -> u8 {
        self.unsigned(width) as u8
    }

    pub(super) fn flag(&mut self) -> bool {
        self.unsigned(1) == 1
    }
}
