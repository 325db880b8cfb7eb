//! A parent's choice of one burst's DIUC and UIUC.
//!
//! The power loops hold each direction at what its MCS needs, so the MCS rises while there is power to spare and
//! falls when a loop runs out of it.

use dot16_core::{Db, FrameCount};
use dot16_phy::aas::cqich::Headroom;
use dot16_phy::aas::{FAST_POWER_STEP_DB, Iuc};
use dot16_relay_link::SinrTarget;

use super::beams::BeamReserve;

/// How far the UIUC may lie below the DIUC.
const MAX_OFFSET: i8 = 3;
/// Frames for a loop to answer a change of MCS.
const SETTLE_FRAMES: u32 = 3;
/// Frames for which an MCS that could not be held is not tried again.
const RETRY_FRAMES: u32 = 60;
/// The weight of a frame in recent averages.
const SMOOTHING: f32 = 0.3;
/// The share of partitions at full power that ask for more, above which the DIUC falls.
const MAX_STARVED: f32 = 0.6;
/// What the beams must have to spare beyond the cost of a higher DIUC.
const DL_RESERVE: Db = Db(0.5);
/// An uplink this far under its target is short of power.
const UL_SHORTFALL: Db = Db(1.5);
/// How far the SINR may lie under a UIUC's need for that to be taken up, and to be kept.
const SLACK_TO_RISE: Db = Db(1.0);
const SLACK_TO_KEEP: Db = Db(2.0);

/// Keeps one direction's MCS from changing faster than its power loop answers.
#[derive(Debug, Clone, Default)]
struct HoldOff {
    next_rise: FrameCount,
    next_fall: FrameCount,
}

impl HoldOff {
    fn may_rise(&mut self, frame: FrameCount) -> bool {
        let due = frame >= self.next_rise;
        if due {
            *self = Self { next_rise: frame + SETTLE_FRAMES, next_fall: frame + SETTLE_FRAMES };
        }
        due
    }

    fn may_fall(&mut self, frame: FrameCount) -> bool {
        let due = frame >= self.next_fall;
        if due {
            *self = Self { next_rise: frame + RETRY_FRAMES, next_fall: frame + SETTLE_FRAMES };
        }
        due
    }
}

#[derive(Debug, Clone)]
pub(super) struct LinkAdaptation {
    diuc: Iuc,
    /// The UIUC that the uplink's power loop aims for.
    aim: Iuc,
    /// The highest UIUC up to the aim that the uplink's SINR bears.
    borne: Iuc,
    target: SinrTarget,
    ul_sinr: Db,
    headroom: Headroom,
    /// Fast power steps that are still to be ordered.
    fast_steps: u8,
    starved: f32,
    dl_hold_off: HoldOff,
    ul_hold_off: HoldOff,
}

impl Default for LinkAdaptation {
    fn default() -> Self {
        Self {
            diuc: Iuc::default(),
            aim: Iuc::default(),
            borne: Iuc::default(),
            target: SinrTarget::default(),
            ul_sinr: SinrTarget::FLOOR,
            headroom: Headroom::None,
            fast_steps: 0,
            starved: 0.0,
            dl_hold_off: HoldOff::default(),
            ul_hold_off: HoldOff::default(),
        }
    }
}

impl LinkAdaptation {
    pub fn diuc(&self) -> Iuc {
        self.diuc
    }

    pub fn uiuc(&self) -> Iuc {
        self.borne.min(self.diuc).max(self.diuc.step(-MAX_OFFSET))
    }

    /// The uplink's recent SINR.
    pub fn ul_sinr(&self) -> Db {
        self.ul_sinr
    }

    pub fn ul_target(&self) -> Db {
        self.target.sinr(self.aim)
    }

    /// How many more partitions the relay has the power for.
    pub fn affordable_partitions(&self) -> usize {
        match self.headroom {
            Headroom::None | Headroom::MostExpensive(_) => 0,
            Headroom::OnePartition => 1,
            Headroom::TwoPartitions | Headroom::HigherMcs => 2,
        }
    }

    pub fn has_headroom(&self) -> bool {
        self.affordable_partitions() > 0
    }

    /// Whether a fast power step is due, which then counts as ordered.
    pub fn take_fast_step(&mut self) -> bool {
        let due = self.fast_steps > 0;
        self.fast_steps -= u8::from(due);
        due
    }

    /// Takes in the outcome of an uplink's first transmission.
    pub fn handle_first_transmission(&mut self, decoded: bool) {
        self.target.learn(decoded);
    }

