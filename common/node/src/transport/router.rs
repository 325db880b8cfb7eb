//! The listening socket.
//!
//! The `zeromq` crate's ROUTER allocates whatever a frame's header announces, even before the handshake,
//! cannot close one connection, and copies every frame that it sends. So the one socket that strangers can
//! reach speaks ZMTP itself; the crate's DEALERs are its peers.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io::{self, ErrorKind, IoSlice};
use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;
use std::time::Duration;

use bytes::{Buf, Bytes};
use tokio::io::Interest;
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
/// Slices in one `writev`.
const WRITE_BATCH: usize = 128;

/// A connection's identity. The router gives it, so no peer can take another's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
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
    stream: Stream,
    outbox: RefCell<VecDeque<Bytes>>,
    backlogged: Notify,
    admitted: Notify,
    closed: Notify,
}

impl Connection {
    /// Writes as much of the outbox as the kernel takes now.
    fn write(&self) -> io::Result<()> {
        let mut outbox = self.outbox.borrow_mut();
        while !outbox.is_empty() {
            let slices: Vec<_> = outbox.iter().take(WRITE_BATCH).map(|part| IoSlice::new(part)).collect();
            let mut written = match self.stream.try_write(&slices) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                result => result?,
            };
            while let Some(part) = outbox.front_mut() {
                if part.len() > written {
                    part.advance(written);
                    break;
                }
                written -= part.len();
                outbox.pop_front();
            }
        }
        Ok(())
    }

    async fn drain(&self) -> io::Result<()> {
        while !self.outbox.borrow().is_empty() {
            self.stream.ready(Interest::WRITABLE).await?;
            self.write()?;
        }
        Ok(())
    }

    /// Writes what could not be written at once, for ever. A peer that has gone may have left last words, so
    /// it is for the reader to end the connection.
    async fn keep_writing(&self) {
        loop {
            if self.drain().await.is_err() {
                self.outbox.borrow_mut().clear();
            }
            self.backlogged.notified().await;
        }
    }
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
        self.connection.stream.peer_ip()
    }

    /// Lets it send more messages, of full size.
    pub fn admit(&self) {
        self.connection.admitted.notify_one();
    }

    /// Sends a message without copying it. It starts to leave before this returns, so the peer can work while
    /// this thread computes.
    pub fn send(&self, frames: Vec<Bytes>) {
        let last = frames.len().saturating_sub(1);
        let parts = frames.into_iter().enumerate();
        let parts = parts.flat_map(|(index, frame)| [zmtp::header(frame.len(), index < last), frame]);
        self.connection.outbox.borrow_mut().extend(parts);
        if self.connection.write().is_err() || self.is_backlogged() {
            self.connection.backlogged.notify_one();
        }
    }

    /// Whether some of what it was sent is still queued here.
    pub fn is_backlogged(&self) -> bool {
        !self.connection.outbox.borrow().is_empty()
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
    let connection = Rc::new(Connection {
        stream,
        outbox: RefCell::new([zmtp::opening()].into()),
        backlogged: Notify::new(),
        admitted: Notify::new(),
        closed: Notify::new(),
    });
    tokio::select! {
        biased;
        () = connection.closed.notified() => drop(timeout(LINGER, connection.drain()).await),
        () = connection.keep_writing() => {}
        Err(error) = read(id, &connection, &router) => drop(router.send(Incoming::Closed(id, error)).await),
    }
}

async fn read(id: PeerId, connection: &Rc<Connection>, router: &mpsc::Sender<Incoming>) -> io::Result<()> {
    let mut reader = zmtp::Reader::new(&connection.stream);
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
