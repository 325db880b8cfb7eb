//! `dot16 sweep`, `capacity` and `compare`: gives them their emulator, and their exit status.

use clap::Args;
use dot16_scenario::Plan;
use dot16_sweep::{CapacityArgs, CompareArgs, Search, SearchError, Sweep, SweepArgs};
use serde_json::Value;

use crate::failure::{Blame, Failure};
use crate::flags::{ScenarioArgs, read_interferers};
use crate::local::run_in_process;
use crate::terminal;

#[derive(Args)]
pub struct SweepCommand {
    #[command(flatten)]
    scenario: ScenarioArgs,
    #[command(flatten)]
    args: SweepArgs,
}

#[derive(Args)]
pub struct CapacityCommand {
    #[command(flatten)]
    scenario: ScenarioArgs,
    #[command(flatten)]
    args: CapacityArgs,
}

fn emulate(plan: &Plan) -> anyhow::Result<Value> {
    let mut plan = plan.clone();
    read_interferers(&mut plan)?;
    Ok(run_in_process(&plan)?.report)
}

pub fn sweep(SweepCommand { scenario, args }: SweepCommand) -> Result<(), Failure> {
    let quiet = args.quiet;
    let sweep = Sweep::new(scenario.source()?, scenario.overrides(), args).bad_input()?;
    let outcome = sweep.run(&emulate).broken()?;
    if !quiet {
        terminal::print(&outcome.summary)?;
    }
    if outcome.passed { Ok(()) } else { Err(Failure::Check) }
}

pub fn capacity(CapacityCommand { scenario, args }: CapacityCommand) -> Result<(), Failure> {
    let (json, quiet) = (args.json, args.quiet);
    let search = Search::new(scenario.source()?, scenario.overrides(), args).bad_input()?;
    match search.run(&emulate) {
        Ok(finding) if json => terminal::print(&format!("{:#}", finding.json)),
        Ok(_) if quiet => Ok(()),
        Ok(finding) => terminal::print(&finding.summary),
        Err(SearchError::BadInput(error)) => Err(Failure::BadInput(error)),
        Err(SearchError::Broken(error)) => Err(Failure::Broken(error)),
    }
}

pub fn compare(args: &CompareArgs) -> Result<(), Failure> {
    let comparison = dot16_sweep::compare(args).bad_input()?;
    terminal::print(&if args.json { format!("{:#}", comparison.json) } else { comparison.summary })?;
    if comparison.passed { Ok(()) } else { Err(Failure::Check) }
}
