//! A one-way stream of items to a ZeroMQ reader, such as GNU Radio's sources.

use std::io::{self, ErrorKind};
use std::net::{Shutdown, TcpStream};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use bytes::Bytes;
use tokio::sync::mpsc::{self, error::TrySendError};
use tokio::time::timeout;

use super::stream::Stream;
use super::zmtp::{Connection, Reader};

/// How long a peer has for its handshake.
const HANDSHAKE: Duration = Duration::from_secs(5);
/// A reader only ever sends its READY command, subscriptions and requests.
const MESSAGE_LIMIT: usize = 4096;

/// Serves one SUB, PULL or REQ socket from a thread of its own, so that its owner never waits for it.
pub struct Feed {
    queue: mpsc::Sender<Bytes>,
    socket: TcpStream,
    thread: JoinHandle<io::Result<()>>,
}

impl Feed {
    /// Takes over a new connection. Up to `queued` messages wait for it, each a run of items of `item_bytes`.
    pub fn start(socket: TcpStream, queued: usize, item_bytes: usize) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        socket.set_nodelay(true)?;
        let ((queue, messages), own) = (mpsc::channel(queued), socket.try_clone()?);
        let thread = thread::Builder::new().name("feed".into()).spawn(move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            runtime.block_on(serve(own, messages, item_bytes))
        })?;
        Ok(Self { queue, socket, thread })
    }

    /// Queues `items` if there is room, and says whether there was. Returns `None` once the reader has gone.
    pub fn offer(&self, items: Bytes) -> Option<bool> {
        match self.queue.try_send(items) {
            Err(TrySendError::Closed(_)) => None,
            result => Some(result.is_ok()),
        }
    }

    /// Gives the readers `grace`, in all, to take what is queued, and disconnects them.
    pub fn close_all(feeds: impl IntoIterator<Item = Self>, grace: Duration) {
        let deadline = Instant::now() + grace;
        let closing: Vec<_> = feeds.into_iter().map(|feed| (feed.socket, feed.thread)).collect();
        for (socket, thread) in closing {
            while !thread.is_finished() && Instant::now() < deadline {
                thread::sleep(Duration::from_millis(2));
            }
            // It fails only if the reader has gone already.
            let _ = socket.shutdown(Shutdown::Both);
        }
    }
}

async fn serve(socket: TcpStream, mut messages: mpsc::Receiver<Bytes>, item_bytes: usize) -> io::Result<()> {
    let connection = Connection::new(Stream::Tcp(tokio::net::TcpStream::from_std(socket.try_clone()?)?));
    connection.drain().await?;
    let mut reader = Reader::new(&connection);
    let own_type = match &timeout(HANDSHAKE, reader.handshake(MESSAGE_LIMIT)).await??[..] {
        b"SUB" => "PUB",
        b"PULL" => "PUSH",
        b"REQ" => "REP",
        _ => return Err(ErrorKind::InvalidData.into()),
    };
    connection.announce(own_type);
    let peer_asks = own_type == "REP";

    let (request, mut requests) = mpsc::channel(1);
    let listen = async {
        loop {
            let frames = reader.message(MESSAGE_LIMIT).await?;
            if peer_asks {
                let count = frames.last().and_then(|body| body.first_chunk().copied());
                let _ = request.send(count.map_or(1, u32::from_le_bytes).max(1) as usize).await;
            }
        }
    };
    let speak = async {
        while let Some(mut items) = messages.recv().await {
            while !items.is_empty() {
                connection.send(if peer_asks {
                    let wanted = requests.recv().await.unwrap_or(1).saturating_mul(item_bytes);
                    vec![Bytes::new(), items.split_to(wanted.min(items.len()))]
                } else {
                    vec![std::mem::take(&mut items)]
                });
                connection.drain().await?;
            }
        }
        // The reader closes first: closing with its subscription unread would lose the last items.
        socket.shutdown(Shutdown::Write)?;
        std::future::pending().await
    };
    tokio::select! {
        result = listen => result,
        result = speak => result,
        () = connection.keep_writing() => Ok(()),
    }
}
