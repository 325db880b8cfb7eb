//! Mail as the SDUs of a tunnel. A message that is too long for one SDU goes in parts.

use bytes::Bytes;
use dot16_core::{NodeId, Payload, codec};
use serde::{Deserialize, Serialize};

/// The longest part.
const PART_BYTES: usize = 1 << 14;

#[derive(Serialize, Deserialize)]
enum Sdu {
    Whole(NodeId, Payload),
    /// Of the encoding of a whole one: the part's number, how many there are, and its bytes.
    Part(usize, usize, Bytes),
}

/// The SDUs that carry mail to or from `peer`.
pub(crate) fn encode(peer: NodeId, payload: Payload) -> Vec<Bytes> {
    let whole = Bytes::from(codec::encode(&Sdu::Whole(peer, payload)));
    let count = whole.len().div_ceil(PART_BYTES);
    if count == 1 {
        return vec![whole];
    }
    let parts = whole.chunks(PART_BYTES).enumerate();
    parts.map(|(index, part)| codec::encode(&Sdu::Part(index, count, whole.slice_ref(part))).into()).collect()
}

/// The mail in an SDU that was not delivered. A message in parts is given once, and empty.
pub(crate) fn undelivered(sdu: &[u8]) -> Option<Payload> {
    match codec::decode(sdu).ok()? {
        Sdu::Whole(_, payload) => Some(payload),
        Sdu::Part(index, count, _) => {
            (index + 1 == count).then(|| Payload::Signalling(dot16_core::Signalling::Transfer(Bytes::new())))
        }
    }
}

/// Reads one connection's SDUs.
#[derive(Default)]
pub(crate) struct Assembler {
    bytes: Vec<u8>,
    parts: usize,
}

impl Assembler {
    /// The mail that `sdu` completes.
    pub fn take(&mut self, sdu: &[u8]) -> Option<(NodeId, Payload)> {
        let (index, count, bytes) = match codec::decode(sdu).ok()? {
            Sdu::Whole(peer, payload) => return Some((peer, payload)),
            Sdu::Part(index, count, bytes) => (index, count, bytes),
        };
        if index == 0 {
            *self = Self::default();
        }
        // After a part that ARQ gave up on, the rest of its message is of no use.
        if index != self.parts {
            return None;
        }
        self.bytes.extend(bytes);
        self.parts += 1;
        match (self.parts == count).then(|| codec::decode(&std::mem::take(self).bytes))? {
            Ok(Sdu::Whole(peer, payload)) => Some((peer, payload)),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use dot16_core::Signalling;

    use super::*;

    #[test]
    fn a_long_message_arrives_whole_or_not_at_all() {
        let payload = Payload::Signalling(Signalling::Transfer((0..200_000).map(|n| n as u8).collect()));
        let (sdus, mut assembler) = (encode(NodeId(3), payload.clone()), Assembler::default());
        let damaged = sdus[..2].iter().chain(&sdus[3..]);
        let arrived: Vec<_> = damaged.chain(&sdus).filter_map(|sdu| assembler.take(sdu)).collect();
        assert_eq!(arrived, [(NodeId(3), payload)]);
    }
}
