//! `dot16 compose`: a scenario as a Compose file or a Swarm stack, with Prometheus and Grafana.
//!
//! Only the orchestrator is given the scenario. Every other process learns its part from the channel.

mod processes;
mod services;
#[cfg(test)]
mod tests;
mod yaml;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use dot16_scenario::{Overrides, Plan, Source, load};

use crate::services::Stack;

/// The flags of `dot16 compose`, besides those that name a scenario.
#[derive(Debug, Clone, clap::Args)]
pub struct ComposeArgs {
    /// Pace the run to the wall clock [default: only if it runs for ever]
    #[arg(long)]
    realtime: bool,
    /// Further channel services, which share the receivers. In a swarm, one for each machine
    #[arg(long, value_name = "N", default_value_t = 0)]
    mixers: u8,
    /// The clone that holds the Dockerfile and deploy/, as seen from the printed file's folder
    #[arg(long, value_name = "DIR", default_value = ".")]
    clone: PathBuf,
    /// Write a stack for `docker stack deploy`
    #[arg(long)]
    swarm: bool,
    /// Publish the stack's ports. Swarm opens them on every interface
    #[arg(long, requires = "swarm")]
    publish: bool,
}

/// The file's text.
pub fn compose(source: &Source, overrides: &Overrides, args: &ComposeArgs) -> Result<String> {
    let plan = load(source, overrides)?;
    ensure!(
        plan.tuns.is_empty(),
        "containers cannot reach the host's namespaces; run a scenario with [[tun]] by `dot16 run`"
    );
    let files = files(source, &plan)?;
    let scenario = source.path().map_or(&plan.name, |_| &files[0]);
    let mut flags = Vec::new();
    flags.extend(overrides.seed.map(|seed| format!("--seed={seed}")));
    flags.extend(overrides.duration.iter().map(|duration| format!("--duration={duration}")));
    flags.extend(overrides.set.iter().map(|setting| format!("--set={setting}")));
    let run = std::iter::once(scenario.clone()).chain(flags).collect::<Vec<_>>();
    // A file that `--set` names is relative to the working folder.
    let names_files = !overrides.set.is_empty() && plan.traces.len() + plan.recordings.len() > 0;
    let working_dir = names_files.then(|| absolute(Path::new("."))).transpose()?;
    let clone = text(&Path::new(".").join(&args.clone).components().collect::<PathBuf>())?;

    let stack = Stack { plan: &plan, args, clone, run: &run, files: &files, working_dir };
    Ok(header(&run, args) + &yaml::document(&stack.sections(), &stack.shared()))
}

/// The scenario's own file if it has one, then every file that it names.
fn files(source: &Source, plan: &Plan) -> Result<Vec<String>> {
    let recordings = plan.recordings.iter().flat_map(|recording| recording.files());
    let mut files = Vec::new();
    for path in source.path().map(Path::to_owned).into_iter().chain(plan.traces.clone()).chain(recordings) {
        ensure!(path.is_file(), "{} is not a file that a container could be given", path.display());
        let file = absolute(&path)?;
        if !files.contains(&file) {
            files.push(file);
        }
    }
    Ok(files)
}

/// The path from the root, without `..`, which a container could follow only through folders that it has.
fn absolute(path: &Path) -> Result<String> {
    let path = std::path::absolute(path)?;
    let climbs = path.components().any(|part| part == std::path::Component::ParentDir);
    text(&if climbs { path.canonicalize()? } else { path })
}

fn text(path: &Path) -> Result<String> {
    Ok(path.to_str().with_context(|| format!("the path {} is not UTF-8", path.display()))?.to_owned())
}

fn header(run: &[String], args: &ComposeArgs) -> String {
    let mut words = run.to_vec();
    words.extend(args.realtime.then(|| "--realtime".to_owned()));
    words.extend((args.mixers > 0).then(|| format!("--mixers={}", args.mixers)));
    words.extend((args.clone != Path::new(".")).then(|| format!("--clone={}", args.clone.display())));
    words.extend(
        [(args.swarm, "--swarm"), (args.publish, "--publish")]
            .iter()
            .filter(|(on, _)| *on)
            .map(|(_, flag)| flag.to_string()),
    );
    let shown = |word: &String| match word.chars().all(|c| c.is_ascii_alphanumeric() || "-=./_".contains(c)) {
        true => word.clone(),
        false => format!("'{}'", word.escape_debug()),
    };
    let usage = match args.swarm {
        true => "docs/compose.md says how to give the swarm the image and the two secrets.",
        false => {
            "After `docker compose up`, Grafana is at http://127.0.0.1:3000 and the run's page at http://127.0.0.1:8016."
        }
    };
    format!(
        "# Written by: dot16 compose {}\n# {usage}\n",
        words.iter().map(shown).collect::<Vec<_>>().join(" ")
    )
}
