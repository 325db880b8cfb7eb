//! A connection's receiving end: reordering, reassembly and ARQ feedback.

use std::collections::VecDeque;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{ConnectionConfig, MAX_SDU_BYTES, MODULUS, WINDOW, age, distance, wrap};
use crate::message::{ArqAck, ArqDiscard, ArqFeedback};
use crate::{Cid, Fragment, Pdu};

/// Without ARQ, a number that looks old after so many frames of nothing new is no duplicate:
/// more than a window was lost.
const RESYNC_FRAMES: u32 = 100;
/// So many unacknowledged blocks draw feedback without delay, to keep the sender's window open.
const PROMPT_BLOCKS: usize = WINDOW / 8;
/// Keeps a feedback message short. Further gaps are reported once the first are filled.
const MAX_SELECTIVE_ACKS: usize = 4;
const MAP_BLOCKS: usize = u16::BITS as usize;

/// A block that arrived ahead of its turn.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Held {
    bytes: Bytes,
    first: bool,
    last: bool,
    arrived: u32,
}

/// The receiving end of a connection. It delivers SDUs whole, in order, and at most once.
///
/// Call [`Self::tick`] once a frame. Under ARQ, send what [`Self::feedback`] gives, and pass it the peer's [`ArqDiscard`].
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Receiver {
    cid: Cid,
    config: ConnectionConfig,
    /// The first block that has not arrived.
    next: u64,
    /// From `next` to the newest block that has arrived.
    held: VecDeque<Option<Held>>,
    /// The beginning of an SDU; empty between SDUs and after a loss.
    partial: Vec<u8>,
    ready: VecDeque<Bytes>,
    last_news: Option<u32>,
    /// Since when the sender is owed feedback.
    owed_since: Option<u32>,
    /// `next` as the last feedback gave it.
    acknowledged: u64,
    /// When gaps were last reported, and the block before which they lay.
    gaps_reported: Option<(u32, u64)>,
}

impl Receiver {
    /// A connection on which nothing has arrived.
    pub fn new(cid: Cid, config: ConnectionConfig) -> Self {
        Self {
            cid,
            config,
            next: 0,
            held: VecDeque::new(),
            partial: Vec::new(),
            ready: VecDeque::new(),
            last_news: None,
            owed_since: None,
            acknowledged: 0,
            gaps_reported: None,
        }
    }

    /// The bytes that it holds of SDUs that are not whole or not in turn yet.
    pub fn held_bytes(&self) -> usize {
        self.partial.len() + self.held.iter().flatten().map(|held| held.bytes.len()).sum::<usize>()
    }

    /// Its CID.
    pub fn cid(&self) -> Cid {
        self.cid
    }

    /// Takes in a PDU of this connection. One without subheaders is an SDU outside the sequence, and is ready at once.
    pub fn accept(&mut self, pdu: &Pdu, frame: u32) {
        for piece in pdu.pieces() {
            let Some(fragment) = piece.fragment else {
                self.ready.push_back(Bytes::copy_from_slice(piece.bytes));
                continue;
            };
            let blocks = piece.bytes.chunks(self.config.block_bytes());
            let count = blocks.len();
            for (index, bytes) in blocks.enumerate() {
                let (first, last) = (fragment.first && index == 0, fragment.last && index + 1 == count);
                self.accept_block(
                    Fragment { first, last, number: fragment.number + index as u16 },
                    bytes,
                    frame,
                );
            }
            self.owed_since.get_or_insert(frame);
        }
    }

    fn accept_block(&mut self, block: Fragment, bytes: &[u8], frame: u32) {
        let mut place = distance(self.next, block.number);
        if place >= WINDOW {
            // Without ARQ the sender does not wait for us, so the window follows the newest block.
            let lost_track = self.last_news.is_none_or(|then| age(then, frame) >= RESYNC_FRAMES);
            if self.config.has_arq() || (place >= self.held.len() + WINDOW && !lost_track) {
                return;
            }
            self.skip(place + 1 - WINDOW);
            place = distance(self.next, block.number);
        }
        if self.held.get(place).is_some_and(Option::is_some) {
            return;
        }
        self.last_news = Some(frame);
        if place == 0 {
            self.held.pop_front();
            self.assemble(block.first, block.last, bytes);
            self.skip(0);
        } else {
            if self.held.len() <= place {
                self.held.resize(place + 1, None);
            }
            let bytes = Bytes::copy_from_slice(bytes);
            self.held[place] = Some(Held { bytes, first: block.first, last: block.last, arrived: frame });
        }
    }

