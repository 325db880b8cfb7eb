//! One flow's packets, from sending to delivery or loss.

use std::collections::{BTreeMap, VecDeque};

use bytes::Bytes;
use dot16_core::DropReason;
use dot16_dsp::{Rng, Sample, stream};
use dot16_scenario::{Flow, Plan, Traffic};
use rand::{RngCore, SeedableRng};
use xxhash_rust::xxh3::xxh3_64;

use super::stall::Stall;
use super::{Loss, Tally};

/// A payload begins with the low bytes of its packet's number.
const HEADER: usize = 4;
/// A packet that nobody reports is missing at this age if a later one has arrived, and at the second if not.
const OVERTAKEN_S: f64 = 0.2;
const TIMEOUT_S: f64 = 10.0;
/// What waits in a flow that has delivered nothing for so long is reported as lost.
const STALLED_S: f64 = 0.5;
/// Lost packets remembered in case they arrive, and delivered outside packets in case they arrive again.
const MEMORY: usize = 4096;

/// What one packet counts for in the jitter: section 6.4.1 of RFC 3550.
const JITTER_GAIN: f64 = 1.0 / 16.0;
const PAST_DEADLINE: Loss = Loss::Dropped(DropReason::Deadline);

#[derive(Clone, Copy)]
struct Sent {
    at: Sample,
    hash: u64,
    bytes: u32,
}

pub(crate) struct Ledger {
    pub tally: Tally,
    /// Keys the payloads; `None` if they come from outside, and so carry no number.
    key: Option<u64>,
    sample_rate: f64,
    deadline: Option<Sample>,
    warmup: Sample,
    stall: Stall,
    /// Whether the source holds data that it has yet to send.
    is_backlogged: bool,
    is_paused: bool,
    /// By number, which counts from 0 in the order of sending.
    flying: BTreeMap<u64, Sent>,
    lost: BTreeMap<u64, (Sent, Loss)>,
    delivered_hashes: VecDeque<u64>,
    /// The greatest number delivered.
    newest: Option<u64>,
    /// The latency of the last packet, and the jitter so far, in samples.
    last_latency: Option<Sample>,
    jitter: Option<f64>,
}

impl Ledger {
    pub fn new(plan: &Plan, flow: &Flow) -> Self {
        Self {
            tally: Tally::default(),
            key: (!matches!(flow.traffic, Traffic::Ip | Traffic::Tcp { .. }))
                .then(|| stream(plan.seed, &["payload", &flow.name]).next_u64()),
            sample_rate: f64::from(plan.world.sample_rate),
            deadline: flow.config.deadline,
            warmup: plan.warmup,
            stall: Stall::default(),
            is_backlogged: false,
            is_paused: false,
            flying: BTreeMap::new(),
            lost: BTreeMap::new(),
            delivered_hashes: VecDeque::new(),
            newest: None,
            last_latency: None,
            jitter: None,
        }
    }

    /// The payload of the next packet.
    pub fn compose(&self, len: usize) -> Bytes {
        payload(self.key.unwrap_or(0), self.tally.sent, len).into()
    }

    pub fn send(&mut self, at: Sample, bytes: &[u8]) {
        self.flying.insert(self.tally.sent, Sent { at, hash: xxh3_64(bytes), bytes: bytes.len() as u32 });
        self.tally.sent += 1;
        self.is_paused = false;
        self.stall.wait(at);
    }

    /// Says whether the source holds data that it cannot send yet. Such data waits as a packet does.
    pub fn set_backlogged(&mut self, at: Sample, is_backlogged: bool) {
        self.is_backlogged = is_backlogged;
        self.follow_stall(at);
    }

    /// The mobile is off, so what is not delivered from here on is no stall.
    pub fn pause(&mut self, at: Sample) {
        self.is_backlogged = false;
        self.is_paused = true;
        self.stall.end(at);
    }

    /// Accounts for an arrival, and says whether it is the first delivery of a packet.
    pub fn arrive(&mut self, at: Sample, bytes: &[u8]) -> bool {
        let Some((number, sent)) = self.take(bytes) else {
            *if self.was_sent(bytes) { &mut self.tally.duplicated } else { &mut self.tally.corrupt } += 1;
            return false;
        };
        let latency = (at - sent.at).max(0);
        self.tally.delivered += 1;
        self.tally.delivered_bytes += bytes.len() as u64;
        let is_late = self.is_overdue(sent, at);
        self.tally.late += u64::from(is_late);
        self.tally.reordered += u64::from(self.newest > Some(number));
        if self.is_measured(sent) {
            self.tally.settled += 1;
            self.tally.on_time += u64::from(!is_late);
            self.tally.latencies.record((latency as f64 * 1e6 / self.sample_rate).round() as u64);
        }
        if let Some(last) = self.last_latency.replace(latency) {
            let jitter = self.jitter.get_or_insert(0.0);
            *jitter += JITTER_GAIN * ((latency - last).abs() as f64 - *jitter);
        }
        self.newest = self.newest.max(Some(number));
        self.stall.end(at);
        self.follow_stall(at);
        if self.key.is_none() {
            self.delivered_hashes.truncate(MEMORY - 1);
            self.delivered_hashes.push_front(sent.hash);
        }
        true
    }

    /// Accounts for a node's report of a drop. The first cause given stands.
    pub fn lose(&mut self, at: Sample, bytes: &[u8], loss: Loss) {
        let earlier = self.find(bytes).and_then(|number| self.lost.get(&number)).map(|(_, cause)| *cause);
        if earlier.is_none_or(|cause| cause == Loss::Missing)
            && let Some((number, sent)) = self.take(bytes)
        {
            self.tally.given_up += u64::from(earlier.is_none());
            let was_held = matches!(loss, Loss::Dropped(DropReason::LinkLost | DropReason::PoweredOff));
            let loss = if was_held && self.is_overdue(sent, at) { PAST_DEADLINE } else { loss };
            self.write_off(at, number, sent, loss);
        }
    }

