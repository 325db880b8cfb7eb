//! The metrics of a mobile.

use std::collections::BTreeMap;

use dot16_core::{MobileState, MobileStatus, NodeId};

use super::{Sheet, THE_REST};
use crate::wire::NodeSpec;

const STATES: [(MobileState, &str); 7] = [
    (MobileState::Off, "off"),
    (MobileState::Scanning, "scanning"),
    (MobileState::Ranging, "ranging"),
    (MobileState::Registering, "registering"),
    (MobileState::Connected, "connected"),
    (MobileState::Handover, "handover"),
    (MobileState::Idle, "idle"),
];

impl Sheet {
    pub(super) fn mobile(
        &mut self,
        spec: &NodeSpec,
        mobile: &MobileStatus,
        cells: &BTreeMap<NodeId, String>,
    ) {
        let node = ("node", if spec.detailed { &spec.name } else { THE_REST });
        for (state, name) in STATES {
            let count = Some(u8::from(mobile.state == state));
            self.gauge("mobile_state", "Mobiles in each state.", &[node, ("state", name)], count);
        }
        for (outcome, count) in [("decoded", mobile.bch_decoded), ("failed", mobile.bch_failed)] {
            self.count("mobile_bch_blocks", "PBCH blocks received.", &[node, ("outcome", outcome)], count);
        }
        for (purpose, count) in [("ranging", mobile.ranging_codes), ("request", mobile.request_codes)] {
            self.count("mobile_codes", "CDMA codes sent.", &[node, ("purpose", purpose)], count);
        }
        self.count("mobile_assignments", "Assignment IEs decoded on the USCCH.", &[node], mobile.assignments);
        self.count("mobile_link_losses", "Times that the cell was lost.", &[node], mobile.link_losses);
        if !spec.detailed {
            return;
        }

        if let Some(cell) = mobile.serving.and_then(|cell| cells.get(&cell)) {
            self.gauge("mobile_serving", "1 for the cell that serves it.", &[node, ("cell", cell)], Some(1));
        }
        let advance = mobile.timing_advance_us.map(|us| us * 1e-6);
        for (name, help, value) in [
            ("mobile_sinr_db", "Downlink SINR over the last few frames.", mobile.recent_sinr_db),
            ("mobile_tx_power_dbm", "The power of the last transmission.", mobile.tx_power_dbm),
            ("mobile_timing_advance_seconds", "The round trip made up for.", advance),
            ("mobile_frequency_error_hertz", "The oscillator's estimated error.", mobile.frequency_error_hz),
        ] {
            self.gauge(name, help, &[node], value);
        }
        for (direction, mcs) in [("down", mobile.dl_mcs), ("up", mobile.ul_mcs)] {
            self.gauge(
                "mobile_mcs",
                "The MCS of the last new burst.",
                &[node, ("direction", direction)],
                mcs,
            );
        }
    }
}
