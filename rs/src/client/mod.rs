//! A relay's end of the relay zone, from the moment that it has found its parent until it loses it.
//!
//! [`ZoneClient`] sets the order of a frame, and hands what each of its parts gives to the next.

mod access;
mod bursts;
mod grant;
mod link;
mod monitor;
mod phy;
mod radio;

use std::collections::VecDeque;

use dot16_core::relay::{RelayConfig, RelayState, RelayStatus, ZoneConfig};
use dot16_core::{Body, Burst, Db, Dbm, DropReason, FrameCount, Input, NodeId, Output, Payload, Window};
use dot16_dsp::{IqBlock, Rng};
use dot16_mac::Message;
use dot16_mac::message::{RngReq, RngRsp};
use dot16_phy::aas::{Dla, PARTITIONS, Zone};
use dot16_relay_link::{ACCESS_POWER, Arrival, End, Outbox, RangingProfile, Tunnel};

use access::{Access, Action, Answer, Situation};
use bursts::Bursts;
use grant::spare_mw;
use link::{Extension, Link};
pub use monitor::ParentLoss;
use monitor::ParentMonitor;
use phy::{AccessSignal, Address, Receiver, Transmitter, UplinkPlan};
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
    /// Its link in the group that it entered, and in any others.
    home: Link,
    extensions: Vec<Extension>,
    /// What the access partition last showed of a beamless signal at the nominal power.
    nominal_sinr: Option<Db>,
    /// Its connections, from DLA message 1 on.
    tunnel: Option<Tunnel>,
    arrived: VecDeque<(NodeId, Payload)>,
    receiver: Receiver,
    transmitter: Transmitter,
}

