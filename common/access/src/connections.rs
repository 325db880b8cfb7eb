//! All the connections between one mobile and the network, as either end holds them.

use bytes::Bytes;
use dot16_core::config::{Allocation, Direction};
use dot16_core::{Body, DropReason, FlowId, Telemetry};
use dot16_mac::message::{FlowDirection, ServiceFlow};
use dot16_mac::{
    BandwidthRequest, Cid, ConnectionConfig, Dropped, Item, Message, Receipt, Receiver, Sender, parse_burst,
};
use serde::{Deserialize, Serialize};

use crate::{Periodic, flow};

/// The basic connection, then the primary one.
const MANAGEMENT: usize = 2;

/// Which blocks of which connections a burst holds. It stays with the burst's HARQ process.
#[derive(Debug, Clone, Default)]
pub struct Receipts(Vec<(usize, Receipt)>);

/// What a burst brought, beside user data and ARQ's own messages.
#[derive(Debug, Default)]
pub struct Arrivals {
    /// Bandwidth request headers.
    pub requests: Vec<BandwidthRequest>,
    /// How many PDUs of these connections it held.
    pub pdus: usize,
}

/// One end of a mobile's management and transport connections.
///
/// It keeps its own count of frames, so that it can move between cells whose clocks differ.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Connections {
    sends: FlowDirection,
    now: u32,
    flows: Vec<ServiceFlow>,
    /// Management first, then flows in the order of their creation.
    senders: Vec<Sender>,
    receivers: Vec<Receiver>,
    /// Turns the flows without a deadline, so that each is first in line in its turn.
    turn: usize,
    /// Whether a management message is on its way that is not ARQ's, and so would be missed.
    has_vital: bool,
}

impl Connections {
    /// Management connections alone, at the end that sends in the direction `sends`.
    pub fn new(sends: FlowDirection, basic: Cid) -> Self {
        let management = ConnectionConfig::unacknowledged();
        let cids = [basic, basic.primary()];
        Self {
            sends,
            now: 0,
            flows: Vec::new(),
            senders: cids.map(|cid| Sender::new(cid, management)).into(),
            receivers: cids.map(|cid| Receiver::new(cid, management)).into(),
            turn: 0,
            has_vital: false,
        }
    }

    /// Goes on at a new cell: management starts afresh, and flows send again what HARQ had not delivered.
    pub fn resume(&mut self, basic: Cid) {
        let fresh = Self::new(self.sends, basic);
        self.senders.splice(..MANAGEMENT, fresh.senders);
        self.receivers.splice(..MANAGEMENT, fresh.receivers);
        self.senders[MANAGEMENT..].iter_mut().for_each(Sender::resend_unacknowledged);
    }

    /// The basic CID.
    pub fn basic_cid(&self) -> Cid {
        self.senders[0].cid()
    }

    /// The flows of both directions.
    pub fn flows(&self) -> &[ServiceFlow] {
        &self.flows
    }

    /// Opens a flow's connection, unless it is open.
    pub fn open(&mut self, service: ServiceFlow) {
        if self.flows.iter().any(|open| open.sfid == service.sfid) {
            return;
        }
        let (cid, config) = (flow::cid_of(FlowId(service.sfid)), flow::connection_config(&service));
        if service.direction == self.sends {
            self.senders.push(Sender::new(cid, config));
        } else {
            self.receivers.push(Receiver::new(cid, config));
        }
        self.flows.push(service);
    }

    /// Queues a management message, and says on which connection.
    pub fn send(&mut self, message: &Message) -> Cid {
        let primary = matches!(
            message,
            Message::RegReq(_)
                | Message::RegRsp(_)
                | Message::DsaReq(_)
                | Message::DsaRsp(_)
                | Message::DsaAck(_)
                | Message::NbrAdv(_)
        );
        self.has_vital |= !matches!(message, Message::ArqFeedback(_) | Message::ArqDiscard(_));
        let sender = &mut self.senders[usize::from(primary)];
        sender.push(message.encode().into(), self.now);
        sender.cid()
    }

    /// Queues a packet, or gives it back if its flow is not open.
    pub fn push(&mut self, flow: FlowId, packet: Bytes) -> Result<(), Bytes> {
        let (cid, now) = (flow::cid_of(flow), self.now);
        match self.senders.iter_mut().find(|sender| sender.cid() == cid) {
            Some(sender) => {
                sender.push(packet, now);
                Ok(())
            }
            None => Err(packet),
        }
    }

    /// The bytes that wait for their first transmission in each greedy flow that this end sends.
    pub fn greedy_queues(&self) -> impl Iterator<Item = (FlowId, u32)> {
        let greedy = self.sent().filter(|(service, _)| service.rate_bps.is_none());
        greedy.map(|(service, sender)| (FlowId(service.sfid), sender.queued_bytes() as u32))
    }

