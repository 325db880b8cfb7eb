//! A relay's end of the relay zone, from the moment that it has found its parent until it loses it.
//!
//! [`ZoneClient`] sets the order of a frame, and hands what each of its parts gives to the next.

mod access;
mod bursts;
mod grant;
mod monitor;
mod phy;
mod radio;

use std::collections::VecDeque;

use dot16_core::relay::{RelayConfig, RelayEvent, RelayState, RelayStatus, ZoneConfig};
use dot16_core::{Body, Burst, Dbm, DropReason, FrameCount, Input, NodeId, Output, Payload, Window};
use dot16_dsp::{IqBlock, Rng};
use dot16_mac::Message;
use dot16_mac::message::{RngReq, RngRsp};
use dot16_phy::aas::{Pmap, Zone, cqich};
use dot16_relay_link::{Arrival, End, Outbox, RangingProfile, Tunnel, partitions};

use access::{Access, Action, Answer, Situation};
use bursts::Bursts;
use grant::Grant;
pub use monitor::ParentLoss;
use monitor::ParentMonitor;
use phy::{AccessSignal, Address, PlannedBurst, Receiver, Transmitter, UplinkPlan};
use radio::Radio;
pub use radio::{FoundParent, ParentClock};

/// IEEE 802.16e-2005.
const MAC_VERSION: u8 = 5;

/// A relay's link to its parent.
pub struct ZoneClient {
    id: NodeId,
    parent_cell_id: u8,
    capture: bool,
    zone: Zone,
    profile: RangingProfile,
    /// The frame whose downlink zone comes next, or whose uplink zone does if that has been listened for.
    frame: FrameCount,
    listening: bool,
    radio: Radio,
    monitor: ParentMonitor,
    access: Access,
    grant: Grant,
    bursts: Bursts,
    /// Its connections, from DLA message 1 on.
    tunnel: Option<Tunnel>,
    arrived: VecDeque<(NodeId, Payload)>,
    receiver: Receiver,
    transmitter: Transmitter,
}

impl ZoneClient {
    /// A relay that is about to range.
    pub fn new(config: &RelayConfig, found: FoundParent, rng: Rng) -> Self {
        Self {
            id: config.cell.id,
            parent_cell_id: config.parent_cell_id,
            capture: config.cell.tracing.capture,
            profile: RangingProfile::of(&ZoneConfig::default()),
            frame: found.frame,
            listening: false,
            radio: Radio::new(config.parent_frequency_hz, Dbm(config.cell.power_dbm), &found),
            monitor: ParentMonitor::new(found.frame),
            access: Access::new(config.cell.cell_id, found.zone.groups() as u8, found.frame, rng),
            grant: Grant::default(),
            bursts: Bursts::new(),
            tunnel: None,
            arrived: VecDeque::new(),
            receiver: Receiver::new(&found.zone),
            transmitter: Transmitter::new(&found.zone),
            zone: found.zone,
        }
    }

    /// Whether its entry is complete.
    pub fn connected(&self) -> bool {
        self.access.connected()
    }

    /// The frame that it has come to.
    pub fn frame(&self) -> FrameCount {
        self.frame
    }

    pub(crate) fn parent_clock(&self) -> ParentClock {
        self.radio.parent_clock()
    }

    /// Queues mail for `peer`. Returns the gateway's notice if it is a packet and there is no tunnel.
    pub fn push(&mut self, peer: NodeId, payload: Payload, status: &mut RelayStatus) -> Option<Body> {
        let Some(tunnel) = self.tunnel.as_mut().filter(|_| self.access.connected()) else {
            return payload.discarded(DropReason::NoRoute);
        };
        status.tunnel_ul_bytes += tunnel.push(peer, payload) as u64;
        None
    }

    /// The next mail that has come down the tunnel, with its sender.
    pub fn pop(&mut self) -> Option<(NodeId, Payload)> {
        self.arrived.pop_front()
    }

    /// Bytes that wait to go up the tunnel.
    pub fn queued_bytes(&self) -> usize {
        self.tunnel.as_ref().map_or(0, Tunnel::queued_bytes)
    }

    /// Ends the link. Returns the gateway's notices of the packets that it held.
    pub fn close(self, reason: DropReason) -> Vec<Body> {
        let mut notices = self.tunnel.map(|tunnel| tunnel.close(reason)).unwrap_or_default();
        notices.extend(self.arrived.into_iter().filter_map(|(_, payload)| payload.discarded(reason)));
        notices
    }

