//! The flags that several commands share.

mod scenario;
pub mod values;

use anyhow::{Context, Result};
pub use scenario::{ScenarioArgs, read_interferers};
use tokio::net::TcpListener;

/// Listens at the address that a flag gave.
pub async fn listen(address: &str) -> Result<TcpListener> {
    TcpListener::bind(address).await.with_context(|| format!("cannot listen at {address}"))
}
