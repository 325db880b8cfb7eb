//! The actions that steer a network: `set-weight`, `set-flow` and `configure`. One that could have no effect is refused.

use dot16_access::scheduling;
use dot16_core::config::{Change, Direction, FlowConfig, Initiator};
use dot16_core::{Command, Tier};

use crate::error::{Result, excerpt};
use crate::keys::EventKeys;
use crate::plan::{Action, Flow, Node, Plan, Traffic};

pub(super) fn weigh(plan: &Plan, keys: &EventKeys, mobiles: &[&Node], weight: f64) -> Result<Vec<Action>> {
    let direction = keys.direction.flatten();
    // A flow whose reservation is refused is served as best effort.
    let is_weighed = |config: &FlowConfig| {
        direction.is_none_or(|direction| direction == config.direction)
            && (config.class.tier() == Tier::BestEffort || config.min_rate_bps.is_some())
    };
    let has_effect = |mobile: &&&Node| {
        let flows = plan.flows.iter().filter(|flow| flow.mobile == mobile.id);
        flows.flat_map(|flow| flow.reply.iter().chain([&flow.config])).any(is_weighed)
    };
    if mobiles.iter().any(|mobile| has_effect(&mobile)) {
        return Ok(mobiles
            .iter()
            .map(|mobile| Action::SetWeight(mobile.id, direction, weight as f32))
            .collect());
    }
    let way = match direction {
        Some(Direction::Down) => " in the downlink",
        Some(Direction::Up) => " in the uplink",
        None => "",
    };
    let name = keys.node.as_deref().unwrap_or_default();
    let fault = format!("a weight would have no effect: `{name}` has no best-effort flow{way}");
    Err(keys.places.at("node").error(fault).help("weights act on flows of class `be` and `nrtps`"))
}

pub(super) fn set_rate(plan: &Plan, keys: &EventKeys, name: &str, rate_bps: f64) -> Result<Vec<Action>> {
    let origin = keys.places.at("flow");
    let is_meant = |flow: &&Flow| flow.name == name || flow.group.as_deref() == Some(name);
    let flows: Vec<_> = plan.flows.iter().filter(is_meant).collect();
    match flows.first().map(|flow| &flow.traffic) {
        Some(Traffic::Cbr { .. } | Traffic::Poisson { .. }) => {
            Ok(flows.iter().map(|flow| Action::SetFlow(flow.config.id, rate_bps)).collect())
        }
        Some(_) => Err(origin
            .error(format!("`{name}` has no rate that could be set"))
            .help("`set-flow` changes flows of kind `cbr` and `poisson`")),
        None => Err(origin
            .error(format!("no flow is named `{}`", excerpt(name)))
            .suggest(name, plan.flows.iter().map(|flow| flow.name.as_str()))),
    }
}

/// `settings` are the keys that may be changed.
pub(super) fn change(keys: &EventKeys, settings: &[&str]) -> Result<Change> {
    let place = |name| scheduling::NAMED.iter().position(|policy| policy.0 == name);
    let change = Change {
        dlach_quarter_rate: keys.dlach_rate,
        small_tiles: keys.ul_tiles,
        uscch_period: keys.uscch_period,
        reuse: keys.reuse,
        power_dbm: keys.power.map(|dbm| dbm as f32),
        scheduler: keys.scheduler.and_then(place).map(|place| place as u8),
        hysteresis_db: keys.hysteresis.map(|db| db.round() as u8),
        time_to_trigger_ms: keys.time_to_trigger.map(|seconds| (seconds * 1e3).round() as u16),
    };
    if change == Change::default() {
        let refusal = keys.places.at("do").error("nothing is changed");
        return Err(refusal.help(format!("add one of {}", settings.join(", "))));
    }
    Ok(change)
}

pub(super) fn configure(
    plan: &Plan,
    keys: &EventKeys,
    change: Change,
    cells: &[&Node],
) -> Result<Vec<Action>> {
    let trigger = ["hysteresis", "time_to_trigger"];
    if plan.nodes.iter().filter_map(Node::cell).count() == 1 {
        keys.places.refuse(&trigger, "in a network of one cell")?;
    }
    if cells.iter().filter_map(|node| node.cell()).all(|cell| cell.handover.initiator == Initiator::Script) {
        keys.places.refuse(&trigger, "where only scripts begin handovers")?;
    }
    Ok(cells.iter().map(|cell| Action::Command(cell.id, Command::Configure(change))).collect())
}
