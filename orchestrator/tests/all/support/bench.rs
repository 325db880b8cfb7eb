//! A network of cells and mobiles whose every output a test can look at, or tamper with, on its way to the channel.

use std::collections::BTreeMap;

use dot16_channel::Hub;
use dot16_conductor::Conductor;
use dot16_core::{Burst, Core, NodeId, Output};
use dot16_dsp::Iq;
use dot16_scenario::NodeConfig;

/// Runs a scenario. `tamper` is given each node's name, the time in seconds, and its output.
pub fn run_tampered(scenario: &str, set: &[&str], mut tamper: impl FnMut(&str, f64, &mut Output)) {
    let plan = super::plan(scenario, set);
    let mut cores: BTreeMap<NodeId, Box<dyn Core>> = BTreeMap::new();
    for node in &plan.nodes {
        let core: Box<dyn Core> = match node.config.clone() {
            NodeConfig::Cell(cell) => Box::new(dot16_bs::Cell::new(cell)),
            NodeConfig::Mobile(mobile) => Box::new(dot16_ms::Mobile::new(mobile)),
            NodeConfig::Relay(_) => panic!("this bench has no relays"),
        };
        cores.insert(node.id, core);
    }
    cores.insert(NodeId::ORCHESTRATOR, Box::new(Conductor::new(&plan)));
    let mut hub = Hub::new(plan.world.clone());
    while Some(hub.now()) < plan.duration {
        let now = plan.seconds(hub.now());
        let mut outputs = Vec::new();
        for (id, input) in hub.begin() {
            let mut output = cores.get_mut(&id).unwrap().step(input);
            match plan.node(id) {
                Some(node) => tamper(&node.name, now, &mut output),
                None => output.sleep_until = None,
            }
            outputs.push((id, output));
        }
        hub.finish(outputs);
    }
}

/// A burst's mean power at its first antenna, in milliwatts.
pub fn power_mw(burst: &Burst) -> f64 {
    let mut samples = vec![Iq::ZERO; burst.samples.len()];
    burst.samples.read(0, burst.samples.start, &mut samples);
    samples.iter().map(|sample| f64::from(sample.norm_sqr())).sum::<f64>() / samples.len() as f64
}
