//! The order of a frame in a mobile that is on.

use std::ops::Range;

use dot16_core::config::MobileConfig;
use dot16_core::{DropReason, Event, MobileState, NodeId, Packet, ServiceChange};
use dot16_dsp::{IqBlock, Rng, Sample};
use dot16_mac::Cid;
use dot16_phy::uplink::ranging::Group;

use crate::cell_link::{Attention, CellLink};
use crate::entry::{Admission, CellSearch, Registration};
use crate::flows::Flows;
use crate::link_end::{LinkEnd, Recovery};
use crate::mobility::{Errand, Handover, IdleMode};
use crate::outbox::Outbox;
use crate::service::ServiceWatch;

/// Frames in which a mobile should have left idle mode.
const WAKING_FRAMES: usize = 50;

/// A mobile that is on: it has a link with a cell, or else it searches for one.
pub(crate) struct Terminal {
    config: MobileConfig,
    rng: Rng,
    search: CellSearch,
    link: Option<Box<CellLink>>,
    /// During a handover, the link to go back to.
    previous: Option<Box<CellLink>>,
    registration: Registration,
    flows: Flows,
    handover: Handover,
    idle: IdleMode,
    service: ServiceWatch,
    /// The frames on its own clock at its last step.
    frame: Sample,
}

impl Terminal {
    pub fn new(config: &MobileConfig, mut rng: Rng, now: Sample) -> Self {
        Self {
            config: config.clone(),
            search: CellSearch::new(config, now),
            link: None,
            previous: None,
            registration: Registration::new(config, &mut rng),
            flows: Flows::new(config.id),
            handover: Handover::default(),
            idle: IdleMode::default(),
            service: ServiceWatch::default(),
            frame: now.div_euclid(config.front_end.frame_len() as Sample),
            rng,
        }
    }

    /// How far it has come, and the cell that it is registered with.
    pub fn standing(&self) -> (MobileState, Option<NodeId>) {
        match &self.link {
            None if self.idle.is_idle() => (MobileState::Idle, None),
            None => (self.search.state(), None),
            Some(link) if link.is_idle() || self.idle.errand() == Some(Errand::LocationUpdate) => {
                (MobileState::Idle, Some(link.cell()))
            }
            Some(link) if link.has_cid() && self.registration.is_complete() => {
                (MobileState::Connected, Some(link.cell()))
            }
            Some(link) if link.has_cid() => (MobileState::Registering, None),
            Some(_) if self.handover.is_between_cells() => (MobileState::Handover, self.registration.home()),
            Some(_) => (MobileState::Ranging, None),
        }
    }

    pub fn basic_cid(&self) -> Option<Cid> {
        self.link.as_ref()?.basic_cid()
    }

    /// The level of each other cell that it detects, in dB against its own cell's.
    pub fn neighbour_levels(&self) -> Vec<(NodeId, f32)> {
        let levels =
            self.link.iter().filter(|link| link.has_cid()).flat_map(|link| link.neighbours().levels());
        levels.map(|(cell, level)| (cell, level.0)).collect()
    }

    pub fn take_packet(&mut self, packet: Packet, out: &mut Outbox) {
        self.flows.take_packet(packet, out);
    }

    pub fn script_handover(&mut self, to: NodeId, out: &mut Outbox) {
        let is_connected = matches!(self.standing(), (MobileState::Connected | MobileState::Handover, _));
        if let Some(failure) = self.handover.script(self.registration.home().unwrap_or(to), to, is_connected)
        {
            out.event(failure);
        }
    }

    pub fn script_idle(&mut self) {
        self.idle.set_wanted(true);
    }

    pub fn shut_down(self, out: &mut Outbox) {
        if let Some(mut link) = self.link {
            link.release_allocations(out);
        }
        self.flows.close(DropReason::PoweredOff, out);
    }

    /// Takes in the round that has ended, and plans `round`.
    pub fn step(&mut self, heard: Vec<IqBlock>, round: Range<Sample>, out: &mut Outbox) {
        let frame = round.start.div_euclid(self.config.front_end.frame_len() as Sample);
        self.flows.age_waiting(
            frame.saturating_sub(std::mem::replace(&mut self.frame, frame)).clamp(0, u32::MAX.into()) as u32,
        );
        self.link = match self.link.take() {
            Some(link) => self.follow(link, heard, &round, out),
            None => self.look_for_cell(heard, round.start, out),
        };
        self.watch_service(round.start, out);
        let Some(link) = &mut self.link else { return self.search.plan(round, out) };
        let may_sleep =
            self.registration.is_complete() && !self.handover.is_under_way() && link.is_quiet(&self.flows);
        link.plan_listening(may_sleep, round, out);
    }

