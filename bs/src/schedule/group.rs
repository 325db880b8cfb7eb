//! Group allocation: one IE, with bitmaps, assigns the first transmissions of many periodic flows.
//!
//! A mobile's join is repeated in each IE until its answer shows that it has it. Retransmissions are its own.

use std::collections::BTreeMap;

use dot16_access::{Codebooks, GROUP_IDLE_FRAMES, GROUP_MASK, GroupBurst, Periodic, group_lrus};
use dot16_core::config::{Allocation, Direction};
use dot16_core::{NodeId, Signal};
use dot16_fec::Mcs;
use dot16_phy::downlink::GroupIe;

use super::persistent::MARGIN_DB;
use super::ul_harq::{Owner, UlProcess, is_busy};
use super::{Scheduler, signal};
use crate::adaptation::mcs_for;
use crate::station::Station;

const GROUPS: u8 = 16;
/// More joins than this would not leave an IE room for its bitmaps.
const JOINS: usize = 2;

/// A mobile's place in a group.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Membership {
    group: Group,
    place: u8,
    /// Whether the mobile is known to have its join.
    pub confirmed: bool,
    last_used: u32,
}

/// A group's number is its own among those of one direction and one phase.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Group {
    id: u8,
    mcs_set: u8,
    size_range: u8,
}

/// A member with a packet.
#[derive(Clone, Copy)]
struct Active {
    mobile: NodeId,
    place: u8,
    mcs: Mcs,
    bytes: usize,
    periodic: Periodic,
}

/// What one group's IE has to say.
#[derive(Default)]
struct Message {
    active: Vec<Active>,
    joins: Vec<(u16, u8)>,
    leaves: Vec<u8>,
    boost_db: Option<f32>,
}

impl Station {
    pub fn membership(&mut self, direction: Direction) -> &mut Option<Membership> {
        if direction == Direction::Up { &mut self.ul.membership } else { &mut self.dl.membership }
    }
}

