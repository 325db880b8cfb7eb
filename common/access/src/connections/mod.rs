//! All the connections between one mobile and the network, as either end holds them.

mod bearer;
mod management;

use bytes::Bytes;
use dot16_core::config::{Allocation, Direction};
use dot16_core::{Body, DropReason, FlowId, Tier};
use dot16_mac::message::{FlowDirection, ServiceFlow};
use dot16_mac::{BandwidthRequest, Cid, Item, Message, Receipt, Sender, parse_burst};
use serde::{Deserialize, Serialize};

use crate::Periodic;
use bearer::Bearer;
pub use bearer::BearerState;
use management::{MANAGEMENT, Management};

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

/// A packet, and the frames left until its deadline.
pub type Unsent = (Bytes, Option<u32>);

/// What waits on one connection. The management connections count as one.
#[derive(Debug, Clone, Copy)]
pub struct Waiting {
    /// The connection.
    pub cid: Cid,
    /// The tier of its class.
    pub tier: Tier,
    /// The room that would carry all of it.
    pub bytes: usize,
    /// Its persistent or group allocation.
    pub periodic: Option<Periodic>,
    /// Whether an unsolicited grant will carry it.
    pub is_covered: bool,
}

/// One end of a mobile's management and transport connections.
///
/// It keeps its own count of frames, so that it can move between cells whose clocks differ.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Connections {
    sends: FlowDirection,
    now: u32,
    #[serde(skip)]
    management: Management,
    /// In the order of their creation.
    bearers: Vec<Bearer>,
    /// Turns the flows, so that each is first in its tier in its turn.
    turn: usize,
}

impl Connections {
    /// Management connections alone, at the end that sends in the direction `sends`.
    pub fn new(sends: FlowDirection, basic: Cid) -> Self {
        Self { sends, now: 0, management: Management::new(basic), bearers: Vec::new(), turn: 0 }
    }

    /// Goes on at a new cell: management starts afresh, and flows send again what HARQ had not delivered.
    pub fn resume(&mut self, basic: Cid) {
        self.management = Management::new(basic);
        self.bearers.iter_mut().filter_map(Bearer::sender_mut).for_each(Sender::resend_unacknowledged);
    }

    /// The basic CID.
    pub fn basic_cid(&self) -> Cid {
        self.management.basic_cid()
    }

    /// Whether `cid` is its basic CID or that of one of its flows.
    pub fn owns(&self, cid: Cid) -> bool {
        cid == self.basic_cid() || self.bearers.iter().any(|bearer| bearer.cid() == cid)
    }

    /// The flows of both directions.
    pub fn flows(&self) -> impl ExactSizeIterator<Item = &ServiceFlow> + Clone {
        self.bearers.iter().map(Bearer::service)
    }

    /// The flow with that identity.
    pub fn flow(&self, flow: FlowId) -> Option<&ServiceFlow> {
        self.bearer(flow).map(Bearer::service)
    }

    fn bearer(&self, flow: FlowId) -> Option<&Bearer> {
        self.bearers.iter().find(|bearer| bearer.flow() == flow)
    }

    /// Opens a flow's connection, unless it is open.
    pub fn open(&mut self, service: ServiceFlow) {
        if self.bearer(FlowId(service.sfid)).is_none() {
            let sends = service.direction == self.sends;
            self.bearers.push(Bearer::new(service, sends));
        }
    }

    /// Queues a management message, and says on which connection.
    pub fn send(&mut self, message: &Message) -> Cid {
        self.management.send(message, self.now)
    }

    /// Queues a packet that has `frames_left` until its deadline, or gives it back if its flow is not open.
    pub fn push(&mut self, flow: FlowId, packet: Bytes, frames_left: Option<u32>) -> Result<(), Bytes> {
        match self.bearers.iter_mut().find(|bearer| bearer.flow() == flow) {
            Some(bearer) => bearer.push(packet, frames_left, self.now),
            None => Err(packet),
        }
    }

    /// The bytes that wait for their first transmission in each greedy flow that this end sends.
    pub fn greedy_queues(&self) -> impl Iterator<Item = (FlowId, u32)> {
        let greedy = self.bearers.iter().filter(|bearer| bearer.service().mean_rate_bps.is_none());
        greedy.filter_map(|bearer| Some((bearer.flow(), bearer.sender()?.queued_bytes() as u32)))
    }

    /// Begins a frame: runs the timers, and queues the ARQ messages that are due.
    pub fn tick(&mut self) {
        self.now = self.now.wrapping_add(1);
        let now = self.now;
        self.management.tick(now);
        for bearer in &mut self.bearers {
            bearer.tick(now);
            if let Some(discard) = bearer.sender_mut().and_then(|sender| sender.discard(now)) {
                self.management.send(&Message::ArqDiscard(discard), now);
            }
        }
        // Feedback is cumulative, so more of it would only pile up behind what still waits.
        if self.management.basic().queued_bytes() == 0 {
            self.queue_feedback();
        }
    }

