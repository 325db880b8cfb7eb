//! `dot16 channel`, `bs`, `rs` and `ms`: one process of a run.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use clap::builder::ArgPredicate;
use dot16_channel::server;
use dot16_core::world::Role;
use dot16_node::host::{self, Signals};
use dot16_node::metrics::Sheet;
use dot16_node::shell::{Options, Shell, ShellError};
use dot16_node::socket::{ChannelSocket, SocketError};
use dot16_node::token::{RUN_VARIABLE, Token};
use dot16_node::transport::Endpoint;
use dot16_node::wire::{Claim, Hello};
use dot16_node::{log, metrics};
use tokio::net::TcpListener;

use crate::cores;
use crate::failure::{Blame, Failure};
use crate::flags::listen;
use crate::flags::values::{self, DEFAULT_CHANNEL};

/// The flags of every process but the orchestrator.
#[derive(Args)]
struct Common {
    /// Serve /metrics and /healthz at this address
    #[arg(long, value_name = "ADDR", env = "DOT16_METRICS", value_parser = values::address)]
    metrics: Option<String>,
    /// The file with the run's token, made if it is missing [default: the token in DOT16_TOKEN, or none]
    #[arg(long, value_name = "FILE", env = "DOT16_TOKEN_FILE")]
    token_file: Option<PathBuf>,
    /// Give up when the rest of the run is absent or silent for this long
    #[arg(long, value_name = "T", default_value = "60s", value_parser = values::whole_seconds)]
    wait: u32,
    /// End when this process does
    #[arg(long, value_name = "PID", hide = true)]
    parent: Option<u32>,
}

#[derive(Args)]
pub struct ChannelArgs {
    /// Listen here: tcp://HOST:PORT, ipc://PATH or ipc://@NAME. A mixer's default is a free port at the address from
    /// which it reaches the channel
    #[arg(long, value_name = "ENDPOINT", default_value = DEFAULT_CHANNEL)]
    #[arg(default_value_if("join", ArgPredicate::IsPresent, None))]
    bind: Option<Endpoint>,
    /// Be a mixer: work out a share of the receivers for the channel at this endpoint
    #[arg(long, value_name = "ENDPOINT")]
    join: Option<Endpoint>,
    #[command(flatten)]
    common: Common,
}

#[derive(Args)]
pub struct NodeArgs {
    /// Nodes, groups or sites, as the scenario names them
    #[arg(value_name = "NAME", required = true)]
    names: Vec<String>,
    /// Where the channel listens
    #[arg(long, value_name = "ENDPOINT", env = "DOT16_CHANNEL", default_value = DEFAULT_CHANNEL)]
    channel: Endpoint,
    /// Refuse to join a run of any other bandwidth
    #[arg(long, value_name = "MHZ", value_parser = values::megahertz)]
    bandwidth: Option<f64>,
    #[command(flatten)]
    common: Common,
}

pub fn channel(ChannelArgs { bind, join, common }: ChannelArgs) -> Result<(), Failure> {
    common.host(async |token, listener| {
        let Some(endpoint) = join else {
            return server::serve(&bind.context("give --bind or --join")?, token, listener, common.wait)
                .await;
        };
        let hello = hello(Claim::Mixer, &token, listener.as_ref());
        if let Some(listener) = listener {
            metrics::serve(listener, async || Sheet::default());
        }
        loop {
            let link = ChannelSocket::open(
                &endpoint,
                hello.clone(),
                "the mixer",
                common.wait,
                common.wait,
                log::line,
            )
            .await?;
            match server::mixer::serve(link, bind.as_ref()).await {
                Err(error) if error.downcast_ref().is_some_and(SocketError::is_loss) => log::warn!("{error}"),
                result => return result,
            }
        }
    })
}

pub fn nodes(role: Role, NodeArgs { names, channel, bandwidth, common }: NodeArgs) -> Result<(), Failure> {
    common.host(async |token, listener| {
        let name = server::process_name(&names);
        let hello = hello(Claim::Nodes { role, names, bandwidth_mhz: bandwidth }, &token, listener.as_ref());
        let shell = Shell::new(cores::build);
        if let Some(listener) = listener {
            shell.serve_metrics(listener);
        }
        shell.run(&Options { channel, hello, name, wait_s: common.wait }).await.map_err(|error| match error {
            ShellError::Link(error) => error.into(),
            other => other.into(),
        })
    })
}

fn hello(claim: Claim, token: &Token, listener: Option<&TcpListener>) -> Hello {
    Hello::new(token, claim, listener.and_then(|listener| listener.local_addr().ok()))
}

impl Common {
    /// Runs `work` in an actix system, until it ends or a signal comes.
    fn host(&self, work: impl AsyncFnOnce(Token, Option<TcpListener>) -> Result<()>) -> Result<(), Failure> {
        if let Some(parent) = self.parent {
            host::die_with(parent).broken()?;
        }
        let token = Token::read_or_make(self.token_file.as_deref(), RUN_VARIABLE).bad_input()?;
        actix::System::new().block_on(async {
            let mut signals = Signals::new().broken()?;
            let listener = match &self.metrics {
                Some(address) => Some(listen(address).await.bad_input()?),
                None => None,
            };
            if let Some(address) = listener.as_ref().and_then(|listener| listener.local_addr().ok()) {
                log::info!("metrics at http://{address}/metrics");
            }
            tokio::select! {
                result = work(token, listener) => result.map_err(Failure::of_link),
                signal = signals.next() => {
                    log::info!("ending on {signal}");
                    Ok(())
                }
            }
        })
    }
}
