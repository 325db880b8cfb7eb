//! One group's IE in one frame: what it has to say, and where it and its bursts go.

use dot16_access::{Codebooks, GROUP_MASK, GroupBurst, Periodic, group_lrus};
use dot16_core::config::Direction;
use dot16_core::{Db, NodeId};
use dot16_fec::Mcs;
use dot16_mac::Cid;
use dot16_phy::downlink::{Codebook, GroupIe};

use crate::harq::uplink::UlHarq;
use crate::scheduler::builder::PlanBuilder;
use crate::scheduler::partitions::{best_partition, partition_lrus};
use crate::scheduler::plan::{Position, Shortage, first_fit};

/// More joins than this would not leave an IE room for its bitmaps.
const JOINS: usize = 2;
/// An IE's offset has six bits.
const OFFSETS: usize = 64;

/// A group's number is its own among those of one direction and one phase.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Group {
    pub id: u8,
    pub mcs_set: u8,
    pub size_range: u8,
    /// Whether its bursts span the uplink.
    pub is_long: bool,
}

/// A member with a packet.
#[derive(Clone, Copy)]
pub(super) struct Active {
    pub mobile: NodeId,
    pub place: u8,
    pub mcs: Mcs,
    pub bytes: usize,
    pub periodic: Periodic,
    /// Where its best uplink band begins, if it is so short of power that that matters.
    pub band: Option<usize>,
}

/// What one group's IE has to say.
#[derive(Default)]
pub(super) struct Content {
    /// In the order of their places.
    active: Vec<Active>,
    joins: Vec<(u16, u8)>,
    leaves: Vec<u8>,
    boost: Option<Db>,
}

/// An IE that fits.
struct Fitted {
    subframe: usize,
    positions: Vec<Position>,
    fragments: Vec<u8>,
    bursts: Vec<GroupBurst>,
}

impl Content {
    /// The IE is sent as loud as its worst-placed addressee needs.
    pub fn addressing(&mut self, boost: Db) -> &mut Self {
        self.boost = Some(self.boost.map_or(boost, |others| others.max(boost)));
        self
    }

    pub fn join(&mut self, cid: Cid, place: u8) -> Result<(), Shortage> {
        if self.joins.len() == JOINS {
            return Err(Shortage::GroupPlace);
        }
        self.joins.push((cid.0, place));
        Ok(())
    }

    pub fn leave(&mut self, place: u8) {
        self.leaves.push(place);
    }

    pub fn add(&mut self, active: Active) {
        self.active.insert(self.active.partition_point(|other| other.place < active.place), active);
    }

    pub fn active(&self) -> &[Active] {
        &self.active
    }

    /// Sends the IE in a subframe with room for its bursts and their acknowledgements, and gives that and them.
    pub fn send(
        &self,
        plan: &mut PlanBuilder,
        direction: Direction,
        group: Group,
        harq: &UlHarq,
        codebooks: &mut Codebooks,
    ) -> Result<(usize, Vec<GroupBurst>), Shortage> {
        let frame = plan.frame();
        let blank = GroupIe {
            uplink: direction == Direction::Up,
            group: group.id,
            mcs_set: group.mcs_set,
            size_range: group.size_range,
            long_tti: group.is_long,
            acid: self.active.first().map_or(0, |active| active.periodic.group_harq(frame.number().get()).0),
            joins: self.joins.clone(),
            leaves: self.leaves.clone(),
            ..GroupIe::default()
        };
        let fitted = first_fit((0..frame.air.dl.subframes()).rev().map(|subframe| {
            let ul = frame.air.timing.answer(subframe);
            let is_late = group.is_long && ul != frame.air.ul.subframes().start;
            if blank.uplink && (is_late || frame.air.timing.ul_control(ul) != Some((subframe, false))) {
                return Err(Shortage::IePosition);
            }
            if blank.uplink && self.active.iter().any(|active| harq.is_busy(active.mobile, &(ul..ul + 1))) {
                return Err(Shortage::HarqChannel);
            }
            self.fit(
                plan,
                subframe,
                &blank,
                codebooks.get(frame.air, subframe, &blank).ok_or(Shortage::GroupPlace)?,
            )
        }))?;
        plan.add_group_ie(&fitted.positions, fitted.fragments);
        Ok((fitted.subframe, fitted.bursts))
    }

    fn fit(
        &self,
        plan: &PlanBuilder,
        subframe: usize,
        blank: &GroupIe,
        codebook: &Codebook,
    ) -> Result<Fitted, Shortage> {
        let air = plan.frame().air;
        let users = self.codewords(air.group_lru_tones(subframe, blank), codebook);
        let mut ie = GroupIe { users: users.ok_or(Shortage::GroupPlace)?, ..blank.clone() };
        let count = ie.fragments(codebook.width()).ok_or(Shortage::GroupPlace)?;
        let positions =
            plan.grid().common_run(subframe, count, plan.ie_boost(self.boost.unwrap_or_default()))?;
        let lrus =
            ie.users.iter().flatten().map(|&word| usize::from(codebook.entries()[usize::from(word)].1)).sum();
        let (unit, acks) = (air.group_offset_unit(), self.active.len());
        let (offset, ack_offset) = if ie.uplink {
            let run_from = |from| {
                plan.grid().ul_run(subframe, air.group_subframes(subframe, &ie), from, lrus, unit, acks)
            };
            let band =
                self.active.first().and_then(|active| active.band).filter(|band| band / unit < OFFSETS);
            band.and_then(|band| run_from(band).ok()).map_or_else(|| run_from(0), Ok)?
        } else {
            plan.grid().dl_run(
                &positions,
                partition_lrus(&air.dl, best_partition(&air.dl)),
                lrus,
                unit,
                acks,
            )?
        };
        if offset >= OFFSETS {
            return Err(Shortage::Lrus);
        }
        ie.offset = offset as u8;
        ie.ack_offset = ack_offset;
        let bursts = air.group_bursts(subframe, &ie, codebook).ok_or(Shortage::Lrus)?;
        let fragments = ie.to_bytes(GROUP_MASK, codebook.width()).ok_or(Shortage::GroupPlace)?;
        Ok(Fitted { subframe, positions, fragments, bursts })
    }

    /// The user bitmap with each active member's codeword: the most robust MCS that needs no more LRUs than its best.
    fn codewords(&self, lru_tones: usize, codebook: &Codebook) -> Option<Vec<Option<u8>>> {
        let mut users = vec![None; self.active.last().map_or(0, |active| usize::from(active.place) + 1)];
        for active in &self.active {
            let lrus = group_lrus(active.mcs, active.bytes, lru_tones)?;
            let mut alike =
                Mcs::ALL.into_iter().filter(|&mcs| group_lrus(mcs, active.bytes, lru_tones) == Some(lrus));
            users[usize::from(active.place)] =
                Some(alike.find_map(|mcs| codebook.codeword(mcs.index(), lrus))?);
        }
        Some(users)
    }
}