    /// Takes in the round that has ended, and adds the zone's part of the next to `output`.
    pub fn step(
        &mut self,
        input: &Input,
        output: &mut Output,
        status: &mut RelayStatus,
    ) -> Result<(), ParentLoss> {
        if std::mem::take(&mut self.listening) {
            let outbox = &mut Outbox::new(output, input.span.start, self.capture);
            self.receive(&input.heard, status, outbox);
            self.deliver(status, outbox);
            self.monitor.check(self.frame, self.connected())?;
            let plan = self.plan(status, outbox);
            if let Some((samples, power)) =
                self.transmitter.transmit(&plan, self.radio.uplink_start(self.frame))
            {
                status.tx_power_dbm = Some(power.0);
                output.bursts.push(Burst { frequency_hz: self.radio.uplink_hz(), samples });
            }
            self.describe(status);
            self.frame += 1;
        }
        let window = |frame| self.zone.downlink.span(self.radio.downlink_start(frame));
        while window(self.frame).start < input.span.start {
            self.frame += 1;
            self.monitor.skip_frame();
        }
        let span = window(self.frame);
        if span.start < input.span.end {
            self.listening = true;
            output.windows.push(Window { frequency_hz: self.radio.downlink_hz(), span });
        }
        Ok(())
    }

    fn address(&self) -> Address {
        Address {
            parent_cell_id: self.parent_cell_id,
            group: self.access.group(),
            preamble: self.access.preamble(),
        }
    }

    /// Any of this frame's PMAPs. They all have the same adjustments.
    fn pmap(&self) -> Option<Pmap> {
        self.bursts.pmaps().into_iter().flatten().next()
    }

    fn receive(&mut self, heard: &[IqBlock], status: &mut RelayStatus, outbox: &mut Outbox) {
        let open = self.grant.open();
        self.receiver.demodulate(&self.zone.downlink, heard, self.radio.downlink_start(self.frame));
        let downlink =
            self.receiver.read(&self.zone.downlink, self.address(), open, self.access.awaits_answer());
        self.radio.track(downlink.later_us, downlink.higher_hz);
        if let Some(tunnel) = &mut self.tunnel {
            tunnel.tick(self.frame);
            for (index, burst) in downlink.bursts.iter().enumerate() {
                self.grant
                    .set_commands(open[index], self.bursts.receive(index, burst, self.frame, tunnel, status));
            }
        }
        let probes = self.grant.handle_pmaps(self.bursts.pmaps(), self.radio.tone_power());
        if probes != 0 {
            let frame = self.frame.number().get();
            outbox.event(RelayEvent::Probe { frame, partitions: partitions(probes).collect() });
        }
        if let Some(pmap) = self.pmap() {
            self.monitor.note_pmap(self.frame);
            self.radio.handle_pmap(&pmap, self.profile);
        }
        if let Some(level) = downlink.access_level {
            self.monitor.note_preamble(self.frame);
            if let Some(power) = self.access.open_loop_power(level) {
                self.radio.restart_uplink(power);
            }
        }
        for message in downlink.answers {
            if let Some(answer) = self.access.handle_dla(message, self.frame, outbox) {
                self.follow_answer(answer);
            }
        }
    }

    fn follow_answer(&mut self, answer: Answer) {
        match answer {
            Answer::Corrected { correction, admitted } => {
                self.radio.correct(correction);
                if admitted {
                    let Address { group, preamble, .. } = self.address();
                    self.tunnel = Some(Tunnel::new(End::Relay, &self.zone, group, preamble, self.frame));
                }
            }
            Answer::Granted { harq, replaces } => {
                self.bursts.set_harq(harq);
                if replaces {
                    self.grant.close_all();
                }
            }
        }
    }

    /// Passes on what has come down the tunnel.
    fn deliver(&mut self, status: &mut RelayStatus, outbox: &mut Outbox) {
        while let Some(arrival) = self.tunnel.as_mut().and_then(Tunnel::pop) {
            match arrival {
                Arrival::Mail(peer, payload) => self.arrived.push_back((peer, payload)),
                Arrival::Message(Message::RngRsp(response)) if self.access.is_ranging() => {
                    self.follow_rng_rsp(&response, status, outbox);
                }
                Arrival::Message(_) | Arrival::Backlog(_) => {}
            }
        }
        outbox.report(self.tunnel.iter_mut().flat_map(Tunnel::take_dropped));
    }

