//! Where a cell puts what it sends, says and counts during one step.

use bytes::Bytes;
use dot16_core::config::Direction;
use dot16_core::{Body, CellStatus, DropReason, Event, FlowId, NodeId, Output, Trace, Tracing};
use dot16_dsp::Sample;
use dot16_mac::{Cid, Message};

#[derive(Default)]
pub(crate) struct Log {
    pub out: Output,
    /// The time that mail and events are stamped with.
    pub now: Sample,
    pub status: CellStatus,
    pub tracing: Tracing,
}

impl Log {
    pub fn mail(&mut self, peer: NodeId, body: Body) {
        self.out.send(peer, self.now, body);
    }

    pub fn gateway(&mut self, body: Body) {
        self.mail(NodeId::ORCHESTRATOR, body);
    }

    /// Tells the gateway that a packet is lost.
    pub fn dropped(&mut self, flow: FlowId, bytes: Bytes, reason: DropReason) {
        self.gateway(Body::Dropped { flow, bytes, reason });
    }

    pub fn event(&mut self, event: Event) {
        self.out.log(self.now, event);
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

    /// Sends a trace for the packet capture, if there is one.
    pub fn capture(&mut self, trace: impl FnOnce() -> Trace) {
        if self.tracing.capture {
            self.gateway(Body::Trace(trace()));
        }
    }
}
