//! The channel process: a [`Hub`] behind a ZeroMQ ROUTER socket.

mod dispatch;
mod exchange;
pub mod mixer;
mod roster;
mod rounds;

use anyhow::{Context, Result, bail};
use dot16_channel::{Hub, Tap, Tapped};
use dot16_core::world::Position;
use dot16_core::{Input, NodeId, Output};
use dot16_node::metrics::Sheet;
use dot16_node::transport::{Endpoint, Router};
use dot16_node::wire::{PackedTap, Samples, Setup, WireError};
use dot16_node::{log, metrics};
use exchange::{Ending, Exchange};
use roster::Roster;
pub use roster::process_name;
use tokio::net::TcpListener;

use crate::token::Token;

/// The orchestrator learns the radios' positions once in so many rounds: every 50 ms.
const POSITION_PERIOD: u64 = 20;

/// Serves one run at `endpoint`. The orchestrator has `wait_s` seconds to arrive.
pub async fn serve(
    endpoint: &Endpoint,
    token: Token,
    listener: Option<TcpListener>,
    wait_s: u32,
) -> Result<()> {
    let router = Router::bind(endpoint).await.with_context(|| format!("cannot listen at {endpoint}"))?;
    match router.tcp_address() {
        Some(address) => log::line(format!("the channel listens at tcp://{address}")),
        None => log::line(format!("the channel listens at {endpoint}")),
    }
    if token.is_empty() && router.tcp_address().is_some_and(|address| !address.ip().is_loopback()) {
        log::line("warning: without --token-file or DOT16_TOKEN, anyone who reaches that port can join");
    }
    let address = listener.as_ref().map(TcpListener::local_addr).transpose()?;
    let mut exchange = Exchange::new(router, Roster::new(token, address), wait_s);
    if let Some(listener) = listener {
        let health = exchange.health.clone();
        metrics::serve(listener, async move || {
            let (mut sheet, peers) = (Sheet::default(), health.borrow().processes.len().saturating_sub(1));
            sheet.gauge(
                "channel_peers",
                "Processes of nodes and mixers that are connected.",
                &[],
                Some(peers as f64),
            );
            sheet
        });
    }

    let Err(ending) = rounds::run(&mut exchange).await;
    match ending {
        Ending::Done => {
            exchange.end(None).await;
            log::line("the run has ended");
            Ok(())
        }
        Ending::Broken(reason) => {
            exchange.end(Some(reason.clone())).await;
            bail!("the run broke: {reason}")
        }
    }
}

/// The hub that `setup` describes.
pub fn new_hub(setup: &Setup) -> Hub {
    let mut hub = Hub::new(setup.world.clone());
    mixer::take_share(hub.medium_mut(), 0, setup.mixers + 1);
    for &(node, continuous) in &setup.taps {
        hub.tap(node, Some(if continuous { Tap::Continuous } else { Tap::Windows }));
    }
    hub
}

/// The positions that go with this round's input to the orchestrator; mostly none.
pub fn positions_if_due(hub: &Hub) -> Vec<(NodeId, Position)> {
    if hub.round().is_multiple_of(POSITION_PERIOD) { hub.positions() } else { Vec::new() }
}

/// Takes what the taps recorded in the last round.
fn pack_taps(hub: &mut Hub, samples: &mut Samples) -> Vec<PackedTap> {
    let pack = |Tapped { node, span, sent, windows, heard }| PackedTap {
        node,
        heard: samples.pack_input(Input { span, heard, mail: Vec::new() }),
        sent: samples.pack_output(Output { bursts: sent, windows, ..Output::default() }),
    };
    hub.take_tapped().into_iter().map(pack).collect()
}

/// Gives the taps of one message their samples back.
pub fn unpack_taps(taps: Vec<PackedTap>, samples: &mut Samples) -> Result<Vec<Tapped>, WireError> {
    let unpack = |PackedTap { node, heard, sent }| {
        let Input { span, heard, .. } = samples.unpack_input(heard)?;
        let Output { bursts: sent, windows, .. } = samples.unpack_output(sent)?;
        Ok(Tapped { node, span, sent, windows, heard })
    };
    taps.into_iter().map(unpack).collect()
}
