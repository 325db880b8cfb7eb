//! Restores the order of downlink packets after a handover.
//!
//! For a moment packets come both straight from the gateway and, later, by way of the old cell.

use std::collections::BTreeMap;

use bytes::Bytes;
use dot16_core::{FlowId, Packet};
use serde::{Deserialize, Serialize};

/// Frames after a handover for which a gap may still be filled by a forwarded packet.
const FORWARDING_FRAMES: u32 = 40;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Ingress {
    flows: BTreeMap<FlowId, Order>,
    waiting_frames: u32,
}

#[derive(Debug, Default, Serialize, Deserialize)]
struct Order {
    next: u32,
    early: BTreeMap<u32, Bytes>,
}

impl Ingress {
    /// The context has moved, so gaps are worth waiting for.
    pub fn expect_forwarding(&mut self) {
        self.waiting_frames = FORWARDING_FRAMES;
    }

    pub fn tick(&mut self) {
        self.waiting_frames = self.waiting_frames.saturating_sub(1);
    }

    pub fn take_in(&mut self, packet: Packet) {
        self.flows.entry(packet.flow).or_default().early.insert(packet.sequence, packet.bytes);
    }

    /// The next packet whose turn it is.
    pub fn pop(&mut self) -> Option<(FlowId, Bytes)> {
        let patient = self.waiting_frames > 0;
        self.flows.iter_mut().find_map(|(&flow, order)| {
            let first = order.early.first_entry().filter(|first| !patient || *first.key() <= order.next)?;
            order.next = order.next.max(first.key().wrapping_add(1));
            Some((flow, first.remove()))
        })
    }

    /// The sequence number after the last packet that has had its turn.
    pub fn next_sequence(&self, flow: FlowId) -> u32 {
        self.flows.get(&flow).map_or(0, |order| order.next)
    }

    /// Every packet still held.
    pub fn drain(mut self) -> impl Iterator<Item = (FlowId, Bytes)> {
        self.waiting_frames = 0;
        std::iter::from_fn(move || self.pop())
    }
}

#[cfg(test)]
mod tests {
    use dot16_core::NodeId;

    use super::*;

    fn feed(ingress: &mut Ingress, sequences: &[u8]) -> Vec<u8> {
        for &n in sequences {
            let bytes = vec![n].into();
            ingress.take_in(Packet { mobile: NodeId(1), flow: FlowId(0), sequence: n.into(), bytes });
        }
        std::iter::from_fn(|| ingress.pop()).map(|(_, bytes)| bytes[0]).collect()
    }

    #[test]
    fn a_gap_is_awaited_only_after_a_handover() {
        let mut ingress = Ingress::default();
        assert_eq!(feed(&mut ingress, &[0, 2]), [0, 2]);
        ingress.expect_forwarding();
        assert_eq!(feed(&mut ingress, &[4, 6]), [0u8; 0]);
        assert_eq!(feed(&mut ingress, &[3]), [3, 4]);
        (0..FORWARDING_FRAMES).for_each(|_| ingress.tick());
        assert_eq!(feed(&mut ingress, &[]), [6]);
    }
}
