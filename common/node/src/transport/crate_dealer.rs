//! The orchestrator's connecting socket, which is the `zeromq` crate's.

use std::io::{self, ErrorKind};

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::LocalBoxStream;
use zeromq::{DealerSocket, Socket, SocketEvent, SocketRecv, SocketSend, ZmqMessage};

use super::Endpoint;
use super::dealer::attempt;
use super::stream::Stream;

/// A ZeroMQ DEALER socket with one connection. It never reconnects: its owner makes another.
pub struct CrateDealer {
    socket: DealerSocket,
    monitor: LocalBoxStream<'static, SocketEvent>,
}

impl CrateDealer {
    /// Makes one attempt to connect.
    pub async fn connect(endpoint: &Endpoint) -> io::Result<Self> {
        attempt(async {
            // The socket would retry in silence; a plain connection says at once what is wrong.
            drop(Stream::connect(endpoint).await?);
            let address = match endpoint {
                Endpoint::Abstract(name) => format!("ipc://{}", Endpoint::abstract_path(name).display()),
                other => other.to_string(),
            };
            let mut socket = DealerSocket::new();
            let monitor = socket.monitor().boxed_local();
            socket.connect(&address).await.map_err(io::Error::other)?;
            Ok(Self { socket, monitor })
        })
        .await
    }

    /// Queues a message. It leaves when this thread next waits.
    pub async fn send(&mut self, frames: Vec<Bytes>) -> io::Result<()> {
        let message = ZmqMessage::try_from(frames).map_err(|_| io::Error::other("an empty message"))?;
        self.socket.send(message).await.map_err(|_| closed())
    }

    /// Waits for a message. It is safe to cancel.
    pub async fn receive(&mut self) -> io::Result<Vec<Bytes>> {
        loop {
            tokio::select! {
                biased;
                message = self.socket.recv() => return message.map(ZmqMessage::into_vec).map_err(|_| closed()),
                // The socket itself would wait for ever.
                event = self.monitor.next() => {
                    if matches!(event, None | Some(SocketEvent::Disconnected(_))) {
                        return Err(closed());
                    }
                }
            }
        }
    }
}

fn closed() -> io::Error {
    io::Error::new(ErrorKind::UnexpectedEof, "the connection closed")
}