impl ZoneClient {
    /// A relay that is about to range.
    pub fn new(config: &RelayConfig, found: FoundParent, rng: Rng) -> Self {
        let radio = Radio::new(config.parent_frequency_hz, Dbm(config.cell.power_dbm), &found);
        Self {
            id: config.cell.id,
            parent_cell_id: config.parent_cell_id,
            capture: config.cell.tracing.capture,
            profile: RangingProfile::of(&ZoneConfig::default()),
            frame: found.frame,
            listening: false,
            monitor: ParentMonitor::new(found.frame),
            access: Access::new(config.cell.cell_id, found.zone.groups() as u8, found.frame, rng),
            home: Link::new(Bursts::new(), radio.tone_power()),
            extensions: Vec::new(),
            nominal_sinr: None,
            radio,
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
            let plans = self.plan(status, outbox);
            if let Some((samples, power)) =
                self.transmitter.transmit(&plans, self.radio.budget(), self.radio.uplink_start(self.frame))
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

    fn links(&self) -> impl Iterator<Item = &Link> + Clone {
        std::iter::once(&self.home).chain(self.extensions.iter().map(|it| &it.link))
    }

    fn receive(&mut self, heard: &[IqBlock], status: &mut RelayStatus, outbox: &mut Outbox) {
        let (pattern, frame) = (&self.zone.downlink, self.frame);
        self.receiver.demodulate(pattern, heard, self.radio.downlink_start(frame));
        let awaited = self.access.awaits_answer() || self.connected();
        let downlink = self.receiver.read(pattern, self.address(), self.home.grant.open(), awaited);
        self.radio.track(downlink.later_us, downlink.higher_hz);
        self.nominal_sinr = downlink.access_sinr.map(|sinr| sinr - ACCESS_POWER);
        if let Some(tunnel) = &mut self.tunnel {
            tunnel.tick(frame);
            self.home.receive(&downlink, frame, tunnel, status, outbox);
            for Extension { address, link, .. } in &mut self.extensions {
                let downlink = self.receiver.read(pattern, *address, link.grant.open(), false);
                link.receive(&downlink, frame, tunnel, status, outbox);
            }
        }
        if let Some(pmap) = self.home.pmap() {
            self.monitor.note_pmap(frame);
            self.radio.handle_pmap(&pmap, self.profile);
        }
        if let Some(level) = downlink.access_level {
            self.monitor.note_preamble(frame);
            if let Some(power) = self.access.open_loop_power(level) {
                self.radio.restart_uplink(power);
            }
        }
        downlink.answers.into_iter().for_each(|message| self.follow_dla(message, status, outbox));
    }

    fn follow_dla(&mut self, message: Dla, status: &mut RelayStatus, outbox: &mut Outbox) {
        let home = self.address();
        match message {
            Dla::Started { age } => self.monitor.note_start(self.frame, age),
            Dla::Extension { relay, group, partitions, preamble } => {
                let is_other = group != home.group && usize::from(group) < self.zone.groups();
                if self.connected() && relay == home.preamble && is_other {
                    self.close_extensions(|it| it.address.group == group, status);
                    let address = Address { group, preamble, ..home };
                    self.extensions.push(Extension::new(address, &self.home, partitions, self.frame));
                }
            }
            Dla::Ranging { .. } | Dla::Grant { .. } => {
                if let Some(answer) = self.access.handle_dla(message, self.frame, outbox) {
                    self.follow_answer(answer);
                }
            }
        }
    }

    fn close_extensions(&mut self, test: impl Fn(&Extension) -> bool, status: &mut RelayStatus) {
        if let Some(tunnel) = &mut self.tunnel {
            self.extensions.extract_if(.., |it| test(it)).for_each(|it| it.close(tunnel, status));
        }
    }

    fn follow_answer(&mut self, answer: Answer) {
        match answer {
            Answer::Corrected { correction, admitted } => {
                self.radio.correct(correction);
                if admitted {
                    let Address { group, preamble, .. } = self.address();
                    self.monitor.note_admission(self.frame);
                    self.tunnel = Some(Tunnel::new(End::Relay, &self.zone, group, preamble, self.frame));
                }
            }
            Answer::Granted { harq, replaces } => {
                self.home.bursts.set_harq(harq);
                if replaces {
                    self.home.grant.close_all();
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
        self.home.grant.adjust_power(step);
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
            has_partitions: !self.home.grant.is_empty(),
            queued_bytes: self.queued_bytes(),
            capacity: self.links().map(|link| link.bursts.capacity(link.grant.open())).sum(),
            access_power: self.radio.partition_power(),
            ranging_period: self.profile.ranging_period.into(),
        };
        match self.access.poll(self.frame, situation, outbox)? {
            Action::Send(signal) => return Some(signal),
            Action::Advance { partitions, burst } => {
                self.home.advance(partitions, burst, self.radio.tone_power())
            }
            Action::Restart => {
                self.tunnel = None;
                self.home.grant.close_all();
                self.home.bursts.clear();
            }
        }
        None
    }

    fn plan(&mut self, status: &mut RelayStatus, outbox: &mut Outbox) -> Vec<UplinkPlan> {
        let (signal, frame, address) = (self.step_access(outbox), self.frame, self.address());
        self.extensions.iter_mut().for_each(|it| it.open(frame));
        self.close_extensions(|it| it.is_over(frame), status);
        let mut spare = self.keep_within_budget();
        let access = signal.map(|signal| (signal, self.radio.tone_power()));
        let Some(tunnel) = &mut self.tunnel else {
            return vec![UplinkPlan {
                address,
                access,
                probes: 0,
                bursts: Vec::new(),
                tone_mw: [0.0; PARTITIONS],
            }];
        };
        // Only a PMAP lets the relay send.
        if self.home.pmap().is_some() && self.access.poll_rng_req(frame, outbox) {
            tunnel.send_whole(&Message::RngReq(RngReq {
                mac_address: Some(self.id.address()),
                dl_burst_profile: Some(self.home.bursts.wanted_diuc(self.nominal_sinr).index()),
                mac_version: Some(MAC_VERSION),
                ..RngReq::default()
            }));
        }
        // The first to report has the first claim on the power, so they take turns.
        let mut links: Vec<_> = self.extensions.iter_mut().map(|it| (it.address, &mut it.link)).collect();
        links.push((address, &mut self.home));
        let turn = frame.0 as usize % links.len();
        links.rotate_left(turn);
        let plan = |(own, link): (Address, &mut Link)| UplinkPlan {
            access: access.filter(|_| own.group == address.group),
            ..link.plan(own, frame, tunnel, &mut spare, status)
        };
        links.into_iter().map(plan).collect()
    }

    /// Holds the power loops of all its groups to the amplifier. Returns the milliwatts that it can offer.
    fn keep_within_budget(&mut self) -> f32 {
        let (budget, used_mw) = (self.radio.budget(), self.links().map(Link::used_mw).sum::<f32>());
        let excess = Db::from_ratio(used_mw / budget.milliwatts()).max(Db(0.0));
        for extension in &mut self.extensions {
            extension.link.keep_within(excess, |power| self.radio.limit(power));
        }
        if let Some(mean) = self.home.keep_within(excess, |power| self.radio.limit(power)) {
            self.radio.set_tone_power(mean);
        }
        spare_mw(budget, used_mw.min(budget.milliwatts()))
    }

    fn describe(&self, status: &mut RelayStatus) {
        status.state = if self.connected() { RelayState::Connected } else { RelayState::Ranging };
        status.open = self.home.grant.open();
        let open = self.links().flat_map(|link| link.grant.open());
        status.partitions = open.clone().map(u32::count_ones).sum();
        status.bursts = open.filter(|&open| open != 0).count() as u32;
        status.queued_bytes = self.queued_bytes() as u32;
        status.timing_advance_us = Some(self.radio.advance_us());
        status.frequency_error_hz = Some(self.radio.frequency_error_hz());
    }
}
