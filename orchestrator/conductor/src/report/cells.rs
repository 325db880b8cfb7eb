//! The report's `bs` and `rs`.

use dot16_core::config::Direction;
use dot16_core::relay::{LinkStatus, RelayStatus, ZoneStatus};
use dot16_core::{CellStatus, HarqCounters, NodeId, Status};
use dot16_report::{Cell, Harq, Named, Relay, RelayLink, RelayZone, fairness, ratio};
use dot16_scenario::Plan;

use super::{measured, name};
use crate::Conductor;

pub(super) fn base_stations(run: &Conductor) -> Named<Cell> {
    let cells = run.plan.nodes.iter().zip(&run.records).filter_map(|(node, record)| match &record.status {
        Status::Cell(status) => Some((&node.name, cell(run, node.id, status))),
        _ => None,
    });
    cells.collect()
}

pub(super) fn relays(run: &Conductor) -> Named<Relay> {
    let relays = run.plan.nodes.iter().zip(&run.records).filter_map(|(node, record)| match &record.status {
        Status::Relay(status) => Some((&node.name, relay(run, node.id, status))),
        _ => None,
    });
    relays.collect()
}

fn cell(run: &Conductor, id: NodeId, status: &CellStatus) -> Cell {
    let (dl_mbps, dl_fairness) = carried(run, id, Direction::Down);
    let (ul_mbps, ul_fairness) = carried(run, id, Direction::Up);
    Cell {
        on_air: status.on_air,
        connected: status.connected,
        assignment_ies: status.assignment_ies,
        control_tones: status.control_tones,
        data_tones: status.data_tones,
        dl_tones: status.dl_tones,
        dl_harq: harq(status.dl_harq),
        ul_harq: harq(status.ul_harq),
        dl_mcs: status.dl_mcs.into(),
        ul_mcs: status.ul_mcs.into(),
        ranging_codes: status.ranging_codes,
        request_codes: status.request_codes,
        power_commands: status.power_commands.into(),
        refused: status.refused,
        handovers_in: status.handovers_in,
        handovers_out: status.handovers_out,
        relay_zone: status.relay_zone.as_ref().map(|zone| relay_zone(&run.plan, zone)),
        control_overhead: ratio(status.control_tones as f64, status.dl_tones as f64),
        dl_load: ratio(status.data_tones as f64, status.dl_tones as f64),
        dl_mbps,
        dl_fairness,
        ul_mbps,
        ul_fairness,
    }
}

/// A cell's rate in one direction, and the fairness among its mobiles.
fn carried(run: &Conductor, id: NodeId, direction: Direction) -> (Option<f64>, Option<f64>) {
    let (mut megabits, mut rates) = (0.0, Vec::new());
    for (&(_, mobile), service) in run.gateway.service.range((id, NodeId(0))..=(id, NodeId(u16::MAX))) {
        let Some(bytes) = service.bytes[direction as usize] else { continue };
        megabits += bytes as f64 * 8e-6;
        rates.extend(ratio(bytes as f64, run.gateway.stayed(id, mobile, run.now) as f64));
    }
    (ratio(megabits, run.plan.seconds(run.now)), fairness(&rates))
}

fn harq(counters: HarqCounters) -> Harq {
    Harq {
        first: counters.first,
        first_failed: counters.first_failed,
        retransmissions: counters.retransmissions,
        acks: counters.acks,
        nacks: counters.nacks,
        nulls: counters.nulls,
        dropped: counters.dropped,
        first_error_ratio: ratio(counters.first_failed as f64, counters.first as f64),
    }
}

fn relay_zone(plan: &Plan, zone: &ZoneStatus) -> RelayZone {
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
        dl_harq: harq(zone.dl_harq),
        ul_harq: harq(zone.ul_harq),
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

fn relay(run: &Conductor, id: NodeId, status: &RelayStatus) -> Relay {
    Relay {
        state: status.state,
        entry_frames: status.entry_frames,
        entries: status.entries,
        link_losses: status.link_losses,
        partitions: status.partitions,
        bursts: status.bursts,
        open: status.open.into(),
        pmaps: status.pmaps,
        pmap_errors: status.pmap_errors,
        cqich_sent: status.cqich_sent,
        relay_dl_harq: harq(status.relay_dl_harq),
        relay_ul_harq: harq(status.relay_ul_harq),
        tunnel_dl_bytes: status.tunnel_dl_bytes,
        tunnel_ul_bytes: status.tunnel_ul_bytes,
        queued_bytes: status.queued_bytes,
        timing_advance_us: status.timing_advance_us.map(measured),
        frequency_error_hz: status.frequency_error_hz.map(measured),
        dl_sinr_db: status.dl_sinr_db.map(measured),
        dl_power_error_db: status.dl_power_error_db.map(measured),
        tx_power_dbm: status.tx_power_dbm.map(measured),
        cell: cell(run, id, &status.cell),
    }
}
