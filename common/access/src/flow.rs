//! A service flow's connection: its CID, and the parameters that both ends derive from its DSA.

use dot16_core::FlowId;
use dot16_mac::message::{FlowDirection, ServiceFlow};
use dot16_mac::{Cid, ConnectionConfig};
use dot16_phy::numerology::{Bandwidth, FRAMES_PER_SECOND};

/// Transport CIDs stay below 0x8000, where the masks of ranging codes begin.
const TRANSPORT_CIDS: u32 = 0x8000 - Cid::FIRST_TRANSPORT.0 as u32;
/// A queue holds this much of its flow's traffic.
const QUEUE_SECONDS: u32 = 2;
const QUEUE_BYTES: std::ops::RangeInclusive<usize> = (64 << 10)..=(4 << 20);

/// A flow's CID. It is the same in every cell, so a handover has none to update.
pub fn cid_of(flow: FlowId) -> Cid {
    Cid(Cid::FIRST_TRANSPORT.0 + (flow.0 % TRANSPORT_CIDS) as u16)
}

/// The ARQ block size for a flow.
///
/// A block that is sent again cannot be split, so it should be small. But only 1024 may be outstanding,
/// which must cover about 20 frames of the flow.
pub fn arq_block_bytes(direction: FlowDirection, rate_bps: Option<u32>, bandwidth: Bandwidth) -> u16 {
    let (least, most) = match direction {
        FlowDirection::Down => (64, 256 * bandwidth.scale() as u32),
        FlowDirection::Up => (16, 32 * bandwidth.scale() as u32),
    };
    let wanted = rate_bps.map_or(most, |rate| rate / 8 / FRAMES_PER_SECOND / 32);
    wanted.next_power_of_two().clamp(least, most.min(1024)) as u16
}

pub(crate) fn connection_config(service: &ServiceFlow) -> ConnectionConfig {
    let queue = service.rate_bps.map_or(usize::MAX, |rate| (rate / 8 * QUEUE_SECONDS) as usize);
    ConnectionConfig {
        arq_block_bytes: service.arq_block_bytes,
        queue_bytes: queue.clamp(*QUEUE_BYTES.start(), *QUEUE_BYTES.end()),
        deadline_frames: service.max_latency_ms.map(|ms| ms / (1000 / FRAMES_PER_SECOND)),
        // HARQ reports nearly every loss itself, so ARQ's own acknowledgements can be rare.
        retry_frames: 64,
        feedback_frames: 20,
        ..ConnectionConfig::unacknowledged()
    }
}
