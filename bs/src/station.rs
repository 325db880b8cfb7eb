//! What a cell holds for each mobile that has a basic CID.

use dot16_access::{Air, Periodic, Placement, Receipts, ScanGaps};
use dot16_core::config::{Allocation, Direction};
use dot16_core::{Body, DropReason, NodeId, Packet};
use dot16_fec::{EncodedBurst, Mcs};
use dot16_mac::message::{FlowDirection, FlowResponse};
use dot16_mac::{Cid, Message};
use dot16_phy::uplink::Ack;

use crate::adaptation::{DlLink, UlLink};
use crate::backhaul::Context;
use crate::log::Log;
use crate::schedule::{Membership, Persistent, PersistentState};
use crate::shaping::Shaping;
use crate::spurt::Spurt;

/// Downlink HARQ channels.
pub(crate) const ACIDS: usize = dot16_access::ACIDS as usize;
/// Frames that a retransmission may wait for room.
const STALLED_FRAMES: u32 = 5;

pub(crate) struct Station {
    pub mobile: NodeId,
    pub context: Context,
    pub stage: Stage,
    /// Its fast-feedback slot.
    pub slot: u16,
    pub dl: Downlink,
    pub ul: Uplink,
    /// The frame in which it was given its CID.
    pub admitted: u32,
    /// The last frame in which one of its bursts was decoded.
    pub last_heard: Option<u32>,
    pub gaps: Option<ScanGaps>,
    /// Frames for which it listens, if it is one that sleeps; and whether it sleeps through this one.
    pub awake_for: u32,
    pub is_asleep: bool,
    /// The cell that has been asked to take it.
    pub preparing: Option<Preparation>,
    /// The frame in which it was told to go idle.
    pub going_idle: Option<u32>,
}

/// How far a mobile's entry has come.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Stage {
    /// It has its management connections.
    Ranged,
    /// SBC is done.
    Capable,
    /// REG is done, and it has announced so many flows. A response is repeated until its DSA-ACK comes.
    Registered { flows: usize, unconfirmed: Vec<FlowResponse> },
    /// The gateway has been told to use it.
    Attached,
}

pub(crate) struct Preparation {
    pub target: NodeId,
    /// Whether the mobile asked, and is owed an answer.
    pub requested: bool,
    pub since: u32,
}

pub(crate) struct Downlink {
    pub link: DlLink,
    pub processes: [Option<DlProcess>; ACIDS],
    pub ai_sn: [bool; ACIDS],
    pub membership: Option<Membership>,
    pub spurt: Spurt,
    pub persistent: Option<Persistent>,
    /// Bytes a frame, for proportional fairness.
    pub average: f32,
}

/// A downlink burst that is not acknowledged yet.
pub(crate) struct DlProcess {
    pub payload: Vec<u8>,
    pub receipts: Receipts,
    pub burst: EncodedBurst,
    pub mcs: Mcs,
    /// Where it was last sent as a first transmission.
    pub first: Placement,
    /// Whether link adaptation allowed no faster MCS; `None` if it had no say.
    pub at_limit: Option<bool>,
    /// `None` unless it was fitted to reports on the own partition, bands or beams.
    pub shaping: Option<Shaping>,
    /// Whether it is of a persistent or group allocation.
    pub is_periodic: bool,
    pub transmissions: u8,
    /// Transmissions since the mobile was last told its size. At 0 the next must tell it again.
    pub round: u8,
    pub last_sent: u32,
    /// The uplink subframe and channel on which the answer comes; `None` while it waits to be sent again.
    pub awaits: Option<(usize, u8)>,
}

pub(crate) struct Uplink {
    pub link: UlLink,
    /// Bytes that the mobile is thought to have, beyond those already granted.
    pub wanted: usize,
    /// Whether the next grant goes ahead of other mobiles' data.
    pub polled: bool,
    /// Whether the last burst had no room for the block that is next in the mobile's line.
    pub starved: bool,
    /// Bytes granted so far.
    pub granted: u64,
    /// `granted` as it stood after the burst that `wanted` was last set from.
    pub reported_at: u64,
    /// For each uplink subframe.
    pub ai_sn: [bool; 4],
    pub membership: Option<Membership>,
    pub spurt: Spurt,
    pub persistent: Option<Persistent>,
    /// Bytes a frame, for proportional fairness.
    pub average: f32,
}

impl Station {
    pub fn new(mobile: NodeId, context: Context, slot: u16, links: (DlLink, UlLink), frame: u32) -> Self {
        Self {
            mobile,
            context,
            stage: Stage::Ranged,
            slot,
            dl: Downlink {
                link: links.0,
                processes: Default::default(),
                ai_sn: [false; ACIDS],
                membership: None,
                spurt: Spurt::default(),
                persistent: None,
                average: 1.0,
            },
            ul: Uplink {
                link: links.1,
                wanted: 0,
                polled: false,
                starved: false,
                granted: 0,
                reported_at: 0,
                ai_sn: [false; 4],
                membership: None,
                spurt: Spurt::default(),
                persistent: None,
                average: 1.0,
            },
            admitted: frame,
            last_heard: None,
            gaps: None,
            awake_for: 0,
            is_asleep: false,
            preparing: None,
            going_idle: None,
        }
    }

    pub fn cid(&self) -> Cid {
        self.context.connections.basic_cid()
    }

    /// Whether it measures another carrier in the frame with that number on the air.
    pub fn is_away(&self, frame: u32) -> bool {
        self.gaps.is_some_and(|gaps| gaps.contains(frame))
    }

    /// Whether it listens to this cell in the frame being built.
    pub fn is_present(&self, frame: u32) -> bool {
        !self.is_away(frame) && !self.is_asleep
    }

