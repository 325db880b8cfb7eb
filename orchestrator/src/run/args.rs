//! The flags of `dot16 run`.

use std::path::PathBuf;

use clap::{Args, value_parser};
use dot16_node::transport::Endpoint;
use dot16_scenario::Plan;

use crate::flags::ScenarioArgs;
use crate::flags::values::{self, DEFAULT_API};

/// Where the events of an endless run are rotated.
const ENDLESS_EVENTS_BYTES: u64 = 32_000_000;

const LIVE: &str = "Live control";
const PROCESSES: &str = "Processes";

#[derive(Args)]
pub struct RunArgs {
    #[command(flatten)]
    pub scenario: ScenarioArgs,
    /// The folder for the results [default: a new one under results/]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Pace the run to the wall clock [default: as fast as possible]
    #[arg(long)]
    pub realtime: bool,
    /// Capture the MAC's traffic in mac.pcapng, for Wireshark
    #[arg(long)]
    pub pcap: bool,
    /// Rotate events.jsonl at this size, and each log at a 32nd of it, keeping one older file of each
    /// [default: 32MB with --duration forever, and else never]
    #[arg(long, value_name = "SIZE", value_parser = values::file_size)]
    rotate_at: Option<u64>,
    /// Print neither progress nor a summary
    #[arg(long, short)]
    pub quiet: bool,

    /// Serve the page, the metrics and the API at HOST:PORT, or at a PORT on loopback
    #[arg(long, value_name = "ADDR", help_heading = LIVE, value_parser = values::address)]
    #[arg(num_args = 0..=1, default_missing_value = DEFAULT_API)]
    pub listen: Option<String>,
    /// Pause after the first frame
    #[arg(long, help_heading = LIVE, requires = "listen")]
    pub paused: bool,
    /// Pause after the first frame and before the last, each for up to T, until Prometheus has scraped the run
    #[arg(long, value_name = "T", help_heading = LIVE, requires = "listen", conflicts_with = "paused")]
    #[arg(value_parser = values::whole_seconds)]
    pub wait_for_scrape: Option<u32>,
    /// Stop when standard input ends, as it does when the program that started the run dies
    #[arg(long, help_heading = LIVE)]
    pub stop_at_eof: bool,
    /// The file with the token for actions, made if it is missing [default: the token in DOT16_API_TOKEN, or
    /// none]
    #[arg(long, value_name = "FILE", help_heading = LIVE, env = "DOT16_API_TOKEN_FILE")]
    pub api_token_file: Option<PathBuf>,

    /// The most processes for each kind of node [default: one a node up to 8 nodes, then two a core]
    #[arg(long, value_name = "N", help_heading = PROCESSES, value_parser = value_parser!(u16).range(1..))]
    pub processes: Option<u16>,
    /// Further channel processes, which share the receivers
    #[arg(long, value_name = "N", help_heading = PROCESSES, default_value_t = 0)]
    pub mixers: u8,
    /// Run the channel and every node inside this process
    #[arg(long, help_heading = PROCESSES, conflicts_with_all = ["processes", "mixers", "channel"])]
    pub in_process: bool,
    /// Start no process, and use the channel at this endpoint with the nodes that join it
    #[arg(long, value_name = "ENDPOINT", help_heading = PROCESSES, conflicts_with = "processes")]
    pub channel: Option<Endpoint>,
    /// With --channel: the file with the run's token, made if it is missing [default: the token in DOT16_TOKEN,
    /// or none]
    #[arg(long, value_name = "FILE", help_heading = PROCESSES, env = "DOT16_TOKEN_FILE")]
    pub token_file: Option<PathBuf>,
    /// How long the channel has to arrive, and then the nodes
    #[arg(long, value_name = "T", help_heading = PROCESSES, default_value = "60s")]
    #[arg(value_parser = values::whole_seconds)]
    pub wait: u32,
    /// How long a process may be silent before it counts as hung
    #[arg(long, value_name = "T", help_heading = PROCESSES, default_value = "15s")]
    #[arg(value_parser = values::whole_seconds)]
    pub patience: u32,

    #[command(flatten)]
    pub iq: super::iq::IqArgs,
    #[command(flatten)]
    pub detail: super::detail::DetailArgs,
}

impl RunArgs {
    /// The size at which the events of a run of `plan` are rotated, if they are.
    pub fn events_limit(&self, plan: &Plan) -> Option<u64> {
        self.rotate_at.or(plan.duration.is_none().then_some(ENDLESS_EVENTS_BYTES))
    }
}
