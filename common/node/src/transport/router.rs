//! The listening socket.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;
use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use tokio::sync::{Notify, mpsc};
use tokio::task::spawn_local;
use tokio::time::{sleep, timeout};

use super::stream::{Listener, Stream};
use super::{Endpoint, zmtp};

/// The largest message from a peer that has not been admitted.
const STRANGER_LIMIT: usize = 1 << 20;
/// The largest message from one that has: a round of several hundred mobiles.
const MESSAGE_LIMIT: usize = 512 << 20;
/// How long a stranger has to send its first message.
const HELLO_DEADLINE: Duration = Duration::from_secs(10);
/// How long a closed connection has to take its last messages.
const LINGER: Duration = Duration::from_millis(500);
/// Messages that have been read but not taken. Beyond them, the kernel holds peers back.
const BACKLOG: usize = 64;

/// A connection's identity. The router gives it, so no peer can take another's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct PeerId(u64);

/// What a router receives.
pub enum Incoming {
    /// A new connection's first message. Nothing more is read until [`Peer::admit`].
    Knock(Peer, Vec<Bytes>),
    /// A later message.
    Message(PeerId, Vec<Bytes>),
    /// A connection that the router's owner had not closed has ended, perhaps before its first message.
    Closed(PeerId, io::Error),
}

struct Connection {
    zmtp: zmtp::Connection,
    admitted: Notify,
    closed: Notify,
}

/// The router's end of one connection. Dropping it closes the connection, after what has been sent.
pub struct Peer {
    id: PeerId,
    connection: Rc<Connection>,
}

impl Peer {
    /// Its identity.
    pub fn id(&self) -> PeerId {
        self.id
    }

    /// Where it connects from, if by TCP.
    pub fn ip(&self) -> Option<IpAddr> {
        self.connection.zmtp.stream().peer_ip()
    }

    /// Lets it send more messages, of full size.
    pub fn admit(&self) {
        self.connection.admitted.notify_one();
    }

    /// Sends a message without copying it. It starts to leave before this returns, so the peer can work while
    /// this thread computes.
    pub fn send(&self, frames: Vec<Bytes>) {
        self.connection.zmtp.send(frames);
    }

    /// Whether some of what it was sent is still queued here.
    pub fn is_backlogged(&self) -> bool {
        self.connection.zmtp.is_backlogged()
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        self.connection.closed.notify_one();
    }
}

/// A ZeroMQ ROUTER socket. It needs a `LocalSet`, such as an actix system's.
pub struct Router {
    listener: Listener,
    accepted: u64,
    sender: mpsc::Sender<Incoming>,
    receiver: mpsc::Receiver<Incoming>,
}

impl Router {
    /// Listens at `endpoint`, replacing a socket file whose owner has gone.
    pub async fn bind(endpoint: &Endpoint) -> io::Result<Self> {
        let (sender, receiver) = mpsc::channel(BACKLOG);
        Ok(Self { listener: Listener::bind(endpoint).await?, accepted: 0, sender, receiver })
    }

    /// The address that it listens at, if by TCP.
    pub fn tcp_address(&self) -> Option<SocketAddr> {
        match &self.listener {
            Listener::Tcp(listener) => listener.local_addr().ok(),
            Listener::Ipc(..) => None,
        }
    }

    /// Waits for something to arrive. It is safe to cancel.
    pub async fn next(&mut self) -> Incoming {
        loop {
            tokio::select! {
                Some(incoming) = self.receiver.recv() => return incoming,
                stream = self.listener.accept() => match stream {
                    Ok(stream) => {
                        self.accepted += 1;
                        spawn_local(serve(PeerId(self.accepted), stream, self.sender.clone()));
                    }
                    // Out of descriptors, most likely; strangers lose theirs at their deadline.
                    Err(_) => sleep(Duration::from_millis(1)).await,
                },
            }
        }
    }
}

async fn serve(id: PeerId, stream: Stream, router: mpsc::Sender<Incoming>) {
    let zmtp = zmtp::Connection::new(stream);
    zmtp.announce("ROUTER");
    let connection = Rc::new(Connection { zmtp, admitted: Notify::new(), closed: Notify::new() });
    tokio::select! {
        biased;
        () = connection.closed.notified() => drop(timeout(LINGER, connection.zmtp.drain()).await),
        () = connection.zmtp.keep_writing() => {}
        Err(error) = read(id, &connection, &router) => drop(router.send(Incoming::Closed(id, error)).await),
    }
}

async fn read(id: PeerId, connection: &Rc<Connection>, router: &mpsc::Sender<Incoming>) -> io::Result<()> {
    let mut reader = zmtp::Reader::new(&connection.zmtp);
    let hello = timeout(HELLO_DEADLINE, async {
        reader.handshake(STRANGER_LIMIT).await?;
        reader.message(STRANGER_LIMIT).await
    });
    let hello = hello.await.map_err(|_| io::Error::new(ErrorKind::TimedOut, "it sent no hello"))??;
    let peer = Peer { id, connection: connection.clone() };
    let gone = |_| io::Error::other("the router has closed");
    router.send(Incoming::Knock(peer, hello)).await.map_err(gone)?;
    connection.admitted.notified().await;
    loop {
        router.send(Incoming::Message(id, reader.message(MESSAGE_LIMIT).await?)).await.map_err(gone)?;
    }
}
