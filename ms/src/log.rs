//! Where a mobile puts what it sends, says and counts during one step.

use std::ops::Range;

use dot16_core::config::Direction;
use dot16_core::{Body, Event, MobileStatus, NodeId, Output, Window};
use dot16_dsp::{Sample, to_db};
use dot16_mac::{Cid, Message};
use dot16_phy::downlink::Reading;

#[derive(Default)]
pub(crate) struct Log {
    pub out: Output,
    /// The time that mail and events are stamped with.
    pub now: Sample,
    pub status: MobileStatus,
    /// Signal and noise, summed over the run and over the last few frames.
    sums: [(f64, f64); 2],
}

impl Log {
    pub fn gateway(&mut self, body: Body) {
        self.out.send(NodeId::ORCHESTRATOR, self.now, body);
    }

    /// Listens to as much of `window` as lies in the round, or else sleeps until it begins.
    pub fn listen(&mut self, window: Window, span: &Range<Sample>) {
        if window.span.start >= span.end {
            self.out.sleep_until = Some(window.span.start);
        } else if window.span.end > span.start {
            self.out.windows.push(window);
        }
    }

    /// Books `window` in a later round that ends by `until`. If mail has it stepped first, it must ask again.
    pub fn listen_asleep(&mut self, window: Window, until: Sample) {
        self.out.windows.push(window);
        self.out.sleep_until = Some(until);
    }

    pub fn event(&mut self, event: Event) {
        self.out.log(self.now, event);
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

    /// Adds a frame to the mean SINR: mean signal over mean noise, as a link budget has it.
    pub fn measure(&mut self, reading: &Reading) {
        let (signal, noise) = (f64::from(reading.signal), f64::from(reading.signal / reading.sinr));
        if reading.present && noise.is_normal() {
            for (sum, kept) in self.sums.iter_mut().zip([1.0, 0.875]) {
                *sum = (sum.0 * kept + signal, sum.1 * kept + noise);
            }
            [self.status.dl_sinr_db, self.status.recent_sinr_db] =
                self.sums.map(|(signal, noise)| Some(to_db((signal / noise) as f32)));
        }
    }
}