    /// Begins a frame: runs the timers, and queues the ARQ messages that are due.
    pub fn tick(&mut self) {
        self.now = self.now.wrapping_add(1);
        let now = self.now;
        self.senders.iter_mut().for_each(|sender| sender.tick(now));
        self.receivers.iter_mut().for_each(|receiver| receiver.tick(now));
        for sender in &mut self.senders[..MANAGEMENT] {
            // A message that HARQ gave up on goes again, which is far quicker than its sender's timer.
            let lost =
                sender.take_dropped().into_iter().filter(|lost| lost.reason == dot16_mac::DropReason::Harq);
            lost.for_each(|lost| sender.push(lost.sdu, now));
        }
        self.has_vital &= !self.management_is_idle();
        let discards: Vec<_> = self.senders.iter_mut().filter_map(|sender| sender.discard(now)).collect();
        for discard in discards {
            self.send(&Message::ArqDiscard(discard));
        }
        // Feedback is cumulative, so more of it would only pile up behind what still waits.
        if self.senders[0].queued_bytes() == 0 {
            self.queue_feedback();
        }
    }

    /// Acknowledges all that has arrived, so that the sender need not carry it along in a handover.
    pub fn flush_feedback(&mut self) {
        self.receivers.iter_mut().for_each(|receiver| receiver.hurry(self.now));
        self.queue_feedback();
    }

    fn queue_feedback(&mut self) {
        let now = self.now;
        let due = self.receivers.iter_mut().filter_map(|receiver| receiver.feedback(now));
        if let Some(feedback) = due.reduce(|mut all, more| {
            all.acks.extend(more.acks);
            all
        }) {
            self.send(&Message::ArqFeedback(feedback));
        }
    }

    /// The room in which [`Self::fill`] would send everything that waits.
    pub fn backlog(&self) -> usize {
        self.senders.iter().map(Sender::backlog).sum()
    }

    /// The part of the backlog that goes ahead of bulk data: management, and flows with a deadline.
    pub fn urgent_backlog(&self) -> usize {
        (0..self.senders.len())
            .filter(|&index| self.is_urgent(index))
            .map(|i| self.senders[i].backlog())
            .sum()
    }

    /// The part of the backlog that is of flows with a persistent or group allocation.
    pub fn periodic_backlog(&self) -> usize {
        let periodic = self.sent().filter(|(service, _)| Periodic::of(service).is_some());
        periodic.map(|(_, sender)| sender.backlog()).sum()
    }

    /// The allocation of the first flow in `direction` that has one of that kind.
    pub fn periodic(&self, direction: Direction, kind: Allocation) -> Option<Periodic> {
        let flows = self
            .flows
            .iter()
            .filter(|flow| (flow.direction == FlowDirection::Up) == (direction == Direction::Up));
        flows.filter_map(Periodic::of).find(|periodic| periodic.kind == kind)
    }

    /// The allocation of its flows if all have group allocation, which lets the mobile sleep between their IEs.
    pub fn sleep_cycle(&self) -> Option<Periodic> {
        let grouped = |flow| Periodic::of(flow).filter(|periodic| periodic.kind == Allocation::Group);
        self.flows.iter().map(grouped).reduce(|first, other| other.and(first))?
    }

    /// Whether a flow has a persistent or group allocation.
    pub fn is_periodic(&self, flow: FlowId) -> bool {
        self.flows.iter().any(|service| service.sfid == flow.0 && Periodic::of(service).is_some())
    }

    fn sent(&self) -> impl Iterator<Item = (&ServiceFlow, &Sender)> {
        self.flows.iter().filter(|service| service.direction == self.sends).zip(&self.senders[MANAGEMENT..])
    }

    /// The least room in which every connection can send what is next in its line.
    pub fn least_room(&self) -> usize {
        self.senders.iter().map(Sender::least_room).max().unwrap_or(0)
    }

    /// Whether ARQ would make up for everything that waits, should HARQ wrongly report it delivered.
    pub fn is_recoverable(&self) -> bool {
        !self.has_vital
            && self.sent().all(|(service, sender)| service.arq_block_bytes.is_some() || sender.backlog() == 0)
    }

    /// Whether user data waits to be sent.
    pub fn has_data(&self) -> bool {
        self.senders[MANAGEMENT..].iter().any(|sender| sender.backlog() > 0)
    }

    /// Whether a message waits on the basic connection.
    pub fn has_basic_backlog(&self) -> bool {
        self.senders[0].backlog() > 0
    }

