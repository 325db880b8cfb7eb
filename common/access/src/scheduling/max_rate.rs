//! Maximum rate: each resource goes to the mobile for which it carries most, however long others wait.

use super::{Prospect, SchedulingPolicy};

#[derive(Default)]
pub(super) struct MaxRate;

impl SchedulingPolicy for MaxRate {
    fn priority(&self, prospect: Prospect) -> f32 {
        prospect.rate
    }
}
