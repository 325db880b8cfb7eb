//! The flags that name a scenario, and loading it with the recordings that it plays.

use std::path::Path;

use anyhow::{Context, Result};
use clap::Args;
use dot16_core::world::Emission;
use dot16_iq::Reader;
use dot16_scenario::{Overrides, Plan, Source};

use crate::failure::{Blame, Failure};
use crate::terminal::warn;

/// The interferers of a run share this many samples, which keeps the channel's set-up within 32 MB.
const INTERFERER_SAMPLES: usize = 1 << 22;

#[derive(Args)]
pub struct ScenarioArgs {
    /// A scenario's file, or a built-in scenario's name
    scenario: String,
    /// Replace the scenario's seed
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Replace its duration: an emulated time such as 10s, or forever
    #[arg(long, value_name = "T")]
    duration: Option<String>,
    /// Replace any key, such as ms.car.speed=120km/h or link.0.loss=120dB
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

impl ScenarioArgs {
    /// Its file, if it is one.
    pub fn path(&self) -> &Path {
        Path::new(&self.scenario)
    }

    pub fn source(&self) -> Result<Source, Failure> {
        Source::find(&self.scenario).bad_input()
    }

    pub fn overrides(&self) -> Overrides {
        Overrides { seed: self.seed, duration: self.duration.clone(), set: self.set.clone() }
    }

    pub fn load(&self) -> Result<Plan, Failure> {
        let mut plan = dot16_scenario::load(&self.source()?, &self.overrides()).bad_input()?;
        read_interferers(&mut plan).bad_input()?;
        Ok(plan)
    }
}

/// Gives the plan's interferers the samples of their recordings.
pub fn read_interferers(plan: &mut Plan) -> Result<()> {
    for recording in &plan.recordings {
        let interferer = &mut plan.world.interferers[recording.interferer];
        let blame = || format!("interferer \"{}\"", interferer.name);
        let mut reader = Reader::open(&recording.path).with_context(blame)?;
        let most = INTERFERER_SAMPLES / plan.recordings.len();
        let samples = reader.emission(plan.world.sample_rate, most).with_context(blame)?;
        reader.warnings().for_each(warn);
        if reader.len > most as u64 {
            warn(format!("{} repeats only the first {most} of its {} samples", blame(), reader.len));
        }
        interferer.emission = Emission::Samples(samples);
    }
    Ok(())
}
