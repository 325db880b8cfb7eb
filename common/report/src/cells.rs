//! The report's `bs` and `rs`.

use dot16_core::relay::RelayState;

use crate::declare::{record, words};
use crate::figure::{
    BYTES, CELL_NAME, COUNT, DB, DBM, EFFICIENCY, FAULTS, HZ, INLINE, MBPS, PARENTS_ONLY, PLAIN, RATIO, US,
};
use crate::problem::Diagnosis;

words!(RelayState {
    Off = "off",
    Scanning = "scanning",
    Ranging = "ranging",
    Connected = "connected",
});

record! {
    /// A base station's cell, or a relay's own.
    pub struct Cell {
        /// Whether it transmits.
        on_air: bool = PLAIN.more_is_better(),
        /// Mobiles in service.
        connected: u32 = COUNT,
        /// Assignment IEs sent.
        assignment_ies: u64 = COUNT,
        /// Downlink tones set aside for the BCH and the USCCH.
        control_tones: u64 = COUNT,
        /// Downlink tones that carried bursts.
        data_tones: u64 = COUNT,
        /// Downlink tones in all, without pilots and the SCH.
        dl_tones: u64 = COUNT,
        /// Downlink HARQ.
        dl_harq: Harq = PLAIN,
        /// Uplink HARQ.
        ul_harq: Harq = PLAIN,
        /// First transmissions in the downlink, by MCS.
        dl_mcs: Vec<u64> = COUNT,
        /// First transmissions in the uplink, by MCS.
        ul_mcs: Vec<u64> = COUNT,
        /// Ranging codes detected, other than bandwidth requests.
        ranging_codes: u64 = COUNT,
        /// Bandwidth-request codes detected.
        request_codes: u64 = COUNT,
        /// Power commands of -0.5, 0, +0.5 and +1 dB.
        power_commands: Vec<u64> = COUNT,
        /// Mobiles turned away because the cell was full.
        refused: u64 = FAULTS,
        /// Mobiles taken over from other cells.
        handovers_in: u64 = COUNT,
        /// Mobiles given to other cells.
        handovers_out: u64 = COUNT,
        /// Its relay zone, if it is a parent.
        relay_zone: Option<RelayZone> = PARENTS_ONLY,
        /// The share of the downlink's tones that is set aside for control.
        control_overhead: Option<f64> = RATIO.less_is_better(),
        /// The share of the downlink's tones that carried bursts.
        dl_load: Option<f64> = RATIO,
        /// Downlink payload delivered through it.
        dl_mbps: Option<f64> = MBPS.more_is_better(),
        /// Jain's index among its mobiles with downlink traffic, each rated over the time that it served them.
        dl_fairness: Option<f64> = RATIO.more_is_better(),
        /// Uplink payload delivered through it.
        ul_mbps: Option<f64> = MBPS.more_is_better(),
        /// The same index for the uplink.
        ul_fairness: Option<f64> = RATIO.more_is_better(),
        /// Downlink payload in bit/s/Hz, over the bandwidth times the downlink's share of the frame's symbols.
        dl_efficiency: Option<f64> = EFFICIENCY,
        /// The same for the uplink.
        ul_efficiency: Option<f64> = EFFICIENCY,
    }
}

record! {
    /// The outcomes of one direction's HARQ.
    pub struct Harq {
        /// First transmissions.
        first: u64 = COUNT,
        /// First transmissions that were not decoded, or met silence.
        first_failed: u64 = COUNT,
        /// Later transmissions.
        retransmissions: u64 = COUNT,
        /// Transmissions that were decoded.
        acks: u64 = COUNT,
        /// Transmissions that were received but not decoded.
        nacks: u64 = COUNT,
        /// Transmissions that met silence.
        nulls: u64 = COUNT,
        /// Bursts given up.
        dropped: u64 = FAULTS,
        /// The share of first transmissions that failed.
        first_error_ratio: Option<f64> = RATIO.less_is_better(),
    }
}

