//! A node's latest status, with counters that cover the whole run or the time after the warm-up.

use dot16_core::relay::{RelayStatus, ZoneStatus};
use dot16_core::{CellStatus, MobileStatus, RECENT_MS, Status};
use dot16_dsp::Sample;
use dot16_scenario::{Node, NodeConfig, Plan};

use super::counters::Counters;

/// Only the statuses in the mail move the baselines. They come at the same times in every run, paused or not.
pub(crate) struct Statuses {
    /// With the counters of the node's earlier processes added.
    latest: Status,
    /// The counters of the last status in the mail, as they came and with the earlier processes' added.
    mailed: Counters,
    mailed_in_all: Counters,
    /// The counters of the node's earlier processes.
    carried: Counters,
    /// The counters in the first status after the warm-up.
    warmed_up: Option<Counters>,
    warmup: Sample,
    /// When a mobile's recent SINR is too old to show. It may be asleep by then, and unable to say so.
    sinr_expires: Option<Sample>,
    samples_per_ms: f32,
}

impl Statuses {
    pub fn new(plan: &Plan, node: &Node) -> Self {
        let latest = match &node.config {
            NodeConfig::Cell(cell) => Status::Cell(CellStatus {
                relay_zone: cell.relay_zone.as_ref().map(|_| ZoneStatus::default()),
                ..CellStatus::default()
            }),
            NodeConfig::Relay(_) => Status::Relay(RelayStatus::default()),
            NodeConfig::Mobile(_) => Status::Mobile(MobileStatus::default()),
        };
        Self {
            latest,
            mailed: Counters::default(),
            mailed_in_all: Counters::default(),
            carried: Counters::default(),
            warmed_up: (plan.warmup == 0).then(Counters::default),
            warmup: plan.warmup,
            sinr_expires: None,
            samples_per_ms: plan.world.sample_rate as f32 / 1e3,
        }
    }

    pub fn latest(&self) -> &Status {
        &self.latest
    }

    /// The latest status, with counters that begin after the warm-up.
    pub fn after_warmup(&self) -> Status {
        let mut status = self.latest.clone();
        self.warmed_up.clone().unwrap_or_else(|| Counters::of(&mut status)).take_from(&mut status);
        status
    }

    /// A mobile's or a relay's downlink SINR over the last few frames.
    pub fn recent_sinr_db(&self, now: Sample) -> Option<f32> {
        match &self.latest {
            Status::Mobile(mobile) => {
                mobile.recent_sinr_db.filter(|_| self.sinr_expires.is_none_or(|at| now < at))
            }
            Status::Relay(relay) => relay.dl_sinr_db,
            _ => None,
        }
    }

    /// Takes a status from the mail.
    pub fn receive(&mut self, at: Sample, mut status: Status) {
        let counters = Counters::of(&mut status);
        if counters.has_restarted_since(&self.mailed) {
            self.carried = self.mailed_in_all.clone();
        }
        self.mailed = counters;
        self.carried.add_to(&mut status);
        self.mailed_in_all = Counters::of(&mut status);
        if at >= self.warmup && self.warmed_up.is_none() {
            self.warmed_up = Some(self.mailed_in_all.clone());
        }
        if let Status::Mobile(mobile) = &status {
            self.sinr_expires = Some(at + ((RECENT_MS - mobile.sinr_age_ms) * self.samples_per_ms) as Sample);
        }
        self.latest = status;
    }

    /// Takes a status that is fresher than those in the mail.
    pub fn refresh(&mut self, mut status: Status) {
        let has_restarted = Counters::of(&mut status).has_restarted_since(&self.mailed);
        if has_restarted { &self.mailed_in_all } else { &self.carried }.add_to(&mut status);
        if let (Status::Mobile(new), Status::Mobile(old)) = (&status, &self.latest)
            && new.sinr_sums != old.sinr_sums
        {
            self.sinr_expires = None;
        }
        self.latest = status;
    }

    /// Shows the node as off. Its counters stay as last heard.
    pub fn show_off(&mut self) {
        let counters = Counters::of(&mut self.latest);
        self.latest = match &self.latest {
            Status::Cell(cell) => Status::Cell(CellStatus {
                relay_zone: cell.relay_zone.as_ref().map(|_| ZoneStatus::default()),
                ..CellStatus::default()
            }),
            Status::Mobile(_) => Status::Mobile(MobileStatus::default()),
            Status::Relay(relay) => {
                Status::Relay(RelayStatus { entry_frames: relay.entry_frames, ..RelayStatus::default() })
            }
            Status::None => Status::None,
        };
        counters.add_to(&mut self.latest);
    }
}
