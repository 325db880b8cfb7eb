//! The report's `flow`, `flow_group` and `total`.

use crate::declare::record;
use crate::figure::{BYTES, COUNT, EFFICIENCY, FAULTS, INLINE, MBPS, MS, PLAIN, RATIO, SECONDS};
use crate::mobiles::Mobility;
use crate::statistics::Spread;

record! {
    /// One flow.
    pub struct Flow {
        /// Its mobile.
        ms: String = PLAIN,
        /// `down` or `up`.
        direction: String = PLAIN,
        /// What it carries.
        kind: String = PLAIN,
        /// Its scheduling service.
        class: String = PLAIN,
        /// False if its cell refused its reservation, and carries it as best effort.
        admitted: bool = PLAIN.more_is_better().gauge("admitted"),
        /// The time for which it ran.
        ran_s: f64 = SECONDS,
        /// Whether 98% of its packets arrived in time, and it is not stalled or waiting for its mobile. Null if it
        /// has not been due since the warm-up.
        satisfied: Option<bool> = PLAIN.more_is_better(),
        /// What became of its packets.
        packets: Packets = INLINE,
        /// What its user makes of it.
        experience: Experience = INLINE,
    }
}

record! {
    /// Several flows together.
    pub struct FlowGroup {
        /// What became of their packets.
        packets: Packets = INLINE,
        /// What their users make of them: counts added up, and of each score the worst.
        experience: Experience = INLINE,
        /// How many of their reservations were refused.
        refused_flows: usize = FAULTS,
        /// How many flows there are.
        flows: usize = COUNT,
        /// The share of the flows that are satisfied, of those that were due.
        satisfied_ratio: Option<f64> = RATIO.more_is_better().gauge("satisfied_ratio"),
        /// Jain's index of the flows' goodputs.
        fairness: Option<f64> = RATIO.more_is_better(),
        /// The spread of the flows' goodputs.
        flow_goodput_mbps: Spread = MBPS.more_is_better(),
    }
}

record! {
    /// The whole network.
    pub struct Total {
        /// All flows together.
        flows: FlowGroup = INLINE,
        /// The goodput of the downlink's flows.
        dl_mbps: Option<f64> = MBPS.more_is_better(),
        /// The goodput of the uplink's flows.
        ul_mbps: Option<f64> = MBPS.more_is_better(),
        /// Payload bit/s/Hz in the downlink: the mean over base stations' cells.
        dl_efficiency: Option<f64> = EFFICIENCY.gauge("dl_efficiency"),
        /// Payload bit/s/Hz in the uplink: the mean over base stations' cells.
        ul_efficiency: Option<f64> = EFFICIENCY.gauge("ul_efficiency"),
        /// Payload bit/s/Hz of the mobile at the 5th percentile of those with downlink traffic due.
        dl_edge_efficiency: Option<f64> = EFFICIENCY.gauge("dl_edge_efficiency"),
        /// Payload bit/s/Hz of the mobile at the 5th percentile of those with uplink traffic due.
        ul_edge_efficiency: Option<f64> = EFFICIENCY.gauge("ul_edge_efficiency"),
        /// Mobiles and relays with a `problem`.
        unserved: usize = FAULTS,
        /// What befell all mobiles.
        mobility: Mobility = INLINE,
    }
}

record! {
    /// What applications make of one flow or several. A figure is null where it does not apply.
    pub struct Experience {
        /// The interarrival jitter of RFC 3550.
        jitter_ms: Option<f64> = MS.less_is_better().gauge("jitter_seconds"),
        /// A call's mean opinion score by the E-model, from 1 to 4.5.
        mos: Option<f64> = PLAIN.more_is_better().gauge("mos"),
        /// Files or pages completed.
        transfers: Option<u64> = COUNT.more_is_better().counter("transfers"),
        /// The times that they took.
        transfer_ms: Spread = MS.less_is_better().gauge_by("transfer_seconds", "statistic"),
        /// Segments that TCP sent again.
        tcp_retransmissions: Option<u64> = FAULTS.counter("tcp_retransmissions"),
        /// The share of the time after a video began in which its picture stood still.
        rebuffer_ratio: Option<f64> = RATIO.less_is_better().gauge("rebuffer_ratio"),
    }
}

record! {
    /// What became of the packets of one flow or several.
    pub struct Packets {
        /// Packets handed to the network.
        sent: u64 = COUNT.counter("sent_packets"),
        /// Packets that arrived.
        delivered: u64 = COUNT.more_is_better().counter("delivered_packets"),
        /// Packets given up that have not arrived.
        lost: u64 = FAULTS.gauge("lost_packets"),
        /// Packets on their way.
        in_flight: u64 = COUNT.gauge("in_flight_packets"),
        /// Packets that arrived again.
        duplicated: u64 = FAULTS.counter("duplicated_packets"),
        /// Packets that arrived after a later one.
        reordered: u64 = FAULTS.counter("reordered_packets"),
        /// Packets that arrived changed.
        corrupt: u64 = FAULTS.counter("corrupt_packets"),
        /// Packets that arrived after their deadline.
        late: u64 = FAULTS.counter("late_packets"),
        /// Payload that arrived.
        delivered_bytes: u64 = BYTES.more_is_better().counter("delivered_bytes"),
        /// Payload that arrived, over the time in which the flow, or any of the flows, ran.
        goodput_mbps: Option<f64> = MBPS.more_is_better(),
        /// Packets delivered and not late, of those delivered or lost.
        on_time_ratio: Option<f64> = RATIO.more_is_better(),
        /// The latency of the packets that arrived, in emulated time.
        latency_ms: Latency = MS.less_is_better().gauge_by("latency_seconds", "statistic"),
        /// The longest time for which packets of a flow waited and none was delivered.
        max_stall_ms: f64 = MS.less_is_better().gauge("max_stall_seconds"),
        /// Lost packets, by reason.
        drops: Drops = FAULTS.gauge_by("dropped_packets", "reason"),
    }
}

record! {
    /// Statistics of a latency. Percentiles are at most 0.8% too high.
    pub struct Latency {
        /// The mean.
        mean: Option<f64> = PLAIN,
        /// The median.
        p50: Option<f64> = PLAIN,
        /// The 95th percentile.
        p95: Option<f64> = PLAIN,
        /// The 99th percentile.
        p99: Option<f64> = PLAIN,
        /// The greatest.
        max: Option<f64> = PLAIN,
    }
}

record! {
    /// Lost packets, by cause.
    pub struct Drops {
        /// They met a queue at its bound.
        queue_full: u64 = FAULTS,
        /// They were still waiting at their flow's deadline.
        deadline: u64 = FAULTS,
        /// HARQ gave them up, on a flow without ARQ.
        harq: u64 = FAULTS,
        /// ARQ gave them up.
        arq_lifetime: u64 = FAULTS,
        /// The connection that held them was lost.
        link_lost: u64 = FAULTS,
        /// No cell served their mobile.
        no_route: u64 = FAULTS,
        /// The node that held them was powered off.
        powered_off: u64 = FAULTS,
        /// Nobody reported them, and they are 10 s old, or 0.2 s old with a later one delivered.
        missing: u64 = FAULTS,
        /// They wait in a flow that has delivered nothing for 500 ms.
        stalled: u64 = FAULTS,
    }
}
