//! A moving average for each mobile, of what it gets in a frame.

use std::collections::BTreeMap;

use dot16_core::NodeId;

/// What a frame counts for in an average, which therefore looks back about 250 ms.
const FRAME_WEIGHT: f32 = 0.02;
/// A newcomer has had next to nothing.
const NEWCOMER: f32 = 1.0;
/// The floor under a long silence, which keeps priorities finite.
const LEAST: f32 = 1e-20;

#[derive(Default)]
pub(super) struct Averages(BTreeMap<NodeId, f32>);

impl Averages {
    pub fn get(&self, mobile: NodeId) -> f32 {
        self.0.get(&mobile).copied().unwrap_or(NEWCOMER)
    }

    pub fn add(&mut self, mobile: NodeId, amount: usize) {
        *self.0.entry(mobile).or_insert(NEWCOMER) += FRAME_WEIGHT * amount as f32;
    }

    pub fn age(&mut self, mobile: NodeId) {
        let average = self.0.entry(mobile).or_insert(NEWCOMER);
        *average = (*average * (1.0 - FRAME_WEIGHT)).max(LEAST);
    }

    /// Whether the mobile has the lowest ID, which marks once a frame.
    pub fn is_first(&self, mobile: NodeId) -> bool {
        self.0.keys().next() == Some(&mobile)
    }

    /// The mean, in which each counts by its root, so that idle mobiles do not.
    pub fn typical(&self) -> f32 {
        let sum = |of: fn(f32) -> f32| self.0.values().copied().map(of).sum::<f32>();
        sum(|average| average * average.sqrt()) / sum(f32::sqrt).max(LEAST)
    }

    pub fn forget(&mut self, mobile: NodeId) {
        self.0.remove(&mobile);
    }
}