    /// Notes the times without service. Those with it are noted frame by frame.
    fn watch_service(&mut self, now: Sample, out: &mut Outbox) {
        if self.idle.errand() == Some(Errand::Traffic) {
            let patience = WAKING_FRAMES * self.config.front_end.frame_len();
            self.service.waking(patience as Sample, now, out);
        } else if self.idle.is_idle() {
            self.service.resting();
        } else if self.standing().0 != MobileState::Connected {
            self.service.unserved(now, out);
        }
    }

    fn look_for_cell(&mut self, heard: Vec<IqBlock>, now: Sample, out: &mut Outbox) -> Option<Box<CellLink>> {
        if self.idle.is_idle() && self.flows.has_data() {
            self.idle.wake();
        }
        let (receiver, air) = self.search.hear(heard, now, out)?;
        let mut link = CellLink::new(&self.config, receiver, air);
        self.join(&mut link, out);
        Some(link)
    }

    /// Begins to range in a cell whose broadcasts it has read, or to listen for pages there.
    fn join(&mut self, link: &mut CellLink, out: &mut Outbox) {
        if self.registration.is_forgotten_by(&link.air().profile) {
            self.registration.forget();
            self.flows.close_connections(DropReason::LinkLost, out);
            self.idle.leave(false);
        }
        match self.idle.paging() {
            Some(_) if self.idle.errand().is_some() => {
                link.begin_ranging(Group::IdleExit, None, &mut self.rng)
            }
            Some(paging) => link.begin_idle(paging),
            None if self.registration.is_complete() => {
                link.begin_ranging(Group::Handover, None, &mut self.rng)
            }
            None => link.begin_ranging(Group::Initial, None, &mut self.rng),
        }
    }

    /// Gives the link to go on with, if there is one.
    fn follow(
        &mut self,
        mut link: Box<CellLink>,
        heard: Vec<IqBlock>,
        round: &Range<Sample>,
        out: &mut Outbox,
    ) -> Option<Box<CellLink>> {
        link.hear(heard);
        if self.idle.is_idle() && self.flows.has_data() {
            self.idle.wake();
            if link.is_idle() {
                link.skip_to(round.start);
                link.begin_ranging(Group::IdleExit, None, &mut self.rng);
            }
        }
        if link.tracker().end() > round.start {
            return Some(link);
        }
        let outcome = self.frame(&mut link, round, out);
        if outcome.is_ok() && link.has_cid() && self.registration.is_complete() {
            self.service.connected(link.reception(), round.start, out);
        }
        if !matches!(outcome, Ok(None)) || !link.has_cid() {
            link.release_allocations(out);
        }
        link.next_frame();
        match outcome {
            Ok(None) => Some(link),
            Ok(Some(target)) => {
                self.previous = Some(link);
                Some(target)
            }
            Err(end) => self.recover(link, end, round.start, out),
        }
    }

    /// Reads the frame that has just passed, and sends its uplink. Gives the link with a handover's target, if it leaves.
    fn frame(
        &mut self,
        link: &mut CellLink,
        round: &Range<Sample>,
        out: &mut Outbox,
    ) -> Result<Option<Box<CellLink>>, LinkEnd> {
        match link.begin_frame(out) {
            Attention::Listened => {
                self.receive(link, out)?;
                self.signal(link, out)?;
                self.transmit(link, round, out);
                return Ok(self.depart(link, out));
            }
            Attention::Slept => {
                self.signal(link, out)?;
                self.transmit(link, round, out);
            }
            Attention::Away => self.flows.end_frame(out),
            Attention::Paging => {
                self.idle.set_wanted(false);
                let reading = link.load(out);
                if link.read_pages(&reading, out)? {
                    self.idle.wake();
                }
                if self.idle.count_cycle(self.registration.home() == Some(link.cell())) {
                    link.begin_ranging(Group::IdleExit, None, &mut self.rng);
                }
            }
        }
        Ok(None)
    }

    fn receive(&mut self, link: &mut CellLink, out: &mut Outbox) -> Result<(), LinkEnd> {
        let reading = link.load(out);
        link.check_bch(out)?;
        self.handover.check_link(link.check_presence(), link.tracker().absent_frames())?;
        link.check_broadcasts(&self.flows)?;
        link.measure(&reading);
        link.read_answers(&mut self.flows);
        if let Some(admission) = link.read_assignments(&mut self.flows, &mut self.rng, out)? {
            self.enter(link, admission, out);
            // The frame that gives a mobile its CID may use it already.
            link.read_assignments(&mut self.flows, &mut self.rng, out)?;
        } else if link.is_located() {
            self.registration.set_home(&link.air().profile);
            if self.idle.located() {
                out.event(Event::LocationUpdated { cell: link.cell() });
            }
            self.join(link, out);
        }
        Ok(())
    }

