//! A service flow's connection: its CID, and the parameters that both ends derive from its DSA.

use dot16_core::config::Allocation;
use dot16_core::{FlowId, ServiceClass, TokenBucket};
use dot16_mac::message::{FlowDirection, Scheduling, ServiceFlow};
use dot16_mac::{Cid, ConnectionConfig, SEQUENCED_PDU_OVERHEAD};
use dot16_phy::numerology::{Bandwidth, FRAMES_PER_SECOND};

use crate::Periodic;

/// The length of a frame.
pub const FRAME_MS: u32 = 1000 / FRAMES_PER_SECOND;
/// After a packet that is not full, an ertPS flow is granted room again this many intervals later. That is when AMR
/// sends its next silence descriptor.
const SILENCE_INTERVALS: u32 = 8;
/// The frames that HARQ may take to deliver a burst.
const HARQ_FRAMES: u32 = 4;
/// A flow under this rate has only a few packets in a second.
const THIN_FLOW_BPS: u32 = 16_000;
const SERVICES: [(ServiceClass, Scheduling); 5] = [
    (ServiceClass::Ugs, Scheduling::Unsolicited),
    (ServiceClass::Ertps, Scheduling::ExtendedRealTime),
    (ServiceClass::Rtps, Scheduling::RealTime),
    (ServiceClass::Nrtps, Scheduling::NonRealTime),
    (ServiceClass::BestEffort, Scheduling::BestEffort),
];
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

/// The class that a DSA names.
pub fn class_of(service: &ServiceFlow) -> ServiceClass {
    SERVICES
        .iter()
        .find(|(_, scheduling)| *scheduling == service.scheduling)
        .map(|row| row.0)
        .unwrap_or_default()
}

/// What a DSA calls a class.
pub fn scheduling_of(class: ServiceClass) -> Scheduling {
    SERVICES[class as usize].1
}

/// The frames until a flow's packets are late.
pub fn deadline_frames(service: &ServiceFlow) -> Option<u32> {
    service.max_latency_ms.map(|ms| ms / FRAME_MS)
}

/// For an uplink flow that is granted room unasked, by one IE each time: the frames between grants, and their bytes.
pub fn unsolicited_grants(service: &ServiceFlow) -> Option<(u32, usize)> {
    let is_unsolicited = match class_of(service) {
        ServiceClass::Ugs => Periodic::of(service).is_none(),
        // A mobile in a group sleeps between its IEs, and would miss the grant.
        ServiceClass::Ertps => {
            Periodic::of(service).is_none_or(|periodic| periodic.kind != Allocation::Group)
        }
        _ => false,
    };
    let (interval_ms, bytes) = service.grant_interval_ms.zip(service.sdu_bytes).filter(|_| is_unsolicited)?;
    Some(((u32::from(interval_ms) / FRAME_MS).max(1), usize::from(bytes) + SEQUENCED_PDU_OVERHEAD))
}

/// The frames from a packet of an ertPS flow to its next unsolicited grant. There is none after a full packet of a
/// flow whose persistent allocation carries those.
pub fn next_grant_in(service: &ServiceFlow, packet_bytes: usize) -> Option<u32> {
    let (interval, bytes) =
        unsolicited_grants(service).filter(|_| class_of(service) == ServiceClass::Ertps)?;
    if packet_bytes + SEQUENCED_PDU_OVERHEAD < bytes {
        return Some(SILENCE_INTERVALS * interval);
    }
    Periodic::of(service).is_none().then_some(interval)
}

/// The bucket of a flow's reserved rate, which counts the bytes of bursts. `overhead` is their share that is not payload.
pub fn reservation(service: &ServiceFlow, overhead: f32) -> TokenBucket {
    TokenBucket::new(service.min_rate_bps.unwrap_or(0) as f32 * (1.0 + overhead))
}

pub(crate) fn connection_config(service: &ServiceFlow) -> ConnectionConfig {
    let queue = service.mean_rate_bps.map_or(usize::MAX, |rate| (rate / 8 * QUEUE_SECONDS) as usize);
    // HARQ reports nearly every loss itself, so ARQ's own acknowledgements can be rare. Those of a thin flow would
    // otherwise cost as many bursts as its packets do.
    let is_thin = service.mean_rate_bps.is_some_and(|rate| rate < THIN_FLOW_BPS);
    let (feedback_frames, retry_frames) = if is_thin { (100, 180) } else { (20, 64) };
    // A packet is not begun unless it has the time to arrive, and for a retransmission or two.
    let last_chance = |deadline: u32| deadline.saturating_sub(1 + (deadline / 8).min(HARQ_FRAMES));
    ConnectionConfig {
        arq_block_bytes: service.arq_block_bytes,
        queue_bytes: queue.clamp(*QUEUE_BYTES.start(), *QUEUE_BYTES.end()),
        deadline_frames: deadline_frames(service).map(|deadline| last_chance(deadline).max(1)),
        retry_frames: if service.arq_block_bytes.is_some() { retry_frames } else { 64 },
        feedback_frames,
        ..ConnectionConfig::unacknowledged()
    }
}
