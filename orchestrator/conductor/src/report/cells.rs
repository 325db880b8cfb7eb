//! The report's `bs` and `rs`.

use dot16_core::config::Direction;
use dot16_core::relay::{LinkStatus, RelayStatus, ZoneStatus};
use dot16_core::{CellStatus, HarqCounters, NodeId, Status};
use dot16_report::{Cell, Diagnosis, Harq, Named, Relay, RelayLink, RelayZone, fairness, ratio};
use dot16_scenario::Plan;

use super::{efficiency, measured, name};
use crate::Conductor;
use crate::node::place;

pub(super) fn base_stations(run: &Conductor) -> Named<Cell> {
    let cells = run.plan.nodes.iter().zip(&run.records).filter_map(|(node, record)| {
        match (record.statuses.latest(), record.statuses.after_warmup()) {
            (Status::Cell(status), Status::Cell(warm)) => {
                Some((&node.name, cell(run, node.id, status, &warm)))
            }
            _ => None,
        }
    });
    cells.collect()
}

/// `diagnoses` has one entry for each of the plan's nodes.
pub(super) fn relays(run: &Conductor, diagnoses: &[Diagnosis]) -> Named<Relay> {
    let relays = run.plan.nodes.iter().zip(&run.records).filter_map(|(node, record)| {
        match (record.statuses.latest(), record.statuses.after_warmup()) {
            (Status::Relay(status), Status::Relay(warm)) => {
                let diagnosis = diagnoses[place(node.id)].clone();
                Some((&node.name, Relay { diagnosis, ..relay(run, node.id, status, &warm) }))
            }
            _ => None,
        }
    });
    relays.collect()
}

/// Counts come from `status`, and ratios from `warm`, whose counters begin after the warm-up.
fn cell(run: &Conductor, id: NodeId, status: &CellStatus, warm: &CellStatus) -> Cell {
    let (dl_mbps, dl_fairness) = carried(run, id, Direction::Down);
    let (ul_mbps, ul_fairness) = carried(run, id, Direction::Up);
    Cell {
        on_air: status.on_air,
        connected: status.connected,
        assignment_ies: status.assignment_ies,
        control_tones: status.control_tones,
        data_tones: status.data_tones,
        dl_tones: status.dl_tones,
        dl_harq: harq(status.dl_harq, warm.dl_harq),
        ul_harq: harq(status.ul_harq, warm.ul_harq),
        dl_mcs: status.dl_mcs.into(),
        ul_mcs: status.ul_mcs.into(),
        ranging_codes: status.ranging_codes,
        request_codes: status.request_codes,
        power_commands: status.power_commands.into(),
        refused: status.refused,
        handovers_in: status.handovers_in,
        handovers_out: status.handovers_out,
        relay_zone: status
            .relay_zone
            .as_ref()
            .zip(warm.relay_zone.as_ref())
            .map(|(zone, warm)| relay_zone(&run.plan, zone, warm)),
        control_overhead: ratio(warm.control_tones as f64, warm.dl_tones as f64),
        dl_load: ratio(warm.data_tones as f64, warm.dl_tones as f64),
        dl_mbps,
        dl_fairness,
        ul_mbps,
        ul_fairness,
        dl_efficiency: dl_mbps.map(|mbps| efficiency(&run.plan, Direction::Down, mbps)),
        ul_efficiency: ul_mbps.map(|mbps| efficiency(&run.plan, Direction::Up, mbps)),
    }
}

/// A cell's rate in one direction, and the fairness among its mobiles.
fn carried(run: &Conductor, id: NodeId, direction: Direction) -> (Option<f64>, Option<f64>) {
    let meters = || run.gateway.usage.of_cell(id, direction);
    let megabits = meters().fold(0.0, |sum, meter| sum + meter.megabits());
    let rates: Vec<_> = meters().filter_map(|meter| meter.mbps(&run.plan)).collect();
    (ratio(megabits, run.plan.seconds(run.now - run.plan.warmup)), fairness(&rates))
}

fn harq(counters: HarqCounters, warm: HarqCounters) -> Harq {
    Harq {
        first: counters.first,
        first_failed: counters.first_failed,
        retransmissions: counters.retransmissions,
        acks: counters.acks,
        nacks: counters.nacks,
        nulls: counters.nulls,
        dropped: counters.dropped,
        first_error_ratio: ratio(warm.first_failed.min(warm.first) as f64, warm.first as f64),
    }
}

fn relay_zone(plan: &Plan, zone: &ZoneStatus, warm: &ZoneStatus) -> RelayZone {
    RelayZone {
        connected: zone.connected,
        partitions: zone.partitions,
        shared_partitions: zone.shared_partitions,
        ranging_codes: zone.ranging_codes,
        probes_accepted: zone.probes_accepted,
        probes_refused: zone.probes_refused,
        pmaps_sent: zone.pmaps_sent,
        cqich_received: zone.cqich_received,
        cqich_errors: zone.cqich_errors,
        dl_harq: harq(zone.dl_harq, warm.dl_harq),
        ul_harq: harq(zone.ul_harq, warm.ul_harq),
        links: zone.links.iter().map(|link| relay_link(plan, link)).collect(),
    }
}

fn relay_link(plan: &Plan, link: &LinkStatus) -> RelayLink {
    RelayLink {
        relay: name(plan, link.relay),
        open: link.open.into(),
        diuc: link.diuc,
        uiuc: link.uiuc,
        dl_power_dbm: measured(link.dl_power_dbm),
        ul_sinr_db: measured(link.ul_sinr_db),
        ul_power_error_db: measured(link.ul_power_error_db),
        timing_error_us: measured(link.timing_error_us),
        frequency_error_hz: measured(link.frequency_error_hz),
        queued_bytes: link.queued_bytes,
    }
}

fn relay(run: &Conductor, id: NodeId, status: &RelayStatus, warm: &RelayStatus) -> Relay {
    Relay {
        state: status.state,
        diagnosis: Diagnosis::default(),
        entry_frames: status.entry_frames,
        entries: status.entries,
        link_losses: status.link_losses,
        partitions: status.partitions,
        bursts: status.bursts,
        open: status.open.into(),
        pmaps: status.pmaps,
        pmap_errors: status.pmap_errors,
        cqich_sent: status.cqich_sent,
        relay_dl_harq: harq(status.relay_dl_harq, warm.relay_dl_harq),
        relay_ul_harq: harq(status.relay_ul_harq, warm.relay_ul_harq),
        tunnel_dl_bytes: status.tunnel_dl_bytes,
        tunnel_ul_bytes: status.tunnel_ul_bytes,
        queued_bytes: status.queued_bytes,
        timing_advance_us: status.timing_advance_us.map(measured),
        frequency_error_hz: status.frequency_error_hz.map(measured),
        dl_sinr_db: status.dl_sinr_db.map(measured),
        dl_power_error_db: status.dl_power_error_db.map(measured),
        tx_power_dbm: status.tx_power_dbm.map(measured),
        cell: cell(run, id, &status.cell, &warm.cell),
    }
}