    /// Acknowledges all that has arrived, so that the sender need not carry it along in a handover.
    pub fn flush_feedback(&mut self) {
        self.bearers
            .iter_mut()
            .filter_map(Bearer::receiver_mut)
            .for_each(|receiver| receiver.hurry(self.now));
        self.queue_feedback();
    }

    fn queue_feedback(&mut self) {
        let now = self.now;
        let due = self.bearers.iter_mut().filter_map(|bearer| bearer.receiver_mut()?.feedback(now));
        if let Some(feedback) = due.reduce(|mut all, more| {
            all.acks.extend(more.acks);
            all
        }) {
            self.send(&Message::ArqFeedback(feedback));
        }
    }

    /// The room in which [`Self::fill`] would send everything that waits, as far as the flows' rates allow.
    pub fn backlog(&self) -> usize {
        self.backlog_through(Tier::BestEffort)
    }

    /// The part of the backlog that is of `tier` or goes before it.
    pub fn backlog_through(&self, tier: Tier) -> usize {
        self.management.backlog()
            + self.bearers.iter().map(|bearer| bearer.backlog_through(tier)).sum::<usize>()
    }

    /// The part of the backlog that is management messages.
    pub fn management_backlog(&self) -> usize {
        self.management.backlog()
    }

    /// One flow's part of the backlog.
    pub fn backlog_of(&self, flow: FlowId) -> usize {
        self.bearer(flow).map_or(0, Bearer::backlog)
    }

    /// The connections on which something waits: management first, and then in the order of their creation.
    pub fn waiting(&self) -> impl Iterator<Item = Waiting> {
        let (cid, bytes) = (self.basic_cid(), self.management.backlog());
        let management = Waiting { cid, tier: Tier::Urgent, bytes, periodic: None, is_covered: false };
        let flows = self.bearers.iter().map(|bearer| Waiting {
            cid: bearer.cid(),
            tier: bearer.tier(),
            bytes: bearer.backlog(),
            periodic: bearer.periodic(),
            is_covered: bearer.is_covered(),
        });
        std::iter::once(management).chain(flows).filter(|waiting| waiting.bytes > 0)
    }

    /// The part of the backlog that is of flows with that kind of allocation.
    pub fn periodic_backlog(&self, kind: Allocation) -> usize {
        let of_kind = |bearer: &&Bearer| bearer.periodic().is_some_and(|periodic| periodic.kind == kind);
        self.bearers.iter().filter(of_kind).map(Bearer::backlog).sum()
    }

    /// The flows in `direction` that have that kind of allocation.
    pub fn periodic_flows(
        &self,
        direction: Direction,
        kind: Allocation,
    ) -> impl Iterator<Item = (FlowId, Periodic)> {
        let is_up = direction == Direction::Up;
        let bearers =
            self.bearers.iter().filter(move |it| (it.service().direction == FlowDirection::Up) == is_up);
        bearers
            .filter_map(move |it| Some((it.flow(), it.periodic().filter(|periodic| periodic.kind == kind)?)))
    }

    /// The allocation that those flows share, where they do: the one with the shortest period.
    pub fn periodic(&self, direction: Direction, kind: Allocation) -> Option<Periodic> {
        self.periodic_flows(direction, kind)
            .map(|(_, periodic)| periodic)
            .min_by_key(|periodic| periodic.period)
    }

    /// The allocation of its flows if all have group allocation with one period, which lets the mobile sleep between
    /// their IEs.
    pub fn sleep_cycle(&self) -> Option<Periodic> {
        let grouped =
            |bearer: &Bearer| bearer.periodic().filter(|periodic| periodic.kind == Allocation::Group);
        let alike = |first: Option<Periodic>, other: Option<Periodic>| {
            (first?.period == other?.period).then_some(first?)
        };
        self.bearers.iter().map(grouped).reduce(alike)?
    }

    /// The least room in which every connection can send what is next in its line.
    pub fn least_room(&self) -> usize {
        let flows = self.bearers.iter().filter_map(Bearer::sender).map(Sender::least_room);
        flows.fold(self.management.least_room(), usize::max)
    }

    /// Whether ARQ would make up for everything that waits, should HARQ wrongly report it delivered.
    pub fn is_recoverable(&self) -> bool {
        let has_arq = |bearer: &Bearer| bearer.service().arq_block_bytes.is_some();
        !self.management.has_vital()
            && self.bearers.iter().all(|bearer| has_arq(bearer) || bearer.backlog() == 0)
    }

    /// Whether user data waits to be sent.
    pub fn has_data(&self) -> bool {
        self.bearers.iter().filter_map(Bearer::sender).any(|sender| sender.backlog() > 0)
    }

    /// Whether a message waits on the basic connection.
    pub fn has_basic_backlog(&self) -> bool {
        self.management.basic().backlog() > 0
    }

    /// Whether HARQ is done with every management message.
    pub fn management_is_idle(&self) -> bool {
        self.management.is_idle()
    }

