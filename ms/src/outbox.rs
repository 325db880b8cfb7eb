//! Where a mobile puts what it sends, says and counts during one step.

use std::ops::Range;

use dot16_core::config::Direction;
use dot16_core::{Body, Burst, Event, MobileStatus, NodeId, Output, Window};
use dot16_dsp::{Sample, to_db};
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
    whole_run: MeanSinr,
    recent: MeanSinr,
}

/// Mean signal over mean noise, as a link budget has it.
#[derive(Default)]
struct MeanSinr {
    signal: f64,
    noise: f64,
}

impl MeanSinr {
    /// Gives the new mean, in dB.
    fn add(&mut self, signal: f64, noise: f64, kept: f64) -> f32 {
        self.signal = self.signal * kept + signal;
        self.noise = self.noise * kept + noise;
        to_db((self.signal / self.noise) as f32)
    }
}

impl Outbox {
    pub fn begin_step(&mut self, now: Sample) {
        self.now = now;
    }

    pub fn end_step(&mut self) -> Output {
        std::mem::take(&mut self.output)
    }

    pub fn status(&self) -> &MobileStatus {
        &self.status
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
            self.status.dl_sinr_db = Some(self.whole_run.add(signal, noise, 1.0));
            self.status.recent_sinr_db = Some(self.recent.add(signal, noise, RECENT_KEPT));
        }
    }
}
