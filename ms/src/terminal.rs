//! A mobile that is on: it either looks for a cell or has a link with one.

use std::ops::Range;

use dot16_core::config::MobileConfig;
use dot16_core::{DropReason, Event, MobileState, NodeId};
use dot16_dsp::{IqBlock, Rng, Sample};
use dot16_phy::uplink::ranging::Group;

use crate::finder::Finder;
use crate::handover::Handover;
use crate::link::{Access, Link};
use crate::log::Log;
use crate::session::Session;
use crate::tracker::Bch;

/// Frames for which a mobile that a cell turned away stays quiet.
const REFUSED_FRAMES: usize = 40;

pub(crate) struct Terminal {
    pub config: MobileConfig,
    pub rng: Rng,
    pub session: Session,
    pub handover: Handover,
    /// Whether a script has asked for idle mode.
    pub wants_idle: bool,
    mode: Mode,
}

enum Mode {
    Finding(Finder),
    Linked(Box<Link>),
}

/// What ends a link.
pub(crate) enum Departure {
    /// The cell, or the mobile's place in it, is lost.
    Lost(&'static str),
    /// The cell does not answer, or turns the mobile away.
    Refused(&'static str),
    /// The cell's broadcasts must be read again, or an idle mobile looks for a better cell.
    Reselect,
    /// It goes on with this link.
    To(Box<Link>),
}

impl Terminal {
    pub fn new(config: MobileConfig, mut rng: Rng, now: Sample) -> Self {
        Self {
            session: Session::new(&config, &mut rng),
            mode: Mode::Finding(Finder::new(&config, Vec::new(), now)),
            handover: Handover::default(),
            wants_idle: false,
            config,
            rng,
        }
    }

    /// How far it has come, and the cell that it is registered with.
    pub fn standing(&self) -> (MobileState, Option<NodeId>) {
        let link = match &self.mode {
            Mode::Finding(_) if self.session.is_idle => return (MobileState::Idle, None),
            Mode::Finding(finder) => return (finder.state(), None),
            Mode::Linked(link) => link,
        };
        let cell = link.air.profile.cell;
        match link.access {
            Access::Ranging(_) if self.handover.is_between_cells() => {
                (MobileState::Handover, self.session.home)
            }
            Access::Ranging(_) => (MobileState::Ranging, None),
            Access::Served(_) if self.session.is_attached() => (MobileState::Connected, Some(cell)),
            Access::Served(_) => (MobileState::Registering, None),
            Access::Idle(_) => (MobileState::Idle, Some(cell)),
        }
    }

    pub fn shut_down(mut self, log: &mut Log) {
        if let Mode::Linked(link) = &mut self.mode {
            link.release_allocations(log);
        }
        self.session.close(DropReason::PoweredOff, log);
    }

    pub fn step(&mut self, heard: Vec<IqBlock>, span: Range<Sample>, log: &mut Log) {
        // The link is lent out, so that the rest of the mobile can work on it.
        let placeholder = Mode::Finding(Finder::new(&self.config, Vec::new(), span.start));
        self.mode = match std::mem::replace(&mut self.mode, placeholder) {
            Mode::Finding(mut finder) => match finder.hear(heard, log) {
                Some((tracker, air)) => {
                    let mut link = Link::new(tracker, air, self.config.power_dbm);
                    self.begin_access(&mut link);
                    Mode::Linked(link)
                }
                None => Mode::Finding(finder),
            },
            Mode::Linked(link) => self.follow(link, heard, &span, log),
        };
        self.plan(span, log);
    }

    /// Says when to listen. A step forfeits a booked window, so each one plans afresh.
    fn plan(&mut self, span: Range<Sample>, log: &mut Log) {
        let may_sleep = matches!(&self.mode, Mode::Linked(link) if self.may_sleep(link));
        let link = match &mut self.mode {
            Mode::Finding(finder) => return finder.plan(span, log),
            Mode::Linked(link) => link,
        };
        // Two rounds make a frame, so the next one ends then.
        let next = span.end..span.start + self.config.front_end.frame_len() as Sample;
        let is_in_next = next.start <= link.tracker.start && link.tracker.end() <= next.end;
        if may_sleep && span.contains(&link.tracker.start) {
            link.is_asleep = true;
        } else if !may_sleep && is_in_next && matches!(link.access, Access::Served(_)) {
            log.listen_asleep(link.window(), next.end);
        } else {
            log.listen(link.window(), &span);
        }
    }

    fn begin_access(&mut self, link: &mut Link) {
        match (self.session.is_idle, self.session.is_attached()) {
            (true, _) => link.fall_asleep(self.session.paging),
            (_, true) => link.begin_ranging(Group::Handover, None, &mut self.rng),
            _ => link.begin_ranging(Group::Initial, None, &mut self.rng),
        }
    }

    fn follow(
        &mut self,
        mut link: Box<Link>,
        heard: Vec<IqBlock>,
        span: &Range<Sample>,
        log: &mut Log,
    ) -> Mode {
        link.heard.extend(heard);
        self.wake_for_data(&mut link, span.start);
        if link.tracker.end() > span.start {
            return Mode::Linked(link);
        }
        let departure = self.frame(&mut link, span, log).err();
        if departure.is_some() || link.served().is_none() {
            link.release_allocations(log);
        }
        link.heard.clear();
        link.tracker.advance(1);
        link.doze();
        let (shunned, from) = match departure.map(|departure| self.fall_back(departure, &link, log)) {
            None => return Mode::Linked(link),
            Some(Departure::To(next)) => {
                self.handover.leave(link);
                return Mode::Linked(next);
            }
            Some(Departure::Reselect) => (Vec::new(), span.start),
            Some(Departure::Lost(reason)) => {
                self.lose(reason, log);
                (Vec::new(), span.start)
            }
            Some(Departure::Refused(reason)) => {
                self.lose(reason, log);
                let quiet = REFUSED_FRAMES * self.config.front_end.frame_len();
                (vec![link.air.dl.info().cell_id], span.start + quiet as Sample)
            }
        };
        Mode::Finding(Finder::new(&self.config, shunned, from))
    }

    fn lose(&mut self, reason: &str, log: &mut Log) {
        log.status.link_losses += 1;
        log.event(Event::LinkLost { reason: reason.into() });
        self.session.lose_link(log);
    }

    /// Reads the frame that has just passed, and sends that frame's uplink.
    fn frame(&mut self, link: &mut Link, span: &Range<Sample>, log: &mut Log) -> Result<(), Departure> {
        link.persistent.tick();
        link.groups.tick(log);
        if std::mem::take(&mut link.is_asleep) {
            log.status.frames_asleep += 1;
            link.dl.tick();
            self.keep_access(link, log)?;
            self.transmit(link, span, log);
            return Ok(());
        }
        if link.is_away() {
            link.measure_other_carrier();
            self.session.end_frame(log);
            return Ok(());
        }
        let reading = link.tracker.load(&link.heard);
        log.measure(&reading);
        log.status.frequency_error_hz = Some(-link.tracker.offset_hz as f32);
        if matches!(link.access, Access::Idle(_)) {
            return self.listen_for_page(link, &reading, log);
        }
        match link.tracker.check_bch() {
            Some(Bch::Confirmed) => log.status.bch_decoded += 1,
            Some(Bch::Failed) => log.status.bch_failed += 1,
            Some(Bch::Changed) => return Err(Departure::Reselect),
            None => {}
        }
        if let Some(reason) = self.handover.loss(link) {
            return Err(Departure::Lost(reason));
        }
        link.take_reading(&reading);
        link.read_feedback(&mut self.session);
        self.read_uscch(link, log)?;
        self.keep_access(link, log)?;
        self.transmit(link, span, log);
        self.change_cell(link, log)
    }
}