record! {
    /// A parent's side of its relay zone.
    pub struct RelayZone {
        /// Relays in service.
        connected: u32 = COUNT.more_is_better(),
        /// Partitions that are open to one relay or more.
        partitions: u32 = COUNT,
        /// Partitions that are open to two relays or more.
        shared_partitions: u32 = COUNT,
        /// Ranging codewords detected.
        ranging_codes: u64 = COUNT,
        /// Probes that let a relay into a partition.
        probes_accepted: u64 = COUNT,
        /// Probes that kept a relay out of a partition.
        probes_refused: u64 = COUNT,
        /// PMAPs sent.
        pmaps_sent: u64 = COUNT,
        /// CQICH words received.
        cqich_received: u64 = COUNT,
        /// CQICH words that were missing or failed their parity.
        cqich_errors: u64 = FAULTS,
        /// Downlink HARQ, over all relays.
        dl_harq: Harq = PLAIN,
        /// Uplink HARQ, over all relays.
        ul_harq: Harq = PLAIN,
        /// Each relay in service.
        links: Vec<RelayLink> = PLAIN,
    }
}

record! {
    /// What a parent knows of one relay's link.
    pub struct RelayLink {
        /// The relay.
        relay: Option<String> = CELL_NAME,
        /// The open partitions of each burst: bit `p` is partition `p` of the relay's group.
        open: Vec<u32> = PLAIN,
        /// The first burst's DIUC.
        diuc: u8 = PLAIN,
        /// The first burst's UIUC.
        uiuc: u8 = PLAIN,
        /// The power of the beams to the relay, over all its partitions.
        dl_power_dbm: f64 = DBM,
        /// The uplink's recent SINR after the array.
        ul_sinr_db: f64 = DB,
        /// How far that lies above the power loop's target.
        ul_power_error_db: f64 = DB,
        /// How late the uplink arrives.
        timing_error_us: f64 = US,
        /// How far above the carrier the uplink arrives.
        frequency_error_hz: f64 = HZ,
        /// Bytes that wait to go down the tunnel.
        queued_bytes: u32 = BYTES,
    }
}

record! {
    /// A relay: its link to its parent, and its own cell.
    pub struct Relay {
        /// How far it has come.
        state: RelayState = PLAIN,
        /// Why it has no service.
        diagnosis: Diagnosis = INLINE,
        /// Frames that its latest entry took, from the first ranging codeword to RNG_RSP2, both counted.
        entry_frames: Option<u32> = PLAIN.less_is_better(),
        /// Entries completed.
        entries: u64 = COUNT,
        /// Times that it lost its parent.
        link_losses: u64 = FAULTS,
        /// Open partitions.
        partitions: u32 = COUNT,
        /// Open bursts.
        bursts: u32 = COUNT,
        /// The open partitions of each burst: bit `p` is partition `p` of its group.
        open: Vec<u32> = PLAIN,
        /// PMAPs decoded.
        pmaps: u64 = COUNT,
        /// PMAPs due but not decoded.
        pmap_errors: u64 = FAULTS,
        /// CQICH words sent.
        cqich_sent: u64 = COUNT,
        /// HARQ on the link from its parent.
        relay_dl_harq: Harq = PLAIN,
        /// HARQ on the link to its parent.
        relay_ul_harq: Harq = PLAIN,
        /// Bytes that came down the tunnel.
        tunnel_dl_bytes: u64 = BYTES,
        /// Bytes put into the tunnel to its parent.
        tunnel_ul_bytes: u64 = BYTES,
        /// Bytes that wait to go up the tunnel.
        queued_bytes: u32 = BYTES,
        /// The round trip that it makes up for.
        timing_advance_us: Option<f64> = US,
        /// Its estimate of its own oscillator's error against its parent's carrier.
        frequency_error_hz: Option<f64> = HZ,
        /// The recent SINR of its parent's beams, after combining.
        dl_sinr_db: Option<f64> = DB,
        /// How far that lies above the power loop's target.
        dl_power_error_db: Option<f64> = DB,
        /// The power of its last transmission to its parent.
        tx_power_dbm: Option<f64> = DBM,
        /// Its own cell.
        cell: Cell = INLINE,
    }
}
