//! The packets that wait for a tunnel: a queue for each flow, served by class.

use std::collections::{BTreeMap, VecDeque};

use dot16_core::{Body, DropReason, FlowId, NodeId, Packet, Payload, Tier, TokenBucket};

/// The most bytes of one flow that wait on their way to or from the gateway.
const FLOW_BYTES: usize = 1 << 18;
/// The same for those that another cell forwards, which is a whole queue at once.
const FORWARDED_BYTES: usize = 4 << 20;
/// A packet is not begun with fewer frames than these left for the tunnel and for what lies behind it.
const LEAST_FRAMES_LEFT: u32 = 3;
/// What a packet's headers add in the tunnel.
pub(crate) const PACKET_OVERHEAD: usize = 14;

#[derive(Default)]
pub(crate) struct FlowQueues {
    /// By flow, and by the node at the far end of the wire.
    queues: BTreeMap<(FlowId, NodeId), Queue>,
    /// The `served` of the queue that last had a turn in each tier.
    clocks: [u64; Tier::ALL.len()],
    now: u32,
    notices: Vec<Body>,
}

struct Queue {
    /// With the frames in which they came.
    packets: VecDeque<(Packet, u32)>,
    bytes: usize,
    tier: Tier,
    reserved: Option<TokenBucket>,
    /// The bytes that it has had. Within a tier, the queue with the fewest goes next.
    served: u64,
}

impl Queue {
    /// The tier in which its next packet goes, if it has one.
    fn next_tier(&self) -> Option<Tier> {
        let (packet, _) = self.packets.front()?;
        let is_reserved = self.reserved.is_some_and(|bucket| bucket.allows(packet.bytes.len()) > 0);
        Some(if is_reserved { self.tier.min(Tier::Reserved) } else { self.tier })
    }

    /// Adds a packet, which takes over the news of a drop right before it.
    fn push(&mut self, mut packet: Packet, now: u32) {
        if let Some((last, _)) = self.packets.back().filter(|(last, _)| is_dropped_before(last, &packet)) {
            packet.marks.skipped += last.marks.skipped + 1;
            self.packets.pop_back();
        }
        self.bytes += packet.bytes.len();
        self.packets.push_back((packet, now));
    }
}

fn is_dropped_before(earlier: &Packet, packet: &Packet) -> bool {
    earlier.bytes.is_empty()
        && earlier.marks.generation == packet.marks.generation
        && earlier.sequence.wrapping_add(1) == packet.first_sequence()
}

/// Takes a packet's bytes out. The rest goes on, so that nobody waits for it.
fn drop_bytes(packet: &mut Packet, reason: DropReason) -> Option<Body> {
    let bytes = std::mem::take(&mut packet.bytes);
    Payload::Packet(Packet { bytes, ..packet.clone() }).discarded(reason)
}

impl FlowQueues {
    pub fn push(&mut self, peer: NodeId, mut packet: Packet) {
        let (marks, clock) = (packet.marks, self.clocks[packet.marks.tier as usize]);
        let queue = self.queues.entry((packet.flow, peer)).or_insert_with(|| Queue {
            packets: VecDeque::new(),
            bytes: 0,
            tier: marks.tier,
            reserved: None,
            served: 0,
        });
        queue.tier = marks.tier;
        queue.served = queue.served.max(clock);
        let bucket = || queue.reserved.unwrap_or(TokenBucket::new(marks.reserved_bps as f32));
        queue.reserved = (marks.reserved_bps > 0).then(bucket);
        let most = if peer == NodeId::ORCHESTRATOR { FLOW_BYTES } else { FORWARDED_BYTES };
        if queue.bytes + packet.bytes.len() > most {
            self.notices.extend(drop_bytes(&mut packet, DropReason::QueueFull));
        }
        queue.push(packet, self.now);
    }

    /// Counts a frame, and drops the packets that can no longer arrive in time.
    pub fn tick(&mut self) {
        self.now = self.now.wrapping_add(1);
        for queue in self.queues.values_mut() {
            queue.reserved.iter_mut().for_each(TokenBucket::tick);
            for (packet, came) in &mut queue.packets {
                let waited = self.now.wrapping_sub(*came);
                // One that has not waited at all is given its chance.
                if waited < 2
                    || packet.marks.frames_left.is_none_or(|left| left >= waited + LEAST_FRAMES_LEFT)
                {
                    break;
                }
                queue.bytes -= packet.bytes.len();
                self.notices.extend(drop_bytes(packet, DropReason::Deadline));
            }
            while queue.packets.len() > 1 && is_dropped_before(&queue.packets[0].0, &queue.packets[1].0) {
                queue.packets[1].0.marks.skipped += queue.packets[0].0.marks.skipped + 1;
                queue.packets.pop_front();
            }
        }
    }

