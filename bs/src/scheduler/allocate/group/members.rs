//! Which group each mobile is in, in one direction.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use dot16_access::{GROUP_IDLE_FRAMES, Periodic, group_lrus};
use dot16_core::config::{Allocation, Direction};
use dot16_core::{Db, FrameCount, NodeId};
use dot16_fec::Mcs;
use dot16_phy::uplink::LRU_DATA_TONES;

use super::assignment::{Active, Content, Group};
use crate::frame::Frame;
use crate::link_adaptation::{UlAdaptation, mcs_for};
use crate::mobiles::Mobile;
use crate::outbox::Outbox;
use crate::scheduler::allocate::PERIODIC_MARGIN;
use crate::scheduler::allocate::uplink::burst::{WIDEST_MCS, needs_long_tti};
use crate::scheduler::allocate::uplink::room::Room;
use crate::scheduler::partitions::{best_partition, partition_lrus};
use crate::scheduler::plan::Shortage;

/// A group's number has four bits.
const GROUPS: u8 = 16;
/// An uplink member's MCS is chosen for so many LRUs.
const TYPICAL_LRUS: usize = 2;
/// A member moves up only once its link allows so many MCSs beyond its set.
const MCS_HYSTERESIS: u8 = 2;
/// It leaves a group of long bursts only once its link is so much better than those need.
const TTI_HYSTERESIS: Db = Db(3.0);

/// The LRUs of a subframe that a group leaves for control and retransmissions.
const SPARE_LRUS: usize = 3;

/// A place in a group's bitmap.
#[derive(Debug, Clone, Copy)]
pub(super) struct Place {
    group: Group,
    index: u8,
}

struct Membership {
    place: Place,
    /// Whether the mobile is known to have its join.
    is_confirmed: bool,
    last_used: FrameCount,
}

pub(super) struct Members {
    direction: Direction,
    members: BTreeMap<NodeId, Membership>,
}

impl Members {
    pub fn new(direction: Direction) -> Self {
        Self { direction, members: BTreeMap::new() }
    }

    pub fn places_of(&self, mobiles: impl Iterator<Item = NodeId>) -> Vec<Place> {
        mobiles.filter_map(|mobile| Some(self.members.get(&mobile)?.place)).collect()
    }

    pub fn confirm(&mut self, mobile: NodeId, has_answered: bool) {
        if let Some(member) = self.members.get_mut(&mobile) {
            member.is_confirmed = has_answered;
        }
    }

    pub fn mobiles(&self) -> impl Iterator<Item = NodeId> {
        self.members.keys().copied()
    }

    pub fn forget(&mut self, mobile: NodeId) {
        self.members.remove(&mobile);
    }

