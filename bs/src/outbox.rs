//! Where a cell puts what it sends, says and counts during one step.

use bytes::Bytes;
use dot16_core::config::Direction;
use dot16_core::{
    Body, Burst, CellStatus, DropReason, Event, FlowId, NodeId, Output, Packet, Telemetry, Trace, Tracing,
    Window,
};
use dot16_dsp::Sample;
use dot16_mac::{Cid, Message};

#[derive(Default)]
pub(crate) struct Outbox {
    output: Output,
    /// The time that mail and events are stamped with.
    now: Sample,
    counters: CellStatus,
    tracing: Tracing,
}

impl Outbox {
    pub fn new(tracing: Tracing) -> Self {
        Self { tracing, ..Self::default() }
    }

    pub fn set_time(&mut self, now: Sample) {
        self.now = now;
    }

    /// All that the step has given.
    pub fn take(&mut self) -> Output {
        std::mem::take(&mut self.output)
    }

    pub fn counted(&self) -> &CellStatus {
        &self.counters
    }

    pub fn count(&mut self) -> &mut CellStatus {
        &mut self.counters
    }

    pub fn tracing(&self) -> Tracing {
        self.tracing
    }

    pub fn transmit(&mut self, burst: Burst) {
        self.output.bursts.push(burst);
    }

    pub fn listen(&mut self, window: Window) {
        self.output.windows.push(window);
    }

    /// The cell need not be stepped again until mail comes.
    pub fn sleep(&mut self) {
        self.output.sleep_until = Some(Sample::MAX);
    }

    pub fn mail(&mut self, peer: NodeId, body: Body) {
        self.output.send(peer, self.now, body);
    }

    pub fn gateway(&mut self, body: Body) {
        self.mail(NodeId::ORCHESTRATOR, body);
    }

    /// Tells the gateway that a packet is lost.
    pub fn dropped(&mut self, flow: FlowId, bytes: Bytes, reason: DropReason) {
        self.gateway(Body::Telemetry(Telemetry::Dropped { flow, bytes, reason }));
    }

    pub fn discard(&mut self, packet: Packet, reason: DropReason) {
        Body::Packet(packet).discarded(reason).into_iter().for_each(|notice| self.gateway(notice));
    }

    pub fn event(&mut self, event: Event) {
        self.output.log(self.now, event);
    }

    pub fn sent(&mut self, message: &Message, cid: Cid, peer: Option<NodeId>) {
        self.event(Event::MessageSent { message: message.name().into(), cid: cid.0, peer });
    }

    pub fn received(&mut self, message: &Message, cid: Cid, peer: Option<NodeId>) {
        self.event(Event::MessageReceived { message: message.name().into(), cid: cid.0, peer });
    }

    pub fn allocation(&mut self, mobile: NodeId, direction: Direction, held: bool) {
        self.event(Event::Allocation { mobile: Some(mobile), uplink: direction == Direction::Up, held });
    }

    pub fn trace(&mut self, trace: Trace) {
        self.gateway(Body::Telemetry(Telemetry::Trace(trace)));
    }

    /// Sends a trace for the packet capture, if there is one.
    pub fn capture(&mut self, trace: impl FnOnce() -> Trace) {
        if self.tracing.capture {
            self.trace(trace());
        }
    }
}
