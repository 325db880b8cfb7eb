//! The fields of the report, so that a check's path can be validated before anything runs.

use std::collections::BTreeSet;

use dot16_core::world::Role;

use crate::error::{Error, Result, excerpt};
use crate::pattern::matches;
use crate::plan::Plan;

/// The kind of a value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Leaf {
    Number,
    Bool,
    /// One of these.
    Word(&'static [&'static str]),
    /// The name of a cell.
    Cell,
    Text,
}

/// What a key of the report holds.
#[derive(Clone, Copy)]
enum Field {
    Value(Leaf),
    /// The fields of all these parts.
    Table(&'static [Part]),
    /// An entry for each of these, by name.
    Each(Entries),
}

#[derive(Clone, Copy)]
enum Entries {
    Nodes(Role),
    MobileGroups,
    Flows,
    FlowGroups,
}

/// Keys, separated by spaces, that each hold the same kind of field.
type Keys = (&'static str, Field);
type Part = &'static [Keys];

const NUMBER: Field = Field::Value(Leaf::Number);
const SPREAD: Field = Field::Table(&[&[("min p5 p50 p95 p99 max mean", NUMBER)]]);
const HARQ: Field = Field::Table(&[&[(
    "first first_failed retransmissions acks nacks nulls dropped first_error_ratio",
    NUMBER,
)]]);

const PACKETS: Part = &[
    ("sent delivered lost in_flight duplicated reordered corrupt late", NUMBER),
    ("delivered_bytes goodput_mbps on_time_ratio", NUMBER),
    ("latency_ms", Field::Table(&[&[("mean p50 p95 p99 max", NUMBER)]])),
    (
        "drops",
        Field::Table(&[&[(
            "queue_full deadline harq arq_lifetime link_lost no_route powered_off missing",
            NUMBER,
        )]]),
    ),
];
const FLOW: Part = &[("ms direction kind", Field::Value(Leaf::Text)), ("ran_s", NUMBER)];
const FLOWS: Part = &[("flows fairness satisfied_ratio", NUMBER), ("flow_goodput_mbps", SPREAD)];
const TOTAL: Part = &[("dl_mbps ul_mbps handovers failed_handovers", NUMBER)];

const MOBILE_STATES: &[&str] =
    &["off", "scanning", "ranging", "registering", "connected", "handover", "idle"];
const MOBILE: Part = &[
    ("state", Field::Value(Leaf::Word(MOBILE_STATES))),
    ("serving", Field::Value(Leaf::Cell)),
    ("synced_ms bch_ms ranged_ms registered_ms connected_ms entries link_losses", NUMBER),
    ("timing_advance_us frequency_error_hz dl_sinr_db recent_sinr_db tx_power_dbm dl_mcs ul_mcs", NUMBER),
    ("handovers failed_handovers max_interruption_ms", NUMBER),
    ("bch_decoded bch_failed assignments ranging_codes request_codes frames_asleep", NUMBER),
];
const MOBILES: Part = &[
    ("members connected entered handovers failed_handovers max_interruption_ms", NUMBER),
    ("registered_ms dl_sinr_db", SPREAD),
];

const CELL: Part = &[
    ("on_air", Field::Value(Leaf::Bool)),
    ("connected refused handovers_in handovers_out ranging_codes request_codes", NUMBER),
    ("assignment_ies control_overhead dl_load control_tones data_tones dl_tones", NUMBER),
    ("dl_mbps ul_mbps dl_fairness ul_fairness", NUMBER),
    ("dl_harq ul_harq", HARQ),
];
const ZONE: Part = &[
    ("connected partitions shared_partitions ranging_codes probes_accepted probes_refused", NUMBER),
    ("pmaps_sent cqich_received cqich_errors", NUMBER),
    ("dl_harq ul_harq", HARQ),
];
const PARENT: Part = &[("relay_zone", Field::Table(&[ZONE]))];
const RELAY: Part = &[
    ("state", Field::Value(Leaf::Word(&["off", "scanning", "ranging", "connected"]))),
    ("entry_frames entries link_losses partitions bursts pmaps pmap_errors cqich_sent", NUMBER),
    ("tunnel_dl_bytes tunnel_ul_bytes queued_bytes", NUMBER),
    ("timing_advance_us frequency_error_hz dl_sinr_db dl_power_error_db tx_power_dbm", NUMBER),
    ("relay_dl_harq relay_ul_harq", HARQ),
];

const REPORT: Field = Field::Table(&[&[
    ("format seed emulated_s", NUMBER),
    ("complete", Field::Value(Leaf::Bool)),
    ("digest scenario", Field::Value(Leaf::Text)),
    ("host", Field::Table(&[&[("wall_s elapsed_s cpu_s realtime_factor lag_s peak_rss_mb", NUMBER)]])),
    ("ms", Field::Each(Entries::Nodes(Role::Mobile))),
    ("bs", Field::Each(Entries::Nodes(Role::Base))),
    ("rs", Field::Each(Entries::Nodes(Role::Relay))),
    ("group", Field::Each(Entries::MobileGroups)),
    ("flow", Field::Each(Entries::Flows)),
    ("flow_group", Field::Each(Entries::FlowGroups)),
    ("total", Field::Table(&[PACKETS, FLOWS, TOTAL])),
]]);

impl Field {
    fn children(self, plan: &Plan) -> Vec<(&str, Field)> {
        let nodes = |role| plan.nodes.iter().filter(move |node| node.role() == role);
        match self {
            Self::Value(_) => Vec::new(),
            Self::Table(parts) => {
                let keys = parts.iter().copied().flatten();
                keys.flat_map(|&(names, field)| names.split(' ').map(move |name| (name, field))).collect()
            }
            Self::Each(Entries::Nodes(role)) => {
                let parts = |is_parent| -> &'static [Part] {
                    match role {
                        Role::Base if is_parent => &[CELL, PARENT],
                        Role::Base => &[CELL],
                        Role::Relay => &[CELL, RELAY],
                        Role::Mobile => &[MOBILE],
                    }
                };
                let entries = nodes(role)
                    .map(|node| (&*node.name, node.cell().is_some_and(|cell| cell.relay_zone.is_some())));
                entries.map(|(name, is_parent)| (name, Self::Table(parts(is_parent)))).collect()
            }
            Self::Each(Entries::MobileGroups) => {
                distinct(nodes(Role::Mobile).filter_map(|node| node.group.as_deref()), &[MOBILES])
            }
            Self::Each(Entries::Flows) => {
                plan.flows.iter().map(|flow| (&*flow.name, Self::Table(&[PACKETS, FLOW]))).collect()
            }
            Self::Each(Entries::FlowGroups) => {
                distinct(plan.flows.iter().filter_map(|flow| flow.group.as_deref()), &[PACKETS, FLOWS])
            }
        }
    }
}

fn distinct<'a>(names: impl Iterator<Item = &'a str>, parts: &'static [Part]) -> Vec<(&'a str, Field)> {
    names.collect::<BTreeSet<_>>().into_iter().map(|name| (name, Field::Table(parts))).collect()
}

