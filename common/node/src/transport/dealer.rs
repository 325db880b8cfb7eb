//! The connecting socket of the processes that handle samples.

use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::rc::Rc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::{LocalBoxStream, try_unfold};
use tokio::time::timeout;

use super::Endpoint;
use super::stream::Stream;
use super::zmtp::{Connection, Reader};

/// How long one attempt to connect may take.
const ATTEMPT: Duration = Duration::from_secs(3);
/// The largest READY command.
const HANDSHAKE_LIMIT: usize = 4096;

/// A ZeroMQ DEALER socket with one connection. It never reconnects: its owner makes another.
pub struct Dealer {
    connection: Rc<Connection>,
    /// It keeps a message that is half read, so that a wait can be cancelled.
    messages: LocalBoxStream<'static, io::Result<Vec<Bytes>>>,
}

impl Dealer {
    /// Makes one attempt to connect.
    pub async fn connect(endpoint: &Endpoint) -> io::Result<Self> {
        attempt(async {
            let connection = Rc::new(Connection::new(Stream::connect(endpoint).await?));
            connection.announce("DEALER");
            connection.drain().await?;
            let mut reader = Reader::new(connection.clone());
            if reader.handshake(HANDSHAKE_LIMIT).await? != b"ROUTER" {
                return Err(io::Error::new(ErrorKind::InvalidData, "it is another kind of ZeroMQ socket"));
            }
            // A process trusts the peer that it is pointed at, with any size of message.
            let read =
                |mut reader: Reader<_>| async move { Ok(Some((reader.message(usize::MAX).await?, reader))) };
            Ok(Self { connection, messages: try_unfold(reader, read).boxed_local() })
        })
        .await
    }

    /// The address that it connects from, if by TCP.
    pub fn local_ip(&self) -> Option<IpAddr> {
        self.connection.stream().local_ip()
    }

    /// Sends a message without copying it. What the kernel does not take now leaves while [`Self::receive`] waits.
    pub fn send(&self, frames: Vec<Bytes>) {
        self.connection.send(frames);
    }

    /// Waits for a message. It is safe to cancel.
    pub async fn receive(&mut self) -> io::Result<Vec<Bytes>> {
        let message = tokio::select! {
            biased;
            () = self.connection.keep_writing() => None,
            message = self.messages.next() => message,
        };
        message.unwrap_or_else(|| Err(ErrorKind::NotConnected.into()))
    }
}

/// Gives up on `connecting` if it takes too long.
pub(super) async fn attempt<T>(connecting: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    timeout(ATTEMPT, connecting).await.map_err(|_| io::Error::new(ErrorKind::TimedOut, "no answer"))?
}