    /// Gives up the packets that are overdue at `now`.
    pub fn expire(&mut self, now: Sample) {
        while let Some(oldest) = self.flying.first_entry() {
            let is_overtaken = self.newest > Some(*oldest.key());
            let patience = if is_overtaken { OVERTAKEN_S } else { TIMEOUT_S };
            if ((now - oldest.get().at) as f64) < patience * self.sample_rate {
                break;
            }
            let (number, sent) = oldest.remove_entry();
            self.tally.given_up += 1;
            let loss =
                if !is_overtaken && self.is_overdue(sent, now) { PAST_DEADLINE } else { Loss::Missing };
            self.write_off(now, number, sent, loss);
        }
    }

    /// The counts for a report made at `now`: what waits past its deadline, or in a stalled flow, is lost.
    pub fn tally_at(&self, now: Sample) -> Tally {
        let mut tally = self.tally.clone();
        let is_stalled = self.is_long(self.stall.waited(now));
        for &sent in self.flying.values() {
            let loss = match self.is_overdue(sent, now) {
                true => PAST_DEADLINE,
                // No delivery can end the wait of what was sent before a pause.
                false if is_stalled || self.is_paused && self.is_long(now - sent.at) => Loss::Stalled,
                false => break,
            };
            *tally.losses.entry(loss).or_default() += 1;
            tally.settled += u64::from(self.is_measured(sent));
        }
        tally
    }

    /// Whether the flow has had packets to deliver for a long time, and has delivered none.
    pub fn is_stalled(&self, now: Sample) -> bool {
        self.is_long(self.stall.length(now))
    }

    /// The bytes of the packets that are neither delivered nor lost.
    pub fn bytes_in_flight(&self) -> u64 {
        self.flying.values().map(|sent| u64::from(sent.bytes)).sum()
    }

    pub fn jitter_ms(&self) -> Option<f64> {
        self.jitter.map(|jitter| 1e3 * jitter / self.sample_rate)
    }

    pub fn longest_stall(&self, now: Sample) -> Sample {
        self.stall.longest(now)
    }

    /// Whether a wait of this length is a stall.
    pub fn is_long(&self, wait: Sample) -> bool {
        wait as f64 >= STALLED_S * self.sample_rate
    }

    fn is_overdue(&self, sent: Sent, now: Sample) -> bool {
        self.deadline.is_some_and(|deadline| now - sent.at > deadline)
    }

    fn is_measured(&self, sent: Sent) -> bool {
        sent.at >= self.warmup
    }

    /// Tells the stall whether anything waits. A packet that a later one has overtaken does not: it is gone.
    fn follow_stall(&mut self, at: Sample) {
        let first_awaited = self.newest.map_or(0, |newest| newest + 1);
        let oldest = self.flying.range(first_awaited..).next().filter(|_| !self.is_paused);
        match oldest {
            Some((_, sent)) => self.stall.wait(at.max(sent.at)),
            None if self.is_backlogged => self.stall.wait(at),
            None => self.stall.lose_last(at),
        }
    }

    fn write_off(&mut self, at: Sample, number: u64, sent: Sent, loss: Loss) {
        *self.tally.losses.entry(loss).or_default() += 1;
        self.tally.settled += u64::from(self.is_measured(sent));
        self.follow_stall(at);
        self.lost.insert(number, (sent, loss));
        if self.lost.len() > MEMORY {
            self.lost.pop_first();
        }
    }

    /// The number of the undelivered packet with this payload.
    fn find(&self, bytes: &[u8]) -> Option<u64> {
        let hash = xxh3_64(bytes);
        let numbers = match self.key {
            Some(_) => self.number_in(bytes).map(|number| number..=number)?,
            None => 0..=u64::MAX,
        };
        let lost = self.lost.range(numbers.clone()).rev().map(|(number, (sent, _))| (number, sent));
        self.flying.range(numbers).chain(lost).find(|(_, sent)| sent.hash == hash).map(|(&number, _)| number)
    }

    /// Takes the packet with this payload out of those in flight or lost.
    fn take(&mut self, bytes: &[u8]) -> Option<(u64, Sent)> {
        let number = self.find(bytes)?;
        let sent = self.flying.remove(&number).or_else(|| {
            let (sent, loss) = self.lost.remove(&number)?;
            self.tally.losses.entry(loss).and_modify(|count| *count -= 1);
            self.tally.settled -= u64::from(self.is_measured(sent));
            Some(sent)
        })?;
        Some((number, sent))
    }

    fn was_sent(&self, bytes: &[u8]) -> bool {
        match self.key {
            Some(key) => {
                self.number_in(bytes).is_some_and(|number| payload(key, number, bytes.len()) == bytes)
            }
            None => self.delivered_hashes.contains(&xxh3_64(bytes)),
        }
    }

    /// The latest packet whose number ends as the header does.
    fn number_in(&self, bytes: &[u8]) -> Option<u64> {
        let (low, last) = (u32::from_be_bytes(*bytes.first_chunk()?), self.tally.sent.checked_sub(1)?);
        last.checked_sub(u64::from((last as u32).wrapping_sub(low)))
    }
}

/// The header, then random bytes that depend on the flow, the number and the length.
fn payload(key: u64, number: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len.max(HEADER)];
    let mut random = Rng::seed_from_u64(key ^ number ^ (bytes.len() as u64) << 44);
    bytes[..HEADER].copy_from_slice(&(number as u32).to_be_bytes());
    random.fill_bytes(&mut bytes[HEADER..]);
    bytes
}
