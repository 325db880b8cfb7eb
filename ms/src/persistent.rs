//! Persistent allocations: an IE that goes on applying every few frames.
//!
//! The cell ends one with the empty assignment. In case that is missed, the mobile also lets go of one that
//! has been of no use for a few occurrences.

use dot16_access::Placement;
use dot16_core::config::{Allocation, Direction};
use dot16_phy::downlink::{DlIe, UlIe};

use crate::downlink::Answer;
use crate::link::Link;
use crate::log::Log;
use crate::terminal::Terminal;

/// Occurrences in a row that bring or take nothing, after which the allocation is dropped.
const IDLE_OCCURRENCES: u8 = 4;

/// The IE of an allocation, and the downlink subframe in which it was found.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Held<Ie> {
    ie: Ie,
    subframe: usize,
    /// Frames since the IE.
    age: u32,
    idle: u8,
}

#[derive(Debug, Default)]
pub(crate) struct Persistent {
    dl: Option<Held<DlIe>>,
    pub ul: Option<Held<UlIe>>,
}

impl Persistent {
    pub fn tick(&mut self) {
        self.dl.iter_mut().for_each(|held| held.age += 1);
        self.ul.iter_mut().for_each(|held| held.age += 1);
    }

    /// Takes in a UL IE with the persistent flag.
    pub fn hold_uplink(&mut self, subframe: usize, ie: UlIe, log: &mut Log) {
        replace(
            &mut self.ul,
            ie.resource.map(|_| Held { ie, subframe, age: 0, idle: 0 }),
            Direction::Up,
            log,
        );
    }

    pub fn release(&mut self, log: &mut Log) {
        replace(&mut self.dl, None, Direction::Down, log);
        replace(&mut self.ul, None, Direction::Up, log);
    }
}

fn replace<Ie>(held: &mut Option<Held<Ie>>, new: Option<Held<Ie>>, direction: Direction, log: &mut Log) {
    if held.is_some() != new.is_some() {
        log.allocation(direction, new.is_some());
    }
    *held = new;
}

impl<Ie> Held<Ie> {
    /// Which occurrence falls in this frame, if one does after that of the IE itself.
    fn occurrence(&self, period: u8) -> Option<u32> {
        (self.age > 0 && self.age.is_multiple_of(period.into())).then(|| self.age / u32::from(period))
    }
}

impl Link {
    /// Takes in a DL IE with the persistent flag. The empty assignment is acknowledged as a burst would be.
    pub fn hold_downlink(&mut self, subframe: usize, ie: DlIe, log: &mut Log) {
        let held = ie.resource.map(|_| Held { ie, subframe, age: 0, idle: 0 });
        let last = subframe + usize::from(ie.next_subframe);
        if held.is_none() && last < self.air.dl.subframes() {
            self.dl.answers.push(Answer {
                subframe: self.air.timing.answer(last),
                channel: ie.ack_channel,
                decoded: true,
            });
        }
        replace(&mut self.persistent.dl, held, Direction::Down, log);
    }
}

impl Terminal {
    /// Receives this frame's downlink occurrence.
    pub fn receive_persistent(&mut self, link: &mut Link, log: &mut Log) -> Option<()> {
        let (periodic, held) =
            (self.session.periodic(Direction::Down, Allocation::Persistent)?, link.persistent.dl?);
        let (acid, ai_sn) = periodic.harq(held.ie.acid, held.ie.ai_sn, held.occurrence(periodic.period)?);
        let ie = DlIe { acid, ai_sn, ..held.ie };
        let decoded =
            self.receive(link, &ie, &Placement::downlink(&link.air.dl, held.subframe, &ie)?, log)?;
        link.served().into_iter().filter(|_| decoded).for_each(|served| served.unaddressed = 0);
        let idle = if decoded { 0 } else { held.idle + 1 };
        replace(
            &mut link.persistent.dl,
            (idle < IDLE_OCCURRENCES).then_some(Held { idle, ..held }),
            Direction::Down,
            log,
        );
        Some(())
    }

    /// Takes up this frame's uplink occurrence.
    pub fn use_persistent(&mut self, link: &mut Link, log: &mut Log) -> Option<()> {
        let (periodic, held) =
            (self.session.periodic(Direction::Up, Allocation::Persistent)?, link.persistent.ul?);
        let occurrence = held
            .occurrence(periodic.period)
            .filter(|_| link.air.dl.has_uscch(link.tracker.frame, held.subframe))?;
        let idle = if self.session.backlog() > 0 { 0 } else { held.idle + 1 };
        replace(
            &mut link.persistent.ul,
            (idle < IDLE_OCCURRENCES).then_some(Held { idle, ..held }),
            Direction::Up,
            log,
        );
        let ie = UlIe { ai_sn: held.ie.ai_sn ^ (occurrence % 2 == 1), ..held.ie };
        let mask = link.served()?.cid.0;
        link.take_grant(held.subframe, mask, &ie, &mut self.session)
    }
}
