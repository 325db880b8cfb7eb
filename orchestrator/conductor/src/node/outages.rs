//! The time for which a mobile should have had service, and had none.

use dot16_dsp::Sample;
use dot16_scenario::Plan;

use crate::spells::Spells;

/// A mobile may be without a route for so long in a sound handover, while the backhaul carries the switch.
const PATH_SWITCH_S: f64 = 0.02;

/// Joins what the mobile says with what the network says. A mobile whose cell has forgotten it, or no longer
/// hears it, can take a while to notice.
#[derive(Default)]
pub(crate) struct Outages {
    past: Spells,
    /// Since when it has been on and not idle, after its first connection.
    expected_since: Option<Sample>,
    /// Its last frame with service, while it knows that it has none.
    lost_at: Option<Sample>,
    /// Since when no cell serves it.
    unrouted_since: Option<Sample>,
    /// When its cell last heard it, while that cell misses it.
    unheard_since: Option<Sample>,
    path_switch: Sample,
}

impl Outages {
    pub fn new(plan: &Plan) -> Self {
        Self { path_switch: plan.samples(PATH_SWITCH_S) + 2 * plan.world.backhaul_latency, ..Self::default() }
    }

    /// The mobile has had no service since `at`.
    pub fn lost(&mut self, at: Sample) {
        self.expected_since.get_or_insert(at);
        self.lost_at.get_or_insert(at);
    }

    /// The mobile has service.
    pub fn served(&mut self, at: Sample) {
        self.expected_since.get_or_insert(at);
        if let Some(lost_at) = self.lost_at.take() {
            self.past.add(lost_at..at);
        }
    }

    /// The mobile is off or idle from `at`.
    pub fn excuse(&mut self, at: Sample) {
        self.past = self.until(at);
        self.expected_since = None;
        self.lost_at = None;
        self.unheard_since = None;
    }

    pub fn set_routed(&mut self, at: Sample, is_routed: bool) {
        self.past = self.with_network_faults(at, self.past.clone());
        self.unheard_since = None;
        self.unrouted_since = if is_routed { None } else { self.unrouted_since.or(Some(at)) };
    }

    /// Takes its cell's word, given at `at`: when it last heard the mobile, if it misses it.
    pub fn set_unheard(&mut self, at: Sample, since: Option<Sample>) {
        if let Some(from) = self.expected(self.unheard_since).filter(|_| since.is_none()) {
            self.past.add(from..at);
        }
        self.unheard_since = since.map(|since| self.unheard_since.unwrap_or(since));
    }

    /// When the present outage began.
    pub fn since(&self, now: Sample) -> Option<Sample> {
        self.network_fault(now).into_iter().chain(self.lost_at).min()
    }

    /// All outages, the present one included.
    pub fn until(&self, now: Sample) -> Spells {
        let mut all = self.with_network_faults(now, self.past.clone());
        if let Some(lost_at) = self.lost_at {
            all.add(lost_at..now);
        }
        all
    }

    fn with_network_faults(&self, now: Sample, mut outages: Spells) -> Spells {
        if let Some(since) = self.network_fault(now) {
            outages.add(since..now);
        }
        outages
    }

    /// Since when the network has not served it.
    fn network_fault(&self, now: Sample) -> Option<Sample> {
        let unrouted = self.expected(self.unrouted_since).filter(|since| now - since > self.path_switch);
        unrouted.into_iter().chain(self.expected(self.unheard_since)).min()
    }

    /// `since`, or the start of the time in which service was expected if that is later.
    fn expected(&self, since: Option<Sample>) -> Option<Sample> {
        Some(since?.max(self.expected_since?))
    }
}
