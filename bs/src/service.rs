//! A cell on the air: what it does in each frame.

use std::ops::Range;

use dot16_access::{Air, BROADCAST, Codebooks, frame_number};
use dot16_core::config::CellConfig;
use dot16_core::{Body, Burst, DropReason, Event, NodeId, Packet, Window};
use dot16_dsp::{IqBlock, Sample};
use dot16_mac::{Cid, Message};
use dot16_phy::downlink::{SBCH_PERIOD, Transmitter};
use dot16_phy::numerology::SUPERFRAME;

use crate::entry::{Applicant, MESSAGE_BYTES};
use crate::handover::Expected;
use crate::log::Log;
use crate::receive::Listener;
use crate::roster::Roster;
use crate::schedule::{Announcement, Scheduler, UlProcess};
use crate::station::Stage;

/// Frames between UCDs, and between DCDs.
const DESCRIPTOR_PERIOD: u32 = 8;
/// Frames between frame maps, when they are traced. It is odd, so that they show every kind of frame.
const SNAPSHOT_PERIOD: u32 = 51;
/// A mobile that has sent no burst for so many frames is polled, every [`REPOLL_FRAMES`].
const QUIET_FRAMES: u32 = 100;
const REPOLL_FRAMES: u32 = 16;
/// One that has sent none for so many is out of reach.
const SILENT_FRAMES: u32 = 200;
/// One that has sent none so long after it was given its CID did not get it.
const UNANSWERED_FRAMES: u32 = 40;
/// Frames between the small grants of a cell that holds its uplink. It is odd, so that it meets every report.
const HELD_PERIOD: u32 = 3;
/// How long a context waits for its mobile to come back.
pub(crate) const PARKED_FRAMES: u32 = 400;

pub(crate) struct Service {
    pub config: CellConfig,
    pub air: Air,
    /// The latest frame that it has begun.
    pub frame: u32,
    pub roster: Roster,
    pub announcements: Vec<Announcement>,
    pub ul_processes: Vec<UlProcess>,
    /// Mobiles that have ranged and have not used their CID yet.
    pub applicants: Vec<Applicant>,
    /// Mobiles that other cells will send.
    pub expected: Vec<Expected>,
    /// Idle mobiles to page, and until which frame.
    pub pages: Vec<(NodeId, u32)>,
    pub holds_uplink: bool,
    /// A configuration that waits for the SBCH's next period.
    pub change: Option<(CellConfig, Air)>,
    pub listener: Listener,
    transmitter: Transmitter,
    codebooks: Codebooks,
    /// The latest frame's uplink, until it has been heard.
    uplink: Option<Range<Sample>>,
    heard: Vec<IqBlock>,
}

impl Service {
    pub fn new(config: CellConfig, air: Air) -> Self {
        Self {
            frame: 0,
            roster: Roster::default(),
            announcements: Vec::new(),
            ul_processes: Vec::new(),
            applicants: Vec::new(),
            expected: Vec::new(),
            pages: Vec::new(),
            holds_uplink: false,
            change: None,
            listener: Listener::new(&air),
            transmitter: Transmitter::new(air.dl.clone(), config.power_dbm, config.air.short_bch),
            codebooks: Codebooks::default(),
            uplink: None,
            heard: Vec::new(),
            config,
            air,
        }
    }

    pub fn connected(&self) -> u32 {
        self.roster.stations.values().filter(|station| station.stage == Stage::Attached).count() as u32
    }

    /// Takes in samples, and reads the uplink once all of it has passed.
    pub fn hear(&mut self, heard: Vec<IqBlock>, log: &mut Log) {
        self.heard.extend(heard);
        if let Some(uplink) = self.uplink.take_if(|uplink| uplink.end <= log.now) {
            let heard = std::mem::take(&mut self.heard);
            self.receive(&heard, uplink.start, log);
        }
    }

    /// Sends the frame that starts within `span`, if one does, and listens to its uplink.
    pub fn plan(&mut self, span: Range<Sample>, log: &mut Log) {
        let numerology = self.config.numerology;
        let frame_len = numerology.bandwidth.frame_len() as Sample;
        let frame = (span.start.max(0) + frame_len - 1) / frame_len;
        let start = frame * frame_len;
        if span.contains(&start) {
            (self.frame, log.now) = (frame as u32, start);
            if let Some((config, air)) =
                self.change.take_if(|_| self.frame.is_multiple_of(SBCH_PERIOD * SUPERFRAME))
            {
                self.reconfigure(config, air, log);
            }
            self.keep_house(log);
            self.schedule(log);
            let samples = self.transmitter.finish(start);
            log.out.bursts.push(Burst { frequency_hz: self.config.frequency_hz, samples });
            let at = |subframe| start + numerology.ul_start(subframe) as Sample;
            self.uplink = Some(at(0)..at(self.air.ul.subframes().end));
        }
        if let Some(uplink) = self.uplink.clone().filter(|uplink| uplink.start < span.end) {
            log.out.windows.push(Window { frequency_hz: self.config.frequency_hz, span: uplink });
        }
    }

    /// Starts afresh but for the mobiles' contexts. The mobiles see the change count, read everything
    /// again, and come back for them.
    fn reconfigure(&mut self, config: CellConfig, air: Air, log: &mut Log) {
        log.event(Event::Configured { change_count: air.dl.info().change_count, refusal: None });
        let mut roster = std::mem::take(&mut self.roster);
        for (mobile, station) in std::mem::take(&mut roster.stations) {
            if station.context.is_attached {
                roster.park(mobile, station.context, Some(self.frame + PARKED_FRAMES));
            }
        }
        *self = Self { roster, frame: self.frame, ..Self::new(config, air) };
    }

