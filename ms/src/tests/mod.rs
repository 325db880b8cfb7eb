//! Each part alone, on messages and frames. Nothing here has samples.

mod entry;
mod harq;
mod mobility;
mod uplink;

use dot16_access::Air;
use dot16_core::config::MobileConfig;
use dot16_dsp::{Rng, stream};
use dot16_scenario::{NodeConfig, Overrides, Source};

use crate::flows::Action;

const SCENARIO: &str = r#"
duration = "1s"
bs = [{ name = "west" }, { name = "east", position = [600, 0] }]
ms = [{ name = "user", position = [300, 0] }]
flow = [{ name = "up", ms = "user", direction = "up", kind = "cbr", rate = "100kbps" }]
"#;

/// Two cells' air interfaces, and a mobile with one uplink flow.
struct Fixture {
    west: Air,
    east: Air,
    mobile: MobileConfig,
    rng: Rng,
}

fn fixture() -> Fixture {
    let plan = dot16_scenario::load(&Source::text("test", SCENARIO), &Overrides::default()).unwrap();
    let air = |index: usize| Air::for_cell(plan.nodes[index].cell().unwrap(), 0).unwrap();
    let NodeConfig::Mobile(mobile) = plan.nodes[2].config.clone() else { panic!("not a mobile") };
    Fixture { west: air(0), east: air(1), mobile, rng: stream(1, &["test"]) }
}

/// The names of the messages that are sent.
fn sent(actions: &[Action]) -> Vec<&'static str> {
    let name = |action: &Action| if let Action::Send(message) = action { Some(message.name()) } else { None };
    actions.iter().filter_map(name).collect()
}