/// Makes sure that `path`, as in a check, leads to at least one value of the plan's report.
pub fn validate_path(plan: &Plan, path: &str) -> Result<(), Error> {
    leaves(plan, &path.split('.').map(str::to_owned).collect::<Vec<_>>()).map(drop)
}

/// The kinds of the values that `path` leads to. There is at least one.
pub(crate) fn leaves(plan: &Plan, path: &[String]) -> Result<Vec<Leaf>> {
    let mut fields = vec![REPORT];
    for (depth, key) in path.iter().enumerate() {
        let mut matched = Vec::new();
        for field in fields {
            let children = field.children(plan);
            let before = matched.len();
            matched.extend(children.iter().filter(|(name, _)| matches(key, name)).map(|(_, child)| *child));
            if matched.len() == before {
                return Err(no_such_key(&path[..depth], key, &children));
            }
        }
        // Thousands of nodes have the same few tables.
        matched.dedup_by(|a, b| matches!((a, b), (Field::Table(a), Field::Table(b)) if std::ptr::eq(*a, *b)));
        fields = matched;
    }
    let leaf = |field: Field| match field {
        Field::Value(leaf) => Ok(leaf),
        _ => Err(Error::new(format!("`{}` is a table, not a value", path.join(".")))
            .suggest("", field.children(plan).iter().map(|(name, _)| *name))),
    };
    fields.into_iter().map(leaf).collect()
}

fn no_such_key(parent: &[String], key: &str, children: &[(&str, Field)]) -> Error {
    let place = if parent.is_empty() { "the report".to_owned() } else { format!("`{}`", parent.join(".")) };
    let refusal = Error::new(format!("{place} has no `{}`", excerpt(key)));
    let first_member = format!("{key}-1");
    if children.iter().any(|(name, _)| *name == first_member) {
        refusal.help(format!("write `{key}-*` for every member, or `{first_member}` for one"))
    } else {
        refusal.suggest(key, children.iter().map(|(name, _)| *name))
    }
}
