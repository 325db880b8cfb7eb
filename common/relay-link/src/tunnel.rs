//! One end of the MAC connections between a parent and a relay, through which the relay's backhaul mail passes.

use std::collections::VecDeque;

use dot16_core::{Body, DropReason, FrameCount, NodeId, Payload, Signalling, codec};
use dot16_mac::{
    BandwidthRequest, Cid, ConnectionConfig, HEADER_BYTES, Item, Message, Receipt, Receiver, RequestKind,
    SEQUENCED_PDU_OVERHEAD, Sender, parse_burst,
};
use dot16_phy::aas::{PREAMBLES, Pattern, Zone};
use serde::de::DeserializeOwned;

/// Frames from a message between cells to the end of the handover that it may be part of.
const HANDOVER_FRAMES: u32 = 24;
/// The connections, in order of priority: management messages, messages between cells, and user data.
const MANAGEMENT: usize = 0;
const SIGNALLING: usize = 1;
const DATA: usize = 2;
/// The most bytes that wait on one connection.
const QUEUE_BYTES: usize = 1 << 18;
/// A management message that has waited so many frames is stale.
const MANAGEMENT_DEADLINE_FRAMES: u32 = 20;
/// Frames between a relay's reports of its backlog.
const REQUEST_PERIOD: u32 = 4;

/// What a burst holds of each connection.
pub(crate) type Receipts = [Receipt; 3];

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
fn block_bytes(pattern: &Pattern) -> u16 {
    if pattern.slots() > 1 { 32 } else { 16 }
}

/// The least payload with which a burst can carry anything that may be waiting.
pub fn least_payload(pattern: &Pattern) -> usize {
    usize::from(block_bytes(pattern)) + SEQUENCED_PDU_OVERHEAD
}

/// One end of a relay's connections.
pub struct Tunnel {
    end: End,
    basic_cid: Cid,
    senders: [Sender; 3],
    receivers: [Receiver; 3],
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
        let transport = Cid::LAST_TRANSPORT.0 - 2 * number;
        let connections = |pattern: &Pattern| {
            let arq =
                ConnectionConfig { queue_bytes: QUEUE_BYTES, ..ConnectionConfig::arq(block_bytes(pattern)) };
            let management = ConnectionConfig {
                deadline_frames: Some(MANAGEMENT_DEADLINE_FRAMES),
                ..ConnectionConfig::unacknowledged()
            };
            [(Cid::INITIAL_RANGING, management), (Cid(transport), arq), (Cid(transport - 1), arq)]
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
    pub fn push(&mut self, peer: NodeId, payload: &Payload) -> usize {
        let sdu = encode(peer, payload);
        let bytes = sdu.len();
        self.note(payload);
        self.senders[if matches!(payload, Payload::Packet(_)) { DATA } else { SIGNALLING }]
            .push(sdu.into(), self.frame);
        bytes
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
        self.senders.iter().map(Sender::queued_bytes).sum()
    }

    /// The room that all that may be sent now would take.
    pub fn backlog(&self) -> usize {
        self.senders.iter().map(Sender::backlog).sum()
    }

    /// Begins `frame`: runs the timers, and queues what ARQ has to say.
    pub fn tick(&mut self, FrameCount(frame): FrameCount) {
        self.frame = frame;
        for connection in [MANAGEMENT, SIGNALLING, DATA] {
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
        while let Some(sdu) = self.receivers[SIGNALLING..].iter_mut().find_map(Receiver::pop) {
            if let Some((peer, payload)) = decode(&sdu) {
                self.note(&payload);
                return Some(Arrival::Mail(peer, payload));
            }
        }
        self.requests.pop_front().map(Arrival::Backlog)
    }

    /// Notices for the gateway of the packets given up since the last call.
    pub fn take_dropped(&mut self) -> Vec<Body> {
        let [.., data] = self.senders.each_mut().map(Sender::take_dropped);
        let reason = |reason| match reason {
            dot16_mac::DropReason::QueueFull => DropReason::QueueFull,
            _ => DropReason::ArqLifetime,
        };
        data.into_iter().filter_map(|dropped| notice(&dropped.sdu, reason(dropped.reason))).collect()
    }

    /// Ends the connections. Returns notices for the gateway of the packets that they held.
    pub fn close(mut self, reason: DropReason) -> Vec<Body> {
        let mut notices = self.take_dropped();
        notices.extend(self.senders[DATA].drain().iter().filter_map(|dropped| notice(&dropped.sdu, reason)));
        notices
    }
}

fn notice(sdu: &[u8], reason: DropReason) -> Option<Body> {
    decode(sdu)?.1.discarded(reason)
}

/// An SDU is the peer, one of these kinds, and the content.
const PACKET: u8 = 0;
const TO_GATEWAY: u8 = 1;
const MOBILITY: u8 = 5;

fn encode(peer: NodeId, payload: &Payload) -> Vec<u8> {
    match payload {
        Payload::Packet(packet) => codec::encode(&(peer, PACKET, packet)),
        Payload::Signalling(Signalling::Mobility(bytes)) => codec::encode(&(peer, MOBILITY, bytes)),
        Payload::Signalling(signalling) => codec::encode(&(peer, TO_GATEWAY, signalling)),
    }
}

fn decode(sdu: &[u8]) -> Option<(NodeId, Payload)> {
    fn content<T: DeserializeOwned>(sdu: &[u8]) -> Option<T> {
        codec::decode::<(NodeId, u8, T)>(sdu).ok().map(|(.., content)| content)
    }
    let (peer, kind) = codec::decode::<(NodeId, u8)>(sdu).ok()?;
    let payload = match kind {
        PACKET => Payload::Packet(content(sdu)?),
        MOBILITY => Payload::Signalling(Signalling::Mobility(content(sdu)?)),
        TO_GATEWAY => Payload::Signalling(content(sdu)?),
        _ => return None,
    };
    Some((peer, payload))
}