    /// The cell has given it a CID: it goes on with its context, or else registers.
    fn enter(&mut self, link: &CellLink, admission: Admission, out: &mut Outbox) {
        let cell = link.cell();
        out.event(Event::Ranged { cell, basic_cid: admission.cid.0, timing_advance_us: link.advance_us() });
        let has_context = admission.has_context && self.registration.is_complete();
        // The cell may assign it downlink bursts in this very frame, but the uplink is the first for certain.
        let served_from = link.tracker().uplink_start(link.air().ul.subframes().start);
        let sample_rate = link.tracker().numerology().bandwidth.sample_rate();
        self.flows.carry_out(self.handover.arrive(has_context, served_from, sample_rate), cell, out);
        self.previous = None;
        let was_idle = self.idle.leave(has_context);
        self.registration.set_home(&link.air().profile);
        if has_context {
            self.flows.resume(admission.cid);
            self.flows.carry_out(self.registration.resume(cell, was_idle), cell, out);
        } else {
            self.flows.begin(admission.cid, out);
            self.flows.carry_out(self.registration.begin(), cell, out);
        }
    }

    /// Gives the frame's management messages to each part, and runs their timers.
    fn signal(&mut self, link: &mut CellLink, out: &mut Outbox) -> Result<(), LinkEnd> {
        link.tick(&mut self.rng)?;
        if !link.has_cid() {
            return Ok(());
        }
        out.counters().timing_advance_us = Some(link.advance_us());
        let cell = link.cell();
        while let Some((cid, message)) = self.flows.pop_message() {
            out.received(&message, cid, cell);
            self.flows.carry_out(self.registration.handle(&message, cell)?, cell, out);
            self.flows.carry_out(link.serving().neighbours.handle(&message), cell, out);
            self.flows.carry_out(self.handover.handle(&message, link.serving()), cell, out);
            self.idle.handle(&message);
        }
        self.flows.carry_out(self.registration.tick()?, cell, out);
        let is_registered = self.registration.is_complete();
        self.flows.carry_out(self.handover.tick(link.serving(), is_registered), cell, out);
        if is_registered && !self.handover.is_under_way() {
            self.flows.carry_out(self.idle.request(), cell, out);
        }
        self.flows.end_frame(out);
        Ok(())
    }

    fn transmit(&mut self, link: &mut CellLink, round: &Range<Sample>, out: &mut Outbox) {
        let request = (!link.has_cid()).then(|| self.registration.ranging_request(self.idle.errand()));
        link.transmit(&mut self.flows, request, round, &mut self.rng, out);
    }

    /// Ends a frame: goes idle, having acknowledged DREG-CMD, or leaves once MOB_HO-IND is on the air.
    fn depart(&mut self, link: &mut CellLink, out: &mut Outbox) -> Option<Box<CellLink>> {
        if let Some(paging) = self.idle.paging().filter(|_| link.has_cid()) {
            link.begin_idle(paging);
            out.event(Event::Idle { cell: link.cell() });
        }
        let last_subframe = link.tracker().uplink_start(link.air().ul.subframes().end - 1);
        let target = self.handover.depart(!self.flows.has_basic_backlog(), last_subframe)?;
        Some(link.towards(target, &self.config, &mut self.rng))
    }

    /// A link has ended. If that is a target's, the mobile goes back to its old cell; otherwise it ranges
    /// again, or searches.
    fn recover(
        &mut self,
        mut link: Box<CellLink>,
        end: LinkEnd,
        now: Sample,
        out: &mut Outbox,
    ) -> Option<Box<CellLink>> {
        self.flows.carry_out(self.handover.abandon(end), link.cell(), out);
        if let Some(refusal) = end.refusal() {
            out.event(Event::Service(ServiceChange::TurnedAway { cell: link.cell(), refusal }));
        }
        if let Some(mut previous) = self.previous.take() {
            previous.skip_to(link.tracker().start() - link.tracker().frame_len() / 2);
            previous.begin_ranging(Group::Handover, None, &mut self.rng);
            return Some(previous);
        }
        // An idle mobile has no link to lose, unless it is trying to come back.
        let is_resting = self.idle.is_idle() && self.idle.errand() != Some(Errand::Traffic);
        if end.recovery() != Recovery::Reselect && !is_resting {
            out.counters().link_losses += 1;
            out.event(Event::LinkLost { reason: end.to_string() });
            self.registration.lose_link();
            if !self.registration.is_complete() {
                self.flows.close_connections(DropReason::LinkLost, out);
            }
        }
        match end.recovery() {
            Recovery::SameCell => {
                self.service.unserved(now, out);
                self.join(&mut link, out);
                return Some(link);
            }
            Recovery::Reselect | Recovery::AnyCell => self.search.restart(now),
            Recovery::OtherCell => self.search.restart_without(link.air().dl.info().cell_id, now),
        }
        None
    }
}
