//! The channel process: a [`Hub`](crate::Hub) behind a ZeroMQ ROUTER socket.

mod dispatch;
mod exchange;
pub mod mixer;
mod mixing;
mod roster;
mod rounds;
mod session;
mod shares;

use anyhow::{Context, Result, bail};
use dot16_node::metrics::Sheet;
use dot16_node::transport::{Endpoint, Router};
use dot16_node::{log, metrics};
use exchange::{Ending, Exchange};
use roster::Roster;
pub use roster::process_name;
pub use session::{new_hub, positions_if_due, unpack_taps};
use tokio::net::TcpListener;

use dot16_node::token::Token;

/// Serves one run at `endpoint`. The orchestrator has `wait_s` seconds to arrive.
pub async fn serve(
    endpoint: &Endpoint,
    token: Token,
    listener: Option<TcpListener>,
    wait_s: u32,
) -> Result<()> {
    let router = Router::bind(endpoint).await.with_context(|| format!("cannot listen at {endpoint}"))?;
    match router.tcp_address() {
        Some(address) => log::info!("the channel listens at tcp://{address}"),
        None => log::info!("the channel listens at {endpoint}"),
    }
    if token.is_empty() && router.tcp_address().is_some_and(|address| !address.ip().is_loopback()) {
        log::warn!("without --token-file or DOT16_TOKEN, anyone who reaches that port can join");
    }
    let address = listener.as_ref().map(TcpListener::local_addr).transpose()?;
    let mut exchange = Exchange::new(router, Roster::new(token, address), wait_s);
    if let Some(listener) = listener {
        let (health, sample_bytes) = (exchange.health.clone(), exchange.roster.sample_bytes.clone());
        metrics::serve(listener, async move || {
            let (mut sheet, peers) = (Sheet::default(), health.borrow().processes.len().saturating_sub(1));
            sheet.gauge(
                "channel_peers",
                "Processes of nodes and mixers that are connected.",
                &[],
                Some(peers as f64),
            );
            let help = "Bytes of samples that the channel has received and sent.";
            sheet.count("channel_sample_bytes", help, &[], sample_bytes.get());
            sheet
        });
    }

    let Err(ending) = rounds::run(&mut exchange).await;
    match ending {
        Ending::Done => {
            exchange.end(None).await;
            log::info!("the run has ended");
            Ok(())
        }
        Ending::Broken(reason) => {
            exchange.end(Some(reason.clone())).await;
            bail!("the run broke: {reason}")
        }
    }
}
