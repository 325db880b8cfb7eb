//! Persistent allocations: an IE that goes on applying every few frames.
//!
//! The cell ends one with the empty assignment. In case that is missed, the mobile also lets go of one that
//! has been of no use for a few occurrences.

use dot16_access::Periodic;
use dot16_core::config::Direction;
use dot16_phy::downlink::{DlIe, UlIe};

use crate::outbox::Outbox;

/// Occurrences in a row that bring or take nothing, after which the allocation is dropped.
const IDLE_OCCURRENCES: u8 = 4;

/// One direction's persistent allocation.
#[derive(Debug)]
pub(crate) struct Persistent<Ie> {
    direction: Direction,
    held: Option<Held<Ie>>,
}

#[derive(Debug, Clone, Copy)]
struct Held<Ie> {
    ie: Ie,
    /// The downlink subframe in which the IE was found.
    subframe: usize,
    /// Frames since the IE.
    age: u32,
    idle: u8,
}

impl<Ie: Copy> Persistent<Ie> {
    pub fn new(direction: Direction) -> Self {
        Self { direction, held: None }
    }

    pub fn is_held(&self) -> bool {
        self.held.is_some()
    }

    pub fn tick(&mut self) {
        if let Some(held) = &mut self.held {
            held.age += 1;
        }
    }

    pub fn release(&mut self, out: &mut Outbox) {
        self.set(None, out);
    }

    /// This frame's occurrence has brought or taken something, or has not.
    pub fn note_use(&mut self, was_used: bool, out: &mut Outbox) {
        let noted = self.held.map(|held| Held { idle: if was_used { 0 } else { held.idle + 1 }, ..held });
        self.set(noted.filter(|held| held.idle < IDLE_OCCURRENCES), out);
    }

    fn set(&mut self, held: Option<Held<Ie>>, out: &mut Outbox) {
        if self.held.is_some() != held.is_some() {
            out.allocation(self.direction, held.is_some());
        }
        self.held = held;
    }

    /// Which occurrence falls in this frame, if one does after that of the IE itself.
    fn occurrence(&self, periodic: Periodic) -> Option<(Held<Ie>, u32)> {
        let period = u32::from(periodic.period);
        let held = self.held.filter(|held| held.age > 0 && held.age.is_multiple_of(period))?;
        Some((held, held.age / period))
    }
}

impl Persistent<DlIe> {
    /// Takes in an IE with the persistent flag, found in `subframe`.
    pub fn handle(&mut self, subframe: usize, ie: DlIe, out: &mut Outbox) {
        self.set(ie.resource.map(|_| Held { ie, subframe, age: 0, idle: 0 }), out);
    }

    /// This frame's occurrence, as the IE that would have assigned it and its subframe.
    pub fn due(&self, periodic: Periodic) -> Option<(usize, DlIe)> {
        let (Held { ie, subframe, .. }, occurrence) = self.occurrence(periodic)?;
        let (acid, ai_sn) = periodic.harq(ie.acid, ie.ai_sn, occurrence);
        Some((subframe, DlIe { acid, ai_sn, ..ie }))
    }
}

impl Persistent<UlIe> {
    /// Takes in an IE with the persistent flag, found in `subframe`.
    pub fn handle(&mut self, subframe: usize, ie: UlIe, out: &mut Outbox) {
        self.set(ie.resource.map(|_| Held { ie, subframe, age: 0, idle: 0 }), out);
    }

    /// This frame's occurrence, as the IE that would have granted it and its subframe.
    pub fn due(&self, periodic: Periodic) -> Option<(usize, UlIe)> {
        let (Held { ie, subframe, .. }, occurrence) = self.occurrence(periodic)?;
        Some((subframe, UlIe { ai_sn: ie.ai_sn ^ (occurrence % 2 == 1), ..ie }))
    }
}
