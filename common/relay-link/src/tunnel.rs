//! One end of the MAC connections between a parent and a relay, through which the relay's backhaul mail passes.

use std::collections::VecDeque;

use dot16_core::{Body, DropReason, FrameCount, NodeId, Packet, Payload, Signalling, Tier};
use dot16_mac::{
    BandwidthRequest, Cid, ConnectionConfig, HEADER_BYTES, Item, Message, Receipt, Receiver, RequestKind,
    SEQUENCED_PDU_OVERHEAD, Sender, parse_burst,
};
use dot16_phy::aas::{PREAMBLES, Pattern, Zone};

use crate::queues::{FlowQueues, PACKET_OVERHEAD};
use crate::sdu::{self, Assembler};

/// Frames from a message between cells to the end of the handover that it may be part of.
const HANDOVER_FRAMES: u32 = 24;
/// The frames that a packet takes through the tunnel once it is begun.
const CROSSING_FRAMES: u32 = 1;
/// The connections, in order of priority: management messages, signalling, and two for user data. Each delivers in
/// order, so a call does not wait for a download's retransmissions.
const MANAGEMENT: usize = 0;
const SIGNALLING: usize = 1;
const REAL_TIME: usize = 2;
const BULK: usize = 3;
const CONNECTIONS: usize = 4;
/// The most bytes that wait on one connection. Packets wait in their flows' queues, so only signalling counts.
const QUEUE_BYTES: usize = 16 << 20;
/// A management message that has waited so many frames is stale.
const MANAGEMENT_DEADLINE_FRAMES: u32 = 20;
/// Frames between a relay's reports of its backlog.
const REQUEST_PERIOD: u32 = 4;

/// What a burst holds of each connection.
pub(crate) type Receipts = [Receipt; CONNECTIONS];

/// Which end of the link.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum End {
    /// The base station's.
    Parent,
    /// The relay's.
    Relay,
}

/// Something that came out of the tunnel.
#[derive(Debug)]
pub enum Arrival {
    /// A management message other than ARQ's.
    Message(Message),
    /// Mail, with its sender on the way down and its addressee on the way up.
    Mail(NodeId, Payload),
    /// The bytes that wait at the other end.
    Backlog(u32),
}

/// The size of ARQ blocks. The smallest useful burst holds one, and a window of them lasts a round trip.
fn block_bytes(zone: &Zone, pattern: &Pattern) -> u16 {
    let least = if pattern.slots() > 1 { 32 } else { 16 };
    if pattern.slots() > 1 && zone.groups() > 2 { 2 * least } else { least }
}

/// The least payload with which a burst can carry anything that may be waiting.
pub fn least_payload(zone: &Zone, pattern: &Pattern) -> usize {
    usize::from(block_bytes(zone, pattern)) + SEQUENCED_PDU_OVERHEAD
}

/// One end of a relay's connections.
pub struct Tunnel {
    end: End,
    basic_cid: Cid,
    queues: FlowQueues,
    senders: [Sender; CONNECTIONS],
    receivers: [Receiver; CONNECTIONS],
    assemblers: [Assembler; CONNECTIONS],
    /// PDUs that go whole, ahead of everything else.
    whole: Option<Vec<u8>>,
    requests: VecDeque<u32>,
    /// When the backlog was last reported, and as what.
    reported: (u32, usize),
    frame: u32,
    /// The last frame in which a message between cells went in or came out.
    signalled: Option<u32>,
}

impl Tunnel {
    /// The connections of the relay with this group and preamble. Relays take their CIDs from the top of each range.
    pub fn new(end: End, zone: &Zone, group: u8, preamble: u8, FrameCount(frame): FrameCount) -> Self {
        let number = u16::from(group) * PREAMBLES as u16 + u16::from(preamble);
        let transport = Cid::LAST_TRANSPORT.0 - (CONNECTIONS as u16 - 1) * number;
        let connections = |pattern: &Pattern| {
            let arq = ConnectionConfig {
                queue_bytes: QUEUE_BYTES,
                ..ConnectionConfig::arq(block_bytes(zone, pattern))
            };
            let management = ConnectionConfig {
                deadline_frames: Some(MANAGEMENT_DEADLINE_FRAMES),
                ..ConnectionConfig::unacknowledged()
            };
            let data = |index: u16| (Cid(transport - index), arq);
            [(Cid::INITIAL_RANGING, management), data(0), data(1), data(2)]
        };
        let (out, back) = match end {
            End::Parent => (&zone.downlink, &zone.uplink),
            End::Relay => (&zone.uplink, &zone.downlink),
        };
        Self {
            end,
            basic_cid: Cid(Cid::MAX_BASIC - number),
            senders: connections(out).map(|(cid, config)| Sender::new(cid, config)),
            receivers: connections(back).map(|(cid, config)| Receiver::new(cid, config)),
            queues: FlowQueues::default(),
            assemblers: Default::default(),
            whole: None,
            requests: VecDeque::new(),
            reported: (frame, 0),
            frame,
            signalled: None,
        }
    }