    fn schedule(&mut self, log: &mut Log) {
        let mut scheduler = Scheduler::new(&self.config, &self.air, self.frame, &mut self.transmitter, log);
        let mut occurrences = Vec::new();
        for station in self.roster.stations.values_mut() {
            scheduler.keep_persistent(station, &mut self.ul_processes, &mut occurrences);
        }
        scheduler.answer_uplink(&mut self.ul_processes, &mut self.roster.stations);
        self.ul_processes.append(&mut occurrences);
        scheduler.announce(&mut self.announcements, &mut self.ul_processes);
        for station in self.roster.stations.values_mut() {
            scheduler.change_persistent(station, &mut self.ul_processes);
        }
        scheduler.serve_groups(&mut self.roster.stations, &mut self.ul_processes, &mut self.codebooks);
        if self.holds_uplink {
            let held = self.roster.stations.values_mut().filter(|station| !station.ul.polled);
            let trickle = if self.frame.is_multiple_of(HELD_PERIOD) { MESSAGE_BYTES } else { 0 };
            held.for_each(|station| station.ul.wanted = station.ul.wanted.min(trickle));
        }
        scheduler.grant(self.roster.stations.values_mut(), &mut self.ul_processes);
        scheduler.fill_downlink(self.roster.stations.values_mut());
        let map = scheduler.finish();
        if log.tracing.snapshots && self.frame.is_multiple_of(SNAPSHOT_PERIOD) {
            log.gateway(Body::Trace(map));
        }
        self.roster.stations.values().for_each(|station| station.report_backlog(log));
    }

    /// Runs every timer, and queues what falls due in this frame.
    fn keep_house(&mut self, log: &mut Log) {
        self.page(log);
        // Frames 1 and 2 come straight after the BCH, so a mobile that has just read it need not wait.
        let turn = (self.frame % DESCRIPTOR_PERIOD).wrapping_sub(1) as usize;
        if turn < 2 {
            let descriptor = &self.air.descriptors()[turn];
            self.broadcast(descriptor, Cid::BROADCAST, self.frame + 2);
        }
        self.admit_applicants(log);
        self.time_handovers(log);
        self.supervise(log);
        self.remind(log);
        for station in self.roster.stations.values_mut() {
            station.count_sleep(&self.air, frame_number(self.frame));
            station.expire_processes(self.frame, log);
            station.context.ingress.tick();
            station.context.connections.tick();
            station.context.queue_packets(log);
            station.deliver(self.frame, log);
        }
    }

    pub fn broadcast(&mut self, message: &Message, cid: Cid, until: u32) {
        self.announcements
            .insert(0, Announcement { mask: BROADCAST, pdus: message.to_pdu(cid), grant: None, until });
    }

    /// Polls quiet mobiles, and lets go of those that do not answer.
    fn supervise(&mut self, log: &mut Log) {
        let mut silent = Vec::new();
        for station in self.roster.stations.values_mut() {
            let quiet = self.frame - station.last_heard.unwrap_or(station.admitted);
            if quiet >= if station.last_heard.is_some() { SILENT_FRAMES } else { UNANSWERED_FRAMES } {
                silent.push((station.mobile, station.stage == Stage::Attached));
            } else if quiet >= QUIET_FRAMES && (quiet - QUIET_FRAMES).is_multiple_of(REPOLL_FRAMES) {
                station.poll(1);
            }
        }
        for (mobile, attached) in silent {
            match self.roster.take(mobile) {
                Some(context) if attached => {
                    self.roster.park(mobile, context, Some(self.frame + PARKED_FRAMES))
                }
                _ => log.event(Event::Released { mobile, reason: "it did not complete its entry".into() }),
            }
        }
        let overdue =
            self.roster.parked.iter().filter(|(_, parked)| parked.until.is_some_and(|at| at <= self.frame));
        for mobile in overdue.map(|(&mobile, _)| mobile).collect::<Vec<_>>() {
            self.release(mobile, DropReason::LinkLost, "it has not been heard", log);
        }
    }

    /// Forgets a mobile, if it is known.
    pub fn release(&mut self, mobile: NodeId, loss: DropReason, reason: &str, log: &mut Log) {
        if let Some(context) = self.roster.take(mobile) {
            context.close(loss, log);
            log.gateway(Body::Detached(mobile));
            log.event(Event::Released { mobile, reason: reason.into() });
        }
    }

    pub fn shut_down(mut self, log: &mut Log) {
        let known: Vec<_> = self.roster.stations.keys().chain(self.roster.parked.keys()).copied().collect();
        for mobile in known {
            self.release(mobile, DropReason::PoweredOff, "the cell was powered off", log);
        }
    }

    /// Takes a downlink packet from the gateway or from the mobile's last cell.
    pub fn take_packet(&mut self, packet: Packet, log: &mut Log) {
        let mobile = packet.mobile;
        let station = self.roster.stations.get_mut(&mobile);
        if let Some(station) = station.filter(|station| station.context.connections.is_periodic(packet.flow))
        {
            station.dl.spurt.see(self.frame, packet.bytes.len());
        }
        if let Some(context) = self.roster.context_mut(mobile) {
            context.ingress.take_in(packet);
            context.queue_packets(log);
        } else if let Some(cell) = self.roster.moved_to(mobile) {
            log.mail(cell, Body::Packet(packet));
        } else {
            log.dropped(packet.flow, packet.bytes, DropReason::NoRoute);
        }
    }

    /// The latest frame's number on the air.
    pub fn number(&self) -> u32 {
        frame_number(self.frame)
    }
}
