//! What a mobile or a relay has tried since it last had service: the evidence for a diagnosis.

use dot16_core::relay::RelayEvent;
use dot16_core::{Event, NodeId, RangingPurpose, Refusal, ServiceChange};
use dot16_dsp::Sample;

#[derive(Debug, Clone, Default)]
pub(crate) struct Attempts {
    /// When it first read a BCH.
    pub first_heard: Option<Sample>,
    /// When it last read a BCH, or did what needs a cell's downlink.
    pub last_heard: Option<Sample>,
    /// Ranging codes sent since it was last given a CID or an answer that refused it.
    pub codes: u32,
    /// The greatest power of those.
    pub code_power_dbm: Option<f32>,
    /// The last cell that turned it away, why, and when.
    pub refusal: Option<(NodeId, Refusal, Sample)>,
    /// How often it has been turned away.
    pub refusals: u32,
    /// When a relay lost its parent.
    pub parent_lost: Option<Sample>,
}

impl Attempts {
    pub fn note(&mut self, at: Sample, event: &Event) {
        match *event {
            Event::Connected { .. }
            | Event::Resumed { .. }
            | Event::Idle { .. }
            | Event::Service(ServiceChange::Restored)
            | Event::Relay(RelayEvent::RelayConnected { .. }) => *self = Self::default(),
            Event::Relay(RelayEvent::ParentLost { .. }) => self.parent_lost = Some(at),
            Event::BchRead { .. } => self.hear(at),
            Event::CodeSent { purpose: RangingPurpose::Request | RangingPurpose::Periodic, .. } => {}
            Event::CodeSent { power_dbm, .. }
            | Event::Relay(RelayEvent::RangingCodeword { power_dbm, .. }) => {
                self.hear(at);
                self.codes += 1;
                self.code_power_dbm = Some(self.code_power_dbm.map_or(power_dbm, |most| most.max(power_dbm)));
            }
            Event::Ranged { .. } => self.answer(at),
            Event::Service(ServiceChange::TurnedAway { cell, refusal }) => {
                self.answer(at);
                self.refusal = Some((cell, refusal, at));
                self.refusals += 1;
            }
            _ => {}
        }
    }

    fn hear(&mut self, at: Sample) {
        self.first_heard.get_or_insert(at);
        self.last_heard = Some(at);
    }

    fn answer(&mut self, at: Sample) {
        self.hear(at);
        self.codes = 0;
        self.code_power_dbm = None;
    }
}
