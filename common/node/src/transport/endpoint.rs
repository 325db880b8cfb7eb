//! Where a socket listens, written as ZeroMQ writes it.

use std::fmt;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// Where the channel listens.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Endpoint {
    /// `tcp://HOST:PORT`.
    Tcp {
        /// A name or an address, without brackets.
        host: String,
        /// The port.
        port: u16,
    },
    /// `ipc://PATH`, a socket file.
    File(PathBuf),
    /// `ipc://@NAME`, in Linux's abstract namespace: it leaves nothing behind, however its owner ends.
    Abstract(String),
}

impl Endpoint {
    /// The TCP endpoint at `address`.
    pub fn tcp(address: SocketAddr) -> Self {
        Self::Tcp { host: address.ip().to_string(), port: address.port() }
    }

    /// The path of an ipc endpoint as the kernel takes it.
    pub(super) fn abstract_path(name: &str) -> PathBuf {
        format!("\0{name}").into()
    }
}

impl FromStr for Endpoint {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let tcp = || {
            let (host, port) = text.strip_prefix("tcp://").unwrap_or(text).rsplit_once(':')?;
            let host = match host.trim_matches(['[', ']']) {
                "*" => "0.0.0.0",
                host => host,
            };
            let port = port.parse().ok()?;
            (!host.is_empty() && !host.contains('/')).then(|| Self::Tcp { host: host.to_owned(), port })
        };
        let endpoint = match text.strip_prefix("ipc://") {
            Some("" | "@") => None,
            Some(path) => Some(
                path.strip_prefix('@').map_or(Self::File(path.into()), |name| Self::Abstract(name.into())),
            ),
            None => tcp(),
        };
        endpoint.ok_or_else(|| "write tcp://HOST:PORT, ipc://PATH or ipc://@NAME".to_owned())
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp { host, port } if host.contains(':') => write!(f, "tcp://[{host}]:{port}"),
            Self::Tcp { host, port } => write!(f, "tcp://{host}:{port}"),
            Self::File(path) => write!(f, "ipc://{}", path.display()),
            Self::Abstract(name) => write!(f, "ipc://@{name}"),
        }
    }
}
