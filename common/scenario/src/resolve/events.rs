//! Overridden links, scripted events and live actions.

use std::collections::BTreeMap;

use dot16_access::{Air, scheduling};
use dot16_core::config::CellConfig;
use dot16_core::world::{LinkOverride, LinkTrace, Strength, WorldChange};
use dot16_core::{Command, NodeId};

use super::conflicts::{Conflict, conflict};
use super::names::Wanted;
use super::{channel, span, steering, too_many};
use crate::error::{Error, Origin, Result, excerpt};
use crate::keys::{EventKeys, LinkKeys, Scenario, VERBS, Verb};
use crate::limits::{EVENTS, POINTS};
use crate::plan::{Action, Plan, ScriptedEvent};
use crate::read::document::{Item, Value};
use crate::read::kind::{Section, choice};
use crate::read::link_trace;

/// The keys that only some actions take.
const ARGUMENTS: [&str; 19] = [
    "node",
    "to",
    "position",
    "between",
    "loss",
    "snr",
    "fading",
    "dlach_rate",
    "ul_tiles",
    "uscch_period",
    "reuse",
    "power",
    "scheduler",
    "hysteresis",
    "time_to_trigger",
    "weight",
    "direction",
    "flow",
    "rate",
];

/// What a run takes live beside the actions of events.
const RUN_ACTIONS: [&str; 6] = ["status", "pause", "step", "resume", "stop", "actions"];

/// A valid request to a running emulation.
#[derive(Debug, Clone, PartialEq)]
pub struct LiveAction {
    /// What it does: one action for each node or link that it names.
    pub actions: Vec<Action>,
    keys: Item,
}

impl LiveAction {
    /// The `[[event]]` table that does the same at `seconds`.
    pub fn to_toml(&self, seconds: f64) -> String {
        let mut keys = self.keys.clone();
        keys.set("at", Item::typed(&format!("{seconds}s"), &Origin::Nowhere));
        keys.set("live", Item { value: Value::Bool(true), origin: Origin::Nowhere });
        toml::Table::from_iter([("event".to_owned(), vec![keys.to_toml()].into())]).to_string()
    }
}

impl Plan {
    /// Reads the keys of an event's `action`. Values may be JSON's own, or text as typed on a command line.
    pub fn live_action(
        &self,
        action: &str,
        keys: &serde_json::Map<String, serde_json::Value>,
    ) -> Result<LiveAction, Error> {
        let nowhere = &Origin::Nowhere;
        let mut table = Item::empty_table(nowhere);
        table.set("at", Item::typed("0s", nowhere));
        table.set("do", Item { value: Value::Text(action.to_owned()), origin: Origin::Nowhere });
        if choice(VERBS).read_key(&table, "do").is_err() {
            let known = RUN_ACTIONS.into_iter().chain(VERBS.iter().map(|(name, _)| *name));
            return Err(Error::new(format!("unknown action `{}`", excerpt(action))).suggest(action, known));
        }
        for (key, value) in keys {
            if !ARGUMENTS.contains(&key.as_str()) {
                return Err(Error::new(format!("unknown key `{}`", excerpt(key))).suggest(key, ARGUMENTS));
            }
            let item = match value.as_str() {
                Some(list) if key == "position" || key == "between" => Item::typed(
                    &format!("[{}]", list.trim().trim_start_matches('[').trim_end_matches(']')),
                    nowhere,
                ),
                _ => Item::from_json(value, 0)?,
            };
            table.set(key, item);
        }
        let actions = actions(self, &EventKeys::read(&table)?)?;
        reconfigure(self, &mut BTreeMap::new(), &actions)?;
        Ok(LiveAction { actions, keys: table })
    }
}

