//! Group allocation: the mobile's places in groups, and its sleep between their IEs.

use dot16_access::{Codebooks, GROUP_IDLE_FRAMES, GROUP_MASK, GroupBurst};
use dot16_core::config::{Allocation, Direction};
use dot16_phy::downlink::{DlIe, GroupIe, UlIe};

use crate::contention::ANSWER_FRAMES;
use crate::link::{Access, Link};
use crate::log::Log;
use crate::terminal::Terminal;
use crate::uplink::Process;

/// Frames that a mobile stays awake after it was addressed or has sent a burst: one more than the cell counts on.
pub(crate) const AWAKE_FRAMES: u32 = 3;
/// A sleeping mobile still reads the PBCH once in so many frames.
const BCH_FRAMES: u32 = 16;
/// Frames after a periodic packet in which the cell grants the next unasked.
const COVERED_FRAMES: u32 = 5;

#[derive(Debug, Clone, Copy)]
struct Membership {
    group: u8,
    place: u8,
    /// Frames since it last had a burst.
    idle: u32,
}

#[derive(Debug, Default)]
pub(crate) struct Groups {
    /// Down, then up.
    memberships: [Option<Membership>; 2],
    codebooks: Codebooks,
    /// Frames for which it stays awake.
    pub awake_for: u32,
    covered_for: u32,
}

const DIRECTIONS: [Direction; 2] = [Direction::Down, Direction::Up];

impl Groups {
    pub fn tick(&mut self, log: &mut Log) {
        (self.awake_for, self.covered_for) =
            (self.awake_for.saturating_sub(1), self.covered_for.saturating_sub(1));
        for direction in DIRECTIONS {
            let aged =
                self.memberships[direction as usize].map(|held| Membership { idle: held.idle + 1, ..held });
            self.set(direction, aged.filter(|held| held.idle <= GROUP_IDLE_FRAMES + 8), log);
        }
    }

    pub fn release(&mut self, log: &mut Log) {
        DIRECTIONS.into_iter().for_each(|direction| self.set(direction, None, log));
    }

    fn set(&mut self, direction: Direction, membership: Option<Membership>, log: &mut Log) {
        if std::mem::replace(&mut self.memberships[direction as usize], membership).is_some()
            != membership.is_some()
        {
            log.allocation(direction, membership.is_some());
        }
    }

    /// It has sent a packet of a flow with group allocation.
    pub fn cover(&mut self) {
        self.covered_for = COVERED_FRAMES;
    }

    pub fn is_covered(&self) -> bool {
        self.covered_for > 0
    }

    /// Follows an IE's joins and leaves, and gives the mobile's place if the IE is its group's.
    fn follow(&mut self, direction: Direction, ie: &GroupIe, cid: u16, log: &mut Log) -> Option<u8> {
        let joined = ie.joins.iter().find(|join| join.0 == cid).map(|&(_, place)| Membership {
            group: ie.group,
            place,
            idle: 0,
        });
        // Another's join to its place means that it has missed its own leave.
        let is_ended = |held: &Membership| {
            held.group == ie.group
                && (ie.leaves.contains(&held.place) || ie.joins.iter().any(|join| join.1 == held.place))
        };
        let held = joined.or(self.memberships[direction as usize].filter(|held| !is_ended(held)));
        self.set(direction, held, log);
        held.filter(|held| held.group == ie.group).map(|held| held.place)
    }
}

impl Terminal {
    /// Acts on the loaded frame's GRA IEs.
    pub fn read_groups(&mut self, link: &mut Link, log: &mut Log) -> Option<()> {
        let (cid, frame) = (link.served()?.cid.0, link.tracker.frame);
        let periodics = DIRECTIONS.map(|direction| self.session.periodic(direction, Allocation::Group));
        periodics
            .iter()
            .flatten()
            .find(|&&periodic| link.air.is_group_frame(self.config.id, periodic, frame))?;
        for subframe in 0..link.air.dl.subframes() {
            let width = |ie: &GroupIe| Some(link.groups.codebooks.get(&link.air, subframe, ie)?.width());
            for ie in link.tracker.receiver.groups(subframe, GROUP_MASK, width) {
                let direction = DIRECTIONS[usize::from(ie.uplink)];
                let Some(periodic) = periodics[direction as usize] else { continue };
                let Some(place) = link.groups.follow(direction, &ie, cid, log) else { continue };
                let codebook = link.groups.codebooks.get(&link.air, subframe, &ie);
                let bursts = codebook.and_then(|codebook| link.air.group_bursts(subframe, &ie, codebook));
                if let Some(burst) = bursts.into_iter().flatten().find(|burst| burst.place == place) {
                    self.take_burst(link, subframe, &ie, burst, periodic.group_harq(frame).1, log);
                }
            }
        }
        Some(())
    }

    fn take_burst(
        &mut self,
        link: &mut Link,
        subframe: usize,
        ie: &GroupIe,
        burst: GroupBurst,
        ai_sn: bool,
        log: &mut Log,
    ) -> Option<()> {
        let served = link.served()?;
        let (mask, mcs) = (served.cid.0, burst.mcs.index());
        served.unaddressed = 0;
        link.groups.awake_for = AWAKE_FRAMES;
        link.groups.memberships[usize::from(ie.uplink)].as_mut()?.idle = 0;
        log.status.assignments += 1;
        if ie.uplink {
            let grant = UlIe { mcs, ai_sn, ack_index: burst.ack, ..UlIe::default() };
            link.ul.begin(Process::new(mask, subframe, &grant, burst.placement)?, &mut self.session);
        } else {
            let assignment = DlIe { mcs, acid: ie.acid, ai_sn, ack_channel: burst.ack, ..DlIe::default() };
            self.receive(link, &assignment, &burst.placement, log);
        }
        Some(())
    }

    /// A mobile whose flows all have group allocation listens only when its cell may address it.
    pub fn may_sleep(&self, link: &Link) -> bool {
        let (Access::Served(served), frame) = (&link.access, link.tracker.frame) else { return false };
        let Some(periodic) =
            self.session.connections.as_ref().and_then(|connections| connections.sleep_cycle())
        else {
            return false;
        };
        let mut codes = served.periodic.sent.iter().chain(&served.request.sent);
        let is_wanted = link.air.is_group_frame(self.config.id, periodic, frame)
            || frame.is_multiple_of(BCH_FRAMES)
            || link.groups.awake_for > 1
            || self.handover.is_under_way()
            || self.session.needs_grant(link.is_covered())
            || codes.any(|sent| sent.age < ANSWER_FRAMES);
        self.session.is_attached() && !is_wanted && !link.is_away()
    }
}