    /// The relay's basic CID.
    pub fn basic_cid(&self) -> Cid {
        self.basic_cid
    }

    /// Moves management messages from the initial ranging CID to the basic one.
    pub fn open(&mut self) {
        self.senders[MANAGEMENT].set_cid(self.basic_cid);
    }

    /// Queues a management message.
    pub fn send(&mut self, message: &Message) {
        self.senders[MANAGEMENT].push(message.encode().into(), self.frame);
    }

    /// Queues a management message for a PDU of its own in the next burst that holds it, in place of any before.
    pub fn send_whole(&mut self, message: &Message) {
        self.whole = Some(message.to_pdu(self.senders[MANAGEMENT].cid()));
    }

    /// Queues mail. Returns its size in the tunnel.
    pub fn push(&mut self, peer: NodeId, payload: Payload) -> usize {
        self.note(&payload);
        match payload {
            Payload::Packet(packet) => {
                let bytes = packet.bytes.len() + PACKET_OVERHEAD;
                self.queues.push(peer, packet);
                bytes
            }
            Payload::Signalling(Signalling::Transfer(_)) => self.enqueue(BULK, peer, payload),
            Payload::Signalling(_) => self.enqueue(SIGNALLING, peer, payload),
        }
    }

    /// Takes out a mobile's packets of which nothing has been sent.
    pub fn take_for(&mut self, mobile: NodeId) -> Vec<Packet> {
        self.queues.take_for(mobile)
    }

    fn enqueue(&mut self, connection: usize, peer: NodeId, payload: Payload) -> usize {
        let sdus = sdu::encode(peer, payload);
        let bytes = sdus.iter().map(|sdu| sdu.len()).sum();
        sdus.into_iter().for_each(|sdu| self.senders[connection].push(sdu, self.frame));
        bytes
    }

    /// Hands the connections the packets for a burst of `room` bytes. They are chosen at the last moment, as a
    /// connection cannot let one overtake another.
    fn choose_packets(&mut self, room: usize) {
        loop {
            let queued = self.senders.each_ref().map(Sender::queued_bytes);
            // Only the urgent overtake what the bulk connection has begun, which may be a context's ARQ state.
            let ahead = |tier| &queued[..=if tier == Tier::Urgent { REAL_TIME } else { BULK }];
            let has_room = |tier| ahead(tier).iter().sum::<usize>() < room;
            let Some((peer, packet)) = self.queues.pop(has_room) else { return };
            self.enqueue(connection_for(packet.marks.tier), peer, Payload::Packet(packet));
        }
    }

    fn note(&mut self, payload: &Payload) {
        if matches!(payload, Payload::Signalling(Signalling::Mobility(_))) {
            self.signalled = Some(self.frame);
        }
    }

    /// Whether cells have spoken of late, so that a mobile's context may be about to cross.
    pub fn expects_handover(&self) -> bool {
        self.signalled.is_some_and(|then| self.frame.wrapping_sub(then) < HANDOVER_FRAMES)
    }

    /// Bytes that wait for their first transmission.
    pub fn queued_bytes(&self) -> usize {
        self.senders.iter().map(Sender::queued_bytes).sum::<usize>() + self.queues.bytes(|_| true)
    }

    /// The room that all that may be sent now would take.
    pub fn backlog(&self) -> usize {
        self.senders.iter().map(Sender::backlog).sum::<usize>() + self.queues.bytes(|_| true)
    }

    /// Begins `frame`: runs the timers, and queues what ARQ has to say.
    pub fn tick(&mut self, FrameCount(frame): FrameCount) {
        self.frame = frame;
        self.queues.tick();
        for connection in 0..CONNECTIONS {
            self.senders[connection].tick(frame);
            self.receivers[connection].tick(frame);
            // Feedback that waits would only be stale, and crowd out data on a narrow burst.
            if self.senders[MANAGEMENT].queued_bytes() == 0
                && let Some(feedback) = self.receivers[connection].feedback(frame)
            {
                self.send(&Message::ArqFeedback(feedback));
            }
            if let Some(discard) = self.senders[connection].discard(frame) {
                self.send(&Message::ArqDiscard(discard));
            }
        }
    }

