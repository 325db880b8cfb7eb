//! The partitions that a relay holds, and its power in each.

use dot16_core::{Db, Dbm};
use dot16_phy::aas::cqich::{Headroom, MAX_PARTITIONS, PowerCommand};
use dot16_phy::aas::{ACCESS_PARTITION, BURSTS, Control, Cvsd, FAST_POWER_STEP_DB, PARTITIONS, Pmap};
use dot16_relay_link::{mask_of, partitions};

/// Frames without a PMAP after which a burst closes. The parent waits longer to give its partitions away.
const BURST_TIMEOUT: u8 = 16;
/// A partition closes when so many of its burst's PMAPs have not named it.
const MAINTAIN_TIMEOUT: u8 = 12;
/// Frames after which a probe that nothing has followed ends.
const PROBE_TIMEOUT: u8 = 16;
/// What the next MCS may cost.
const MCS_STEP: Db = Db(4.0);
/// The share of its power that a relay does not offer, which leaves the loops room.
const RESERVE: f32 = 0.15;

/// What a relay can offer of its `budget`, if one tone of each of its partitions together take `used_mw`.
pub(super) fn spare_mw(budget: Dbm, used_mw: f32) -> f32 {
    budget.milliwatts() * (1.0 - RESERVE) - used_mw
}

#[derive(Debug, Clone, Copy)]
struct Partition {
    /// Whether it is open, and not being probed.
    open: bool,
    burst: u8,
    tone_power: Dbm,
    /// What the relay asks of the beam in it.
    command: PowerCommand,
    cvsd: Cvsd,
    /// PMAPs since one named it, or frames since its probe began.
    age: u8,
}

#[derive(Default)]
pub(super) struct Grant {
    partitions: [Option<Partition>; PARTITIONS],
    /// Frames in a row without each open burst's PMAP.
    missed: [u8; BURSTS],
}

impl Grant {
    fn mask(&self, test: impl Fn(&Partition) -> bool) -> u32 {
        mask_of(&self.partitions, |partition| partition.as_ref().is_some_and(&test))
    }

    /// The open partitions of each burst.
    pub fn open(&self) -> [u32; BURSTS] {
        std::array::from_fn(|burst| self.mask(|it| it.open && usize::from(it.burst) == burst))
    }

    /// The partitions that it probes.
    pub fn probes(&self) -> u32 {
        self.mask(|it| !it.open)
    }

    pub fn is_empty(&self) -> bool {
        self.partitions.iter().all(Option::is_none)
    }

    pub fn close_all(&mut self) {
        *self = Self::default();
    }

    /// Probes a closed partition at `tone_power`, opens one that is being probed, or maintains an open one.
    pub fn advance(&mut self, partition: u8, burst: u8, tone_power: Dbm) {
        let others = self.open()[usize::from(burst)] & !(1 << partition);
        match &mut self.partitions[usize::from(partition)] {
            _ if partition == ACCESS_PARTITION => {}
            Some(_) if others.count_ones() as usize >= MAX_PARTITIONS => {}
            Some(held) => {
                let tone_power = if held.open { held.tone_power } else { tone_power };
                *held = Partition { open: true, burst, tone_power, age: 0, ..*held };
            }
            closed => {
                let command = PowerCommand::UpALittle;
                *closed = Some(Partition {
                    open: false,
                    burst,
                    tone_power,
                    command,
                    cvsd: Cvsd::default(),
                    age: 0,
                });
            }
        }
    }

