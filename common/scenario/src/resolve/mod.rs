//! From a scenario's keys to its plan.

mod cells;
mod channel;
mod checks;
mod conflicts;
pub(crate) mod events;
mod flows;
mod grid;
mod interferers;
mod mobiles;
mod motion;
mod names;
mod omission;
mod planning;
mod steering;
mod traffic;
mod unused;

use dot16_core::NodeId;
use dot16_core::world::{Position, Radio, Rounds, World};
use dot16_dsp::Sample;
use dot16_phy::numerology::{Numerology, SUBCARRIER_SPACING_HZ};

use self::motion::Routes;
use self::names::Names;
use crate::error::{Error, Origin, Result, excerpt};
use crate::keys::Scenario;
use crate::plan::{Node, NodeConfig, Plan};
use crate::read::units::Dimension;

/// Reads a time such as `1.5s` or `200 ms`, in seconds.
pub fn parse_duration(text: &str) -> Result<f64, Error> {
    match Dimension::Time.parse(text)? {
        seconds @ 0.0..=3.6e7 => Ok(seconds),
        _ => Err(Error::new(format!("`{}` is out of range", excerpt(text))).help("use 0s to 10000h")),
    }
}

/// Places a scenario's nodes in a plan.
struct Deployment<'a> {
    scenario: &'a Scenario,
    plan: Plan,
    /// The names of nodes, groups and sites.
    names: Names,
    routes: Routes,
}

/// Resolves `scenario`. The plan's `name` and `resolved` are left empty.
pub(crate) fn resolve(mut scenario: Scenario) -> Result<Plan> {
    omission::leave_out(&mut scenario);
    let scenario = &scenario;
    let plan = empty_plan(scenario)?;
    let mut deployment = Deployment { scenario, plan, names: Names::default(), routes: Routes::default() };
    let cells = deployment.add_cells()?;
    deployment.add_mobiles()?;
    let Deployment { mut plan, mut names, routes, .. } = deployment;
    plan.traces = routes.traces;
    interferers::add_interferers(&mut plan, &mut names, scenario)?;
    flows::add_flows(&mut plan, scenario)?;
    events::add_links_and_events(&mut plan, scenario)?;
    planning::plan_cells(&mut plan, &cells)?;
    events::refuse_unfit_changes(&plan, scenario)?;
    checks::add_checks(&mut plan, scenario)?;
    plan.warnings = [routes.warnings, unused::warnings(scenario, &plan)].concat();
    Ok(plan)
}

fn empty_plan(scenario: &Scenario) -> Result<Plan> {
    let Scenario { seed, radio, channel, tuning, .. } = scenario;
    let numerology =
        Numerology { bandwidth: radio.bandwidth, cyclic_prefix: radio.cyclic_prefix, ratio: radio.dl_ul };
    let period = radio.bandwidth.frame_len() as Sample;
    let split = (numerology.rtg() / 2 + numerology.dl_len() + numerology.ttg() / 2) as Sample;
    let profiles = channel::profiles(&scenario.profile)?;
    let mut plan = Plan {
        name: String::new(),
        seed: *seed,
        duration: None,
        warmup: 0,
        numerology,
        world: World {
            seed: *seed,
            sample_rate: radio.bandwidth.sample_rate(),
            occupied_bandwidth_hz: radio.bandwidth.tones() as f64 * SUBCARRIER_SPACING_HZ,
            rounds: Rounds { period, split },
            backhaul_latency: 0,
            path_loss: channel.path_loss,
            fading: channel::fading(&profiles, &channel.fading)?,
            profiles,
            shadowing_db: channel.shadowing,
            penetration_db: channel.penetration,
            angular_spread_deg: channel.angular_spread,
            wrap: grid::wrap(scenario)?,
            radios: Vec::new(),
            links: Vec::new(),
            link_traces: Vec::new(),
            interferers: Vec::new(),
            tuning: channel::tuning(tuning),
        },
        nodes: Vec::new(),
        flows: Vec::new(),
        tuns: Vec::new(),
        events: Vec::new(),
        checks: Vec::new(),
        recordings: Vec::new(),
        traces: Vec::new(),
        warnings: Vec::new(),
        resolved: String::new(),
    };
    plan.world.backhaul_latency = plan.samples(scenario.backhaul.latency);
    let duration = &scenario.duration;
    if !duration.value.eq_ignore_ascii_case("forever") {
        let samples =
            plan.samples(parse_duration(&duration.value).map_err(|error| error.at(&duration.origin))?);
        if samples == 0 {
            return Err(duration
                .origin
                .error("a run cannot be empty")
                .help("use 5ms or more, or \"forever\""));
        }
        plan.duration = Some((samples + period - 1) / period * period);
    }
    plan.warmup = plan.samples(scenario.warmup.value);
    if let Some(end) = plan.duration.filter(|&end| plan.warmup >= end) {
        let fault = format!("the warm-up leaves nothing to measure in a run of {}s", plan.seconds(end));
        return Err(scenario.warmup.origin.error(fault).help("shorten `warmup`, or lengthen `duration`"));
    }
    Ok(plan)
}

impl Deployment<'_> {
    fn next_id(&self) -> NodeId {
        NodeId(self.plan.nodes.len() as u16 + 1)
    }

    /// Adds a node whose name stands at `origin`.
    fn add_node(
        &mut self,
        radio: Radio,
        group: Option<&str>,
        config: NodeConfig,
        origin: &Origin,
    ) -> Result<()> {
        self.names.claim_for_radio(&radio.name, origin)?;
        self.plan.nodes.push(Node {
            id: radio.id,
            name: radio.name.clone(),
            group: group.map(str::to_owned),
            config,
        });
        self.plan.world.radios.push(radio);
        Ok(())
    }
}

/// The samples from `start` to `stop`, which stands at `origin`.
fn span(plan: &Plan, start: f64, stop: Option<f64>, origin: &Origin) -> Result<(Sample, Option<Sample>)> {
    if stop.is_some_and(|stop| stop <= start) {
        return Err(origin.error(format!("this must be later than the start, at {start}s")));
    }
    Ok((plan.samples(start), stop.map(|stop| plan.samples(stop))))
}

fn too_many(origin: &Origin, what: &str, limit: usize) -> Error {
    origin.error(format!("this passes the limit of {limit} {what}"))
}

/// The point `metres` from `from`, at `degrees` anticlockwise from east.
fn towards(from: Position, degrees: f64, metres: f64) -> Position {
    let (north, east) = degrees.to_radians().sin_cos();
    [from[0] + metres * east, from[1] + metres * north]
}
