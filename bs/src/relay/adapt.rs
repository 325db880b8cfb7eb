//! A parent's choice of one burst's DIUC and UIUC.
//!
//! The power loops hold each direction at what its MCS needs, so the MCS rises while there is power to spare and
//! falls when a loop runs out of it.

use dot16_phy::aas::cqich::{Headroom, PowerCommand};
use dot16_phy::aas::{FAST_POWER_STEP_DB, Iuc};

use super::target::Target;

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

/// The change of a beam's power that a command asks for.
pub(super) fn dl_step_db(command: PowerCommand) -> f32 {
    match command {
        PowerCommand::UpALot => 1.0,
        PowerCommand::UpALittle => 0.2,
        PowerCommand::DownALittle => -0.2,
        PowerCommand::DownALot => -1.0,
    }
}

#[derive(Debug, Clone)]
pub(super) struct Adaptation {
    pub diuc: Iuc,
    /// The UIUC that the uplink's power loop aims for.
    aim: Iuc,
    /// The highest UIUC up to the aim that the uplink's SINR bears.
    borne: Iuc,
    pub target: Target,
    pub ul_sinr_db: f32,
    pub headroom: Headroom,
    /// Fast power steps that are still to be ordered.
    pub fast_steps: u8,
    starved: f32,
    next_up: [u32; 2],
    next_down: [u32; 2],
}

const DL: usize = 0;
const UL: usize = 1;

impl Default for Adaptation {
    fn default() -> Self {
        Self {
            diuc: Iuc::default(),
            aim: Iuc::default(),
            borne: Iuc::default(),
            target: Target::default(),
            ul_sinr_db: Target::FLOOR_DB,
            headroom: Headroom::None,
            fast_steps: 0,
            starved: 0.0,
            next_up: [0; 2],
            next_down: [0; 2],
        }
    }
}

impl Adaptation {
    pub fn uiuc(&self) -> Iuc {
        self.borne.min(self.diuc).max(self.diuc.step(-MAX_OFFSET))
    }

    pub fn ul_target_db(&self) -> f32 {
        self.target.sinr_db(self.aim)
    }

    /// Whether the relay has the power for another partition.
    pub fn has_headroom(&self) -> bool {
        !matches!(self.headroom, Headroom::None | Headroom::MostExpensive(_))
    }

    fn may_rise(&mut self, direction: usize, frame: u32) -> bool {
        let due = frame >= self.next_up[direction];
        if due {
            self.next_up[direction] = frame + SETTLE_FRAMES;
            self.next_down[direction] = frame + SETTLE_FRAMES;
        }
        due
    }

    fn may_fall(&mut self, direction: usize, frame: u32) -> bool {
        let due = frame >= self.next_down[direction];
        if due {
            self.next_up[direction] = frame + RETRY_FRAMES;
            self.next_down[direction] = frame + SETTLE_FRAMES;
        }
        due
    }

    /// Takes in the beams' mean spare power, and the share of them that have none and are asked for more.
    /// Returns the decibels by which the beams must rise for a new DIUC.
    pub fn downlink(&mut self, frame: u32, spare_db: f32, starved: f32, highest: Iuc) -> f32 {
        self.starved += SMOOTHING * (starved - self.starved);
        let (before, next) = (self.diuc, self.diuc.step(1).min(highest).min(self.borne.step(MAX_OFFSET)));
        let cost_db = self.target.sinr_db(next) - self.target.sinr_db(before);
        if self.starved > MAX_STARVED && self.may_fall(DL, frame) {
            (self.diuc, self.starved) = (before.step(-1), 0.0);
        } else if next > before && spare_db > cost_db + 0.5 && self.may_rise(DL, frame) {
            self.diuc = next;
            return cost_db;
        }
        self.diuc = self.diuc.min(self.borne.step(MAX_OFFSET));
        0.0
    }

    /// Takes in the uplink's mean SINR. A relay that is `cramped` spends its power on partitions before the MCS.
    /// Returns whether the relay lacks the power for its partitions even at the lowest MCS.
    pub fn uplink(&mut self, frame: u32, sinr_db: f32, partitions: usize, cramped: bool) -> bool {
        self.ul_sinr_db += SMOOTHING * (sinr_db - self.ul_sinr_db);
        let short = sinr_db.max(self.ul_sinr_db) < self.ul_target_db() - 1.5;
        let offered = self.headroom == Headroom::HigherMcs || (partitions == 1 && self.has_headroom());
        // Beams are only as sharp as the uplink's preambles, so the uplink leads the downlink by a step.
        let next = self.aim.step(1).min(self.diuc.step(1));
        if !self.has_headroom() && (short || cramped) && self.may_fall(UL, frame) {
            self.aim = self.aim.step(-1);
        } else if offered && next > self.aim && self.borne == self.aim && self.may_rise(UL, frame) {
            let cost_db = self.target.sinr_db(next) - self.ul_target_db();
            (self.aim, self.fast_steps) = (next, (cost_db / FAST_POWER_STEP_DB).round() as u8);
        }
        let bears =
            |iuc: Iuc, slack_db: f32| sinr_db.max(self.ul_sinr_db) + slack_db >= self.target.needed_db(iuc);
        if bears(self.borne.step(1), 1.0) {
            self.borne = self.borne.step(1);
        } else if !bears(self.borne, 2.0) {
            self.borne = self.borne.step(-1);
        }
        self.borne = self.borne.min(self.aim);
        self.aim == Iuc::default() && !bears(self.aim, 0.0) && !self.has_headroom()
    }
}