    /// Acts on this frame's PMAPs, and closes what they have left unnamed for too long.
    /// Returns the partitions whose probe begins, at `tone_power`.
    pub fn handle_pmaps(&mut self, pmaps: [Option<Pmap>; BURSTS], tone_power: Dbm) -> u32 {
        let before = self.mask(|_| true);
        self.partitions.iter_mut().flatten().for_each(|it| it.age += u8::from(!it.open));
        for (burst, open) in self.open().into_iter().enumerate() {
            let missed = open != 0 && pmaps[burst].is_none();
            self.missed[burst] = if missed { self.missed[burst] + 1 } else { 0 };
            if let Some(pmap) = &pmaps[burst] {
                self.control_power(open, pmap);
            }
        }
        for control in pmaps.iter().flatten().flat_map(|pmap| pmap.controls) {
            match control {
                Control::Advance { partition, burst } => self.advance(partition, burst, tone_power),
                Control::Close(partition) => self.partitions[usize::from(partition)] = None,
                Control::CloseBurst(burst) => self.close(|it| it.burst == burst),
                Control::FastPower | Control::Reserved(_) => {}
            }
        }
        let missed = self.missed;
        self.close(|it| match it.open {
            true => it.age >= MAINTAIN_TIMEOUT || missed[usize::from(it.burst)] >= BURST_TIMEOUT,
            false => it.age >= PROBE_TIMEOUT,
        });
        for (burst, _) in self.open().into_iter().enumerate().filter(|&(_, open)| open == 0) {
            self.missed[burst] = 0;
        }
        self.mask(|_| true) & !before
    }

    fn control_power(&mut self, open: u32, pmap: &Pmap) {
        let fast_steps = pmap.controls.iter().filter(|&&control| control == Control::FastPower).count();
        let mut bits = (0..u8::BITS).rev().map(|bit| pmap.power >> bit & 1 == 1);
        for held in self.each(open) {
            let step = Db(bits.next().map_or(0.0, |up| held.cvsd.step(up)));
            held.tone_power = held.tone_power + step + Db(FAST_POWER_STEP_DB * fast_steps as f32);
            held.age += 1;
        }
    }

    fn each(&mut self, mask: u32) -> impl Iterator<Item = &mut Partition> {
        let masked = self.partitions.iter_mut().enumerate().filter(move |(at, _)| mask >> at & 1 == 1);
        masked.filter_map(|(_, held)| held.as_mut())
    }

    fn close(&mut self, test: impl Fn(&Partition) -> bool) {
        self.partitions.iter_mut().for_each(|held| *held = held.filter(|held| !test(held)));
    }

    /// Notes what to ask of the beams in these partitions.
    pub fn set_commands(&mut self, mask: u32, commands: Vec<PowerCommand>) {
        self.each(mask).zip(commands).for_each(|(held, command)| held.command = command);
    }

    pub fn commands(&self, mask: u32) -> Vec<PowerCommand> {
        partitions(mask).filter_map(|at| Some(self.partitions[usize::from(at)]?.command)).collect()
    }

    /// Raises the power in every partition.
    pub fn adjust_power(&mut self, step: Db) {
        self.partitions.iter_mut().flatten().for_each(|held| held.tone_power = held.tone_power + step);
    }

    /// The power of a tone in each partition, in milliwatts.
    pub fn tone_mw(&self) -> [f32; PARTITIONS] {
        self.partitions.map(|held| held.map_or(0.0, |held| held.tone_power.milliwatts()))
    }

    /// Takes the amplifier's `excess` off the loops, and holds each tone to its `limit`. Returns the open partitions' mean.
    pub fn keep_within(&mut self, excess: Db, limit: impl Fn(Dbm) -> Dbm) -> Option<Dbm> {
        self.partitions
            .iter_mut()
            .flatten()
            .for_each(|held| held.tone_power = limit(held.tone_power - excess));
        let open = self.partitions.iter().flatten().filter(|held| held.open);
        let count = open.clone().count();
        (count > 0).then(|| Dbm(open.fold(0.0, |sum, held| sum + held.tone_power.0) / count as f32))
    }

    /// Each burst's report. What one offers is taken off the `spare` milliwatts, so a parent may take them all up.
    pub fn headroom(&self, spare: &mut f32) -> [Headroom; BURSTS] {
        let tone_mw = self.tone_mw();
        let power_of = |partition: u8| tone_mw[usize::from(partition)];
        let dearest =
            partitions(self.mask(|it| it.open)).max_by(|&a, &b| power_of(a).total_cmp(&power_of(b)));
        let exhausted = *spare < 0.0;
        self.open().map(|open| {
            let power: f32 = partitions(open).map(power_of).sum();
            let partition = power / open.count_ones().max(1) as f32;
            let offers = [
                (Headroom::HigherMcs, (power * (MCS_STEP.ratio() - 1.0)).max(2.0 * partition)),
                (Headroom::TwoPartitions, 2.0 * partition),
                (Headroom::OnePartition, partition),
            ];
            if let Some((offer, cost)) = offers.into_iter().find(|&(_, cost)| cost <= *spare) {
                *spare -= cost;
                return offer;
            }
            let position = partitions(open).position(|partition| exhausted && Some(partition) == dearest);
            position.map_or(Headroom::None, |position| Headroom::MostExpensive(position as u8))
        })
    }
}