    fn follow_rng_rsp(&mut self, response: &RngRsp, status: &mut RelayStatus, outbox: &mut Outbox) {
        let step = self.radio.handle_rng_rsp(response);
        self.grant.adjust_power(step);
        self.profile = RangingProfile::from_bytes(&response.profile).unwrap_or(self.profile);
        if let Some(entry_frames) = self.access.handle_rng_rsp(response, self.frame, outbox) {
            status.entry_frames = Some(entry_frames);
            status.entries += 1;
            self.tunnel.iter_mut().for_each(Tunnel::open);
        }
    }

    /// Takes this frame's step on the access partition.
    fn step_access(&mut self, outbox: &mut Outbox) -> Option<AccessSignal> {
        let situation = Situation {
            parent_heard: self.monitor.heard_in(self.frame),
            has_partitions: !self.grant.is_empty(),
            queued_bytes: self.queued_bytes(),
            capacity: self.bursts.capacity(self.grant.open()),
            access_power: self.radio.partition_power(),
            ranging_period: self.profile.ranging_period.into(),
        };
        match self.access.poll(self.frame, situation, outbox)? {
            Action::Send(signal) => return Some(signal),
            Action::Advance { partitions: granted, burst } => {
                partitions(granted)
                    .for_each(|partition| self.grant.advance(partition, burst, self.radio.tone_power()));
            }
            Action::Restart => {
                self.tunnel = None;
                self.grant.close_all();
                self.bursts.clear();
            }
        }
        None
    }

    fn plan(&mut self, status: &mut RelayStatus, outbox: &mut Outbox) -> UplinkPlan {
        let signal = self.step_access(outbox);
        let budget = self.radio.budget();
        // New partitions start at the mean power of the open ones.
        if let Some(mean) = self.grant.keep_within(budget, |power| self.radio.limit(power)) {
            self.radio.set_tone_power(mean);
        }
        UplinkPlan {
            address: self.address(),
            access: signal.map(|signal| (signal, self.radio.tone_power())),
            probes: self.grant.probes(),
            bursts: self.plan_bursts(status, outbox),
            tone_mw: self.grant.tone_mw(),
            budget,
        }
    }

    fn plan_bursts(&mut self, status: &mut RelayStatus, outbox: &mut Outbox) -> Vec<PlannedBurst> {
        let Some(tunnel) = &mut self.tunnel else { return Vec::new() };
        let open = self.grant.open();
        self.bursts.follow_grant(open, tunnel, &mut status.relay_ul_harq);
        // Only a PMAP lets the relay send.
        if let Some(pmap) = self.bursts.pmaps().into_iter().flatten().next()
            && self.access.poll_rng_req(self.frame, outbox)
        {
            tunnel.send_whole(&Message::RngReq(RngReq {
                mac_address: Some(self.id.address()),
                dl_burst_profile: Some(pmap.diuc),
                mac_version: Some(MAC_VERSION),
                ..RngReq::default()
            }));
        }
        let headroom = self.grant.headroom(self.radio.budget());
        let plan = |(index, partitions)| {
            let (symbols, ack) =
                self.bursts.send(index, partitions, self.frame, tunnel, &mut status.relay_ul_harq)?;
            let words = cqich::pack(ack, headroom[index], &self.grant.commands(partitions));
            status.cqich_sent += words.len() as u64;
            Some(PlannedBurst { partitions, symbols, words })
        };
        open.into_iter().enumerate().filter_map(plan).collect()
    }

    fn describe(&self, status: &mut RelayStatus) {
        status.state = if self.connected() { RelayState::Connected } else { RelayState::Ranging };
        status.open = self.grant.open();
        status.partitions = status.open.iter().map(|open| open.count_ones()).sum();
        status.bursts = status.open.iter().filter(|&&open| open != 0).count() as u32;
        status.queued_bytes = self.queued_bytes() as u32;
        status.timing_advance_us = Some(self.radio.advance_us());
        status.frequency_error_hz = Some(self.radio.frequency_error_hz());
    }
}
