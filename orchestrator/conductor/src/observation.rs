//! What a user's algorithm decides on.

use dot16_core::{MobileState, NodeId, Status};
use dot16_report::rounded;
use serde::{Serialize, Serializer};

use crate::Conductor;
use crate::journal::millis;
use crate::node::place;

const DECIMALS: i32 = 2;

/// Every mobile at one moment. `docs/python.md` explains the fields.
#[derive(Serialize)]
pub struct Observation<'a> {
    t_ms: f64,
    #[serde(serialize_with = "by_name")]
    ms: Vec<(&'a String, Mobile<'a>)>,
}

#[derive(Serialize)]
struct Mobile<'a> {
    state: MobileState,
    serving: Option<&'a str>,
    dl_sinr_db: Option<f64>,
    ul_sinr_db: Option<f64>,
    dl_backlog_bytes: u64,
    ul_backlog_bytes: u64,
    dl_bytes: u64,
    ul_bytes: u64,
    #[serde(serialize_with = "by_name")]
    neighbours: Vec<(&'a String, f64)>,
}

fn by_name<S: Serializer>(entries: &[(&String, impl Serialize)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(entries.iter().map(|(name, value)| (name, value)))
}

/// The run as it stands.
pub fn observe(run: &Conductor) -> Observation<'_> {
    let mut backlogs = vec![[0; 2]; run.records.len()];
    for stream in &run.gateway.streams {
        backlogs[place(stream.flow.mobile)][stream.flow.config.direction as usize] +=
            stream.ledger.bytes_in_flight();
    }
    let name = |id: NodeId| run.plan.node(id).map(|node| &node.name);
    let db = |db: f32| rounded(db.into(), DECIMALS);
    let mobiles =
        run.plan.nodes.iter().zip(&run.records).zip(backlogs).filter_map(|((node, record), backlog)| {
            let Status::Mobile(status) = record.statuses.latest() else { return None };
            let cell = status.serving.and_then(|cell| run.status_of(cell)?.cell());
            let uplink = cell.and_then(|cell| cell.uplinks.iter().find(|uplink| uplink.mobile == node.id));
            let [dl_bytes, ul_bytes] = run.gateway.usage.bytes(node.id);
            let mobile = Mobile {
                state: status.state,
                serving: status.serving.and_then(name).map(String::as_str),
                dl_sinr_db: record.statuses.recent_sinr_db(run.now).map(db),
                ul_sinr_db: uplink.and_then(|uplink| uplink.sinr_db).map(db),
                dl_backlog_bytes: backlog[0],
                ul_backlog_bytes: backlog[1],
                dl_bytes,
                ul_bytes,
                neighbours: status
                    .neighbours
                    .iter()
                    .filter_map(|&(cell, level)| Some((name(cell)?, db(level))))
                    .collect(),
            };
            Some((&node.name, mobile))
        });
    Observation { t_ms: millis(&run.plan, run.now), ms: mobiles.collect() }
}
