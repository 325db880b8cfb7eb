//! What a cell has learnt of each way of fitting a burst to a downlink.

use dot16_core::Db;
use dot16_phy::downlink::Beam;

use super::outer_loop::OuterLoop;

/// Reports after which a way that has fallen out of use is trusted a step more, so that it is tried again.
const FORGIVING_REPORTS: u32 = 8;
/// A band's or a beam's SINR is hard to foretell and its retransmission is short, so it may fail about so many times as often.
const FITTED_RISK: f32 = 2.5;
const GREATEST_TARGET: f32 = 0.5;

/// The report that a burst's MCS was chosen from, if not the plain SINR.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Basis {
    OwnPartition,
    ForeignPartition,
    /// The plain SINR, for SFBC in a precoding cell's subbands.
    Subbands,
    OpenLoop,
    /// The plain SINR, for a burst that the relay zone lends room to.
    Loan,
    Bands,
    OneBeam,
    TwoBeams,
    TwoUsers,
    MoreUsers,
}

impl Basis {
    pub const COUNT: usize = Self::MoreUsers as usize + 1;

    /// For a beam in a band that so many users share.
    pub fn of_users(users: usize) -> Self {
        [Self::OneBeam, Self::TwoUsers].get(users - 1).copied().unwrap_or(Self::MoreUsers)
    }
}

/// How a burst's first transmission was fitted to the channel.
#[derive(Debug, Clone)]
pub(crate) struct Shaping {
    pub basis: Basis,
    /// For each of its bands and streams, if it is precoded.
    pub beams: Vec<Beam>,
}

impl From<Basis> for Shaping {
    fn from(basis: Basis) -> Self {
        Self { basis, beams: Vec::new() }
    }
}

/// An outer loop for each [`Basis`].
#[derive(Debug, Clone)]
pub(super) struct Offsets {
    outer: [OuterLoop; Basis::COUNT],
    reports: u32,
}

impl Offsets {
    pub fn new(target_error_rate: f32) -> Self {
        let mut outer = [OuterLoop::eager(target_error_rate); _];
        let fitted = 1.0 - (1.0 - target_error_rate).powf(FITTED_RISK);
        outer[Basis::Bands as usize..].fill(OuterLoop::eager(fitted.min(GREATEST_TARGET)));
        Self { outer, reports: 0 }
    }

    pub fn calm(&mut self, basis: Basis) {
        self.outer[basis as usize].calm();
    }

    pub fn count_report(&mut self) {
        self.reports += 1;
        if self.reports.is_multiple_of(FORGIVING_REPORTS) {
            self.outer.iter_mut().for_each(OuterLoop::forgive);
        }
    }

    pub fn observe(&mut self, basis: Basis, decoded: bool, at_limit: bool) {
        self.outer[basis as usize].observe(decoded, at_limit);
    }

    pub fn ratios(&self) -> [f32; Basis::COUNT] {
        self.outer.map(|outer| outer.offset().ratio())
    }

    pub fn of(&self, basis: Basis) -> Db {
        self.outer[basis as usize].offset()
    }
}
