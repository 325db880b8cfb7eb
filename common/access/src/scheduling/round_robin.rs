//! Round robin: the turn goes to the mobile that has had the fewest tones, so all get equal resources.

use dot16_core::NodeId;

use super::averages::Averages;
use super::{Prospect, SchedulingPolicy, Service};

#[derive(Default)]
pub(super) struct RoundRobin {
    tones: Averages,
}

impl SchedulingPolicy for RoundRobin {
    /// How good a mobile's link is does not count, but it still takes its turn in its better bands and modes.
    fn priority(&self, prospect: Prospect) -> f32 {
        prospect.rate / prospect.wideband_rate / self.tones.get(prospect.mobile)
    }

    fn served(&mut self, mobile: NodeId, service: Service) {
        self.tones.add(mobile, service.tones);
    }

    fn age(&mut self, mobile: NodeId) {
        self.tones.age(mobile);
    }

    fn forget(&mut self, mobile: NodeId) {
        self.tones.forget(mobile);
    }
}
