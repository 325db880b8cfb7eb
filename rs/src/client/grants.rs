//! The partitions and bursts that a relay holds.

use dot16_bs::relay::{HarqReceiver, HarqSender, Target, Tunnel, mask_of, partitions};
use dot16_core::HarqCounters;
use dot16_phy::aas::cqich::{MAX_PARTITIONS, PowerCommand};
use dot16_phy::aas::{ACCESS_PARTITION, BURSTS, Control, Cvsd, FAST_POWER_STEP_DB, Iuc, PARTITIONS, Pmap};

/// Frames without a PMAP after which a burst closes. The parent waits longer to give its partitions away.
const BURST_TIMEOUT: u8 = 16;
/// A partition closes when so many of its burst's PMAPs have not named it.
const MAINTAIN_TIMEOUT: u8 = 12;
/// Frames after which a probe that nothing has followed ends.
const PROBE_TIMEOUT: u8 = 16;

#[derive(Debug, Clone, Copy)]
pub(super) struct Holding {
    /// Whether it is open, and not being probed.
    pub open: bool,
    pub burst: u8,
    pub tone_dbm: f32,
    /// What the relay asks of the beam in it.
    pub command: PowerCommand,
    cvsd: Cvsd,
    age: u8,
}

#[derive(Default)]
pub(super) struct Burst {
    /// This frame's, if it was decoded.
    pub pmap: Option<Pmap>,
    /// Whether this frame's downlink was decoded.
    pub decoded: bool,
    /// That of the last PMAP.
    pub diuc: Iuc,
    pub target: Target,
    pub sender: HarqSender,
    pub receiver: HarqReceiver,
    missed: u8,
}

#[derive(Default)]
pub(super) struct Grants {
    pub holdings: [Option<Holding>; PARTITIONS],
    pub bursts: [Option<Burst>; BURSTS],
    /// Whether each burst uses HARQ.
    pub harq: [bool; BURSTS],
}

impl Grants {
    /// The open partitions of a burst.
    pub fn open(&self, burst: usize) -> u32 {
        let open = |holding: &Holding| holding.open && usize::from(holding.burst) == burst;
        mask_of(&self.holdings, |holding| holding.as_ref().is_some_and(open))
    }

    pub fn is_empty(&self) -> bool {
        self.holdings.iter().all(Option::is_none)
    }

    /// Probes a closed partition at `tone_dbm`, opens one that is being probed, or maintains an open one.
    pub fn advance(&mut self, partition: u8, burst: u8, tone_dbm: f32) {
        let full = (self.open(burst.into()) & !(1 << partition)).count_ones() as usize >= MAX_PARTITIONS;
        match &mut self.holdings[usize::from(partition)] {
            _ if partition == ACCESS_PARTITION => {}
            Some(_) if full => {}
            Some(holding) => {
                let tone_dbm = if holding.open { holding.tone_dbm } else { tone_dbm };
                *holding = Holding { open: true, burst, tone_dbm, age: 0, ..*holding };
            }
            closed => {
                let (command, cvsd) = (PowerCommand::UpALittle, Cvsd::default());
                *closed = Some(Holding { open: false, burst, tone_dbm, command, cvsd, age: 0 });
            }
        }
    }

    fn each(&mut self, mask: u32, mut change: impl FnMut(&mut Holding)) {
        for partition in partitions(mask) {
            self.holdings[usize::from(partition)].iter_mut().for_each(&mut change);
        }
    }