    /// Appends PDUs of at most `room` bytes in all to a burst, tier by tier. The flows whose allocation the burst is
    /// go `first`.
    pub fn fill(&mut self, room: usize, burst: &mut Vec<u8>, first: Option<Periodic>) -> Receipts {
        let (end, now) = (burst.len() + room, self.now);
        let mut receipts = Vec::new();
        self.turn = self.turn.wrapping_add(1);
        if let Some(first) = first {
            let is_own = |bearer: &Bearer| bearer.periodic().is_some_and(|own| own.shares_bursts_with(first));
            self.fill_tier(Tier::BestEffort, is_own, end, burst, &mut receipts);
        }
        let messages = self.management.fill(end, burst, now).into_iter().enumerate();
        receipts.extend(messages.filter(|(_, receipt)| !receipt.is_empty()));
        for tier in Tier::ALL {
            self.fill_tier(tier, |_| true, end, burst, &mut receipts);
        }
        Receipts(receipts)
    }

    fn fill_tier(
        &mut self,
        tier: Tier,
        is_wanted: impl Fn(&Bearer) -> bool,
        end: usize,
        burst: &mut Vec<u8>,
        receipts: &mut Vec<(usize, Receipt)>,
    ) {
        let has_turn = |bearer: &Bearer| is_wanted(bearer) && bearer.backlog_through(tier) > 0;
        let mut order: Vec<_> =
            (0..self.bearers.len()).filter(|&index| has_turn(&self.bearers[index])).collect();
        let turn = self.turn % order.len().max(1);
        order.rotate_left(turn);
        for index in order {
            let receipt = self.bearers[index].fill(tier, end - burst.len(), burst, self.now);
            receipts.extend(receipt.map(|receipt| (MANAGEMENT + index, receipt)));
        }
    }

    /// HARQ is done with a burst.
    pub fn settle(&mut self, receipts: &Receipts, delivered: bool) {
        for (index, receipt) in &receipts.0 {
            let sender = match index.checked_sub(MANAGEMENT) {
                None => Some(self.management.sender_mut(*index)),
                Some(index) => self.bearers.get_mut(index).and_then(Bearer::sender_mut),
            };
            match sender {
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
                Item::Request(request) if self.owns(request.cid) => arrivals.requests.push(request),
                Item::Request(_) => {}
                Item::Pdu(pdu) if self.management.accept(&pdu, self.now) => arrivals.pdus += 1,
                Item::Pdu(pdu) => {
                    let Some(bearer) = self.bearers.iter_mut().find(|it| it.cid() == pdu.cid) else {
                        continue;
                    };
                    match bearer.receiver_mut() {
                        Some(receiver) => receiver.accept(&pdu, self.now),
                        None => bearer.stash(burst),
                    }
                    arrivals.pdus += 1;
                }
            }
        }
        arrivals
    }

    /// The next management message and its connection. ARQ's own are acted on here.
    pub fn pop_message(&mut self) -> Option<(Cid, Message)> {
        loop {
            let (bearers, now) = (self.bearers.iter_mut(), self.now);
            match self.management.pop()? {
                (_, Message::ArqFeedback(feedback)) => {
                    bearers
                        .filter_map(Bearer::sender_mut)
                        .for_each(|sender| sender.on_feedback(&feedback, now));
                }
                (_, Message::ArqDiscard(discard)) => {
                    bearers.filter_map(Bearer::receiver_mut).for_each(|end| end.on_discard(&discard, now));
                }
                message => return Some(message),
            }
        }
    }

    /// The next packet that has arrived whole and in its turn.
    pub fn pop_packet(&mut self) -> Option<(FlowId, Bytes)> {
        self.bearers.iter_mut().find_map(|bearer| Some((bearer.flow(), bearer.receiver_mut()?.pop()?)))
    }

    /// Takes out each flow's packets of which nothing has been sent.
    pub fn take_waiting(&mut self) -> Vec<(FlowId, Vec<Unsent>)> {
        self.bearers.iter_mut().map(|bearer| (bearer.flow(), bearer.take_waiting(self.now))).collect()
    }

    /// Takes out the ARQ state that is too large to go with a context. Those flows stand still until it is installed.
    pub fn take_large_states(&mut self) -> Vec<BearerState> {
        self.bearers.iter_mut().filter_map(Bearer::take_large_state).collect()
    }

    /// Takes in a flow's ARQ state, or gives it back if it is not awaited.
    pub fn install(&mut self, mut state: BearerState) -> Result<(), Box<BearerState>> {
        for bearer in &mut self.bearers {
            match bearer.install(state, self.now) {
                Ok(()) => return Ok(()),
                Err(refused) => state = *refused,
            }
        }
        Err(Box::new(state))
    }

    /// The flows that wait for their ARQ state.
    pub fn in_transit(&self) -> impl Iterator<Item = FlowId> {
        self.bearers.iter().filter(|bearer| bearer.is_in_transit()).map(Bearer::flow)
    }

    /// The gateway's notices of the packets given up on since the last call.
    pub fn take_dropped(&mut self) -> Vec<Body> {
        self.bearers.iter_mut().flat_map(Bearer::take_dropped).collect()
    }

    /// Ends the connections, with a notice for every packet that is not known to have arrived.
    pub fn close(self, reason: DropReason) -> Vec<Body> {
        self.bearers.into_iter().flat_map(|bearer| bearer.close(reason)).collect()
    }
}