    /// The next packet and its peer, of the classes whose tier `is_wanted`.
    pub fn pop(&mut self, is_wanted: impl Fn(Tier) -> bool) -> Option<(NodeId, Packet)> {
        let wanted = self.queues.iter_mut().filter(|(_, queue)| is_wanted(queue.tier));
        let (tier, peer, queue) = wanted
            .filter_map(|(&(_, peer), queue)| Some((queue.next_tier()?, peer, queue)))
            .min_by_key(|(tier, _, queue)| (*tier, queue.served))?;
        let (mut packet, came) = queue.packets.pop_front()?;
        packet.age(self.now.wrapping_sub(came));
        queue.bytes -= packet.bytes.len();
        match &mut queue.reserved {
            Some(bucket) if tier != queue.tier => bucket.spend(packet.bytes.len()),
            _ => {
                self.clocks[tier as usize] = queue.served;
                queue.served += (packet.bytes.len() + PACKET_OVERHEAD) as u64;
            }
        }
        Some((peer, packet))
    }

    /// Takes out all that waits for one mobile.
    pub fn take_for(&mut self, mobile: NodeId) -> Vec<Packet> {
        let is_own = |queue: &Queue| queue.packets.front().is_some_and(|(packet, _)| packet.mobile == mobile);
        let packets =
            self.queues.extract_if(.., |_, queue| is_own(queue)).flat_map(|(_, queue)| queue.packets);
        let aged = |(mut packet, came): (Packet, u32)| {
            packet.age(self.now.wrapping_sub(came));
            packet
        };
        packets.map(aged).collect()
    }

    /// The room that the packets of the classes whose tier `is_wanted` would take.
    pub fn bytes(&self, is_wanted: impl Fn(Tier) -> bool) -> usize {
        let wanted = self.queues.values().filter(|queue| is_wanted(queue.tier));
        wanted.map(|queue| queue.bytes + queue.packets.len() * PACKET_OVERHEAD).sum()
    }

    /// The notices of the packets dropped since the last call.
    pub fn take_dropped(&mut self) -> Vec<Body> {
        std::mem::take(&mut self.notices)
    }

    /// Gives up every packet, with a notice for each.
    pub fn close(self, reason: DropReason) -> impl Iterator<Item = Body> {
        let packets = self.queues.into_values().flat_map(|queue| queue.packets);
        self.notices
            .into_iter()
            .chain(packets.filter_map(move |(packet, _)| Payload::Packet(packet).discarded(reason)))
    }
}

#[cfg(test)]
mod tests {
    use dot16_core::{Marks, Resequencer};

    use super::*;

    fn packet(flow: u32, sequence: u64, bytes: usize, marks: Marks) -> Packet {
        Packet { marks, ..Packet::new(NodeId(1), FlowId(flow), sequence, vec![0; bytes].into()) }
    }

    #[test]
    fn a_call_goes_first_and_downloads_share_by_bytes() {
        let mut queues = FlowQueues::default();
        for sequence in 0..8 {
            queues.push(NodeId::ORCHESTRATOR, packet(1, sequence, 1000, Marks::default()));
            queues.push(NodeId::ORCHESTRATOR, packet(2, sequence, 493, Marks::default()));
        }
        queues.push(NodeId::ORCHESTRATOR, packet(3, 0, 33, Marks { tier: Tier::Urgent, ..Marks::default() }));
        let flows: Vec<_> =
            std::iter::from_fn(|| queues.pop(|_| true)).map(|(_, it)| it.flow.0).take(7).collect();
        assert_eq!(flows, [3, 1, 2, 2, 1, 2, 2]);
    }

    #[test]
    fn every_drop_is_counted_and_leaves_no_gap_to_wait_for() {
        let (mut queues, mut order) = (FlowQueues::default(), Resequencer::default());
        for sequence in 0..400 {
            let marks = Marks { frames_left: Some(if sequence < 10 { 4 } else { 99 }), ..Marks::default() };
            queues.push(NodeId::ORCHESTRATOR, packet(1, sequence, 1024, marks));
        }
        (0..3).for_each(|_| queues.tick());
        while let Some((_, packet)) = queues.pop(|_| true) {
            order.take_in(packet).unwrap();
        }
        assert!(std::iter::from_fn(|| order.pop()).map(|packet| packet.sequence).eq(10..256));
        assert_eq!((order.next_sequence(), queues.take_dropped().len()), (400, 154));
    }
}
