//! Tells periodic flows' talk spurts from their silences, by the spacing of their packets.

use dot16_access::{Connections, Periodic};
use dot16_core::config::Allocation;
use dot16_core::{FlowId, FrameCount, Packet};
use dot16_mac::SEQUENCED_PDU_OVERHEAD;

/// Those of one mobile's flows in one direction that have a persistent or group allocation.
#[derive(Debug, Default)]
pub(crate) struct Spurts(Vec<Spurt>);

#[derive(Debug, Clone, Copy)]
pub(crate) struct Spurt {
    flow: FlowId,
    periodic: Periodic,
    latest: FrameCount,
    before_latest: Option<FrameCount>,
    /// The room that its largest packet so far takes, and that which its DSA has asked for.
    largest: usize,
    asked: usize,
    latest_is_full: bool,
}

impl Spurts {
    /// Takes in a packet of any flow.
    pub fn see(&mut self, connections: &Connections, packet: &Packet, now: FrameCount) {
        let Some(service) = connections.flow(packet.flow).filter(|_| !packet.bytes.is_empty()) else {
            return;
        };
        let Some(periodic) = Periodic::of(service) else { return };
        let bytes = packet.bytes.len() + SEQUENCED_PDU_OVERHEAD;
        let earlier = self.0.extract_if(.., |spurt| spurt.flow == packet.flow).next();
        let largest = earlier.map_or(bytes, |spurt| spurt.largest.max(bytes));
        self.0.push(Spurt {
            flow: packet.flow,
            periodic,
            latest: now,
            before_latest: earlier.map(|spurt| spurt.latest),
            largest,
            asked: service.sdu_bytes.map_or(0, |bytes| usize::from(bytes) + SEQUENCED_PDU_OVERHEAD),
            latest_is_full: bytes == largest,
        });
    }

    pub fn of(&self, flow: FlowId) -> Option<&Spurt> {
        self.0.iter().find(|spurt| spurt.flow == flow)
    }

    /// The room for a burst of all the flows with that kind of allocation.
    pub fn bytes(&self, kind: Allocation) -> usize {
        self.of_kind(kind).map(Spurt::bytes).sum()
    }

    /// The room for a burst of those among them whose spurts may go on.
    pub fn expected_bytes(&self, kind: Allocation, now: FrameCount) -> usize {
        self.of_kind(kind).filter(|spurt| spurt.may_go_on(now)).map(Spurt::bytes).sum()
    }

    fn of_kind(&self, kind: Allocation) -> impl Iterator<Item = &Spurt> {
        self.0.iter().filter(move |spurt| spurt.periodic.kind == kind)
    }
}

impl Spurt {
    /// The room that one period's packets take in a burst.
    pub fn bytes(&self) -> usize {
        self.largest.max(self.asked)
    }

    /// Whether the latest packet came on the heels of another.
    pub fn is_on(&self, now: FrameCount) -> bool {
        self.latest_is_full && self.before_latest.is_some_and(|seen| self.is_recent(seen, now))
    }

    /// Whether another packet now would come on the heels of the latest.
    fn may_go_on(&self, now: FrameCount) -> bool {
        self.latest_is_full && self.is_recent(self.latest, now)
    }

    fn is_recent(&self, seen: FrameCount, now: FrameCount) -> bool {
        now.since(seen) <= (2 * u32::from(self.periodic.period)).max(LEAST_RECENT_FRAMES)
    }
}

/// A request and its grant take about this long, however short the period is.
const LEAST_RECENT_FRAMES: u32 = 6;
