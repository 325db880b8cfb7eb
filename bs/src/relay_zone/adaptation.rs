//! A parent's choice of one burst's DIUC and UIUC.
//!
//! The power loops hold each direction at what its MCS needs, so the MCS rises while there is power to spare and
//! falls when a loop runs out of it. A loop cannot follow fast fading, so the DIUC also falls when bursts fail.

use dot16_core::{Db, FrameCount};
use dot16_phy::aas::cqich::Headroom;
use dot16_phy::aas::{FAST_POWER_STEP_DB, Iuc};
use dot16_relay_link::SinrTarget;

use super::allocation::PowerWish;
use super::beams::BeamReserve;

/// The weight of a transmission in the share that fail.
const FAILURE_SMOOTHING: f32 = 0.1;
/// The share of its bursts that a DIUC is expected to deliver when the one above it is failing.
const LOWER_SUCCESS: f32 = 0.8;
/// How much more may fail while the beams have power left, which the relay's margin will call for.
const FAILURES_WITH_POWER: f32 = 0.2;
/// Answers say how a DIUC fares for so many frames.
const FRESH_FRAMES: u8 = 4;
/// The least uplink SINR, for a relay that needs its power for more partitions.
const LEAN_FLOOR: Db = Db(6.0);
/// Frames for a loop to answer a change of MCS.
const SETTLE_FRAMES: u32 = 3;
/// Frames for which an MCS that could not be held is not tried again.
const RETRY_FRAMES: u32 = 60;
/// The weight of a frame in recent averages.
const SMOOTHING: f32 = 0.3;
/// The share of partitions at full power that ask for more, above which the DIUC falls.
pub(super) const MAX_STARVED: f32 = 0.6;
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
            self.hold(frame);
        }
        due
    }

    fn hold(&mut self, frame: FrameCount) {
        *self = Self { next_rise: frame + RETRY_FRAMES, next_fall: frame + SETTLE_FRAMES };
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
    /// Whether the uplink's power is needed for more partitions.
    is_lean: bool,
    starved: f32,
    /// The recent share of the downlink's transmissions that failed, and the frames since one was answered.
    failures: f32,
    unanswered: u8,
    /// The DIUC that the relay has asked for, until it is reached.
    requested: Iuc,
    /// Whether the DIUC has ever risen. Until then the beams' loop has not found how much they have to spare.
    has_risen: bool,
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
            is_lean: false,
            starved: 0.0,
            failures: 0.0,
            unanswered: u8::MAX,
            requested: Iuc::default(),
            has_risen: false,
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
        self.borne.min(self.diuc)
    }

    /// The uplink's recent SINR.
    pub fn ul_sinr(&self) -> Db {
        self.ul_sinr
    }

    pub fn ul_target(&self) -> Db {
        match self.is_lean {
            true => self.target.needed(self.aim).max(LEAN_FLOOR),
            false => self.target.sinr(self.aim),
        }
    }

    /// The bytes that a downlink slot has been delivering.
    pub fn delivered_bytes(&self) -> f32 {
        self.diuc.slot_bytes() as f32 * (1.0 - self.failures)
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

    /// Takes in the answer to a downlink transmission.
    pub fn handle_dl_answer(&mut self, decoded: bool) {
        self.failures += FAILURE_SMOOTHING * (f32::from(!decoded) - self.failures);
        self.unanswered = 0;
    }

    /// The cause of the DIUC's last falls has gone.
    pub fn forgive(&mut self) {
        (self.dl_hold_off, self.failures) = (HoldOff::default(), 0.0);
    }

    /// Takes in RNG_REQ's burst profile. The DIUC falls to it at once, or rises to it: at entry on the relay's
    /// word, and later as soon as the beams can.
    pub fn handle_request(&mut self, requested: Iuc, frame: FrameCount) {
        self.requested = requested;
        if requested < self.diuc {
            self.diuc = requested;
            self.dl_hold_off.hold(frame);
        }
    }

    /// Chooses the DIUC. Returns how much the beams must rise for it.
    pub fn adapt_downlink(&mut self, frame: FrameCount, beams: BeamReserve, highest: Iuc) -> Db {
        self.starved += SMOOTHING * (beams.starved - self.starved);
        self.unanswered = self.unanswered.saturating_add(1);
        let is_fresh = self.unanswered <= FRESH_FRAMES;
        if !is_fresh {
            self.failures *= 1.0 - FAILURE_SMOOTHING;
        }
        let lower = LOWER_SUCCESS * self.diuc.step(-1).slot_bytes() as f32 / self.diuc.slot_bytes() as f32;
        let is_failing = match self.starved > MAX_STARVED {
            true => !is_fresh || self.failures > 1.0 - lower,
            false => self.failures > 1.0 - lower + FAILURES_WITH_POWER,
        };
        let cost = |next| self.target.sinr(next) - self.target.sinr(self.diuc);
        let is_trusted = |next| !self.has_risen && next <= self.requested;
        let affordable = Iuc::highest(|next| {
            next <= highest && (is_trusted(next) || beams.spare > cost(next) + DL_RESERVE)
        });
        let next =
            if self.requested > self.diuc { self.requested } else { self.diuc.step(1) }.min(affordable);
        let (cost, is_requested) = (cost(next), next <= self.requested);
        if is_failing && self.diuc > Iuc::default() && self.dl_hold_off.may_fall(frame) {
            (self.diuc, self.requested) = (self.diuc.step(-1), Iuc::default());
            (self.starved, self.failures) = (0.0, self.failures / 2.0);
        } else if next > self.diuc
            && self.failures < 1.0 - LOWER_SUCCESS
            && (self.dl_hold_off.may_rise(frame) || is_requested)
        {
            (self.diuc, self.has_risen) = (next, true);
            return cost;
        }
        Db(0.0)
    }

    /// Chooses the UIUC from the uplink's mean SINR. A relay with a `wish` spends its power on partitions
    /// before the MCS. Returns whether it lacks the power for its partitions even at the lowest MCS.
    pub fn adapt_uplink(&mut self, frame: FrameCount, sinr: Db, partitions: usize, wish: PowerWish) -> bool {
        self.ul_sinr += Db(SMOOTHING * (sinr - self.ul_sinr).0);
        let sinr = sinr.max(self.ul_sinr);
        let short = sinr < self.ul_target() - UL_SHORTFALL;
        let offered = self.headroom == Headroom::HigherMcs || (partitions == 1 && self.has_headroom());
        // Beams are only as sharp as the uplink's preambles, so the uplink leads the downlink by a step.
        let next = self.aim.step(1).min(self.diuc.step(1));
        if !self.has_headroom() && (short || wish != PowerWish::None) && self.ul_hold_off.may_fall(frame) {
            self.is_lean |= self.aim <= Iuc::new(1) && wish == PowerWish::FreePartition;
            self.aim = self.aim.step(-1);
        } else if offered && next > self.aim && self.borne >= self.aim && self.ul_hold_off.may_rise(frame) {
            let cost = self.target.sinr(next) - self.ul_target();
            (self.aim, self.is_lean) = (next, false);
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
            adaptation.adapt_uplink(frame, adaptation.ul_target(), 4, PowerWish::None);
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
    fn a_relay_without_headroom_keeps_a_fast_downlink() {
        let mut adaptation = LinkAdaptation::default();
        run(&mut adaptation, 0..40, SPARE);
        assert_eq!((adaptation.diuc().index(), adaptation.uiuc().index()), (7, 0));
    }

    #[test]
    fn the_diuc_falls_when_half_the_bursts_fail_though_there_is_power_to_spare() {
        let diucs = [10, 2].map(|period| {
            let mut adaptation = LinkAdaptation::default();
            run(&mut adaptation, 0..40, SPARE);
            for frame in 40..90 {
                adaptation.handle_dl_answer(frame % period != 0);
                run(&mut adaptation, frame..frame + 1, SPARE);
            }
            adaptation.diuc().index()
        });
        assert!(diucs[0] == 7 && diucs[1] < 7, "{diucs:?}");
    }

    #[test]
    fn a_requested_profile_is_taken_at_entry_and_later_as_far_as_the_beams_allow() {
        let mut adaptation = LinkAdaptation::default();
        for (frame, requested, taken) in [(0, 6, 6), (1, 2, 2), (2, 7, 4)] {
            adaptation.handle_request(Iuc::new(requested), FrameCount(frame));
            run(&mut adaptation, frame..frame + 1, BeamReserve { spare: Db(6.0), ..SPARE });
            assert_eq!(adaptation.diuc().index(), taken);
        }
    }
}