    /// Writes PDUs of at most `room` bytes to an empty burst.
    pub(crate) fn fill(&mut self, room: usize, burst: &mut Vec<u8>) -> Receipts {
        burst.extend(self.whole.take_if(|pdu| pdu.len() <= room).unwrap_or_default());
        let (frame, left) = (self.frame, self.backlog().saturating_sub(room));
        let due =
            self.end == End::Relay && frame >= self.reported.0 + REQUEST_PERIOD && left + self.reported.1 > 0;
        if due && burst.len() + HEADER_BYTES <= room {
            self.reported = (frame, left);
            BandwidthRequest { cid: self.basic_cid, bytes: left as u32, kind: RequestKind::Aggregate }
                .write(burst);
        }
        self.choose_packets(room - burst.len());
        self.senders.each_mut().map(|sender| sender.fill(room - burst.len(), burst, frame))
    }

    /// HARQ is done with a burst.
    pub(crate) fn settle(&mut self, receipts: &Receipts, delivered: bool) {
        for (sender, receipt) in self.senders.iter_mut().zip(receipts) {
            if delivered { sender.harq_delivered(receipt) } else { sender.harq_failed(receipt) }
        }
    }

    /// Takes in a decoded burst. Returns the bytes of its sound PDUs' payloads.
    pub fn accept(&mut self, burst: &[u8]) -> usize {
        let mut bytes = 0;
        for item in parse_burst(burst).flatten() {
            match item {
                Item::Request(request) => self.requests.push_back(request.bytes),
                Item::Pdu(pdu) => {
                    let management = pdu.cid == self.basic_cid;
                    let receiver =
                        self.receivers.iter().position(|receiver| management || receiver.cid() == pdu.cid);
                    if let Some(connection) = receiver {
                        bytes += pdu.pieces().map(|piece| piece.bytes.len()).sum::<usize>();
                        self.receivers[connection].accept(&pdu, self.frame);
                    }
                }
            }
        }
        bytes
    }

    /// The next thing that has arrived whole and in order.
    pub fn pop(&mut self) -> Option<Arrival> {
        while let Some(sdu) = self.receivers[MANAGEMENT].pop() {
            match Message::decode(&sdu) {
                Ok(Message::ArqFeedback(feedback)) => {
                    self.senders.iter_mut().for_each(|sender| sender.on_feedback(&feedback, self.frame));
                }
                Ok(Message::ArqDiscard(discard)) => {
                    self.receivers.iter_mut().for_each(|receiver| receiver.on_discard(&discard, self.frame));
                }
                Ok(message) => return Some(Arrival::Message(message)),
                Err(_) => {}
            }
        }
        for connection in SIGNALLING..CONNECTIONS {
            while let Some(sdu) = self.receivers[connection].pop() {
                if let Some((peer, mut payload)) = self.assemblers[connection].take(&sdu) {
                    self.note(&payload);
                    if let Payload::Packet(packet) = &mut payload {
                        packet.age(CROSSING_FRAMES);
                    }
                    return Some(Arrival::Mail(peer, payload));
                }
            }
        }
        self.requests.pop_front().map(Arrival::Backlog)
    }

    /// Notices of the mail given up since the last call.
    pub fn take_dropped(&mut self) -> Vec<Body> {
        let reason = |reason| match reason {
            dot16_mac::DropReason::QueueFull => DropReason::QueueFull,
            _ => DropReason::ArqLifetime,
        };
        self.senders[MANAGEMENT].take_dropped();
        let dropped = self.senders[SIGNALLING..].iter_mut().flat_map(Sender::take_dropped);
        let notices =
            dropped.filter_map(|dropped| sdu::undelivered(&dropped.sdu)?.discarded(reason(dropped.reason)));
        notices.chain(self.queues.take_dropped()).collect()
    }

    /// Ends the connections. Returns notices of the mail that they held.
    pub fn close(mut self, reason: DropReason) -> Vec<Body> {
        let mut notices = self.take_dropped();
        let held = self.senders[SIGNALLING..].iter_mut().flat_map(Sender::drain);
        notices.extend(held.filter_map(|dropped| sdu::undelivered(&dropped.sdu)?.discarded(reason)));
        notices.extend(self.queues.close(reason));
        notices
    }
}

/// The connection for the packets of a class.
fn connection_for(tier: Tier) -> usize {
    if tier == Tier::BestEffort { BULK } else { REAL_TIME }
}