    /// Keeps a mobile in the group that suits its link, and lists its packet in that group's IE.
    pub fn enrol(
        &mut self,
        frame: Frame,
        mobile: &Mobile,
        periodic: Periodic,
        taken: &mut Vec<Place>,
        contents: &mut BTreeMap<Group, Content>,
        out: &mut Outbox,
    ) -> Result<(), Shortage> {
        let uplink = self.direction == Direction::Up;
        let sets = frame.air.group_sets(uplink);
        let (spurts, sinr) = match self.direction {
            Direction::Up => (&mobile.ul.spurts, mobile.ul.adaptation.sinr(TYPICAL_LRUS)),
            Direction::Down => (&mobile.dl.spurts, mobile.dl.adaptation.sinr(best_partition(&frame.air.dl))),
        };
        // What the largest range cannot hold goes in dynamic bursts.
        let largest = sets.sizes.last().map_or(0, |sizes| usize::from(*sizes.end()));
        let most = spurts.bytes(Allocation::Group).min(largest);
        let bytes = most.min(match self.direction {
            Direction::Up => spurts.expected_bytes(Allocation::Group, frame.count),
            Direction::Down => mobile.context.connections.periodic_backlog(Allocation::Group),
        });
        // More LRUs bring a mobile that is short of power no more energy.
        let is_limited = uplink && mobile.ul.adaptation.is_limited(2 * TYPICAL_LRUS);
        let limit =
            mcs_for(sinr - PERIODIC_MARGIN).max(if is_limited { WIDEST_MCS } else { Mcs::ALL[0] }).index();
        let link_needs_long = |margin| uplink && needs_long_tti(frame, &mobile.ul.adaptation, margin);
        let size_range = sets.sizes.iter().position(|sizes| most <= usize::from(*sizes.end()));
        let size_range = size_range.ok_or(Shortage::GroupPlace)? as u8;
        let boost = mobile.dl.adaptation.control_boost();

        if let Some(&Membership { place, last_used, .. }) = self.members.get(&mobile.id) {
            let set = &sets.mcs[usize::from(place.group.mcs_set)];
            let fits = (*set.start()..=set.end() + MCS_HYSTERESIS).contains(&limit)
                && place.group.size_range == size_range
                && place.group.is_long
                    == link_needs_long(if place.group.is_long { TTI_HYSTERESIS } else { Db(0.0) });
            let leaves = if bytes > 0 { !fits } else { frame.count.since(last_used) > GROUP_IDLE_FRAMES };
            if leaves {
                contents.entry(place.group).or_default().addressing(boost).leave(place.index);
                self.members.remove(&mobile.id);
                out.allocation(mobile.id, self.direction, false);
            }
        }
        // Other bursts may have taken a talker's packets so far. It joins all the same, for those to come.
        let is_newcomer = !self.members.contains_key(&mobile.id)
            && spurts.expected_bytes(Allocation::Group, frame.count) > 0;
        if bytes == 0 && !is_newcomer {
            return Ok(());
        }
        let member = match self.members.entry(mobile.id) {
            Entry::Occupied(member) => member.into_mut(),
            Entry::Vacant(entry) => {
                let mcs_set = sets.mcs.iter().rposition(|set| *set.start() < limit).unwrap_or(0) as u8;
                let places = if uplink {
                    frame.air.dl.info().uscch.ack_ies
                } else {
                    frame.air.ul.ack_channels() as u8
                };
                let kind = Group { id: 0, mcs_set, size_range, is_long: link_needs_long(Db(0.0)) };
                let mcs = Mcs::ALL[usize::from(limit)];
                let places = places.min(members_that_fit(frame, uplink, kind.is_long, mcs, most));
                let place = vacancy(taken, kind, places).ok_or(Shortage::GroupPlace)?;
                taken.push(place);
                out.allocation(mobile.id, self.direction, true);
                entry.insert(Membership { place, is_confirmed: false, last_used: frame.count })
            }
        };
        let Place { group, index } = member.place;
        let content = contents.entry(group).or_default().addressing(boost);
        if !member.is_confirmed {
            content.join(mobile.cid(), index)?;
        }
        if bytes == 0 {
            return Ok(());
        }
        member.last_used = frame.count;
        content.add(Active {
            mobile: mobile.id,
            place: index,
            mcs: Mcs::ALL[usize::from(limit.min(*sets.mcs[usize::from(group.mcs_set)].end()))],
            bytes: bytes.max(usize::from(*sets.sizes[usize::from(size_range)].start())),
            periodic,
            band: is_limited.then(|| best_band(frame, &mobile.ul.adaptation)).flatten(),
        });
        Ok(())
    }
}

/// The first LRU of the best band for a member's uplink burst.
fn best_band(frame: Frame, link: &UlAdaptation) -> Option<usize> {
    let lrus = frame.air.ul.subframes().map(|subframe| frame.air.timing.ul_lrus()[subframe]).min()?;
    let (node, _) = Room::in_partition(frame, link, &vec![true; lrus]).node(TYPICAL_LRUS)?;
    Some(node.first.into())
}

/// How many such members there are the LRUs for. A group's bursts all lie side by side.
fn members_that_fit(frame: Frame, uplink: bool, is_long: bool, mcs: Mcs, bytes: usize) -> u8 {
    let air = frame.air;
    let ul_lrus = air.ul.subframes().map(|subframe| air.timing.ul_lrus()[subframe]);
    let (lrus, lru_tones) = match (uplink, is_long) {
        (true, true) => (ul_lrus.min().unwrap_or(0), air.ul.subframes().len() * LRU_DATA_TONES),
        (true, false) => (ul_lrus.max().unwrap_or(0), LRU_DATA_TONES),
        (false, _) => {
            (partition_lrus(&air.dl, best_partition(&air.dl)).len(), air.dl.lru_tones(air.dl.subframes() - 1))
        }
    };
    let each = group_lrus(mcs, bytes, lru_tones).map_or(lrus, usize::from);
    (lrus.saturating_sub(SPARE_LRUS) / each.max(1)).clamp(1, u8::MAX.into()) as u8
}

/// A free place in a group of that kind. A group has no more places than there are ACK channels for its bursts.
fn vacancy(taken: &[Place], kind: Group, places: u8) -> Option<Place> {
    let free_place = |id| {
        let group = Group { id, ..kind };
        let members: Vec<_> = taken.iter().filter(|member| member.group.id == id).collect();
        let index = (0..places).find(|&index| members.iter().all(|member| member.index != index))?;
        members.iter().all(|member| member.group == group).then_some((members.is_empty(), group, index))
    };
    (0..GROUPS).filter_map(free_place).min().map(|(_, group, index)| Place { group, index })
}
