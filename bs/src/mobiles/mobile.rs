//! What a cell holds for each mobile that has a basic CID: its share of every layer.

use dot16_access::{Detail, Periodic, Report};
use dot16_core::config::{Allocation, Direction};
use dot16_core::{Body, Db, Dbm, FrameCount, NodeId, Patience, RECENT_MS, Telemetry, UplinkStatus};
use dot16_mac::{Cid, HEADER_BYTES, Message, PADDING, RequestKind};
use dot16_phy::numerology::FRAMES_PER_SECOND;
use dot16_phy::uplink::Ack;

use super::presence::Presence;
use super::requests::Requests;
use super::spurt::Spurts;
use crate::context::Context;
use crate::frame::Frame;
use crate::harq::downlink::{ACIDS, Answered, DlHarq};
use crate::harq::uplink::{GrantKind, Reception, SequenceBits};
use crate::link_adaptation::{DlAdaptation, Partition, UlAdaptation};
use crate::outbox::Outbox;
use crate::weights::Weight;

/// The transmissions that HARQ may need to combine on a weak but working uplink.
const COMBINED_TRANSMISSIONS: u8 = 3;

/// What was heard on a mobile's fast-feedback channels in one frame.
pub(crate) struct Feedback {
    pub report: Option<Report>,
    /// The report's, per tone and antenna, over the thermal noise.
    pub level: Option<Db>,
    pub details: Vec<Detail>,
}

pub(crate) struct Mobile {
    pub id: NodeId,
    /// Its fast-feedback slot.
    pub slot: u16,
    pub context: Context,
    pub presence: Presence,
    pub dl: Downlink,
    pub ul: Uplink,
}

pub(crate) struct Downlink {
    pub weight: Weight,
    pub adaptation: DlAdaptation,
    pub harq: DlHarq,
    pub spurts: Spurts,
}

pub(crate) struct Uplink {
    pub weight: Weight,
    pub adaptation: UlAdaptation,
    pub requests: Requests,
    pub ai_sn: SequenceBits,
    pub spurts: Spurts,
}

impl Mobile {
    pub fn new(id: NodeId, context: Context, slot: u16, uplink: UlAdaptation, frame: Frame) -> Self {
        Self {
            id,
            slot,
            context,
            presence: Presence::new(frame.count),
            dl: Downlink {
                weight: Weight::default(),
                adaptation: DlAdaptation::new(frame.config.air.target_error_rate),
                harq: DlHarq::default(),
                spurts: Spurts::default(),
            },
            ul: Uplink {
                weight: Weight::default(),
                adaptation: uplink,
                requests: Requests::default(),
                ai_sn: SequenceBits::default(),
                spurts: Spurts::default(),
            },
        }
    }

    pub fn cid(&self) -> Cid {
        self.context.connections.basic_cid()
    }

    pub fn periodic(&self, direction: Direction, kind: Allocation) -> Option<Periodic> {
        self.context.connections.periodic(direction, kind)
    }

    /// Whether it has an uplink flow that goes before best effort.
    pub fn has_real_time_uplink(&self) -> bool {
        self.ul.requests.has_real_time()
    }

    /// The first of the downlink HARQ channels that its periodic flows keep.
    pub fn first_kept_acid(&self) -> u8 {
        let kinds = [Allocation::Persistent, Allocation::Group].into_iter();
        let flows = kinds.flat_map(|kind| self.context.connections.periodic_flows(Direction::Down, kind));
        flows.map(|(_, periodic)| periodic.first_acid).fold(ACIDS as u8, u8::min)
    }

    /// A downlink HARQ channel for a dynamic burst.
    pub fn free_acid(&self) -> Option<usize> {
        self.dl.harq.free_acid(self.first_kept_acid().into())
    }

