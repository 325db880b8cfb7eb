//! Group allocation: the mobile's places in groups.

use dot16_access::{Air, Codebooks, GROUP_IDLE_FRAMES, Placement};
use dot16_core::NodeId;
use dot16_core::config::{Allocation, Direction};
use dot16_mac::Cid;
use dot16_phy::downlink::{DlIe, GroupIe, UlIe};

use crate::flows::Flows;
use crate::harq::Grant;
use crate::outbox::Outbox;
use crate::phy::CellReceiver;

/// Frames without a burst after which it takes its leave for missed: a few more than the cell waits.
const IDLE_FRAMES: u32 = GROUP_IDLE_FRAMES + 8;
const DIRECTIONS: [Direction; 2] = [Direction::Down, Direction::Up];

#[derive(Debug, Clone, Copy)]
struct Membership {
    group: u8,
    place: u8,
    /// Frames since it last had a burst.
    idle: u32,
}

/// The mobile's share of a GRA IE, as the IE that would have assigned the same burst.
pub(crate) enum GroupAssignment {
    Down(DlIe, Placement),
    Up(Grant),
}

pub(crate) struct Groups {
    mobile: NodeId,
    /// By direction.
    memberships: [Option<Membership>; 2],
    codebooks: Codebooks,
}

impl Groups {
    pub fn new(mobile: NodeId) -> Self {
        Self { mobile, memberships: [None; 2], codebooks: Codebooks::default() }
    }

    pub fn tick(&mut self, out: &mut Outbox) {
        for direction in DIRECTIONS {
            let aged =
                self.memberships[direction as usize].map(|held| Membership { idle: held.idle + 1, ..held });
            self.set(direction, aged.filter(|held| held.idle <= IDLE_FRAMES), out);
        }
    }

    pub fn release(&mut self, out: &mut Outbox) {
        DIRECTIONS.into_iter().for_each(|direction| self.set(direction, None, out));
    }

    /// Reads the loaded frame's GRA IEs, if it is its groups' turn, and gives the mobile's bursts.
    pub fn read(
        &mut self,
        cid: Cid,
        flows: &Flows,
        air: &Air,
        receiver: &mut CellReceiver,
        out: &mut Outbox,
    ) -> Vec<GroupAssignment> {
        let frame = receiver.tracker().frame().get();
        let [down, up] = DIRECTIONS.map(|direction| flows.periodic(direction, Allocation::Group));
        let mut assignments = Vec::new();
        if !down.into_iter().chain(up).any(|periodic| air.is_group_frame(self.mobile, periodic, frame)) {
            return assignments;
        }
        for subframe in 0..air.dl.subframes() {
            let entry_width = |ie: &GroupIe| Some(self.codebooks.get(air, subframe, ie)?.width());
            for ie in receiver.group_ies(subframe, entry_width) {
                let Some(periodic) = (if ie.uplink { up } else { down }) else { continue };
                let (_, ai_sn) = periodic.group_harq(frame);
                assignments.extend(self.handle(air, subframe, &ie, cid, ai_sn, out));
            }
        }
        assignments
    }

    /// Takes in the GRA IE found in `subframe`, and gives the mobile's burst if it has one. `ai_sn` is the frame's.
    fn handle(
        &mut self,
        air: &Air,
        subframe: usize,
        ie: &GroupIe,
        cid: Cid,
        ai_sn: bool,
        out: &mut Outbox,
    ) -> Option<GroupAssignment> {
        let direction = if ie.uplink { Direction::Up } else { Direction::Down };
        let place = self.follow(direction, ie, cid, out)?;
        let codebook = self.codebooks.get(air, subframe, ie)?;
        let burst =
            air.group_bursts(subframe, ie, codebook)?.into_iter().find(|burst| burst.place == place)?;
        self.memberships[direction as usize].as_mut()?.idle = 0;
        let mcs = burst.mcs.index();
        Some(match direction {
            Direction::Up => {
                let ie = UlIe { mcs, ai_sn, ack_index: burst.ack, ..UlIe::default() };
                GroupAssignment::Up(Grant { mask: cid.0, control: subframe, ie, placement: burst.placement })
            }
            Direction::Down => {
                let ie = DlIe { mcs, acid: ie.acid, ai_sn, ack_channel: burst.ack, ..DlIe::default() };
                GroupAssignment::Down(ie, burst.placement)
            }
        })
    }

    /// Follows an IE's joins and leaves, and gives the mobile's place if the IE is its group's.
    fn follow(&mut self, direction: Direction, ie: &GroupIe, cid: Cid, out: &mut Outbox) -> Option<u8> {
        let join = ie.joins.iter().find(|&&(member, _)| member == cid.0);
        let joined = join.map(|&(_, place)| Membership { group: ie.group, place, idle: 0 });
        // Another's join to its place means that it has missed its own leave.
        let is_ended = |held: &Membership| {
            held.group == ie.group
                && (ie.leaves.contains(&held.place) || ie.joins.iter().any(|&(_, place)| place == held.place))
        };
        let held = joined.or(self.memberships[direction as usize].filter(|held| !is_ended(held)));
        self.set(direction, held, out);
        held.filter(|held| held.group == ie.group).map(|held| held.place)
    }

    fn set(&mut self, direction: Direction, membership: Option<Membership>, out: &mut Outbox) {
        let before = std::mem::replace(&mut self.memberships[direction as usize], membership);
        if before.is_some() != membership.is_some() {
            out.allocation(direction, membership.is_some());
        }
    }
}
