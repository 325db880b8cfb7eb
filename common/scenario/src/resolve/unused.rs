//! Keys that are valid, and have no effect in the scenario as it stands.
//!
//! They are warned of and not refused, as a `--set` or a sweep may give them their effect back.

use dot16_core::config::Initiator;
use dot16_core::world::{HALF_WAVELENGTH, Position, Role, WorldChange};

use crate::error::Origin;
use crate::keys::{Arrival, HandoverKeys, Scenario};
use crate::plan::{Action, Plan};
use crate::read::document::Item;
use crate::read::kind::{Places, Section};

/// A sentence for each such key.
pub(super) fn warnings(scenario: &Scenario, plan: &Plan) -> Vec<String> {
    let mut all = Warnings::default();
    let end_s = plan.duration.map_or(f64::INFINITY, |end| plan.seconds(end));
    let after_the_end = format!("the run ends at {end_s}s");
    for keys in &scenario.rs {
        all.of_motion(&keys.name, &keys.places, keys.speed == 0.0, keys.trace.is_some(), keys.position);
        all.add_if(keys.start >= end_s, &keys.places, "start", &keys.name, &after_the_end);
    }
    for keys in &scenario.ms {
        all.of_motion(&keys.name, &keys.places, keys.speed == Some(0.0), keys.trace.is_some(), keys.position);
        all.add_if(keys.start >= end_s, &keys.places, "start", &keys.name, &after_the_end);
        let is_lone_ramp = keys.arrival == Arrival::Ramp && plan.members(&keys.name).count() == 1;
        all.add_if(is_lone_ramp, &keys.places, "over", &keys.name, "a ramp of one mobile begins at `start`");
    }
    for keys in &scenario.flow {
        all.add_if(keys.start >= end_s, &keys.places, "start", &keys.name, &after_the_end);
        if keys.stop.is_some_and(|stop| stop <= scenario.warmup.value) {
            all.add(
                keys.places.at("stop"),
                format!("`{}` ends within the warm-up, so it has no rate or latency", keys.name),
            );
        }
    }
    for keys in scenario.event.iter().filter(|keys| keys.at >= end_s) {
        all.add(keys.places.at("at"), format!("the event at {}s has no effect: {after_the_end}", keys.at));
    }
    let cells = || plan.world.radios.iter().filter(|radio| radio.role != Role::Mobile);
    for (keys, interferer) in scenario.interferer.iter().zip(&plan.world.interferers) {
        all.add_if(keys.start >= end_s, &keys.places, "start", &keys.name, &after_the_end);
        let within_hz = f64::from(plan.world.sample_rate) / 2.0;
        if cells().all(|cell| (cell.frequency_hz - interferer.frequency_hz).abs() > within_hz) {
            all.add(
                keys.places.at("frequency"),
                format!("`{}` has no effect: it lies outside every cell's carrier", keys.name),
            );
        }
    }
    for keys in &scenario.bs {
        let is_parent = |name: &str| {
            name == keys.name || name.strip_prefix(&keys.name).is_some_and(|rest| rest.starts_with('-'))
        };
        let is_childless = !scenario.rs.iter().any(|relay| is_parent(&relay.parent));
        let has_bearing = plan.world.angular_spread_deg.is_some() || has_line_of_sight(plan);
        let is_spacing_idle = keys.antenna_spacing != HALF_WAVELENGTH && !has_bearing;
        let why = "without an `angular_spread` or a line of sight, antennas fade apart";
        all.add_if(is_spacing_idle, &keys.places, "antenna_spacing", &keys.name, why);
        all.add_if(is_childless, &keys.places, "relay_zone", &keys.name, "it is no relay's parent");
    }
    super::channel::warnings(scenario, plan)
        .into_iter()
        .for_each(|(origin, warning)| all.add(origin, warning));
    all.of_tables(scenario, cells().count());
    all.0
}

/// Whether any link may have one.
fn has_line_of_sight(plan: &Plan) -> bool {
    let world = &plan.world;
    let scripted = plan.events.iter().filter_map(|event| match &event.action {
        Action::World(WorldChange::SetLink(link)) => Some(link),
        _ => None,
    });
    let of_links = world.links.iter().chain(scripted).filter_map(|link| link.fading);
    let of_ends = world.radios.iter().filter_map(|radio| radio.fading);
    let of_interferers = world.interferers.iter().map(|interferer| interferer.fading);
    let mut all = of_links.chain(of_ends).chain(of_interferers).chain([world.fading]);
    all.any(|fading| fading.parameters().is_some_and(|model| model.k_factor > 0.0))
        || world.profiles.iter().any(|profile| profile.k_factor > 0.0)
}

#[derive(Default)]
struct Warnings(Vec<String>);

impl Warnings {
    fn add(&mut self, origin: &Origin, warning: String) {
        self.0.push(origin.line().map_or_else(|| warning.clone(), |line| format!("line {line}: {warning}")));
    }

    /// Warns of `key` of `owner`, if that was given.
    fn add_if(&mut self, is_unused: bool, places: &Places, key: &str, owner: &str, why: &str) {
        if is_unused && places.has(key) {
            let effect = if key == "start" { "never comes" } else { "has no effect" };
            self.add(places.at(key), format!("`{key}` of `{owner}` {effect}: {why}"));
        }
    }

    fn of_motion(
        &mut self,
        name: &str,
        places: &Places,
        is_still: bool,
        has_trace: bool,
        position: Option<Position>,
    ) {
        for key in ["route", "roam"] {
            self.add_if(is_still, places, key, name, "its `speed` is 0km/h");
        }
        self.add_if(has_trace && position.is_some(), places, "position", name, "its `trace` replaces it");
    }

    /// A resolved scenario has every default written out, so only what departs from them counts.
    fn of_tables(&mut self, scenario: &Scenario, cells: usize) {
        let Ok(defaults) = Scenario::read(&Item::empty_table(&Origin::Nowhere)) else { return };
        let mut warn = |is_unused: bool, warning: &str| self.0.extend(is_unused.then(|| warning.to_owned()));
        let zone = |scenario: &Scenario| super::cells::zone_config(&scenario.relay_zone);
        warn(
            scenario.rs.is_empty() && zone(scenario) != zone(&defaults),
            "[relay_zone] has no effect: there is no relay",
        );
        let trigger = |keys: &HandoverKeys| (keys.hysteresis, keys.time_to_trigger);
        let has_trigger = trigger(&scenario.handover) != trigger(&defaults.handover);
        let own_tables = scenario
            .bs
            .iter()
            .map(|keys| &keys.handover)
            .chain(scenario.rs.iter().map(|keys| &keys.handover));
        let mut initiators = own_tables.map(|own| own.as_ref().unwrap_or(&scenario.handover).initiator);
        if cells == 1 {
            let is_set = has_trigger || scenario.handover.initiator != defaults.handover.initiator;
            warn(is_set, "[handover] has no effect: there is only one cell");
        } else if initiators.all(|initiator| initiator == Initiator::Script) {
            warn(
                has_trigger,
                "`hysteresis` and `time_to_trigger` have no effect: only scripts begin handovers",
            );
        }
        let is_bound_set = scenario.tuning.prune_below_noise != defaults.tuning.prune_below_noise;
        warn(!scenario.tuning.prune && is_bound_set, "`prune_below_noise` has no effect: `prune` is off");
        warn(scenario.tuning.exact && is_bound_set, "`prune_below_noise` has no effect: `exact` is on");
    }
}
