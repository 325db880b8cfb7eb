//! Scenarios as users write them, loaded through the public interface.

mod files;
mod grid;
mod meaning;
mod refusals;

use dot16_core::world::Radio;
use dot16_scenario::{Error, Overrides, Plan, Source, load};

/// Eight lines that the tests add to.
const TOWN: &str = r#"
[[bs]]
name = "tower"
position = [0, 0]

[[ms]]
name = "car"
position = [300, 0]
"#;

fn try_load(text: &str, set: &[&str]) -> Result<Plan, Error> {
    let set = set.iter().map(|setting| setting.to_string()).collect();
    load(&Source::text("test.toml", text), &Overrides { set, ..Overrides::default() })
}

fn plan(text: &str, set: &[&str]) -> Plan {
    try_load(text, set).unwrap_or_else(|error| panic!("{error}"))
}

fn radio<'a>(plan: &'a Plan, name: &str) -> &'a Radio {
    plan.world.radios.iter().find(|radio| radio.name == name).expect(name)
}
