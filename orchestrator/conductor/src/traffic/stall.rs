//! How long a flow's packets have waited with none delivered.

use dot16_dsp::Sample;

/// Times a flow's stalls. A loss does not end one: a flow that loses every packet is stalled, though nothing
/// waits for long.
#[derive(Debug, Clone, Default)]
pub(super) struct Stall {
    /// When the first packet since the last delivery began to wait.
    began: Option<Sample>,
    /// Since when packets have waited without a break.
    waiting_since: Option<Sample>,
    /// The length of the stall when the last waiting packet was lost.
    before_break: Sample,
    longest: Sample,
}

impl Stall {
    /// A packet waits from `at`.
    pub fn wait(&mut self, at: Sample) {
        self.began.get_or_insert(at);
        self.waiting_since.get_or_insert(at);
    }

    /// The last waiting packet is lost.
    pub fn lose_last(&mut self, at: Sample) {
        if let (Some(began), Some(_)) = (self.began, self.waiting_since.take()) {
            self.before_break = self.before_break.max(at - began);
            self.longest = self.longest.max(self.before_break);
        }
    }

    /// A packet is delivered, or the flow pauses.
    pub fn end(&mut self, at: Sample) {
        *self = Self { longest: self.longest(at), ..Self::default() };
    }

    /// The length of the present stall.
    pub fn length(&self, now: Sample) -> Sample {
        self.before_break + self.waited(now)
    }

    /// For how long packets have waited without a break.
    pub fn waited(&self, now: Sample) -> Sample {
        self.waiting_since.map_or(0, |since| (now - since).max(0))
    }

    pub fn longest(&self, now: Sample) -> Sample {
        self.longest.max(self.length(now))
    }
}