    /// It has been addressed or has asked for bandwidth, and so listens to the next frame.
    pub fn rouse(&mut self) {
        self.awake_for = 1;
    }

    /// Works out whether it sleeps through the frame that begins.
    pub fn count_sleep(&mut self, air: &Air, frame: u32) {
        let cycle = self.context.connections.sleep_cycle().filter(|_| self.context.is_attached);
        self.is_asleep =
            self.awake_for == 0 && cycle.is_some_and(|cycle| !air.is_group_frame(self.mobile, cycle, frame));
        self.awake_for = self.awake_for.saturating_sub(1);
    }

    pub fn periodic(&self, direction: Direction, kind: Allocation) -> Option<Periodic> {
        self.context.connections.periodic(direction, kind)
    }

    pub fn send(&mut self, message: &Message, log: &mut Log) {
        log.sent(message, self.context.connections.send(message), Some(self.mobile));
    }

    /// Grants it room for a message without waiting to be asked.
    pub fn poll(&mut self, bytes: usize) {
        self.ul.wanted = self.ul.wanted.max(bytes);
        self.ul.polled = true;
    }

    /// Whether one of its uplink flows has a deadline.
    pub fn has_urgent_uplink(&self) -> bool {
        let flows = self.context.connections.flows();
        flows.iter().any(|flow| flow.direction == FlowDirection::Up && flow.max_latency_ms.is_some())
    }

    /// Passes uplink packets to the gateway.
    pub fn deliver(&mut self, frame: u32, log: &mut Log) {
        while let Some((flow, bytes)) = self.context.connections.pop_packet() {
            if self.context.connections.is_periodic(flow) {
                self.ul.spurt.see(frame, bytes.len());
            }
            log.gateway(Body::Packet(Packet { mobile: self.mobile, flow, sequence: 0, bytes }));
        }
    }

    /// Tells the gateway how much each greedy downlink flow has waiting.
    pub fn report_backlog(&self, log: &mut Log) {
        let Context { connections, ingress, .. } = &self.context;
        for (flow, queued_bytes) in connections.greedy_queues() {
            log.gateway(Body::Backlog { flow, queued_bytes, next_sequence: ingress.next_sequence(flow) });
        }
    }
}

impl Context {
    /// Moves downlink packets whose turn has come into their connections, and reports every drop.
    pub fn queue_packets(&mut self, log: &mut Log) {
        while let Some((flow, bytes)) = self.ingress.pop() {
            if let Err(bytes) = self.connections.push(flow, bytes) {
                log.gateway(Body::Dropped { flow, bytes, reason: DropReason::NoRoute });
            }
        }
        self.connections.take_dropped().into_iter().for_each(|notice| log.gateway(notice));
    }

    /// Forgets it, and reports the packets that are lost with it.
    pub fn close(self, reason: DropReason, log: &mut Log) {
        self.connections.close(reason).into_iter().for_each(|notice| log.gateway(notice));
        self.ingress.drain().for_each(|(flow, bytes)| log.gateway(Body::Dropped { flow, bytes, reason }));
    }
}

impl Station {
    /// Takes in the answer to a downlink burst.
    pub fn answer(&mut self, acid: usize, answer: Ack, max_retransmissions: u8, log: &mut Log) {
        let Some(process) = &mut self.dl.processes[acid] else { return };
        let counters = &mut log.status.dl_harq;
        self.dl.link.observe_assignment(answer != Ack::Null);
        let is_first = process.transmissions == 1;
        if let Some(at_limit) = process.at_limit.filter(|_| is_first && answer != Ack::Null) {
            let DlLink { outer, details, .. } = &mut self.dl.link;
            let outer = process.shaping.as_ref().map_or(outer, |shaping| details.outer(shaping.basis));
            outer.observe(answer == Ack::Ack, at_limit);
        }
        process.awaits = None;
        self.awake_for = u32::from(answer != Ack::Null);
        if let Some(held) = self.dl.membership.as_mut().filter(|_| is_first && process.is_periodic) {
            held.confirmed = answer != Ack::Null;
        }
        if let Some(held) =
            self.dl.persistent.as_mut().filter(|held| is_first && process.is_periodic && !held.is_ending())
        {
            match answer {
                Ack::Ack => held.state = PersistentState::Held,
                // A mobile that missed a replacement answers for the old place, where it knows another size.
                Ack::Nak if held.state == PersistentState::Offered => process.round = 0,
                Ack::Nak => {}
                Ack::Null => held.state = PersistentState::Offered,
            }
        }
        match answer {
            Ack::Ack => counters.acks += 1,
            Ack::Nak => {
                counters.nacks += 1;
                counters.first_failed += u64::from(is_first);
            }
            Ack::Null => {
                counters.nulls += 1;
                process.round = 0;
            }
        }
        if answer == Ack::Ack || process.transmissions > max_retransmissions {
            self.end_process(acid, answer == Ack::Ack, log);
        }
    }

    /// Gives up on bursts for which no room has been found again.
    pub fn expire_processes(&mut self, frame: u32, log: &mut Log) {
        for acid in 0..ACIDS {
            if self.dl.processes[acid]
                .as_ref()
                .is_some_and(|process| frame - process.last_sent > STALLED_FRAMES)
            {
                self.end_process(acid, false, log);
            }
        }
    }

    pub fn end_process(&mut self, acid: usize, delivered: bool, log: &mut Log) {
        if let Some(process) = self.dl.processes[acid].take() {
            self.context.connections.settle(&process.receipts, delivered);
            log.status.dl_harq.dropped += u64::from(!delivered);
        }
    }
}
