//! Where a mobile puts what it sends, says and counts during one step.

use std::ops::Range;

use dot16_core::config::Direction;
use dot16_core::{Body, Burst, Event, MobileStatus, NodeId, Output, RECENT_MS, SinrSums, Window};
use dot16_dsp::Sample;
use dot16_mac::{Cid, Message};
use dot16_phy::downlink::Reading;

/// What the recent SINR keeps of its past in each frame.
const RECENT_KEPT: f64 = 0.875;

#[derive(Default)]
pub(crate) struct Outbox {
    output: Output,
    /// The time that mail and events are stamped with.
    now: Sample,
    status: MobileStatus,
    recent: SinrSums,
    /// When it last measured its cell.
    measured_at: Option<Sample>,
    samples_per_ms: f32,
}

impl Outbox {
    pub fn new(sample_rate: u32) -> Self {
        Self { samples_per_ms: sample_rate as f32 / 1e3, ..Self::default() }
    }

    pub fn begin_step(&mut self, now: Sample) {
        self.now = now;
    }

    pub fn end_step(&mut self) -> Output {
        std::mem::take(&mut self.output)
    }

    /// Its counters and measurements.
    pub fn status(&self) -> MobileStatus {
        let recent_sinr_db = self.recent.db().filter(|_| self.sinr_age_ms() < RECENT_MS);
        MobileStatus { recent_sinr_db, sinr_age_ms: self.sinr_age_ms(), ..self.status.clone() }
    }

    fn sinr_age_ms(&self) -> f32 {
        self.measured_at.map_or(RECENT_MS, |then| (self.now - then) as f32 / self.samples_per_ms)
    }

    pub fn counters(&mut self) -> &mut MobileStatus {
        &mut self.status
    }

    pub fn gateway(&mut self, body: Body) {
        self.output.send(NodeId::ORCHESTRATOR, self.now, body);
    }

    pub fn transmit(&mut self, burst: Burst) {
        self.output.bursts.push(burst);
    }

    /// Listens to as much of `window` as lies in the round, or else sleeps until it begins.
    pub fn listen(&mut self, window: Window, round: &Range<Sample>) {
        if window.span.start >= round.end {
            self.sleep_until(window.span.start);
        } else if window.span.end > round.start {
            self.output.windows.push(window);
        }
    }

    /// Books `window` in a later round that ends by `until`. If mail has it stepped first, it must ask again.
    pub fn book(&mut self, window: Window, until: Sample) {
        self.output.windows.push(window);
        self.sleep_until(until);
    }

    pub fn sleep_until(&mut self, until: Sample) {
        self.output.sleep_until = Some(until);
    }

    pub fn event(&mut self, event: Event) {
        self.output.log(self.now, event);
    }

    pub fn sent(&mut self, message: &Message, cid: Cid, cell: NodeId) {
        self.event(Event::MessageSent { message: message.name().into(), cid: cid.0, peer: Some(cell) });
    }

    pub fn received(&mut self, message: &Message, cid: Cid, cell: NodeId) {
        self.event(Event::MessageReceived { message: message.name().into(), cid: cid.0, peer: Some(cell) });
    }

    pub fn allocation(&mut self, direction: Direction, held: bool) {
        self.event(Event::Allocation { mobile: None, uplink: direction == Direction::Up, held });
    }

    /// Adds a frame to the mean SINRs.
    pub fn measure(&mut self, reading: &Reading) {
        let signal = f64::from(reading.signal);
        let noise = f64::from(reading.signal / reading.sinr);
        if reading.present && noise.is_normal() {
            self.status.sinr_sums.signal += signal;
            self.status.sinr_sums.noise += noise;
            let kept = if self.sinr_age_ms() < RECENT_MS { RECENT_KEPT } else { 0.0 };
            self.recent.signal = self.recent.signal * kept + signal;
            self.recent.noise = self.recent.noise * kept + noise;
            self.measured_at = Some(self.now);
        }
    }
}
