//! Recordings as input: `dot16 decode`, and the interferers that play one.

use anyhow::{Context, Result};
use dot16_core::world::Emission;
use dot16_iq::{DecodeArgs, Reader};
use dot16_scenario::Plan;

use crate::failure::{Blame, Failure};
use crate::terminal;

/// The interferers of a run share this many samples, which keeps the channel's set-up within 32 MB.
const INTERFERER_SAMPLES: usize = 1 << 22;

fn warn(text: String) {
    terminal::note(&format!("warning: {text}"));
}

pub fn decode(args: &DecodeArgs) -> Result<(), Failure> {
    let found = dot16_iq::decode(args, std::io::stdout().lock(), warn).bad_input()?;
    if found { Ok(()) } else { Err(Failure::Check) }
}

/// Gives the plan's interferers the samples of their recordings.
pub fn read_interferers(plan: &mut Plan) -> Result<()> {
    for recording in &plan.recordings {
        let interferer = &mut plan.world.interferers[recording.interferer];
        let blame = || format!("interferer \"{}\"", interferer.name);
        let mut reader = Reader::open(&recording.path).with_context(blame)?;
        let most = INTERFERER_SAMPLES / plan.recordings.len();
        let samples = reader.emission(plan.world.sample_rate, most).with_context(blame)?;
        reader.shortfall().into_iter().for_each(warn);
        if reader.len > most as u64 {
            warn(format!("{} repeats only the first {most} of its {} samples", blame(), reader.len));
        }
        interferer.emission = Emission::Samples(samples);
    }
    Ok(())
}
