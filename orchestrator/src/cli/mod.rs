//! The command line. A tool is a variant of [`Command`] and an arm of [`dispatch`].

mod ctl;
mod decode;
mod inspect;
mod map;
mod node;
mod sweep;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use dot16_core::world::Role;
use dot16_node::log;

use crate::failure::{Blame, Failure};
use crate::flags::{ScenarioArgs, values};
use crate::{run, terminal};

/// An emulator of IEEE 802.16m/j networks: base stations, relays and mobiles that exchange IQ samples
#[derive(Parser)]
#[command(
    name = "dot16",
    version,
    arg_required_else_help = true,
    after_help = "\
Examples:
  dot16 example                       List the built-in scenarios
  dot16 run single-cell               Run one
  dot16 example handover > my.toml    Start a scenario of your own

Exit status: 0 all checks hold; 1 a check failed; 2 bad input; 3 the run broke"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// What the processes of a run log: error, warn, info, or debug, which adds every message and code
    #[arg(long, global = true, value_name = "LEVEL", env = "DOT16_LOG", default_value = "info")]
    #[arg(value_parser = values::log_level, display_order = usize::MAX)]
    log_level: log::Level,
}

#[derive(Subcommand)]
enum Command {
    /// Run a scenario, print a summary and write the results
    #[command(after_help = "\
Examples:
  dot16 run single-cell --seed 7 --out results/seven
  dot16 run handover --set ms.car.speed=120km/h
  dot16 run demo --duration forever --realtime --listen 127.0.0.1:8016")]
    Run(Box<run::RunArgs>),
    /// Validate a scenario, and print its nodes with their link budgets
    #[command(after_help = "Example:\n  dot16 check single-cell --set radio.bandwidth=20MHz")]
    Check(ScenarioArgs),
    /// Draw the best cell and its SINR over the ground, from the link budget
    #[command(after_help = "Example:\n  dot16 map multi-cell --out map.svg")]
    Map(map::MapArgs),
    /// List the built-in scenarios, or print one
    #[command(after_help = "Example:\n  dot16 example relay > my.toml")]
    Example {
        /// The one to print
        name: Option<String>,
    },
    /// Print the JSON Schema of scenarios, for editors
    #[command(after_help = "Example:\n  dot16 schema > dot16.schema.json")]
    Schema,
    /// Run a scenario for every combination of some settings and seeds, and plot the results
    #[command(after_help = "\
Examples:
  dot16 sweep handover --vary ms.car.speed=30km/h,60km/h,120km/h --seeds 10
  dot16 sweep voip --vary 'flow.*.allocation=dynamic,persistent,group' --plot bs.tower.assignment_ies")]
    Sweep(Box<sweep::SweepCommand>),
    /// Find the greatest value of one key at which all of a scenario's checks hold
    #[command(after_help = "\
Examples:
  dot16 capacity voip-capacity --vary ms.phone.count=20..200 --seeds 3
  dot16 capacity my.toml --vary flow.film.rate=500kbps..20Mbps --json

Exit status: 0 a value passes; 2 bad input, or none does; 3 a run broke")]
    Capacity(Box<sweep::CapacityCommand>),
    /// Print what got better and worse between two runs, or two sweeps
    #[command(after_help = "\
Examples:
  dot16 compare results/before results/after
  dot16 compare baseline results/tonight --tolerance 10% --only total --junit compare.xml

Exit status: 0 nothing got worse; 1 a figure did; 2 bad input")]
    Compare(dot16_sweep::CompareArgs),
    /// Print a Compose file or a Swarm stack for a scenario, with Prometheus and Grafana
    #[command(after_help = "\
Example, in a clone of dot16:
  dot16 compose handover --duration forever > compose.handover.yaml
  docker compose -f compose.handover.yaml up")]
    Compose {
        #[command(flatten)]
        scenario: ScenarioArgs,
        #[command(flatten)]
        args: dot16_compose::ComposeArgs,
    },
    /// Run the mobile's receiver on a SigMF recording
    #[command(after_help = "\
Example:
  dot16 run single-cell --record tower --record-for 200ms --out results/iq
  dot16 decode results/iq/tower.sigmf-meta

Exit status: 0 a cell was found; 1 none was; 2 the recording cannot be read")]
    Decode(dot16_iq::DecodeArgs),
    /// Measure link-level error curves with the same PHY and channel
    Link(Box<dot16_link::Args>),
    /// Steer a run that was started with --listen
    #[command(after_help = "\
Examples:
  dot16 ctl status
  dot16 ctl step frames=20
  dot16 ctl handover node=car to=east")]
    Ctl(ctl::CtlArgs),
    /// Be the channel emulator of a run that is started by hand
    #[command(after_help = "\
Example, in any order:
  dot16 channel &
  dot16 bs west east &
  dot16 ms car &
  dot16 run handover --channel tcp://127.0.0.1:5816")]
    Channel(node::ChannelArgs),
    /// Be one or more base stations of a run
    #[command(after_help = "Example:\n  dot16 bs west --channel tcp://127.0.0.1:5816")]
    Bs(node::NodeArgs),
    /// Be one or more relays of a run
    #[command(after_help = "Example:\n  dot16 rs hill --channel tcp://127.0.0.1:5816")]
    Rs(node::NodeArgs),
    /// Be one or more mobiles of a run
    #[command(after_help = "Example:\n  dot16 ms car --channel tcp://127.0.0.1:5816")]
    Ms(node::NodeArgs),
    /// Ask a process whether it is alive, as a container's health check does
    #[command(after_help = "Example:\n  dot16 health 127.0.0.1:8016")]
    Health(ctl::HealthArgs),
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  source <(dot16 completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// Carries out this process's command line.
pub fn main() -> ExitCode {
    dot16_node::host::keep_freed_memory();
    let result = std::panic::catch_unwind(|| {
        let Cli { command, log_level } = Cli::parse();
        log::begin(log_level);
        dispatch(command)
    });
    let result = result.unwrap_or_else(|_| Err(anyhow::anyhow!("that is a bug in dot16")).broken());
    let Err(failure) = result else { return ExitCode::SUCCESS };
    if let Some(cause) = failure.cause() {
        terminal::note(&format!("error: {cause:#}"));
    }
    failure.exit_status()
}

fn dispatch(command: Command) -> Result<(), Failure> {
    match command {
        Command::Run(args) => run::run(*args),
        Command::Check(args) => inspect::check(&args),
        Command::Map(args) => map::map(&args),
        Command::Example { name } => inspect::example(name.as_deref()),
        Command::Schema => terminal::print(&format!("{:#}", dot16_scenario::schema())),
        Command::Sweep(command) => sweep::sweep(*command),
        Command::Capacity(command) => sweep::capacity(*command),
        Command::Compare(args) => sweep::compare(&args),
        Command::Compose { scenario, args } => {
            let file = dot16_compose::compose(&scenario.source()?, &scenario.overrides(), &args);
            terminal::print_exactly(file.bad_input()?.as_bytes())
        }
        Command::Decode(args) => decode::decode(&args),
        Command::Link(args) => dot16_link::run(*args).bad_input(),
        Command::Ctl(args) => ctl::ctl(args),
        Command::Channel(args) => node::channel(args),
        Command::Bs(args) => node::nodes(Role::Base, args),
        Command::Rs(args) => node::nodes(Role::Relay, args),
        Command::Ms(args) => node::nodes(Role::Mobile, args),
        Command::Health(args) => ctl::health(args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "dot16", &mut script);
            terminal::print_exactly(&script)
        }
    }
}
