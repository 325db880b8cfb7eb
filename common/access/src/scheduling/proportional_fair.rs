//! Proportional fairness: a mobile's rate now, against what it has been getting.

use dot16_core::NodeId;

use super::averages::Averages;
use super::{Prospect, SchedulingPolicy, Service};

#[derive(Default)]
pub(super) struct ProportionalFair {
    bytes: Averages,
}

impl SchedulingPolicy for ProportionalFair {
    fn priority(&self, prospect: Prospect) -> f32 {
        prospect.rate / self.bytes.get(prospect.mobile)
    }

    fn served(&mut self, mobile: NodeId, service: Service) {
        self.bytes.add(mobile, service.bytes);
    }

    fn age(&mut self, mobile: NodeId) {
        self.bytes.age(mobile);
    }

    fn forget(&mut self, mobile: NodeId) {
        self.bytes.forget(mobile);
    }
}
