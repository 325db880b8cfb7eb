//! One relay's partitions, and the PMAP controls that change them.

use std::ops::{Index, IndexMut};

use dot16_core::FrameCount;
use dot16_phy::aas::{BURSTS, Control, PARTITIONS};
use dot16_relay_link::{mask_of, partitions};

use super::assignment::{Assignment, PartitionState};

/// The controls in a PMAP.
pub const CONTROLS: usize = 3;
/// One control is always left to maintain the open partitions.
const MAX_CHANGES: usize = 2;
const NO_CONTROL: Control = Control::Reserved(1);

#[derive(Debug, Clone, Default)]
pub struct Grant([Assignment; PARTITIONS]);

impl Index<u8> for Grant {
    type Output = Assignment;

    fn index(&self, partition: u8) -> &Assignment {
        &self.0[usize::from(partition)]
    }
}

impl IndexMut<u8> for Grant {
    fn index_mut(&mut self, partition: u8) -> &mut Assignment {
        &mut self.0[usize::from(partition)]
    }
}

impl Grant {
    /// The partitions whose assignments pass `test`.
    pub fn mask(&self, test: impl Fn(&Assignment) -> bool) -> u32 {
        mask_of(&self.0, test)
    }

    /// The open partitions of each burst.
    pub fn open(&self) -> [u32; BURSTS] {
        std::array::from_fn(|burst| self.mask(|it| it.is_open() && usize::from(it.burst()) == burst))
    }

    /// How many partitions count as the relay's.
    pub fn held(&self) -> usize {
        self.mask(Assignment::kept).count_ones() as usize
    }

    /// Those of them that belong to a burst.
    pub fn members(&self, burst: u8) -> u32 {
        self.mask(|it| it.kept() && it.burst() == burst)
    }

    /// Whether the relay would still have an open burst of `least` partitions without this one.
    pub fn can_spare(&self, least: usize, partition: u8) -> bool {
        let open = self.mask(Assignment::is_open) & !(1 << partition);
        (0..BURSTS as u8).any(|burst| (self.members(burst) & open).count_ones() as usize >= least)
    }

    /// Closes a partition, and keeps the relay out of it for a time.
    pub fn withdraw(&mut self, partition: u8, until: FrameCount) {
        self[partition].close();
        self[partition].bar_until(until);
    }

    pub fn close_all(&mut self) {
        self.0.iter_mut().for_each(Assignment::close);
    }

    /// Closes all the partitions `among` if they are no more than the `excess`, and else the highest.
    pub fn shrink(&mut self, least: usize, among: u32, excess: usize) {
        let count = if among.count_ones() as usize <= excess { excess } else { 1 };
        for partition in partitions(among).rev().take(count) {
            if self.can_spare(least, partition) {
                self[partition].close();
            }
        }
    }

    /// Takes in an uplink in which the relay was heard.
    pub fn observe(&mut self, seen: [PartitionState; PARTITIONS]) {
        for (assignment, seen) in self.0.iter_mut().zip(seen).filter(|(it, _)| it.watched()) {
            assignment.observe(seen);
        }
    }

    /// The controls of a burst's PMAP: those `given`, the changes that are due, and "maintain" for the partitions named longest ago.
    ///
    /// A relay that was not `heard` in the last frame is given no change, as the parent may not know its state.
    pub fn controls(
        &mut self,
        burst: usize,
        heard: bool,
        given: Vec<Control>,
        frame: FrameCount,
    ) -> [Control; CONTROLS] {
        let mut controls = given;
        while heard
            && controls.len() < MAX_CHANGES
            && let Some(change) = self.order(frame)
        {
            controls.push(change);
        }
        let mut oldest: Vec<u8> = partitions(self.open()[burst] & self.mask(|it| !it.is_ordered())).collect();
        oldest.sort_by_key(|&partition| self[partition].named());
        for partition in oldest.into_iter().take(CONTROLS - controls.len()) {
            self[partition].note_maintained(frame);
            controls.push(Control::Advance { partition, burst: burst as u8 });
        }
        std::array::from_fn(|position| controls.get(position).copied().unwrap_or(NO_CONTROL))
    }

    /// The next change that is due, which is then noted as ordered. Closing comes first, as others may wait for it.
    fn order(&mut self, frame: FrameCount) -> Option<Control> {
        let (partition, control) = (0..PARTITIONS as u8)
            .filter_map(|partition| Some((partition, self[partition].change(partition)?)))
            .min_by_key(|&(partition, _)| {
                (self[partition].kept(), !self[partition].is_probing(), partition)
            })?;
        let burst = self[partition].burst();
        let members = self.mask(|it| it.claimed() && it.burst() == burst);
        let leaving = self.mask(|it| !it.kept() && !it.is_ordered());
        if !self[partition].kept() && members.count_ones() > 1 && members & !leaving == 0 {
            partitions(members).for_each(|member| self[member].note_order(frame));
            return Some(Control::CloseBurst(burst));
        }
        self[partition].note_order(frame);
        Some(control)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn open(mask: u32) -> Grant {
        let mut grant = Grant::default();
        partitions(mask).for_each(|partition| grant[partition].grant_by_dla());
        grant.observe([PartitionState::Open; PARTITIONS]);
        grant
    }

    #[test]
    fn every_open_partition_is_maintained_in_turn() {
        let mut grant = open(0b111_1110);
        let named =
            [1, 2].map(|frame| grant.controls(0, true, Vec::new(), FrameCount(frame)).map(|it| it.code().0));
        assert_eq!(named, [[1, 2, 3], [4, 5, 6]]);
    }

    #[test]
    fn a_relay_that_was_not_heard_is_ordered_nothing_and_a_whole_burst_closes_at_once() {
        let mut grant = open(0b110);
        [1, 2].into_iter().for_each(|partition| grant[partition].close());
        let maintain = |partition| Control::Advance { partition, burst: 0 };
        assert_eq!(
            grant.controls(0, false, Vec::new(), FrameCount(1)),
            [maintain(1), maintain(2), NO_CONTROL]
        );
        assert_eq!(
            grant.controls(0, true, Vec::new(), FrameCount(2)),
            [Control::CloseBurst(0), NO_CONTROL, NO_CONTROL]
        );
    }
}
