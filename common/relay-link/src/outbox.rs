//! What either end of the zone gives out in a round.

use dot16_core::relay::RelayEvent;
use dot16_core::{Body, Event, NodeId, Output, Signal, Telemetry, Trace};
use dot16_dsp::Sample;

/// Takes the mail, events and traces of the zone's parts, and stamps them with the round's time.
pub struct Outbox<'a> {
    output: &'a mut Output,
    now: Sample,
    capture: bool,
}

impl<'a> Outbox<'a> {
    /// Adds to `output`. Traces are kept only if there is a `capture`.
    pub fn new(output: &'a mut Output, now: Sample, capture: bool) -> Self {
        Self { output, now, capture }
    }

    /// Mails `body` to `peer`.
    pub fn mail(&mut self, peer: NodeId, body: Body) {
        self.output.send(peer, self.now, body);
    }

    /// Logs an event that is not the zone's own.
    pub fn log(&mut self, event: Event) {
        self.output.log(self.now, event);
    }

    /// Logs an event of the zone.
    pub fn event(&mut self, event: RelayEvent) {
        self.log(Event::Relay(event));
    }

    /// Mails each of `bodies` to the orchestrator.
    pub fn report(&mut self, bodies: impl IntoIterator<Item = Body>) {
        bodies.into_iter().for_each(|body| self.mail(NodeId::ORCHESTRATOR, body));
    }

    /// Traces a burst's PDUs.
    pub fn trace_pdus(&mut self, uplink: bool, pdus: &[u8]) {
        if self.capture && !pdus.is_empty() {
            self.report([Body::Telemetry(Telemetry::Trace(Trace::Pdus {
                uplink,
                bytes: pdus.to_vec().into(),
            }))]);
        }
    }

    /// Traces a control message.
    pub fn trace_signal(&mut self, kind: Signal, address: u16, bytes: &[u8]) {
        if self.capture {
            self.report([Body::Telemetry(Telemetry::Trace(Trace::Signal {
                kind,
                address,
                bytes: bytes.to_vec().into(),
            }))]);
        }
    }
}
