//! One end of one flow's connection, with the rates that it is held to.

use bytes::Bytes;
use dot16_core::{Body, DropReason, FlowId, ServiceClass, Telemetry, Tier, TokenBucket};
use dot16_mac::message::ServiceFlow;
use dot16_mac::{Cid, Dropped, Item, Receipt, Receiver, Sender, parse_burst};
use serde::{Deserialize, Serialize};

use crate::{Periodic, flow};

/// The share of a downlink burst that is headers, which a reservation must pay for too.
const RESERVED_OVERHEAD: f32 = 0.03;
/// ARQ state that holds more than this goes behind a context, and not in it.
const SMALL_STATE_BYTES: usize = 128;
/// The most bytes of bursts that wait for a receiver's state. ARQ recovers any more.
const STASH_BYTES: usize = 1 << 18;

#[derive(Debug, Clone, Serialize, Deserialize)]
enum End {
    Sending(Sender),
    Receiving(Receiver),
    /// Its state is on its way from another cell. The bursts that come meanwhile wait for it.
    InTransit(#[serde(skip)] Vec<Vec<u8>>),
}

/// A connection's ARQ state, on its way to the cell that has the rest of the context.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct BearerState {
    flow: FlowId,
    end: End,
}

impl BearerState {
    /// Its context is gone. Gives a notice for every packet that is not known to have arrived.
    pub fn close(self, reason: DropReason) -> Vec<Body> {
        match self.end {
            End::Sending(mut sender) => notices(self.flow, sender.drain(), reason).collect(),
            _ => Vec::new(),
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Bearer {
    service: ServiceFlow,
    end: End,
    reserved: TokenBucket,
    limit: Option<TokenBucket>,
    /// Frames until the grant for its next packet has come unasked.
    covered_for: u32,
}

impl Bearer {
    pub fn new(service: ServiceFlow, sends: bool) -> Self {
        let (cid, config) = (flow::cid_of(FlowId(service.sfid)), flow::connection_config(&service));
        Self {
            end: if sends {
                End::Sending(Sender::new(cid, config))
            } else {
                End::Receiving(Receiver::new(cid, config))
            },
            reserved: flow::reservation(&service, RESERVED_OVERHEAD),
            limit: service.max_rate_bps.map(|rate| TokenBucket::new(rate as f32)),
            covered_for: 0,
            service,
        }
    }

    pub fn service(&self) -> &ServiceFlow {
        &self.service
    }

    pub fn flow(&self) -> FlowId {
        FlowId(self.service.sfid)
    }

    pub fn cid(&self) -> Cid {
        flow::cid_of(self.flow())
    }

    /// The tier of its class.
    pub fn tier(&self) -> Tier {
        flow::class_of(&self.service).tier()
    }

    pub fn periodic(&self) -> Option<Periodic> {
        Periodic::of(&self.service)
    }

    pub fn sender(&self) -> Option<&Sender> {
        if let End::Sending(sender) = &self.end { Some(sender) } else { None }
    }

    pub fn sender_mut(&mut self) -> Option<&mut Sender> {
        if let End::Sending(sender) = &mut self.end { Some(sender) } else { None }
    }

    pub fn receiver_mut(&mut self) -> Option<&mut Receiver> {
        if let End::Receiving(receiver) = &mut self.end { Some(receiver) } else { None }
    }

    pub fn is_in_transit(&self) -> bool {
        matches!(self.end, End::InTransit(_))
    }

    pub fn tick(&mut self, now: u32) {
        self.reserved.tick();
        self.limit.iter_mut().for_each(TokenBucket::tick);
        self.covered_for = self.covered_for.saturating_sub(1);
        match &mut self.end {
            End::Sending(sender) => sender.tick(now),
            End::Receiving(receiver) => receiver.tick(now),
            End::InTransit(_) => {}
        }
    }

    /// The room that would carry all that its greatest rate allows now.
    pub fn backlog(&self) -> usize {
        let Some(sender) = self.sender() else { return 0 };
        match self.limit.map(|limit| limit.allows(sender.backlog())) {
            None => sender.backlog(),
            Some(0) => 0,
            Some(allowed) => allowed.max(sender.least_room()),
        }
    }

    /// The part of its backlog that is of `tier` or goes before it.
    pub fn backlog_through(&self, tier: Tier) -> usize {
        if self.tier() <= tier {
            self.backlog()
        } else if tier >= Tier::Reserved && self.service.min_rate_bps.is_some() {
            self.reserved.allows(self.backlog())
        } else {
            0
        }
    }

    /// Whether the grant for all that it holds comes unasked.
    pub fn is_covered(&self) -> bool {
        let Some((interval, bytes)) = flow::unsolicited_grants(&self.service) else { return false };
        let is_granted = (1..=interval + 1).contains(&self.covered_for);
        (is_granted || flow::class_of(&self.service) == ServiceClass::Ugs) && self.backlog() <= bytes
    }

    /// Appends PDUs of at most `room` bytes, as far as they are of `tier` or go before it.
    pub fn fill(&mut self, tier: Tier, room: usize, burst: &mut Vec<u8>, now: u32) -> Option<Receipt> {
        let backlog = self.backlog_through(tier);
        let is_unlimited = self.limit.is_none() && self.tier() <= tier;
        let sender = self.sender_mut().filter(|_| backlog > 0)?;
        let (start, queued) = (burst.len(), sender.queued_bytes());
        let receipt = sender.fill(if is_unlimited { room } else { room.min(backlog) }, burst, now);
        let taken = queued - sender.queued_bytes();
        self.reserved.drain(burst.len() - start);
        self.limit.iter_mut().for_each(|limit| limit.spend(taken));
        if taken > 0 {
            self.covered_for = flow::next_grant_in(&self.service, taken).map_or(0, |frames| frames + 1);
        }
        Some(receipt).filter(|receipt| !receipt.is_empty())
    }

    /// Queues a packet that has `frames_left` until its deadline, or gives it back if this end does not send.
    pub fn push(&mut self, packet: Bytes, frames_left: Option<u32>, now: u32) -> Result<(), Bytes> {
        let deadline = flow::deadline_frames(&self.service);
        let age = deadline.zip(frames_left).map_or(0, |(deadline, left)| deadline.saturating_sub(left));
        let Some(sender) = self.sender_mut() else { return Err(packet) };
        sender.push(packet, now.wrapping_sub(age));
        Ok(())
    }

    /// Takes out the packets of which nothing has been sent, each with the frames left until its deadline.
    pub fn take_waiting(&mut self, now: u32) -> Vec<(Bytes, Option<u32>)> {
        let deadline = flow::deadline_frames(&self.service);
        let left = |pushed: u32| deadline.map(|deadline| deadline.saturating_sub(now.wrapping_sub(pushed)));
        let waiting = self.sender_mut().map(Sender::take_waiting).unwrap_or_default();
        waiting.into_iter().map(|(packet, pushed)| (packet, left(pushed))).collect()
    }

    /// Takes out its ARQ state, if that is too large to go with the context. A receiver without ARQ always goes along,
    /// as nothing would make up for the bursts that it missed.
    pub fn take_large_state(&mut self) -> Option<BearerState> {
        let bytes = match &self.end {
            End::Sending(sender) => sender.started_bytes(),
            End::Receiving(receiver) if self.service.arq_block_bytes.is_some() => receiver.held_bytes(),
            _ => 0,
        };
        let taken =
            (bytes > SMALL_STATE_BYTES).then(|| std::mem::replace(&mut self.end, End::InTransit(Vec::new())));
        Some(BearerState { flow: self.flow(), end: taken? })
    }

    /// Takes in its ARQ state, or gives that back if it is not awaited.
    pub fn install(&mut self, state: BearerState, now: u32) -> Result<(), Box<BearerState>> {
        if state.flow != self.flow() || !self.is_in_transit() {
            return Err(Box::new(state));
        }
        let (cid, earlier) = (self.cid(), std::mem::replace(&mut self.end, state.end));
        self.sender_mut().into_iter().for_each(Sender::resend_unacknowledged);
        if let (End::InTransit(bursts), Some(receiver)) = (earlier, self.receiver_mut()) {
            for item in bursts.iter().flat_map(|burst| parse_burst(burst).flatten()) {
                match item {
                    Item::Pdu(pdu) if pdu.cid == cid => receiver.accept(&pdu, now),
                    _ => {}
                }
            }
        }
        Ok(())
    }

    /// Keeps a burst that holds its PDUs, until its state has come.
    pub fn stash(&mut self, burst: &[u8]) {
        if let End::InTransit(bursts) = &mut self.end
            && bursts.last().is_none_or(|last| last != burst)
            && bursts.iter().map(Vec::len).sum::<usize>() < STASH_BYTES
        {
            bursts.push(burst.to_vec());
        }
    }

    /// The notices of the packets given up on since the last call.
    pub fn take_dropped(&mut self) -> impl Iterator<Item = Body> + use<> {
        notices(
            self.flow(),
            self.sender_mut().map(Sender::take_dropped).unwrap_or_default(),
            DropReason::LinkLost,
        )
    }

    pub fn close(self, reason: DropReason) -> Vec<Body> {
        BearerState { flow: self.flow(), end: self.end }.close(reason)
    }
}

/// `lost` is the reason for those that were lost with the connection.
fn notices(flow: FlowId, dropped: Vec<Dropped>, lost: DropReason) -> impl Iterator<Item = Body> {
    dropped.into_iter().map(move |Dropped { sdu, reason }| {
        let reason = match reason {
            dot16_mac::DropReason::QueueFull => DropReason::QueueFull,
            dot16_mac::DropReason::Deadline => DropReason::Deadline,
            dot16_mac::DropReason::Harq => DropReason::Harq,
            dot16_mac::DropReason::ArqLifetime => DropReason::ArqLifetime,
            dot16_mac::DropReason::LinkLost => lost,
        };
        Body::Telemetry(Telemetry::Dropped { flow, bytes: sdu, reason })
    })
}
