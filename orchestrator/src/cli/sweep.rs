//! `dot16 sweep`: gives the sweep its emulator.

use clap::Args;
use dot16_sweep::{Sweep, SweepArgs};

use crate::failure::{Blame, Failure};
use crate::flags::{ScenarioArgs, read_interferers};
use crate::{run_in_process, terminal};

#[derive(Args)]
pub struct SweepCommand {
    #[command(flatten)]
    scenario: ScenarioArgs,
    #[command(flatten)]
    args: SweepArgs,
}

pub fn sweep(SweepCommand { scenario, args }: SweepCommand) -> Result<(), Failure> {
    let quiet = args.quiet;
    let sweep = Sweep::new(scenario.source()?, scenario.overrides(), args).bad_input()?;
    let outcome = sweep.run(&|plan| {
        let mut plan = plan.clone();
        read_interferers(&mut plan)?;
        Ok(run_in_process(&plan)?.report)
    });
    let outcome = outcome.broken()?;
    if !quiet {
        terminal::print(&outcome.summary)?;
    }
    if outcome.passed { Ok(()) } else { Err(Failure::Check) }
}