    pub fn handle_headroom(&mut self, headroom: Headroom) {
        self.headroom = headroom;
    }

    /// Chooses the DIUC. Returns how much the beams must rise for it.
    pub fn adapt_downlink(&mut self, frame: FrameCount, beams: BeamReserve, highest: Iuc) -> Db {
        self.starved += SMOOTHING * (beams.starved - self.starved);
        let next = self.diuc.step(1).min(highest).min(self.borne.step(MAX_OFFSET));
        let cost = self.target.sinr(next) - self.target.sinr(self.diuc);
        if self.starved > MAX_STARVED && self.dl_hold_off.may_fall(frame) {
            self.diuc = self.diuc.step(-1);
            self.starved = 0.0;
        } else if next > self.diuc && beams.spare > cost + DL_RESERVE && self.dl_hold_off.may_rise(frame) {
            self.diuc = next;
            return cost;
        }
        self.diuc = self.diuc.min(self.borne.step(MAX_OFFSET));
        Db(0.0)
    }

    /// Chooses the UIUC from the uplink's mean SINR. A relay that is `power_limited` spends its power on partitions
    /// before the MCS. Returns whether it lacks the power for its partitions even at the lowest MCS.
    pub fn adapt_uplink(
        &mut self,
        frame: FrameCount,
        sinr: Db,
        partitions: usize,
        power_limited: bool,
    ) -> bool {
        self.ul_sinr += Db(SMOOTHING * (sinr - self.ul_sinr).0);
        let sinr = sinr.max(self.ul_sinr);
        let short = sinr < self.ul_target() - UL_SHORTFALL;
        let offered = self.headroom == Headroom::HigherMcs || (partitions == 1 && self.has_headroom());
        // Beams are only as sharp as the uplink's preambles, so the uplink leads the downlink by a step.
        let next = self.aim.step(1).min(self.diuc.step(1));
        if !self.has_headroom() && (short || power_limited) && self.ul_hold_off.may_fall(frame) {
            self.aim = self.aim.step(-1);
        } else if offered && next > self.aim && self.borne == self.aim && self.ul_hold_off.may_rise(frame) {
            let cost = self.target.sinr(next) - self.ul_target();
            self.aim = next;
            self.fast_steps = (cost.0 / FAST_POWER_STEP_DB).round() as u8;
        }
        let bears = |iuc: Iuc, slack: Db| sinr + slack >= self.target.needed(iuc);
        if bears(self.borne.step(1), SLACK_TO_RISE) {
            self.borne = self.borne.step(1);
        } else if !bears(self.borne, SLACK_TO_KEEP) {
            self.borne = self.borne.step(-1);
        }
        self.borne = self.borne.min(self.aim);
        self.aim == Iuc::default() && !bears(self.aim, Db(0.0)) && !self.has_headroom()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SPARE: BeamReserve = BeamReserve { spare: Db(10.0), starved: 0.0 };

    /// Runs frames in which the uplink is on its target.
    fn run(adaptation: &mut LinkAdaptation, frames: std::ops::Range<u32>, beams: BeamReserve) {
        for frame in frames.map(FrameCount) {
            adaptation.adapt_uplink(frame, adaptation.ul_target(), 4, false);
            adaptation.adapt_downlink(frame, beams, Iuc::new(7));
        }
    }

    #[test]
    fn the_diuc_rises_on_spare_power_and_stays_down_after_a_fall() {
        let mut adaptation = LinkAdaptation::default();
        adaptation.handle_headroom(Headroom::HigherMcs);
        run(&mut adaptation, 0..40, SPARE);
        assert_eq!((adaptation.diuc().index(), adaptation.uiuc().index()), (7, 7));
        run(&mut adaptation, 40..43, BeamReserve { spare: Db(0.0), starved: 1.0 });
        run(&mut adaptation, 43..100, SPARE);
        assert_eq!(adaptation.diuc().index(), 6);
        run(&mut adaptation, 100..105, SPARE);
        assert_eq!(adaptation.diuc().index(), 7);
    }

    #[test]
    fn a_relay_without_headroom_holds_the_diuc_within_three_of_its_uiuc() {
        let mut adaptation = LinkAdaptation::default();
        run(&mut adaptation, 0..40, SPARE);
        assert_eq!((adaptation.diuc().index(), adaptation.uiuc().index()), (3, 0));
    }
}
