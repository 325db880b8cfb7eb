//! The metrics of a cell.

use std::collections::BTreeMap;

use dot16_core::{CellStatus, NodeId};

use super::Sheet;

/// The steps of [`CellStatus::power_commands`].
const POWER_STEPS_DB: [&str; 4] = ["-0.5", "0", "0.5", "1"];

impl Sheet {
    pub(super) fn cell(&mut self, name: &str, cell: &CellStatus, cells: &BTreeMap<NodeId, String>) {
        let node = ("node", name);
        self.gauge("cell_on_air", "1 while the cell transmits.", &[node], Some(u8::from(cell.on_air)));
        self.gauge("cell_connected", "Mobiles in service.", &[node], Some(cell.connected));
        for (name, help, count) in [
            ("cell_assignments", "Assignment IEs sent.", cell.assignment_ies),
            ("cell_dl_tones", "Downlink tones, without pilots and the SCH.", cell.dl_tones),
            ("cell_control_tones", "Downlink tones set aside for the BCH and USCCH.", cell.control_tones),
            ("cell_data_tones", "Downlink tones that carried bursts.", cell.data_tones),
            ("cell_refusals", "Mobiles turned away by a full cell.", cell.refused),
        ] {
            self.count(name, help, &[node], count);
        }
        for (purpose, count) in [("ranging", cell.ranging_codes), ("request", cell.request_codes)] {
            self.count("cell_codes", "CDMA codes detected.", &[node, ("purpose", purpose)], count);
        }
        for (direction, count) in [("in", cell.handovers_in), ("out", cell.handovers_out)] {
            self.count("cell_handovers", "Mobiles handed over.", &[node, ("direction", direction)], count);
        }
        for (step, count) in POWER_STEPS_DB.into_iter().zip(cell.power_commands) {
            self.count("cell_power_commands", "Power commands sent.", &[node, ("step_db", step)], count);
        }
        for (direction, counts) in [("down", cell.dl_mcs), ("up", cell.ul_mcs)] {
            for (mcs, count) in counts.into_iter().enumerate() {
                let labels = [node, ("direction", direction), ("mcs", &mcs.to_string())];
                self.count("cell_bursts", "First transmissions, by MCS.", &labels, count);
            }
        }
        self.harq("cell", name, [&cell.dl_harq, &cell.ul_harq]);
        if let Some(zone) = &cell.relay_zone {
            self.zone(name, zone, cells);
        }
    }
}