    /// Acts on this frame's PMAPs, and closes what they have left unnamed for too long.
    /// Returns the partitions whose probe begins.
    pub fn obey(&mut self, tone_dbm: f32) -> Vec<u8> {
        let pmaps = self.bursts.each_ref().map(|burst| burst.as_ref().and_then(|burst| burst.pmap));
        let before = self.holdings.map(|holding| holding.is_some());
        self.holdings.iter_mut().flatten().for_each(|holding| holding.age += u8::from(!holding.open));
        for (burst, pmap) in pmaps.iter().enumerate() {
            let Some(pmap) = pmap else { continue };
            let fast_steps = pmap.controls.iter().filter(|&&control| control == Control::FastPower).count();
            let mut bits = (0..8).rev().map(|bit| pmap.power >> bit & 1 == 1);
            self.each(self.open(burst), |holding| {
                holding.tone_dbm += bits.next().map_or(0.0, |up| holding.cvsd.step(up));
                holding.tone_dbm += FAST_POWER_STEP_DB * fast_steps as f32;
                holding.age += 1;
            });
        }
        for control in pmaps.iter().flatten().flat_map(|pmap| pmap.controls) {
            match control {
                Control::Advance { partition, burst } => self.advance(partition, burst, tone_dbm),
                Control::Close(partition) => self.holdings[usize::from(partition)] = None,
                Control::CloseBurst(burst) => self.close(|holding| holding.burst == burst),
                Control::FastPower | Control::Reserved(_) => {}
            }
        }
        let silent = self.bursts.each_mut().map(|burst| {
            burst.as_mut().is_some_and(|burst| {
                burst.missed = if burst.pmap.is_some() { 0 } else { burst.missed + 1 };
                burst.missed >= BURST_TIMEOUT
            })
        });
        self.close(|holding| match holding.open {
            true => holding.age >= MAINTAIN_TIMEOUT || silent[usize::from(holding.burst)],
            false => holding.age >= PROBE_TIMEOUT,
        });
        (0..PARTITIONS).filter(|&at| !before[at] && self.holdings[at].is_some()).map(|at| at as u8).collect()
    }

    pub fn close(&mut self, test: impl Fn(&Holding) -> bool) {
        self.holdings.iter_mut().for_each(|holding| *holding = holding.filter(|holding| !test(holding)));
    }

    /// Starts the bursts that have gained their first partition, and ends those that have lost their last.
    pub fn follow_holdings(&mut self, tunnel: &mut Tunnel, counters: &mut HarqCounters) {
        for index in 0..BURSTS {
            if self.open(index) != 0 {
                self.bursts[index].get_or_insert_default();
            } else if let Some(burst) = self.bursts[index].take() {
                burst.sender.close(tunnel, counters);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use dot16_phy::aas::Adjust;

    use super::*;

    const IDLE: Control = Control::Reserved(1);

    /// Burst 0 with partitions 3 and 9 open at 0 dBm.
    fn two_partitions() -> Grants {
        let mut grants = Grants::default();
        [3, 9, 3, 9].into_iter().for_each(|partition| grants.advance(partition, 0, 0.0));
        grants.bursts[0] = Some(Burst::default());
        grants
    }

    fn obey(grants: &mut Grants, controls: [Control; 3], power: u8) -> Vec<u8> {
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
        grants.bursts[0].as_mut().unwrap().pmap = Some(pmap);
        grants.obey(0.0)
    }

    #[test]
    fn one_code_probes_opens_and_maintains() {
        let (mut grants, advance) = (two_partitions(), Control::Advance { partition: 5, burst: 2 });
        assert_eq!(obey(&mut grants, [advance, IDLE, IDLE], 0), [5]);
        assert_eq!(grants.open(2), 0);
        for _ in 0..2 {
            assert!(obey(&mut grants, [IDLE, advance, IDLE], 0).is_empty());
            assert_eq!(grants.open(2), 1 << 5);
        }
        obey(&mut grants, [IDLE, Control::Close(3), Control::CloseBurst(2)], 0);
        assert_eq!((grants.open(0), grants.open(2)), (1 << 9, 0));
    }

    #[test]
    fn a_partition_that_is_not_maintained_closes() {
        let mut grants = two_partitions();
        for _ in 0..MAINTAIN_TIMEOUT {
            assert_eq!(grants.open(0), 1 << 3 | 1 << 9);
            obey(&mut grants, [Control::Advance { partition: 9, burst: 0 }, IDLE, IDLE], 0);
        }
        assert_eq!(grants.open(0), 1 << 9);
    }

    #[test]
    fn power_bits_count_from_the_lowest_partition() {
        let mut grants = two_partitions();
        (0..6).for_each(|_| drop(obey(&mut grants, [IDLE; 3], 0b1000_0000)));
        let power = |partition: usize| grants.holdings[partition].unwrap().tone_dbm;
        assert!(power(3) > 1.0 && power(9) < -1.0);
    }

    #[test]
    fn fast_steps_raise_the_power_3_db_in_two_frames() {
        let mut grants = two_partitions();
        (0..2).for_each(|_| drop(obey(&mut grants, [Control::FastPower, IDLE, IDLE], 0)));
        assert!(grants.holdings.iter().flatten().all(|holding| holding.tone_dbm > 3.0));
    }
}