pub(super) fn add_links_and_events(plan: &mut Plan, scenario: &Scenario) -> Result<()> {
    for keys in &scenario.link {
        let trace = keys.trace.as_ref().map(|path| {
            keys.places.refuse(&["loss", "snr"], "beside `trace`")?;
            plan.traces.push(path.clone());
            link_trace::read(path).map_err(|error| error.at(keys.places.at("trace")))
        });
        let trace = trace.transpose()?;
        let links = links(plan, keys, trace.as_ref().and_then(|trace| trace.at(0.0)))?;
        let traces = &mut plan.world.link_traces;
        traces.iter_mut().for_each(|earlier| links.iter().for_each(|link| earlier.yield_to(link)));
        traces.extend(
            trace.map(|trace| LinkTrace { links: links.iter().map(|link| link.between).collect(), ..trace }),
        );
        if traces.iter().map(|trace| trace.points.len()).sum::<usize>() > POINTS {
            return Err(too_many(keys.places.at("trace"), "points in links' traces", POINTS));
        }
        plan.world.links.extend(links);
        if plan.world.links.len() > EVENTS {
            return Err(too_many(keys.places.at("between"), "overridden links", EVENTS));
        }
    }
    for keys in &scenario.event {
        if keys.every.is_none() {
            keys.places.refuse(&["until"], "without `every`")?;
        }
        let (at, until) = span(plan, keys.at, keys.until, keys.places.at("until"))?;
        let every = keys.every.map(|every| plan.samples(every));
        let actions = actions(plan, keys)?;
        let was_live = keys.live.unwrap_or(false);
        plan.events.extend(actions.into_iter().map(|action| ScriptedEvent {
            at,
            every,
            until,
            was_live,
            action,
        }));
        if plan.events.len() > EVENTS {
            return Err(too_many(keys.places.at("at"), "events", EVENTS));
        }
    }
    plan.events.sort_by_key(|event| event.at);
    Ok(())
}

