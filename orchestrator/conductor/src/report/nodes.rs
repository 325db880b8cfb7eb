//! The report's `ms`, `bs`, `rs` and `group`.

use dot16_core::config::Direction;
use dot16_core::{CellStatus, HarqCounters, MobileState, MobileStatus, NodeId, Status};
use dot16_dsp::Sample;
use serde_json::{Map, Value, json};

use super::{fairness, grouped, ratio, spread};
use crate::Conductor;
use crate::conductor::Milestones;
use crate::journal::{millis, name};
use crate::json::{merge, tidy};

pub(super) fn sections(run: &Conductor) -> Value {
    let (mut ms, mut bs, mut rs, mut members) = (Map::new(), Map::new(), Map::new(), Vec::new());
    for (node, record) in run.plan.nodes.iter().zip(&run.records) {
        let key = node.name.clone();
        match &record.status {
            Status::Mobile(status) => {
                members.push((node.group.as_ref(), (status, &record.milestones)));
                ms.insert(key, mobile(run, status, &record.milestones))
            }
            Status::Cell(status) => bs.insert(key, cell(run, node.id, status)),
            Status::Relay(status) => {
                let mut own = tidy(json!(status), 3);
                own.as_object_mut().map(|fields| fields.shift_remove("cell"));
                own["relay_dl_harq"] = harq(status.relay_dl_harq);
                own["relay_ul_harq"] = harq(status.relay_ul_harq);
                rs.insert(key, merge(own, cell(run, node.id, &status.cell)))
            }
            Status::None => None,
        };
    }
    let groups =
        grouped(members.into_iter()).into_iter().map(|(name, members)| (name.clone(), group(run, &members)));
    json!({ "ms": ms, "bs": bs, "rs": rs, "group": groups.collect::<Value>() })
}

fn mobile(run: &Conductor, status: &MobileStatus, milestones: &Milestones) -> Value {
    let time = |at: Option<Sample>| at.map(|at| millis(&run.plan, at));
    let derived = json!({
        "serving": status.serving.map(|cell| name(&run.plan, cell)),
        "synced_ms": time(milestones.synced),
        "bch_ms": time(milestones.bch),
        "ranged_ms": time(milestones.ranged),
        "registered_ms": time(milestones.registered),
        "connected_ms": time(milestones.connected),
        "entries": milestones.entries,
        "handovers": milestones.handovers,
        "failed_handovers": milestones.failed_handovers,
        "max_interruption_ms": milestones.max_interruption_ms,
    });
    tidy(merge(json!(status), derived), 3)
}

fn group(run: &Conductor, members: &[(&MobileStatus, &Milestones)]) -> Value {
    let (statuses, milestones) =
        (members.iter().map(|member| member.0), members.iter().map(|member| member.1));
    let registered =
        milestones.clone().map(|one| one.registered.map_or(f64::INFINITY, |at| millis(&run.plan, at)));
    let fields = json!({
        "members": members.len(),
        "connected": statuses.clone().filter(|status| status.state == MobileState::Connected).count(),
        "entered": milestones.clone().filter(|one| one.entries > 0).count(),
        "handovers": milestones.clone().map(|one| one.handovers).sum::<u64>(),
        "failed_handovers": milestones.clone().map(|one| one.failed_handovers).sum::<u64>(),
        "max_interruption_ms": milestones.map(|one| one.max_interruption_ms).fold(0.0, f32::max),
        "registered_ms": spread(registered.collect()),
        "dl_sinr_db": spread(statuses.filter_map(|status| status.dl_sinr_db.map(f64::from)).collect()),
    });
    tidy(fields, 3)
}

fn cell(run: &Conductor, id: NodeId, status: &CellStatus) -> Value {
    let mut fields = merge(
        json!(status),
        json!({
            "control_overhead": ratio(status.control_tones as f64, status.dl_tones as f64),
            "dl_load": ratio(status.data_tones as f64, status.dl_tones as f64),
            "dl_harq": harq(status.dl_harq),
            "ul_harq": harq(status.ul_harq),
        }),
    );
    for (direction, prefix) in [(Direction::Down, "dl"), (Direction::Up, "ul")] {
        let (mut megabits, mut rates) = (0.0, Vec::new());
        for (&(_, mobile), service) in run.gateway.service.range((id, NodeId(0))..=(id, NodeId(u16::MAX))) {
            let Some(bytes) = service.bytes[direction as usize] else { continue };
            megabits += bytes as f64 * 8e-6;
            rates.extend(ratio(bytes as f64, run.gateway.stayed(id, mobile, run.now) as f64));
        }
        fields[format!("{prefix}_mbps")] = json!(ratio(megabits, run.plan.seconds(run.now)));
        fields[format!("{prefix}_fairness")] = json!(fairness(&rates));
    }
    if let Some(zone) = &status.relay_zone {
        let links =
            zone.links.iter().map(|link| merge(json!(link), json!({ "relay": name(&run.plan, link.relay) })));
        let links = tidy(links.collect(), 3);
        let derived = json!({ "dl_harq": harq(zone.dl_harq), "ul_harq": harq(zone.ul_harq), "links": links });
        fields["relay_zone"] = merge(json!(zone), derived);
    } else if let Some(fields) = fields.as_object_mut() {
        fields.shift_remove("relay_zone");
    }
    fields
}

fn harq(counters: HarqCounters) -> Value {
    merge(
        json!(counters),
        json!({ "first_error_ratio": ratio(counters.first_failed as f64, counters.first as f64) }),
    )
}