    /// Moves past `count` blocks whether or not they have arrived, and then past all that have.
    fn skip(&mut self, count: usize) {
        let end = self.next + count as u64;
        while self.next < end || self.held.front().is_some_and(Option::is_some) {
            match self.held.pop_front().flatten() {
                Some(block) => self.assemble(block.first, block.last, &block.bytes),
                None => {
                    self.partial.clear();
                    self.next += 1;
                }
            }
        }
    }

    fn assemble(&mut self, first: bool, last: bool, bytes: &[u8]) {
        self.next += 1;
        if first || self.partial.len() + bytes.len() > MAX_SDU_BYTES {
            self.partial.clear();
        }
        if first || !self.partial.is_empty() {
            self.partial.extend_from_slice(bytes);
            if last {
                self.ready.push_back(Bytes::copy_from_slice(&self.partial));
                self.partial.clear();
            }
        }
    }

    /// The next SDU that is ready.
    pub fn pop(&mut self) -> Option<Bytes> {
        self.ready.pop_front()
    }

    /// The place before which HARQ will bring nothing more.
    fn horizon(&self, frame: u32) -> usize {
        let old = |held: &Held| age(held.arrived, frame) >= self.config.reorder_frames;
        self.held.iter().rposition(|held| held.as_ref().is_some_and(old)).unwrap_or(0)
    }

    /// Without ARQ, stops waiting for blocks that are past HARQ's horizon. SDUs may then be ready.
    pub fn tick(&mut self, frame: u32) {
        if !self.config.has_arq() {
            self.skip(self.horizon(frame));
        }
    }

    /// Stops waiting for blocks that the sender gave up on, if they are of this connection. SDUs may then be ready.
    pub fn on_discard(&mut self, discard: &ArqDiscard, frame: u32) {
        if discard.cid == self.cid && self.config.has_arq() {
            let place = distance(self.next, discard.bsn);
            if place < WINDOW {
                self.skip(place + 1);
            }
            self.owed_since.get_or_insert(frame);
        }
    }

    /// Makes the acknowledgements that have gathered due at once.
    pub fn hurry(&mut self, frame: u32) {
        self.owed_since = self.owed_since.map(|_| frame.wrapping_sub(self.config.feedback_frames));
    }

    /// Under ARQ, the message for the basic connection when one is due. Ask once a frame.
    ///
    /// Acknowledgements gather for [`ConnectionConfig::feedback_frames`]. A gap is reported as soon as it is
    /// past HARQ's horizon, and then again until it is filled.
    pub fn feedback(&mut self, frame: u32) -> Option<ArqFeedback> {
        if !self.config.has_arq() {
            return None;
        }
        let horizon = self.horizon(frame);
        let gaps_due = horizon > 0
            && self.gaps_reported.is_none_or(|(then, before)| {
                let reported = (before.saturating_sub(self.next) as usize).min(horizon);
                age(then, frame) >= self.config.reorder_frames
                    || self.held.range(reported..horizon).any(Option::is_none)
            });
        let acks_due = self.owed_since.is_some_and(|since| age(since, frame) >= self.config.feedback_frames)
            || self.next - self.acknowledged >= PROMPT_BLOCKS as u64;
        if !gaps_due && !acks_due {
            return None;
        }
        (self.owed_since, self.acknowledged) = (None, self.next);
        let bsn = wrap(self.next + MODULUS as u64 - 1);
        let mut acks = vec![ArqAck { cid: self.cid, bsn, cumulative: true, maps: Vec::new() }];
        if gaps_due {
            self.gaps_reported = Some((frame, self.next + horizon as u64));
            acks.extend(self.selective_acks(horizon).take(MAX_SELECTIVE_ACKS));
        }
        Some(ArqFeedback { acks })
    }

    /// IEs that each begin at a missing block, and together cover all that are missing before `horizon`.
    fn selective_acks(&self, horizon: usize) -> impl Iterator<Item = ArqAck> {
        let arrived = |place: usize| self.held.get(place).is_some_and(Option::is_some);
        let mut covered = 0;
        std::iter::from_fn(move || {
            let start = (covered..horizon).find(|&place| !arrived(place))?;
            let reach = horizon.min(start + ArqAck::MAX_MAPS * MAP_BLOCKS);
            let last = (start..reach).rfind(|&place| !arrived(place))?;
            let map =
                |from| (from..from + MAP_BLOCKS).fold(0, |map, place| map << 1 | u16::from(arrived(place)));
            let maps: Vec<_> = (start..=last).step_by(MAP_BLOCKS).map(map).collect();
            covered = start + maps.len() * MAP_BLOCKS;
            Some(ArqAck { cid: self.cid, bsn: wrap(self.next + start as u64), cumulative: false, maps })
        })
    }
}
