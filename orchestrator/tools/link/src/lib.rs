//! `dot16 link`: error curves from the PHY and channel code that the nodes run.

mod args;
mod campaign;
mod curve;
mod output;
mod trial;
mod validate;

use std::io::Write;

use anyhow::{Context, Result};

pub use args::Args;
use args::Command;
use campaign::Campaign;

/// Runs the command, and prints its results to standard output.
pub fn run(args: Args) -> Result<()> {
    run_to(args, &mut std::io::stdout())
}

/// Runs the command, and prints its results to `out`.
pub fn run_to(args: Args, out: &mut dyn Write) -> Result<()> {
    if let Some(Command::Validate(options)) = &args.command {
        return validate::run(options, out);
    }
    let setup = args.setup()?;
    let files = args.out.map_or(Ok(Vec::new()), |path| output::files(&path, &setup))?;
    files.iter().try_for_each(|file| output::prepare(file))?;
    let snrs = args.snr.map_or_else(|| setup.usual_snrs(), |snrs| snrs.0);
    let campaign =
        Campaign { blocks: args.blocks, errors: args.errors, seed: args.seed, threads: args.threads };
    let curve = campaign.run(&setup, &snrs);
    let print = if args.json {
        output::json
    } else if args.csv {
        output::csv
    } else {
        output::table
    };
    out.write_all(print(&curve).as_bytes()).context("cannot write to standard output")?;
    files.iter().try_for_each(|file| output::save(file, &setup, &curve))
}
