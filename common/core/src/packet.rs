//! A packet of user data as the backhaul carries it, and how its order is restored after a handover.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{FlowId, NodeId, Tier};

/// Tells one registration of a mobile from its others. It stays the same through handovers.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Generation(pub u32);

/// One packet of a flow. Only its bytes cross the air between a cell and a mobile.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Packet {
    /// The mobile at the flow's far end.
    pub mobile: NodeId,
    /// The flow.
    pub flow: FlowId,
    /// Counts the flow's packets from 0 in each generation, where they enter the backhaul.
    pub sequence: u64,
    /// How the backhaul treats it.
    pub marks: Marks,
    /// The payload. It is empty in a packet that was dropped on the way, and goes on only to say so.
    pub bytes: Bytes,
}

/// What the backhaul must know of a packet.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Marks {
    /// The registration that it belongs to.
    pub generation: Generation,
    /// How many of the packets right before it were dropped on the way.
    pub skipped: u64,
    /// Its class's tier.
    pub tier: Tier,
    /// Its flow's reserved rate.
    pub reserved_bps: u32,
    /// The frames left until its deadline.
    pub frames_left: Option<u32>,
}

impl Packet {
    /// A packet without marks.
    pub fn new(mobile: NodeId, flow: FlowId, sequence: u64, bytes: Bytes) -> Self {
        Self { mobile, flow, sequence, marks: Marks::default(), bytes }
    }

    /// The first sequence number that it accounts for.
    pub fn first_sequence(&self) -> u64 {
        self.sequence.saturating_sub(self.marks.skipped)
    }

    /// Counts frames of waiting against its deadline.
    pub fn age(&mut self, frames: u32) {
        self.marks.frames_left = self.marks.frames_left.map(|left| left.saturating_sub(frames));
    }
}

/// Why a packet was discarded.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DropReason {
    /// Its queue was at its bound.
    QueueFull,
    /// It was still waiting at its flow's deadline.
    Deadline,
    /// HARQ did not deliver it, on a flow without ARQ.
    Harq,
    /// ARQ gave up on it.
    ArqLifetime,
    /// The connection that held it was lost.
    LinkLost,
    /// No cell serves its mobile.
    NoRoute,
    /// The node that held it was powered off.
    PoweredOff,
}

/// How long to wait for what is being forwarded, with nothing of it arriving.
#[derive(Debug, Clone, Copy, Default)]
pub struct Patience {
    /// The backhaul's round trip.
    round_trip: u32,
    /// Frames for which a failure is recent.
    alert: u32,
}

impl Patience {
    /// A relay's tunnel goes on trying for so many frames.
    const USUAL_FRAMES: u32 = 400;
    /// After a failure, what has not moved for so many was probably lost in it.
    const ALERT_FRAMES: u32 = 100;

    /// For a backhaul with that round trip, in frames.
    pub fn new(round_trip: u32) -> Self {
        Self { round_trip, alert: 0 }
    }

    /// A cell or a relay's link has failed.
    pub fn note_failure(&mut self) {
        self.alert = Self::USUAL_FRAMES;
    }

    /// Counts a frame.
    pub fn tick(&mut self) {
        self.alert = self.alert.saturating_sub(1);
    }

    /// Whether a failure is recent.
    pub fn is_alert(self) -> bool {
        self.alert > 0
    }

    /// The wait, in frames.
    pub fn frames(self) -> u32 {
        2 * self.round_trip + if self.is_alert() { Self::ALERT_FRAMES } else { Self::USUAL_FRAMES }
    }
}

/// Puts one flow's packets back in order. After a handover some come straight, and earlier ones by way of the old cell.
///
/// Whoever drops a packet says so in the next, so a gap is always worth waiting for, unless a node or a link has
/// failed. Such a gap is given up after a time in which nothing has filled it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Resequencer {
    next: u64,
    /// By their first sequence numbers, with the frames in which they came.
    early: BTreeMap<u64, (Packet, u32)>,
    now: u32,
    /// Frames for which the present gap has held them up.
    waited: u32,
}

impl Resequencer {
    /// Takes in a packet, or gives it back if its turn has passed.
    pub fn take_in(&mut self, packet: Packet) -> Result<(), Packet> {
        let first = packet.first_sequence();
        if packet.sequence < self.next || self.early.contains_key(&first) {
            return Err(packet);
        }
        self.early.insert(first, (packet, self.now));
        Ok(())
    }

    /// Counts a frame. A gap is given up after `patience` frames, or before the packet behind it would be late.
    pub fn tick(&mut self, patience: u32) {
        self.now = self.now.wrapping_add(1);
        let Some((&first, (packet, _))) =
            self.early.first_key_value().filter(|(first, _)| **first > self.next)
        else {
            return;
        };
        self.waited += 1;
        if self.waited > packet.marks.frames_left.map_or(patience, |left| patience.min(left)) {
            self.next = first;
        }
    }

    /// The next packet whose turn it is.
    pub fn pop(&mut self) -> Option<Packet> {
        loop {
            let (mut packet, came) =
                self.early.first_entry().filter(|first| *first.key() <= self.next)?.remove();
            self.next = self.next.max(packet.sequence.saturating_add(1));
            self.waited = 0;
            if !packet.bytes.is_empty() {
                packet.age(self.now.wrapping_sub(came));
                return Some(packet);
            }
        }
    }

    /// The sequence number whose turn is next.
    pub fn next_sequence(&self) -> u64 {
        self.next
    }

    /// Whether it holds nothing.
    pub fn is_empty(&self) -> bool {
        self.early.is_empty()
    }

    /// Expects `count` packets once more, under the numbers before the next. Returns the first of those.
    pub fn rewind(&mut self, count: u64) -> u64 {
        self.next = self.next.saturating_sub(count);
        self.next
    }

    /// Takes out all that it holds, in order, and goes on expecting it.
    pub fn take_all(&mut self) -> impl Iterator<Item = Packet> + use<> {
        let now = self.now;
        self.waited = 0;
        std::mem::take(&mut self.early).into_values().map(move |(mut packet, came)| {
            packet.age(now.wrapping_sub(came));
            packet
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packet(sequence: u8, skipped: u64) -> Packet {
        let packet = Packet::new(NodeId(1), FlowId(1), sequence.into(), vec![sequence].into());
        Packet { marks: Marks { skipped, ..Marks::default() }, ..packet }
    }

    fn feed(order: &mut Resequencer, packets: impl IntoIterator<Item = Packet>) -> Vec<u8> {
        packets.into_iter().for_each(|packet| order.take_in(packet).unwrap());
        std::iter::from_fn(|| order.pop()).map(|packet| packet.bytes[0]).collect()
    }

    #[test]
    fn a_gap_is_waited_for_unless_it_is_known_to_be_dropped() {
        let mut order = Resequencer::default();
        assert_eq!(feed(&mut order, [packet(0, 0), packet(5, 0), packet(6, 0)]), [0]);
        let dropped = Packet { bytes: Bytes::new(), ..packet(4, 0) };
        assert_eq!(feed(&mut order, [packet(3, 2), dropped]), [3, 5, 6]);
    }

    #[test]
    fn a_gap_that_is_given_up_stays_so() {
        let mut order = Resequencer::default();
        assert_eq!(feed(&mut order, [packet(1, 0)]), []);
        (0..3).for_each(|_| order.tick(3));
        assert_eq!(feed(&mut order, []), []);
        order.tick(3);
        assert_eq!(feed(&mut order, []), [1]);
        assert!(order.take_in(packet(0, 0)).is_err());
    }
}