    /// Whether HARQ is done with every management message.
    pub fn management_is_idle(&self) -> bool {
        self.senders[..MANAGEMENT].iter().all(Sender::is_idle)
    }

    fn is_urgent(&self, index: usize) -> bool {
        index < MANAGEMENT || self.senders[index].config().deadline_frames.is_some()
    }

    /// Appends PDUs of at most `room` bytes in all to a burst, the urgent ones first.
    pub fn fill(&mut self, room: usize, burst: &mut Vec<u8>) -> Receipts {
        let (mut order, mut bulk): (Vec<_>, Vec<_>) =
            (0..self.senders.len()).partition(|&index| self.is_urgent(index));
        self.turn = (self.turn + 1) % bulk.len().max(1);
        bulk.rotate_left(self.turn);
        order.append(&mut bulk);
        let end = burst.len() + room;
        let filled = order.into_iter().map(|i| (i, self.senders[i].fill(end - burst.len(), burst, self.now)));
        Receipts(filled.filter(|(_, receipt)| !receipt.is_empty()).collect())
    }

    /// HARQ is done with a burst.
    pub fn settle(&mut self, receipts: &Receipts, delivered: bool) {
        for (index, receipt) in &receipts.0 {
            match self.senders.get_mut(*index) {
                Some(sender) if delivered => sender.harq_delivered(receipt),
                Some(sender) => sender.harq_failed(receipt),
                None => {}
            }
        }
    }

    /// Takes in a decoded burst. What it completes comes out of [`Self::pop_message`] and [`Self::pop_packet`].
    pub fn accept(&mut self, burst: &[u8]) -> Arrivals {
        let mut arrivals = Arrivals::default();
        for item in parse_burst(burst).flatten() {
            match item {
                Item::Request(request) if request.cid == self.basic_cid() => arrivals.requests.push(request),
                Item::Request(_) => {}
                Item::Pdu(pdu) => {
                    if let Some(receiver) = self.receivers.iter_mut().find(|r| r.cid() == pdu.cid) {
                        receiver.accept(&pdu, self.now);
                        arrivals.pdus += 1;
                    }
                }
            }
        }
        arrivals
    }

    /// The next management message and its connection. ARQ's own are acted on here.
    pub fn pop_message(&mut self) -> Option<(Cid, Message)> {
        loop {
            let (cid, sdu) =
                self.receivers[..MANAGEMENT].iter_mut().find_map(|r| Some((r.cid(), r.pop()?)))?;
            let now = self.now;
            match Message::decode(&sdu) {
                Ok(Message::ArqFeedback(feedback)) => {
                    self.senders.iter_mut().for_each(|sender| sender.on_feedback(&feedback, now));
                }
                Ok(Message::ArqDiscard(discard)) => {
                    self.receivers.iter_mut().for_each(|receiver| receiver.on_discard(&discard, now));
                }
                Ok(message) => return Some((cid, message)),
                Err(_) => {}
            }
        }
    }

    /// The next packet that has arrived whole and in its turn.
    pub fn pop_packet(&mut self) -> Option<(FlowId, Bytes)> {
        let received = self.flows.iter().filter(|service| service.direction != self.sends);
        received
            .zip(&mut self.receivers[MANAGEMENT..])
            .find_map(|(service, receiver)| Some((FlowId(service.sfid), receiver.pop()?)))
    }

    /// The gateway's notices of the packets given up on since the last call.
    pub fn take_dropped(&mut self) -> Vec<Body> {
        self.notices(Sender::take_dropped, DropReason::LinkLost)
    }

    /// Ends the connections, with a notice for every packet that is not known to have arrived.
    pub fn close(mut self, reason: DropReason) -> Vec<Body> {
        self.notices(Sender::drain, reason)
    }

    fn notices(&mut self, take: fn(&mut Sender) -> Vec<Dropped>, lost: DropReason) -> Vec<Body> {
        let sent = self.flows.iter().filter(|service| service.direction == self.sends);
        let mut notices = Vec::new();
        for (service, sender) in sent.zip(&mut self.senders[MANAGEMENT..]) {
            notices.extend(take(sender).into_iter().map(|Dropped { sdu, reason }| {
                Body::Telemetry(Telemetry::Dropped {
                    flow: FlowId(service.sfid),
                    bytes: sdu,
                    reason: match reason {
                        dot16_mac::DropReason::QueueFull => DropReason::QueueFull,
                        dot16_mac::DropReason::Deadline => DropReason::Deadline,
                        dot16_mac::DropReason::Harq => DropReason::Harq,
                        dot16_mac::DropReason::ArqLifetime => DropReason::ArqLifetime,
                        dot16_mac::DropReason::LinkLost => lost,
                    },
                })
            }));
        }
        notices
    }
}