    pub fn uplink_status(&self, now: FrameCount) -> UplinkStatus {
        let missing_ms =
            self.presence.missing_for(now).map(|frames| (frames * 1000 / FRAMES_PER_SECOND) as f32);
        let silent_ms = missing_ms.filter(|&ms| ms >= RECENT_MS);
        let sinr = self.ul.adaptation.measured().filter(|_| silent_ms.is_none());
        UplinkStatus { mobile: self.id, sinr_db: sinr.map(|sinr| sinr.0), silent_ms }
    }

    /// Queues a management message.
    pub fn send(&mut self, message: &Message, out: &mut Outbox) {
        out.sent(message, self.context.connections.send(message), Some(self.id));
    }

    /// The next management message that has come from it.
    pub fn pop_message(&mut self, out: &mut Outbox) -> Option<Message> {
        let (cid, message) = self.context.connections.pop_message()?;
        out.received(&message, cid, Some(self.id));
        Some(message)
    }

    /// Runs its timers.
    pub fn begin_frame(&mut self, frame: Frame, patience: Patience, out: &mut Outbox) {
        let cycle = self.context.connections.sleep_cycle().filter(|_| self.context.is_attached);
        let is_between_groups = |cycle| !frame.air.is_group_frame(self.id, cycle, frame.number().get());
        self.presence.begin_frame(cycle.is_some_and(is_between_groups));
        for acid in 0..ACIDS {
            if self.dl.harq.is_stalled(acid, frame.count) {
                self.abandon_burst(acid, out);
            }
        }
        self.context.tick(patience, out);
        self.ul.requests.tick(&self.context.connections, frame.air.feedback.period, frame.count);
        self.deliver(frame.count, out);
    }

    /// Gives up on whatever a downlink HARQ channel holds.
    pub fn abandon_burst(&mut self, acid: usize, out: &mut Outbox) {
        if let Some(receipts) = self.dl.harq.abandon(acid, &mut out.count().dl_harq) {
            self.context.connections.settle(&receipts, false);
        }
    }

    /// Takes in the answer to a downlink burst.
    pub fn take_answer(
        &mut self,
        acid: usize,
        answer: Ack,
        frame: Frame,
        out: &mut Outbox,
    ) -> Option<Answered> {
        let most = frame.config.air.max_retransmissions;
        let answered = self.dl.harq.answer(acid, answer, most, &mut out.count().dl_harq)?;
        let was_heard = answer != Ack::Null;
        self.dl.adaptation.observe_assignment(was_heard);
        if answered.is_periodic {
            self.dl.adaptation.calm();
        }
        if let Some(at_limit) = answered.at_limit.filter(|_| answered.is_first && was_heard) {
            self.dl.adaptation.observe_burst(answered.basis, answer == Ack::Ack, at_limit);
        }
        self.presence.set_roused(was_heard);
        self.presence.answer(was_heard, frame.count);
        if let Some(receipts) = &answered.ended {
            self.context.connections.settle(receipts, answer == Ack::Ack);
        }
        Some(answered)
    }

    pub fn take_feedback(&mut self, feedback: Feedback, frame: Frame) {
        let Some(report) = feedback.report else { return };
        self.presence.report(frame.count);
        if let Some(level) = feedback.level {
            self.ul.adaptation.measure_report(level, frame.count);
        }
        let partition = frame.air.reported_partition(frame.number().get());
        self.dl.adaptation.report(partition, Db(report.sinr_db));
        if partition == Partition::Shared {
            self.ul.adaptation.report_downlink(Db(report.sinr_db));
        }
        feedback.details.into_iter().for_each(|detail| self.dl.adaptation.report_detail(detail));
        if report.request {
            self.presence.set_roused(true);
            self.ul.requests.flag();
        }
    }

