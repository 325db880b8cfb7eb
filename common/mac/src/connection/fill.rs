//! How a sender cuts and packs SDUs into the room that a burst has.

use std::ops::Range;

use super::sender::{Block, State};
use super::{Receipt, Sender, WINDOW, wrap};
use crate::pdu::{PACKING_BYTES, overhead, write_pieces};
use crate::{Fragment, MAX_PDU_BYTES, SEQUENCED_PDU_OVERHEAD};

/// A shorter fragment is not worth its subheader and its number, unless it ends an SDU.
const MIN_FRAGMENT_BYTES: usize = 4;

/// A PDU being planned.
struct Plan {
    limit: usize,
    payload: usize,
    /// Each piece's blocks, as places in the window.
    pieces: Vec<Range<usize>>,
}

impl Plan {
    /// The room for a block that either `joins` the last piece or begins another.
    fn room(&self, joins: bool) -> usize {
        self.limit.saturating_sub(self.payload + overhead(self.pieces.len() + usize::from(!joins)))
    }

    fn add(&mut self, index: usize, bytes: usize, joins: bool) {
        self.payload += bytes;
        match self.pieces.last_mut() {
            Some(piece) if joins => piece.end += 1,
            _ => self.pieces.push(index..index + 1),
        }
    }
}

impl Sender {
    /// Appends PDUs of at most `room` bytes in all to a burst: blocks to send again first, then new ones.
    pub fn fill(&mut self, room: usize, burst: &mut Vec<u8>, frame: u32) -> Receipt {
        let end = burst.len().saturating_add(room);
        let mut receipt = Receipt { epoch: self.epoch, runs: Vec::new() };
        loop {
            let mut plan =
                Plan { limit: (end - burst.len()).min(MAX_PDU_BYTES), payload: 0, pieces: Vec::new() };
            self.plan_resends(&mut plan, frame);
            while self.plan_new_block(&mut plan, frame).is_some() {}
            if plan.pieces.is_empty() {
                return receipt;
            }
            let pieces: Vec<_> = plan.pieces.iter().map(|blocks| self.piece(blocks)).collect();
            write_pieces(self.cid, &pieces, burst);
            let number = |index| self.first_block + index as u64;
            receipt.runs.extend(plan.pieces.iter().map(|blocks| number(blocks.start)..number(blocks.end)));
        }
    }

    /// The room in which [`Self::fill`] would send all that it may now, overheads included.
    ///
    /// It is exact for what fits in one PDU, and otherwise slightly more. It leaves out what a full window holds back.
    pub fn backlog(&self) -> usize {
        let (mut pieces, mut bytes, mut longest) = (0, 0, 0);
        for block in self.to_resend() {
            (pieces, bytes, longest) =
                (pieces + 1, bytes + block.bytes.len(), longest.max(block.bytes.len()));
        }
        let free_blocks = WINDOW - self.window.len();
        let queued = self.queued_bytes();
        pieces += (self.waiting.len() + usize::from(queued > self.waiting_bytes)).min(free_blocks);
        bytes += queued.min(free_blocks * self.config.block_bytes());
        if pieces == 0 {
            return 0;
        }
        let one_pdu = overhead(pieces) + bytes;
        if one_pdu <= MAX_PDU_BYTES {
            return one_pdu;
        }
        // Every further PDU has a header and a CRC, and splits a piece. It may be closed early for a block
        // that cannot be split, but of two such PDUs in a row one is at least half full.
        let per_pdu = overhead(0) + PACKING_BYTES;
        let carried =
            (MAX_PDU_BYTES - per_pdu - longest.clamp(MIN_FRAGMENT_BYTES, MAX_PDU_BYTES / 2)) - per_pdu;
        one_pdu + one_pdu / carried * per_pdu
    }

    /// The least room in which [`Self::fill`] sends what is next in line; 0 if it has nothing to send.
    ///
    /// That is at most 16 bytes, unless a block waits to be sent again.
    pub fn least_room(&self) -> usize {
        let resent = self.to_resend().next().map(|block| block.bytes.len());
        let new = self
            .next_sdu()
            .filter(|_| self.window.len() < WINDOW)
            .map(|sdu| sdu.uncut().min(MIN_FRAGMENT_BYTES));
        resent.or(new).map_or(0, |bytes| SEQUENCED_PDU_OVERHEAD + bytes)
    }

    /// Whether the block at `index` can follow the plan's last without a subheader of its own.
    fn joins(&self, plan: &Plan, index: usize) -> bool {
        plan.pieces.last().is_some_and(|piece| piece.end == index) && {
            let before = &self.window[index - 1];
            let sdu = self.sdu_of(before);
            before.bytes.len() == self.config.block_bytes()
                && before.bytes.end < sdu.bytes.len()
                && !sdu.dropped
        }
    }

    fn plan_resends(&mut self, plan: &mut Plan, frame: u32) {
        for index in 0..self.window.len() {
            if self.resends == 0 {
                return;
            }
            if self.window[index].state != State::Resend {
                continue;
            }
            let joins = self.joins(plan, index);
            let block = &mut self.window[index];
            if block.bytes.len() <= plan.room(joins) {
                plan.add(index, block.bytes.len(), joins);
                block.last_sent = frame;
                block.in_harq = block.in_harq.saturating_add(1);
                self.set_state(index, State::Sent);
            }
        }
    }

    fn plan_new_block(&mut self, plan: &mut Plan, frame: u32) -> Option<()> {
        let index = self.window.len();
        let sdu = self.next_sdu().filter(|_| index < WINDOW)?;
        let (start, uncut) = (sdu.cut, sdu.uncut());
        let joins = self.joins(plan, index);
        let length = uncut.min(self.config.block_bytes()).min(plan.room(joins));
        if length < uncut.min(MIN_FRAGMENT_BYTES) {
            return None;
        }
        if start == 0 {
            self.waiting_bytes -= uncut;
            self.started.push_back(self.waiting.pop_front()?);
        }
        self.started.back_mut()?.cut += length;
        self.window.push_back(Block {
            sdu: self.first_sdu + self.started.len() as u64 - 1,
            bytes: start..start + length,
            state: State::Sent,
            first_sent: frame,
            last_sent: frame,
            in_harq: 1,
        });
        plan.add(index, length, joins);
        Some(())
    }

    fn piece(&self, blocks: &Range<usize>) -> (Fragment, &[u8]) {
        let first = &self.window[blocks.start];
        let (start, end) = (first.bytes.start, self.window[blocks.end - 1].bytes.end);
        let sdu = &self.sdu_of(first).bytes;
        let number = wrap(self.first_block + blocks.start as u64);
        (Fragment { first: start == 0, last: end == sdu.len(), number }, &sdu[start..end])
    }
}
