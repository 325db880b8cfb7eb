//! What a mobile's events add up to.

use dot16_core::{Event, NodeId};
use dot16_dsp::Sample;
use dot16_scenario::Plan;

/// A handover back to the previous cell within this time is a ping-pong.
const PING_PONG_S: f64 = 1.0;

/// A mobile's entries and handovers. The times are those of the first occasion.
#[derive(Default)]
pub(crate) struct Progress {
    pub synced: Option<Sample>,
    pub bch: Option<Sample>,
    pub ranged: Option<Sample>,
    pub registered: Option<Sample>,
    pub connected: Option<Sample>,
    pub entries: u64,
    pub link_losses: u64,
    pub handovers: u64,
    pub failed_handovers: u64,
    pub ping_pongs: u64,
    pub max_interruption_ms: f32,
    /// The cell that its last handover left, and when.
    left: Option<(NodeId, Sample)>,
    ping_pong_time: Sample,
}

impl Progress {
    pub fn new(plan: &Plan) -> Self {
        Self { ping_pong_time: plan.samples(PING_PONG_S), ..Self::default() }
    }

    pub fn note(&mut self, at: Sample, event: &Event) {
        let first = |time: &mut Option<Sample>| *time = time.or(Some(at));
        match *event {
            Event::Synced { .. } => first(&mut self.synced),
            Event::BchRead { .. } => first(&mut self.bch),
            Event::Ranged { .. } => first(&mut self.ranged),
            Event::Registered { .. } => {
                first(&mut self.registered);
                self.entries += 1;
            }
            Event::Connected { .. } => first(&mut self.connected),
            Event::LinkLost { .. } => self.link_losses += 1,
            Event::Handover { from, to, interruption_ms, .. } => {
                self.handovers += 1;
                self.max_interruption_ms = self.max_interruption_ms.max(interruption_ms);
                let goes_back = |(cell, left_at)| cell == to && at - left_at <= self.ping_pong_time;
                self.ping_pongs += u64::from(self.left.is_some_and(goes_back));
                self.left = Some((from, at));
            }
            Event::HandoverFailed { .. } => self.failed_handovers += 1,
            _ => {}
        }
    }
}
