//! A connection's sending end: its queue, and the fate of what it has sent.

use std::collections::VecDeque;
use std::ops::Range;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{ConnectionConfig, DropReason, Dropped, MAX_SDU_BYTES, MODULUS, age, distance, wrap};
use crate::Cid;
use crate::message::{ArqAck, ArqDiscard, ArqFeedback};

/// Which blocks a burst holds. Keep it with the burst's HARQ process, and hand it back when that ends.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Receipt {
    pub(super) epoch: u32,
    pub(super) runs: Vec<Range<u64>>,
}

impl Receipt {
    /// Whether nothing was written.
    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Sdu {
    pub bytes: Bytes,
    pub pushed: u32,
    /// How many of its bytes have been made into blocks.
    pub cut: usize,
    pub dropped: bool,
}

impl Sdu {
    pub fn uncut(&self) -> usize {
        if self.dropped { 0 } else { self.bytes.len() - self.cut }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum State {
    /// Nothing is known of its last transmission.
    Sent,
    /// HARQ reported it delivered, which ARQ does not trust: a NAK can be misread.
    Confirmed,
    /// It waits to be sent again.
    Resend,
    /// ARQ gave up, and the receiver has yet to move past it.
    Discarded,
    /// Nothing more is to be done about it.
    Settled,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Block {
    /// Its SDU, in the count of all that were ever started.
    pub sdu: u64,
    pub bytes: Range<usize>,
    pub state: State,
    pub first_sent: u32,
    pub last_sent: u32,
    /// Copies that HARQ still holds. While one may yet arrive, its number must not come round again.
    pub in_harq: u8,
}

impl Block {
    fn is_open(&self) -> bool {
        matches!(self.state, State::Sent | State::Confirmed | State::Resend)
    }
}

/// The sending end of a connection.
///
/// Call [`Self::tick`] once a frame, and answer each [`Receipt`] with [`Self::harq_delivered`] or
/// [`Self::harq_failed`]. Under ARQ, pass it the peer's [`ArqFeedback`], and send what [`Self::discard`] gives.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Sender {
    pub(super) cid: Cid,
    pub(super) config: ConnectionConfig,
    /// SDUs of which nothing has been sent.
    pub(super) waiting: VecDeque<Sdu>,
    pub(super) waiting_bytes: usize,
    /// SDUs that have blocks in the window. Only the last may have bytes left to cut.
    pub(super) started: VecDeque<Sdu>,
    pub(super) first_sdu: u64,
    pub(super) window: VecDeque<Block>,
    pub(super) first_block: u64,
    /// Blocks in [`State::Resend`].
    pub(super) resends: usize,
    /// Counts handovers, each of which voids the receipts before it.
    pub(super) epoch: u32,
    discard_sent: Option<u32>,
    dropped: Vec<Dropped>,
}

impl Sender {
    /// A connection on which nothing has been sent.
    pub fn new(cid: Cid, config: ConnectionConfig) -> Self {
        Self {
            cid,
            config,
            waiting: VecDeque::new(),
            waiting_bytes: 0,
            started: VecDeque::new(),
            first_sdu: 0,
            window: VecDeque::new(),
            first_block: 0,
            resends: 0,
            epoch: 0,
            discard_sent: None,
            dropped: Vec::new(),
        }
    }

    /// Its CID.
    pub fn cid(&self) -> Cid {
        self.cid
    }

    /// Takes the CID that another cell gave the connection.
    pub fn set_cid(&mut self, cid: Cid) {
        self.cid = cid;
    }

    /// Its parameters.
    pub fn config(&self) -> &ConnectionConfig {
        &self.config
    }

    /// Queues an SDU, or drops it if it overfills the queue or exceeds [`MAX_SDU_BYTES`]. An empty one is ignored.
    pub fn push(&mut self, sdu: Bytes, frame: u32) {
        if sdu.len() > MAX_SDU_BYTES || self.queued_bytes() + sdu.len() > self.config.queue_bytes {
            self.dropped.push(Dropped { sdu, reason: DropReason::QueueFull });
        } else if !sdu.is_empty() {
            self.waiting_bytes += sdu.len();
            self.waiting.push_back(Sdu { bytes: sdu, pushed: frame, cut: 0, dropped: false });
        }
    }

    /// Takes out the SDUs of which nothing has been sent, each with the frame in which it was pushed.
    pub fn take_waiting(&mut self) -> Vec<(Bytes, u32)> {
        self.waiting_bytes = 0;
        self.waiting.drain(..).map(|sdu| (sdu.bytes, sdu.pushed)).collect()
    }

    /// The bytes of the SDUs that it has begun to send, and must still keep.
    pub fn started_bytes(&self) -> usize {
        self.started.iter().map(|sdu| sdu.bytes.len()).sum()
    }

    /// SDU bytes that wait for their first transmission.
    pub fn queued_bytes(&self) -> usize {
        self.waiting_bytes + self.started.back().map_or(0, Sdu::uncut)
    }

    /// Whether nothing waits, and the fate of all that was sent is known.
    pub fn is_idle(&self) -> bool {
        self.waiting.is_empty() && self.started.is_empty() && self.window.is_empty()
    }

    /// The SDUs given up on since the last call, each once.
    pub fn take_dropped(&mut self) -> Vec<Dropped> {
        std::mem::take(&mut self.dropped)
    }

    /// Ends the connection: [`Self::take_dropped`], with every SDU not known to have arrived as lost with the link.
    pub fn drain(&mut self) -> Vec<Dropped> {
        for index in 0..self.window.len() {
            if matches!(self.window[index].state, State::Sent | State::Resend) {
                self.drop_sdu(self.window[index].sdu, DropReason::LinkLost);
            }
        }
        let unsent = self.started.drain(..).chain(self.waiting.drain(..)).filter(|sdu| sdu.uncut() > 0);
        self.dropped.extend(unsent.map(|sdu| Dropped { sdu: sdu.bytes, reason: DropReason::LinkLost }));
        let dropped = self.take_dropped();
        *self = Self { epoch: self.epoch.wrapping_add(1), ..Self::new(self.cid, self.config) };
        dropped
    }

    /// HARQ delivered the burst.
    pub fn harq_delivered(&mut self, receipt: &Receipt) {
        let delivered = if self.config.has_arq() { State::Confirmed } else { State::Settled };
        for index in self.leave_harq(receipt) {
            if self.window[index].is_open() {
                self.set_state(index, delivered);
            }
        }
        self.slide();
    }

    /// HARQ gave up on the burst. ARQ sends its blocks again at once; without ARQ its SDUs are dropped.
    pub fn harq_failed(&mut self, receipt: &Receipt) {
        for index in self.leave_harq(receipt) {
            let block = &self.window[index];
            if block.state == State::Sent && block.in_harq == 0 {
                if self.config.has_arq() {
                    self.set_state(index, State::Resend);
                } else {
                    self.drop_sdu(block.sdu, DropReason::Harq);
                }
            }
        }
        self.slide();
    }

    /// After a handover: sends again, in either mode, what HARQ had not delivered. Earlier receipts become void.
    pub fn resend_unacknowledged(&mut self) {
        self.epoch = self.epoch.wrapping_add(1);
        for index in 0..self.window.len() {
            self.window[index].in_harq = 0;
            if self.window[index].state == State::Sent {
                self.set_state(index, State::Resend);
            }
        }
        self.slide();
    }

    /// Takes in those of the acknowledgements that are for its CID.
    pub fn on_feedback(&mut self, feedback: &ArqFeedback, frame: u32) {
        if self.config.has_arq() {
            let cid = self.cid;
            feedback.acks.iter().filter(|ack| ack.cid == cid).for_each(|ack| self.on_ack(ack, frame));
            self.slide();
        }
    }

    fn on_ack(&mut self, ack: &ArqAck, frame: u32) {
        let start = distance(self.first_block, ack.bsn);
        if ack.cumulative && start < self.window.len() {
            (0..=start).for_each(|index| self.set_state(index, State::Settled));
        }
        let arrived =
            ack.maps.iter().flat_map(|map| (0..u16::BITS).rev().map(move |bit| map >> bit & 1 == 1));
        for (offset, arrived) in arrived.enumerate() {
            let index = (start + offset) % MODULUS;
            let Some(block) = self.window.get(index).filter(|block| block.is_open()) else { continue };
            if arrived {
                self.set_state(index, State::Settled);
            } else if block.in_harq == 0 && age(block.last_sent, frame) >= self.config.reorder_frames {
                // A younger copy may have arrived since the feedback was written.
                self.set_state(index, State::Resend);
            }
        }
    }

    /// The message for the basic connection, when one is due, that tells the receiver what ARQ gave up on.
    pub fn discard(&mut self, frame: u32) -> Option<ArqDiscard> {
        if self.discard_sent.is_some_and(|sent| age(sent, frame) < self.config.retry_frames) {
            return None;
        }
        let closed = self.window.iter().take_while(|block| !block.is_open());
        let (last, _) = closed.enumerate().filter(|(_, block)| block.state == State::Discarded).last()?;
        self.discard_sent = Some(frame);
        Some(ArqDiscard { cid: self.cid, bsn: wrap(self.first_block + last as u64) })
    }

    /// Runs the deadline, retry and lifetime timers.
    pub fn tick(&mut self, frame: u32) {
        if let Some(deadline) = self.config.deadline_frames {
            let late = self.waiting.iter().take_while(|sdu| age(sdu.pushed, frame) > deadline).count();
            for sdu in self.waiting.drain(..late) {
                self.waiting_bytes -= sdu.bytes.len();
                self.dropped.push(Dropped { sdu: sdu.bytes, reason: DropReason::Deadline });
            }
        }
        let newest_open = self.window.iter().rposition(Block::is_open);
        for index in 0..self.window.len() {
            if age(self.window[index].first_sent, frame) < self.config.retry_frames {
                break;
            }
            self.time_out(index, Some(index) == newest_open, frame);
        }
        self.slide();
    }

    fn time_out(&mut self, index: usize, newest: bool, frame: u32) {
        let block = &mut self.window[index];
        let (sdu, state) = (block.sdu, block.state);
        let expired = block.is_open() && age(block.first_sent, frame) >= self.config.lifetime_frames;
        let overdue = age(block.last_sent, frame) >= self.config.retry_frames;
        if overdue {
            block.in_harq = 0;
        }
        match (self.config.has_arq(), state) {
            (true, _) if expired => self.drop_sdu(sdu, DropReason::ArqLifetime),
            (true, State::Sent) if overdue => self.set_state(index, State::Resend),
            // Probably only the feedback was lost. One block draws more, and shows any gap before it.
            (true, State::Confirmed) if overdue && newest => self.set_state(index, State::Resend),
            (false, State::Sent) if overdue => self.set_state(index, State::Settled),
            (false, State::Resend) if overdue => self.drop_sdu(sdu, DropReason::Harq),
            _ => {}
        }
    }

    /// Gives up on a started SDU: on its blocks, and on what has not been cut yet.
    fn drop_sdu(&mut self, number: u64, reason: DropReason) {
        let sdu = &mut self.started[(number - self.first_sdu) as usize];
        sdu.dropped = true;
        self.dropped.push(Dropped { sdu: sdu.bytes.clone(), reason });
        let closed = if self.config.has_arq() { State::Discarded } else { State::Settled };
        let blocks = self.window.partition_point(|block| block.sdu < number)
            ..self.window.partition_point(|block| block.sdu <= number);
        for index in blocks {
            if self.window[index].is_open() {
                self.set_state(index, closed);
            }
        }
    }

    /// Notes that HARQ is done with a burst, and gives the places of its blocks in the window.
    fn leave_harq(&mut self, receipt: &Receipt) -> Vec<usize> {
        if receipt.epoch != self.epoch {
            return Vec::new();
        }
        let numbers = receipt.runs.iter().cloned().flatten();
        let places =
            numbers.filter_map(|number| number.checked_sub(self.first_block)).map(|index| index as usize);
        let places: Vec<_> = places.filter(|&index| index < self.window.len()).collect();
        for &index in &places {
            self.window[index].in_harq = self.window[index].in_harq.saturating_sub(1);
        }
        places
    }

    pub(super) fn set_state(&mut self, index: usize, state: State) {
        let before = std::mem::replace(&mut self.window[index].state, state);
        self.resends =
            self.resends + usize::from(state == State::Resend) - usize::from(before == State::Resend);
    }

    fn slide(&mut self) {
        while self.window.front().is_some_and(|block| block.state == State::Settled && block.in_harq == 0) {
            self.window.pop_front();
            self.first_block += 1;
        }
        let needed = self.window.front().map_or(u64::MAX, |block| block.sdu);
        while self.first_sdu < needed && self.started.front().is_some_and(|sdu| sdu.uncut() == 0) {
            self.started.pop_front();
            self.first_sdu += 1;
        }
    }

    pub(super) fn sdu_of(&self, block: &Block) -> &Sdu {
        &self.started[(block.sdu - self.first_sdu) as usize]
    }

    /// The SDU that the next new block will come from.
    pub(super) fn next_sdu(&self) -> Option<&Sdu> {
        self.started.back().filter(|sdu| sdu.uncut() > 0).or(self.waiting.front())
    }

    pub(super) fn to_resend(&self) -> impl Iterator<Item = &Block> {
        self.window.iter().filter(|block| block.state == State::Resend).take(self.resends)
    }
}
