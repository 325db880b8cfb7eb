//! The metrics of a relay, and of its parent's relay zone.

use std::collections::BTreeMap;

use dot16_core::NodeId;
use dot16_core::relay::{RelayState, RelayStatus, ZoneStatus};

use super::Sheet;

const STATES: [(RelayState, &str); 4] = [
    (RelayState::Off, "off"),
    (RelayState::Scanning, "scanning"),
    (RelayState::Ranging, "ranging"),
    (RelayState::Connected, "connected"),
];

impl Sheet {
    pub(super) fn relay(&mut self, name: &str, relay: &RelayStatus) {
        let node = ("node", name);
        for (state, name) in STATES {
            let count = Some(u8::from(relay.state == state));
            self.gauge("relay_state", "1 for the relay's state.", &[node, ("state", name)], count);
        }
        for (name, help, count) in [
            ("relay_entries", "Entries completed.", relay.entries),
            ("relay_link_losses", "Times that the parent was lost.", relay.link_losses),
            ("relay_pmaps", "PMAPs decoded.", relay.pmaps),
            ("relay_pmap_errors", "PMAPs not decoded.", relay.pmap_errors),
            ("relay_cqich_words", "CQICH words sent.", relay.cqich_sent),
        ] {
            self.count(name, help, &[node], count);
        }
        for (direction, bytes) in [("down", relay.tunnel_dl_bytes), ("up", relay.tunnel_ul_bytes)] {
            self.count("relay_tunnel_bytes", "Bytes relayed.", &[node, ("direction", direction)], bytes);
        }
        for (name, help, value) in [
            ("relay_entry_frames", "Frames that the entry took.", relay.entry_frames),
            ("relay_partitions", "Open partitions.", Some(relay.partitions)),
            ("relay_bursts", "Bursts in use.", Some(relay.bursts)),
            ("relay_queued_bytes", "Bytes that wait for the parent.", Some(relay.queued_bytes)),
        ] {
            self.gauge(name, help, &[node], value);
        }
        let advance = relay.timing_advance_us.map(|us| us * 1e-6);
        for (name, help, value) in [
            ("relay_sinr_db", "Downlink SINR in the relay zone.", relay.dl_sinr_db),
            ("relay_tx_power_dbm", "The power sent to the parent.", relay.tx_power_dbm),
            ("relay_timing_advance_seconds", "The round trip made up for.", advance),
            ("relay_frequency_error_hertz", "The oscillator's estimated error.", relay.frequency_error_hz),
        ] {
            self.gauge(name, help, &[node], value);
        }
        self.harq("relay", name, [&relay.relay_dl_harq, &relay.relay_ul_harq]);
    }

    pub(super) fn zone(&mut self, name: &str, zone: &ZoneStatus, cells: &BTreeMap<NodeId, String>) {
        let node = ("node", name);
        for (name, help, value) in [
            ("zone_connected", "Relays in service.", zone.connected),
            ("zone_partitions", "Partitions open to a relay.", zone.partitions),
            ("zone_shared_partitions", "Partitions open to several relays.", zone.shared_partitions),
        ] {
            self.gauge(name, help, &[node], Some(value));
        }
        for (name, help, count) in [
            ("zone_codes", "Ranging codewords detected.", zone.ranging_codes),
            ("zone_pmaps", "PMAPs sent.", zone.pmaps_sent),
            ("zone_cqich_words", "CQICH words received.", zone.cqich_received),
            ("zone_cqich_errors", "CQICH words missing or wrong.", zone.cqich_errors),
        ] {
            self.count(name, help, &[node], count);
        }
        for (outcome, count) in [("accepted", zone.probes_accepted), ("refused", zone.probes_refused)] {
            self.count("zone_probes", "Probes of a partition.", &[node, ("outcome", outcome)], count);
        }
        self.harq("zone", name, [&zone.dl_harq, &zone.ul_harq]);
        for link in &zone.links {
            let Some(relay) = cells.get(&link.relay) else { continue };
            for (name, help, value) in [
                ("zone_diuc", "The first burst's DIUC.", link.diuc.into()),
                ("zone_uiuc", "The first burst's UIUC.", link.uiuc.into()),
                ("zone_dl_power_dbm", "The power of the beams to the relay.", link.dl_power_dbm),
                ("zone_ul_sinr_db", "The relay's uplink SINR.", link.ul_sinr_db),
                ("zone_queued_bytes", "Bytes that wait for the relay.", link.queued_bytes as f32),
            ] {
                self.gauge(name, help, &[node, ("relay", relay)], Some(value));
            }
        }
    }
}
