//! Alpha fairness with a floor: good links get more than their proportional share, and so do the very worst.

use dot16_core::NodeId;

use super::averages::Averages;
use super::{Prospect, SchedulingPolicy, Service};

/// At 1 it would be proportionally fair, and at 0 serve only the best link.
const ALPHA: f32 = 0.33;
/// Under this share of the typical throughput a mobile's claim rises, so steeply, to a typical one's.
const FLOOR: f32 = 0.19;
const STEEPNESS: i32 = 6;

#[derive(Default)]
pub(super) struct AlphaFair {
    bytes: Averages,
    /// What mobiles got as this frame began.
    typical: f32,
}

impl SchedulingPolicy for AlphaFair {
    fn priority(&self, prospect: Prospect) -> f32 {
        let bytes = self.bytes.get(prospect.mobile);
        let share = bytes / self.typical.max(1.0);
        // Mobiles' parts of the air time settle in proportion to this.
        let claim = share.powf(1.0 - ALPHA) + 1.0 / (1.0 + (share / FLOOR).powi(STEEPNESS));
        claim * prospect.rate / bytes
    }

    fn served(&mut self, mobile: NodeId, service: Service) {
        self.bytes.add(mobile, service.bytes);
    }

    fn age(&mut self, mobile: NodeId) {
        self.bytes.age(mobile);
        if self.bytes.is_first(mobile) {
            self.typical = self.bytes.typical();
        }
    }

    fn forget(&mut self, mobile: NodeId) {
        self.bytes.forget(mobile);
    }
}