/// Holds each `configure` event, after those before it, to the rules that hold at the start.
pub(super) fn refuse_unfit_changes(plan: &Plan, scenario: &Scenario) -> Result<()> {
    let mut events: Vec<_> = scenario.event.iter().filter(|keys| keys.r#do == Verb::Configure).collect();
    events.sort_by(|a, b| a.at.total_cmp(&b.at));
    let mut cells = BTreeMap::new();
    for keys in events {
        reconfigure(plan, &mut cells, &actions(plan, keys)?)
            .map_err(|error| error.at(keys.places.at("do")))?;
    }
    Ok(())
}

/// Applies the changes among `actions` to `cells`, which holds the cells that earlier ones have changed.
fn reconfigure(plan: &Plan, cells: &mut BTreeMap<NodeId, CellConfig>, actions: &[Action]) -> Result<()> {
    for action in actions {
        let Action::Command(id, Command::Configure(change)) = *action else { continue };
        let Some((name, first)) = plan.node(id).and_then(|node| Some((&node.name, node.cell()?))) else {
            continue;
        };
        let cell = cells.entry(id).or_insert_with(|| first.clone());
        change.apply(cell, scheduling::NAMED);
        if let Some(Conflict { key, fault, .. }) = conflict(&cell.air, cell.reuse, plan.numerology.bandwidth)
        {
            let refusal = Error::new(format!("`{name}` cannot take this change: {fault}"));
            return Err(refusal.help(format!("leave this change out, or the cell's `{key}`")));
        }
        Air::for_cell(cell, 0).map_err(|cause| {
            Error::new(format!("`{name}` cannot lay out its frames after this change: {cause}"))
        })?;
    }
    Ok(())
}

fn actions(plan: &Plan, keys: &EventKeys) -> Result<Vec<Action>> {
    let EventKeys { r#do: verb, loss, snr, fading, places, .. } = keys;
    let taken: &[&str] = match verb {
        Verb::SetLink => &["between", "loss", "snr", "fading"],
        Verb::Handover => &["node", "to"],
        Verb::Configure => &[
            "node",
            "dlach_rate",
            "ul_tiles",
            "uscch_period",
            "reuse",
            "power",
            "scheduler",
            "hysteresis",
            "time_to_trigger",
        ],
        Verb::SetWeight => &["node", "weight", "direction"],
        Verb::SetFlow => &["flow", "rate"],
        Verb::Move => &["node", "position"],
        _ => &["node"],
    };
    let spare: Vec<_> = ARGUMENTS.into_iter().filter(|key| !taken.contains(key)).collect();
    places.refuse(&spare, "with this action")?;
    let missing = |key: &str| {
        places
            .at("do")
            .error(format!("`{key}` is missing"))
            .help(format!("this action takes {}", taken.join(", ")))
    };
    let nodes = |wanted: Wanted| {
        wanted.all(plan, keys.node.as_ref().ok_or_else(|| missing("node"))?, places.at("node"))
    };
    let each = |wanted: Wanted, action: &dyn Fn(NodeId) -> Action| {
        Ok(nodes(wanted)?.iter().map(|node| action(node.id)).collect())
    };
    match verb {
        Verb::Handover => {
            let to =
                Wanted::CELL.one(plan, keys.to.as_ref().ok_or_else(|| missing("to"))?, places.at("to"))?.id;
            each(Wanted::MOBILE, &|node| Action::Command(node, Command::Handover(to)))
        }
        Verb::Move => {
            let position = keys.position.ok_or_else(|| missing("position"))?;
            each(Wanted::NODE, &|node| Action::World(WorldChange::Move { node, position }))
        }
        Verb::SetLink => {
            let between = keys.between.clone().ok_or_else(|| missing("between"))?;
            let link = LinkKeys {
                between,
                loss: *loss,
                snr: *snr,
                trace: None,
                fading: fading.clone(),
                places: places.clone(),
            };
            Ok(links(plan, &link, None)?
                .into_iter()
                .map(|link| Action::World(WorldChange::SetLink(link)))
                .collect())
        }
        Verb::Configure => {
            steering::configure(plan, keys, steering::change(keys, &taken[1..])?, &nodes(Wanted::CELL)?)
        }
        Verb::SetWeight => steering::weigh(
            plan,
            keys,
            &nodes(Wanted::MOBILE)?,
            keys.weight.ok_or_else(|| missing("weight"))?,
        ),
        Verb::SetFlow => {
            let flow = keys.flow.as_ref().ok_or_else(|| missing("flow"))?;
            steering::set_rate(plan, keys, flow, keys.rate.ok_or_else(|| missing("rate"))?)
        }
        Verb::PowerOff => each(Wanted::NODE, &|node| Action::Command(node, Command::PowerOff)),
        Verb::PowerOn => each(Wanted::NODE, &|node| Action::Command(node, Command::PowerOn)),
        Verb::Idle => each(Wanted::MOBILE, &|node| Action::Command(node, Command::Idle)),
        Verb::Kill => each(Wanted::NODE, &Action::Kill),
        Verb::Restart => each(Wanted::NODE, &Action::Restart),
    }
}

/// `traced` is the strength with which the link's trace begins.
fn links(plan: &Plan, keys: &LinkKeys, traced: Option<Strength>) -> Result<Vec<LinkOverride>> {
    let origin = keys.places.at("between");
    let [a, b] = &keys.between[..] else {
        return Err(origin
            .error("a link is between two nodes")
            .help("write them as in [\"tower\", \"car\"]"));
    };
    let (these, those) = (Wanted::NODE.all(plan, a, origin)?, Wanted::NODE.all(plan, b, origin)?);
    if these.len() * those.len() > EVENTS {
        return Err(too_many(origin, "overridden links", EVENTS));
    }
    if keys.loss.is_some() {
        keys.places.refuse(&["snr"], "beside `loss`")?;
    }
    let strength = keys.loss.map(Strength::LossDb).or(keys.snr.map(Strength::SnrDb)).or(traced);
    let fading = keys.fading.as_ref().map(|key| channel::fading(&plan.world.profiles, key)).transpose()?;
    if strength.is_none() && fading.is_none() {
        return Err(origin.error("nothing is set for this link").help("add `loss`, `snr` or `fading`"));
    }
    let pairs = these.iter().flat_map(|a| those.iter().map(|b| [a.id, b.id])).filter(|[a, b]| a != b);
    let links: Vec<_> = pairs.map(|between| LinkOverride { between, strength, fading }).collect();
    if links.is_empty() { Err(origin.error("a node has no link to itself")) } else { Ok(links) }
}