    /// Learns about both links from a burst that was granted to it by name.
    fn observe_burst(&mut self, burst: &Reception, now: FrameCount) {
        let Some(heard) = &burst.heard else {
            if burst.kind != GrantKind::Probe {
                self.dl.adaptation.observe_assignment(false);
                self.presence.answer(false, now);
            }
            return;
        };
        self.presence.set_roused(true);
        self.dl.adaptation.observe_assignment(true);
        // A weak link needs a few transmissions. More than those show that interference passes for its bursts.
        if heard.payload.is_none() && burst.transmissions > COMBINED_TRANSMISSIONS {
            self.presence.answer(false, now);
        }
        self.ul.adaptation.measure(burst.lrus.clone(), heard.level, heard.sinr, &heard.by_lru, now);
        // A burst that was meant to need combining says something only if it did not.
        let at_limit = burst.at_limit.or(heard.payload.as_ref().map(|_| false));
        let (link, payload) = (&mut self.ul.adaptation, burst.payload());
        match at_limit.filter(|_| burst.is_first) {
            Some(at_limit) if burst.kind == GrantKind::Bold => {
                link.observe_bold_burst(payload.is_some(), at_limit)
            }
            Some(at_limit) => link.observe_burst(payload.is_some(), at_limit, payload.map_or(0, <[u8]>::len)),
            None => {}
        }
    }

    /// Takes in a burst: how it was heard, its PDUs, and what it says of the backlog. No request, where there
    /// was room for one, means that none is left.
    ///
    /// Returns how many PDUs it held.
    pub fn take_burst(&mut self, burst: &Reception, now: FrameCount, out: &mut Outbox) -> usize {
        if burst.owner.mobile().is_some() {
            self.observe_burst(burst, now);
        }
        let Some((level, Some(payload))) = burst.heard.as_ref().map(|heard| (heard.level, &heard.payload))
        else {
            return 0;
        };
        self.presence.hear(now);
        self.context.last_seen = now.number();
        self.presence.set_roused(true);
        let mut arrivals = self.context.connections.accept(payload);
        for request in &arrivals.requests {
            match request.kind {
                RequestKind::WithPower { half_dbm } => {
                    let headroom = self.context.max_power - Dbm(f32::from(half_dbm) / 2.0);
                    // The report is of the first transmission, so it says nothing of one on other LRUs.
                    if !burst.is_resized {
                        self.ul.adaptation.report_headroom(burst.lrus.len(), level, headroom);
                    }
                }
                RequestKind::WithCinr { half_db } => {
                    self.ul.adaptation.report_isolation(Db(f32::from(half_db) / 2.0))
                }
                RequestKind::Incremental | RequestKind::Aggregate => {}
            }
        }
        arrivals.requests.retain(|request| !matches!(request.kind, RequestKind::WithCinr { .. }));
        let granted = burst.owner.mobile().map(|_| burst.granted);
        let is_full = !payload.ends_with(&[PADDING; HEADER_BYTES]) && arrivals.pdus > 0;
        if arrivals.requests.is_empty() && is_full && granted.is_some() {
            self.ul.requests.report_only_bulk(burst.granted);
        } else {
            self.ul.requests.report(&arrivals.requests, arrivals.pdus, granted);
        }
        self.deliver(FrameCount(now.0.saturating_sub(burst.transmissions.saturating_sub(1).into())), out);
        arrivals.pdus
    }

    /// Passes uplink packets to the gateway. The burst that completed them was granted in the frame `sent`.
    fn deliver(&mut self, sent: FrameCount, out: &mut Outbox) {
        while let Some(packet) = self.context.pop_packet(self.id) {
            self.ul.spurts.see(&self.context.connections, &packet, sent);
            if let Some(service) = self.context.connections.flow(packet.flow) {
                self.ul.requests.see(service, packet.bytes.len(), sent);
            }
            out.gateway(Body::Packet(packet));
        }
    }

    /// Tells the sources how much each greedy downlink flow has waiting.
    pub fn report_backlog(&self, out: &mut Outbox) {
        for (flow, queued_bytes) in self.context.connections.greedy_queues() {
            let next_sequence = self.context.next_sequence(flow);
            out.gateway(Body::Telemetry(Telemetry::Backlog { flow, queued_bytes, next_sequence }));
        }
    }
}