impl Scheduler<'_> {
    /// Sends the IEs of the groups whose frame this is, and their bursts.
    pub fn serve_groups(
        &mut self,
        stations: &mut BTreeMap<NodeId, Station>,
        processes: &mut Vec<UlProcess>,
        codebooks: &mut Codebooks,
    ) {
        for direction in [Direction::Up, Direction::Down] {
            let (air, frame) = (self.air, self.frame);
            let is_due = |station: &Station| {
                let periodic = station.periodic(direction, Allocation::Group)?;
                (air.is_group_frame(station.mobile, periodic, frame) && station.context.is_attached)
                    .then_some(periodic)
            };
            let mut due: Vec<_> =
                stations.values_mut().filter_map(|station| Some((is_due(station)?, station))).collect();
            let mut taken: Vec<_> =
                due.iter_mut().filter_map(|(_, station)| *station.membership(direction)).collect();
            let mut messages = BTreeMap::new();
            for (periodic, station) in due.into_iter().filter(|(_, station)| !station.is_away(frame)) {
                self.enrol(station, direction, periodic, &mut taken, &mut messages);
            }
            for (group, message) in messages {
                self.send_group(direction, group, &message, stations, processes, codebooks);
            }
        }
    }

    /// Keeps a mobile in the group that suits its link, and lists its packet in that group's message.
    fn enrol(
        &mut self,
        station: &mut Station,
        direction: Direction,
        periodic: Periodic,
        taken: &mut Vec<Membership>,
        messages: &mut BTreeMap<Group, Message>,
    ) -> Option<()> {
        let (uplink, sets) = (direction == Direction::Up, self.air.group_sets(direction == Direction::Up));
        let (spurt, sinr_db) = match direction {
            Direction::Up => (station.ul.spurt, station.ul.link.sinr_db(2)),
            Direction::Down => (station.dl.spurt, station.dl.link.sinr_db(self.best_partition())),
        };
        let bytes = match direction {
            Direction::Up if spurt.may_go_on(self.count, periodic) => spurt.bytes,
            Direction::Up => 0,
            Direction::Down => station.context.connections.periodic_backlog().min(spurt.bytes),
        };
        let limit = mcs_for(sinr_db - MARGIN_DB).index();
        let size_range = sets.sizes.iter().position(|sizes| spurt.bytes <= usize::from(*sizes.end()))? as u8;
        let (mobile, cid, boost_db) = (station.mobile, station.cid().0, station.dl.link.control_boost_db());

        let has_outgrown = |held: &mut Membership| {
            let set = &sets.mcs[usize::from(held.group.mcs_set)];
            let misfits =
                !(*set.start()..=set.end() + 2).contains(&limit) || held.group.size_range != size_range;
            if bytes > 0 { misfits } else { self.count - held.last_used > GROUP_IDLE_FRAMES }
        };
        if let Some(left) = station.membership(direction).take_if(has_outgrown) {
            messages.entry(left.group).or_default().include(boost_db).leaves.push(left.place);
            self.log.allocation(mobile, direction, false);
        }
        if bytes == 0 {
            return None;
        }
        if station.membership(direction).is_none() {
            let mcs_set = sets.mcs.iter().rposition(|set| *set.start() < limit).unwrap_or(0) as u8;
            let uscch = self.air.dl.info().uscch;
            let places = if uplink { uscch.ack_ies } else { self.air.ul.ack_channels() as u8 };
            let (group, place) = vacancy(taken, mcs_set, size_range, places)?;
            taken.push(*station.membership(direction).insert(Membership {
                group,
                place,
                confirmed: false,
                last_used: self.count,
            }));
            self.log.allocation(mobile, direction, true);
        }
        let held = station.membership(direction).as_mut()?;
        let message = messages.entry(held.group).or_default().include(boost_db);
        if !held.confirmed {
            (message.joins.len() < JOINS).then_some(())?;
            message.joins.push((cid, held.place));
        }
        held.last_used = self.count;
        let mcs = Mcs::new(limit.min(*sets.mcs[usize::from(held.group.mcs_set)].end()))?;
        let bytes = bytes.max(usize::from(*sets.sizes[usize::from(size_range)].start()));
        message.active.push(Active { mobile, place: held.place, mcs, bytes, periodic });
        Some(())
    }

    /// Finds a subframe with room for a group's IE, its bursts and their acknowledgements, and sends them.
    fn send_group(
        &mut self,
        direction: Direction,
        group: Group,
        message: &Message,
        stations: &mut BTreeMap<NodeId, Station>,
        processes: &mut Vec<UlProcess>,
        codebooks: &mut Codebooks,
    ) -> Option<()> {
        let uplink = direction == Direction::Up;
        let boost_db = self.ie_boost_db(message.boost_db?);
        let acid = message.active.first().map_or(0, |active| active.periodic.group_harq(self.frame).0);
        let (Group { id, mcs_set, size_range }, joins, leaves) =
            (group, message.joins.clone(), message.leaves.clone());
        let blank =
            GroupIe { uplink, group: id, mcs_set, size_range, acid, joins, leaves, ..GroupIe::default() };

        let is_clear = |&subframe: &usize| {
            let ul = self.air.timing.answer(subframe);
            let is_free = |active: &Active| !is_busy(processes, active.mobile, &(ul..ul + 1));
            !uplink
                || (self.air.timing.ul_control(ul) == Some((subframe, false))
                    && message.active.iter().all(is_free))
        };
        let (subframe, fragments, bursts, positions) =
            (0..self.air.dl.subframes()).rev().filter(is_clear).find_map(|subframe| {
                let codebook = codebooks.get(self.air, subframe, &blank)?;
                let mut ie =
                    GroupIe { users: self.codewords(subframe, &blank, message, codebook)?, ..blank.clone() };
                let positions = self.free.common_run(subframe, ie.fragments(codebook.width())?, boost_db)?;
                let lrus = ie
                    .users
                    .iter()
                    .flatten()
                    .map(|&word| usize::from(codebook.entries()[usize::from(word)].1))
                    .sum();
                let (unit, count) = (self.air.group_offset_unit(), message.active.len());
                let (offset, ack_offset) = match direction {
                    Direction::Up => self.free.ul_run(subframe, lrus, unit, count)?,
                    Direction::Down => self.free.dl_run(
                        &positions,
                        self.partition_lrus(self.best_partition()),
                        lrus,
                        unit,
                        count,
                    )?,
                };
                (ie.offset, ie.ack_offset) =
                    (u8::try_from(offset).ok().filter(|&offset| offset < 64)?, ack_offset);
                let bursts = self.air.group_bursts(subframe, &ie, codebook)?;
                Some((subframe, ie.to_bytes(GROUP_MASK, codebook.width())?, bursts, positions))
            })?;

        positions.iter().for_each(|&position| self.free.take_position(position));
        self.transmitter.group(subframe, positions[0].index, &fragments, boost_db);
        self.log.status.assignment_ies += 1;
        self.log.capture(|| signal(Signal::Assignment, GROUP_MASK, &fragments));
        for burst in bursts {
            let active = message.active.iter().find(|active| active.place == burst.place)?;
            let station = stations.get_mut(&active.mobile)?;
            match direction {
                Direction::Up => {
                    processes.extend(self.grant_member(station, subframe, burst, active.periodic))
                }
                Direction::Down => self.send_to_member(station, &burst, active.periodic)?,
            }
        }
        Some(())
    }

    /// The user bitmap with each active member's codeword: the most robust MCS that needs no more LRUs than its best.
    fn codewords(
        &self,
        subframe: usize,
        ie: &GroupIe,
        message: &Message,
        codebook: &dot16_phy::downlink::Codebook,
    ) -> Option<Vec<Option<u8>>> {
        let lru_tones = self.air.group_lru_tones(ie.uplink, subframe);
        let mut users =
            vec![None; message.active.iter().map(|active| usize::from(active.place) + 1).max().unwrap_or(0)];
        for active in &message.active {
            let lrus = group_lrus(active.mcs, active.bytes, lru_tones)?;
            let mut alike =
                Mcs::ALL.into_iter().filter(|&mcs| group_lrus(mcs, active.bytes, lru_tones) == Some(lrus));
            users[usize::from(active.place)] =
                Some(alike.find_map(|mcs| codebook.codeword(mcs.index(), lrus))?);
        }
        Some(users)
    }

    fn send_to_member(
        &mut self,
        station: &mut Station,
        burst: &GroupBurst,
        periodic: Periodic,
    ) -> Option<()> {
        let (acid, ai_sn) = periodic.group_harq(self.frame);
        let acid = usize::from(acid);
        self.begin_periodic(station, (acid, ai_sn), &burst.placement, burst.mcs, false)?;
        self.send_process(station, acid, &burst.placement, burst.mcs.index(), burst.ack)
    }

    fn grant_member(
        &mut self,
        station: &mut Station,
        control: usize,
        burst: GroupBurst,
        periodic: Periodic,
    ) -> Option<UlProcess> {
        let subframe = burst.placement.subframes.start;
        let mut process = self.process(
            Owner::Mobile(station.mobile),
            (control, false, burst.ack),
            burst.placement,
            burst.mcs,
        )?;
        (process.is_grouped, process.at_limit) = (true, Some(false));
        station.ul.ai_sn[subframe] = !periodic.group_harq(self.frame).1;
        self.open(station, &mut process);
        // What it has asked for is most likely this packet. If there is more, the burst will say so.
        station.ul.wanted = 0;
        Some(process)
    }
}

impl Message {
    /// The IE is sent as loud as its worst-placed addressee needs.
    fn include(&mut self, boost_db: f32) -> &mut Self {
        self.boost_db = Some(self.boost_db.map_or(boost_db, |others| others.max(boost_db)));
        self
    }
}

/// A free place in a group with those sets. A group has no more places than there are ACK channels for its bursts.
fn vacancy(taken: &[Membership], mcs_set: u8, size_range: u8, places: u8) -> Option<(Group, u8)> {
    let free_place = |id| {
        let group = Group { id, mcs_set, size_range };
        let members: Vec<_> = taken.iter().filter(|member| member.group.id == id).collect();
        let place = (0..places).find(|&place| members.iter().all(|member| member.place != place))?;
        members.iter().all(|member| member.group == group).then_some((members.is_empty(), group, place))
    };
    (0..GROUPS).filter_map(free_place).min().map(|(_, group, place)| (group, place))
}
