//! What a cell holds for each mobile that has a basic CID.

use dot16_access::{Air, Periodic, ScanGaps};
use dot16_core::config::{Allocation, Direction};
use dot16_core::{Body, NodeId, Packet};
use dot16_mac::message::{FlowDirection, FlowResponse};
use dot16_mac::{Cid, Message};

use crate::adaptation::{DlLink, UlLink};
use crate::context::Context;
use crate::log::Log;
use crate::schedule::{DlProcess, Membership, Persistent};
use crate::spurt::Spurt;

/// Downlink HARQ channels.
pub(crate) const ACIDS: usize = dot16_access::ACIDS as usize;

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
