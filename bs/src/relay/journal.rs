//! What either end of the zone tells the orchestrator.

use dot16_core::relay::RelayEvent;
use dot16_core::{Body, Event, NodeId, Output, Signal, Trace};
use dot16_dsp::Sample;

/// A round's output, with the time and the frame that its entries bear.
pub struct Journal<'a> {
    /// The round's output.
    pub output: &'a mut Output,
    /// The time.
    pub now: Sample,
    /// The frame, in a count that does not wrap.
    pub frame: u32,
    /// Whether PDUs and control messages are traced.
    pub capture: bool,
}

impl Journal<'_> {
    /// The frame's number on the air.
    pub fn air_frame(&self) -> u32 {
        dot16_access::frame_number(self.frame)
    }

    /// Logs an event.
    pub fn event(&mut self, event: RelayEvent) {
        self.output.log(self.now, Event::Relay(event));
    }

    /// Mails each of `bodies` to the gateway.
    pub fn report(&mut self, bodies: impl IntoIterator<Item = Body>) {
        bodies.into_iter().for_each(|body| self.output.send(NodeId::ORCHESTRATOR, self.now, body));
    }

    pub(super) fn pdus(&mut self, uplink: bool, pdus: &[u8]) {
        if self.capture && !pdus.is_empty() {
            self.report([Body::Trace(Trace::Pdus { uplink, bytes: pdus.to_vec().into() })]);
        }
    }

    pub(super) fn signal(&mut self, kind: Signal, address: u16, bytes: &[u8]) {
        if self.capture {
            self.report([Body::Trace(Trace::Signal { kind, address, bytes: bytes.to_vec().into() })]);
        }
    }
}