#[cfg(test)]
mod tests {
    use dot16_phy::aas::Adjust;

    use super::*;

    const IDLE: Control = Control::Reserved(1);

    /// Burst 0 with partitions 3 and 9 open at 0 dBm.
    fn two_partitions() -> Grant {
        let mut grant = Grant::default();
        [3, 9, 3, 9].into_iter().for_each(|partition| grant.advance(partition, 0, Dbm(0.0)));
        grant
    }

    fn obey(grant: &mut Grant, controls: [Control; 3], power: u8) -> Vec<u8> {
        let (range, frequency) = (Adjust::Above, Adjust::Above);
        let pmap = Pmap {
            controls,
            ul_ack: true,
            dl_retransmission: false,
            diuc: 0,
            uiuc_offset: 0,
            range,
            frequency,
            power,
        };
        partitions(grant.handle_pmaps([Some(pmap), None, None, None], Dbm(0.0))).collect()
    }

    #[test]
    fn one_code_probes_opens_and_maintains() {
        let (mut grant, advance) = (two_partitions(), Control::Advance { partition: 5, burst: 2 });
        assert_eq!(obey(&mut grant, [advance, IDLE, IDLE], 0), [5]);
        assert_eq!(grant.open()[2], 0);
        for _ in 0..2 {
            assert!(obey(&mut grant, [IDLE, advance, IDLE], 0).is_empty());
            assert_eq!(grant.open()[2], 1 << 5);
        }
        obey(&mut grant, [IDLE, Control::Close(3), Control::CloseBurst(2)], 0);
        assert_eq!((grant.open()[0], grant.open()[2]), (1 << 9, 0));
    }

    #[test]
    fn a_partition_that_is_not_maintained_closes() {
        let mut grant = two_partitions();
        for _ in 0..MAINTAIN_TIMEOUT {
            assert_eq!(grant.open()[0], 1 << 3 | 1 << 9);
            obey(&mut grant, [Control::Advance { partition: 9, burst: 0 }, IDLE, IDLE], 0);
        }
        assert_eq!(grant.open()[0], 1 << 9);
    }

    #[test]
    fn power_bits_count_from_the_lowest_partition() {
        let mut grant = two_partitions();
        (0..6).for_each(|_| drop(obey(&mut grant, [IDLE; 3], 0b1000_0000)));
        let power = |partition: usize| grant.partitions[partition].unwrap().tone_power.0;
        assert!(power(3) > 1.0 && power(9) < -1.0);
    }

    #[test]
    fn fast_steps_raise_the_power_3_db_in_two_frames() {
        let mut grant = two_partitions();
        (0..2).for_each(|_| drop(obey(&mut grant, [Control::FastPower, IDLE, IDLE], 0)));
        assert!(grant.partitions.iter().flatten().all(|held| held.tone_power.0 > 3.0));
    }

    #[test]
    fn a_burst_closes_without_its_pmaps() {
        let mut grant = two_partitions();
        for _ in 0..BURST_TIMEOUT {
            assert!(!grant.is_empty());
            grant.handle_pmaps([None; BURSTS], Dbm(0.0));
        }
        assert!(grant.is_empty());
    }

    #[test]
    fn the_headroom_follows_the_budget() {
        let report = |budget| two_partitions().headroom(&mut spare_mw(Dbm(budget), 2.0))[0];
        let expected =
            [Headroom::HigherMcs, Headroom::OnePartition, Headroom::None, Headroom::MostExpensive(1)];
        assert_eq!([10.0, 6.0, 5.0, 3.0].map(report), expected);
    }
}
