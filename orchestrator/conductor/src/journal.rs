//! The lines of `events.jsonl`.

use dot16_access::scheduling;
use dot16_core::config::Direction;
use dot16_core::world::{Strength, WorldChange};
use dot16_core::{Command, Event, NodeId};
use dot16_dsp::Sample;
use dot16_scenario::{Action, Plan};
use serde_json::{Value, json};

use crate::json::{merge, tidy};

/// The fields of events that hold a node.
const NODE_FIELDS: [&str; 6] = ["cell", "mobile", "from", "to", "peer", "relay"];

/// A node's name, or null if the plan has no such node.
pub(crate) fn name(plan: &Plan, id: NodeId) -> Value {
    json!(plan.node(id).map(|node| &node.name))
}

/// A time in milliseconds, to the nanosecond: finer than any sample.
pub(crate) fn millis(plan: &Plan, at: Sample) -> f64 {
    (plan.seconds(at) * 1e9).round() / 1e6
}

pub(crate) fn line(plan: &Plan, at: Sample, node: NodeId, event: &str, details: Value) -> Value {
    merge(json!({ "t_ms": millis(plan, at), "node": name(plan, node), "event": event }), details)
}

pub(crate) fn event_line(plan: &Plan, at: Sample, node: NodeId, event: &Event) -> Value {
    let tagged = match event {
        Event::Relay(inner) => json!(inner),
        other => json!(other),
    };
    let (kind, mut details) = match tagged {
        Value::Object(variant) => variant.into_iter().next().unwrap_or_default(),
        unit => (unit.as_str().unwrap_or_default().to_owned(), Value::Null),
    };
    for field in NODE_FIELDS {
        if let Some(value) = details.get_mut(field)
            && let Some(id) = value.as_u64()
        {
            *value = name(plan, NodeId(id as u16));
        }
    }
    line(plan, at, node, &kind, tidy(details, 3))
}

/// The node that an action is about, and its line with the keys that it has as an `[[event]]`.
pub(crate) fn action_line(plan: &Plan, at: Sample, action: &Action, live: bool) -> (NodeId, Value) {
    let (node, keys) = match *action {
        Action::Command(node, Command::PowerOn) => (node, json!({ "do": "power-on" })),
        Action::Command(node, Command::PowerOff) => (node, json!({ "do": "power-off" })),
        Action::Command(node, Command::Idle) => (node, json!({ "do": "idle" })),
        Action::Command(node, Command::Configure(change)) => {
            let reuse = |reuse| ["1", "3", "fractional"][reuse as usize];
            let mut keys = json!({
                "do": "configure",
                "dlach_rate": change.dlach_quarter_rate.map(|quarter| if quarter { "1/4" } else { "1/2" }),
                "ul_tiles": change.small_tiles.map(|small| if small { "3x3" } else { "4x3" }),
                "uscch_period": change.uscch_period,
                "reuse": change.reuse.map(reuse),
                "power": change.power_dbm.map(|dbm| format!("{dbm}dBm")),
                "scheduler": change.scheduler.and_then(|place| Some(scheduling::NAMED.get(usize::from(place))?.0)),
                "hysteresis": change.hysteresis_db.map(|db| format!("{db}dB")),
                "time_to_trigger": change.time_to_trigger_ms.map(|ms| format!("{ms}ms")),
            });
            keys.as_object_mut().into_iter().for_each(|keys| keys.retain(|_, value| !value.is_null()));
            (node, keys)
        }
        Action::Command(node, Command::Handover(to)) => {
            (node, json!({ "do": "handover", "to": name(plan, to) }))
        }
        Action::World(WorldChange::Move { node, position }) => {
            (node, json!({ "do": "move", "position": position }))
        }
        Action::World(WorldChange::SetLink(ref link)) => {
            let mut keys = json!({ "do": "set-link", "between": link.between.map(|id| name(plan, id)) });
            match link.strength {
                Some(Strength::LossDb(db)) => keys["loss"] = json!(format!("{db}dB")),
                Some(Strength::SnrDb(db)) => keys["snr"] = json!(format!("{db}dB")),
                None => {}
            }
            if let Some(fading) = link.fading {
                keys["fading"] = json!(plan.world.fading_name(fading));
            }
            (link.between[0], keys)
        }
        Action::Command(_, Command::SetWeight(node, direction, weight)) => {
            (node, weight_keys(Some(direction), weight))
        }
        Action::SetWeight(node, direction, weight) => (node, weight_keys(direction, weight)),
        Action::SetFlow(id, rate_bps) => {
            let flow = plan.flow(id);
            let keys = json!({ "do": "set-flow", "flow": flow.map(|flow| &flow.name), "rate": format!("{rate_bps}bps") });
            (flow.map_or(NodeId::ORCHESTRATOR, |flow| flow.mobile), keys)
        }
        Action::Kill(node) => (node, json!({ "do": "kill" })),
        Action::Restart(node) => (node, json!({ "do": "restart" })),
    };
    (node, line(plan, at, node, "action", merge(keys, json!({ "live": live }))))
}

fn weight_keys(direction: Option<Direction>, weight: f32) -> Value {
    let direction = direction.map_or("both", |direction| ["down", "up"][direction as usize]);
    json!({ "do": "set-weight", "weight": tidy(json!(weight), 6), "direction": direction })
}
