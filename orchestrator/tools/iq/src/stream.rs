//! A live stream of samples for GNU Radio's ZeroMQ sources.
//!
//! It speaks ZMTP 3.0 (ZeroMQ RFC 23) itself, because the `zeromq` crate queues without bound for a slow reader.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, TrySendError, sync_channel};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use dot16_channel::Tapped;
use dot16_dsp::Sample;

use crate::{CF32_BYTES, Probe, to_cf32};

/// Rounds that wait for one reader: 80 ms, which is 7 MB at 10 MHz.
const QUEUED_ROUNDS: usize = 32;
const MOST_READERS: usize = 8;
/// How long a peer has for its handshake.
const HANDSHAKE: Duration = Duration::from_secs(5);
/// How long readers have, in all, to take what is queued when the run ends.
const FAREWELL: Duration = Duration::from_millis(500);
/// A reader only ever sends its READY command, subscriptions and requests.
const LONGEST_FRAME: u64 = 4096;
const MORE: u8 = 1;
const LONG: u8 = 2;
const COMMAND: u8 = 4;

/// Samples offered to readers, summed over them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Tally {
    /// Those that were queued for sending.
    pub queued: u64,
    /// Those that a reader lost by being slow.
    pub dropped: u64,
    /// The unbroken runs that the lost ones make.
    pub gaps: u64,
}

struct Client {
    queue: SyncSender<Arc<Vec<u8>>>,
    socket: TcpStream,
    thread: JoinHandle<io::Result<()>>,
    behind: bool,
}

/// Serves a probe's samples to SUB, PULL and REQ sockets. No call waits for a reader: a slow one loses whole rounds.
pub struct Stream {
    probe: Probe,
    listener: TcpListener,
    clients: Vec<Client>,
    tally: Tally,
}

impl Stream {
    /// Listens at `address`, which is `HOST:PORT`.
    pub fn bind(probe: Probe, address: &str) -> io::Result<Self> {
        let listener = TcpListener::bind(address)?;
        listener.set_nonblocking(true)?;
        Ok(Self { probe, listener, clients: Vec::new(), tally: Tally::default() })
    }

    /// Where it listens.
    pub fn address(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    /// Admits new readers, and offers a round's samples to all.
    pub fn round(&mut self, taps: &[Tapped]) {
        for (socket, _) in std::iter::from_fn(|| self.listener.accept().ok()).take(MOST_READERS) {
            if self.clients.len() < MOST_READERS {
                self.clients.extend(Client::start(socket).ok());
            }
        }
        let wanted = 0..if self.clients.is_empty() { 0 } else { Sample::MAX };
        let Some(stretch) = self.probe.round(taps, &wanted) else { return };
        let (bytes, samples) = (Arc::new(to_cf32(&stretch.samples)), stretch.samples.len() as u64);
        self.clients.retain_mut(|client| {
            let full = match client.queue.try_send(bytes.clone()) {
                Err(TrySendError::Disconnected(_)) => return false,
                result => result.is_err(),
            };
            *(if full { &mut self.tally.dropped } else { &mut self.tally.queued }) += samples;
            self.tally.gaps += u64::from(full && !client.behind);
            client.behind = full;
            true
        });
    }

    /// Gives the readers a moment to take what is queued, and disconnects them.
    pub fn close(self) -> Tally {
        let deadline = Instant::now() + FAREWELL;
        let rest: Vec<_> = self.clients.into_iter().map(|client| (client.socket, client.thread)).collect();
        for (socket, thread) in rest {
            while !thread.is_finished() && Instant::now() < deadline {
                thread::sleep(Duration::from_millis(2));
            }
            // It fails only if the reader has gone already.
            let _ = socket.shutdown(Shutdown::Both);
        }
        self.tally
    }
}

impl Client {
    fn start(socket: TcpStream) -> io::Result<Self> {
        let ((queue, rounds), own) = (sync_channel(QUEUED_ROUNDS), socket.try_clone()?);
        let thread = thread::Builder::new().name("iq-stream".into()).spawn(move || serve(own, rounds))?;
        Ok(Self { queue, socket, thread, behind: false })
    }
}

fn serve(mut socket: TcpStream, rounds: Receiver<Arc<Vec<u8>>>) -> io::Result<()> {
    socket.set_nonblocking(false)?;
    socket.set_nodelay(true)?;
    socket.set_read_timeout(Some(HANDSHAKE))?;
    let asks = handshake(&mut socket)?;
    socket.set_read_timeout(None)?;
    for round in rounds {
        let mut rest = &round[..];
        while !rest.is_empty() {
            let mut len = rest.len();
            if asks {
                len = len.min(read_request(&mut socket)?.saturating_mul(CF32_BYTES));
                write_frame(&mut socket, MORE, &[])?;
            }
            write_frame(&mut socket, 0, &rest[..len])?;
            rest = &rest[len..];
        }
    }
    // Closing with a subscription unread would reset the connection and lose the last samples.
    socket.shutdown(Shutdown::Write)?;
    io::copy(&mut socket, &mut io::sink()).map(drop)
}

/// Becomes the counterpart of the peer's socket type. Returns whether the peer asks for each message.
fn handshake(socket: &mut TcpStream) -> io::Result<bool> {
    const PROPERTY: &[u8] = b"\x0bSocket-Type";
    let mut greeting = [0; 64];
    greeting[..16].copy_from_slice(b"\xff\0\0\0\0\0\0\0\0\x7f\x03\0NULL");
    socket.write_all(&greeting)?;
    socket.read_exact(&mut greeting)?;
    if greeting[0] != 0xff || greeting[10] < 3 || !greeting[12..].starts_with(b"NULL\0") {
        return Err(ErrorKind::InvalidData.into());
    }
    let (_, ready) = read_frame(socket)?;
    let property = |kind: &str| [PROPERTY, &(kind.len() as u32).to_be_bytes(), kind.as_bytes()].concat();
    let is = |kind: &str| {
        ready.windows(property(kind).len()).any(|bytes| bytes.eq_ignore_ascii_case(&property(kind)))
    };
    let pairs = [("SUB", "PUB"), ("PULL", "PUSH"), ("REQ", "REP")];
    let (_, own) = pairs.into_iter().find(|(peer, _)| is(peer)).ok_or(ErrorKind::InvalidData)?;
    write_frame(socket, COMMAND, &[&b"\x05READY"[..], &property(own)].concat())?;
    Ok(own == "REP")
}

/// The number of samples that a REQ source asks for.
fn read_request(socket: &mut TcpStream) -> io::Result<usize> {
    loop {
        let (flags, body) = read_frame(socket)?;
        if flags & (MORE | COMMAND) == 0 {
            return Ok(body.first_chunk().map_or(1, |count| u32::from_le_bytes(*count).max(1) as usize));
        }
    }
}

fn read_frame(socket: &mut TcpStream) -> io::Result<(u8, Vec<u8>)> {
    let (mut flags, mut len) = ([0], [0; 8]);
    socket.read_exact(&mut flags)?;
    socket.read_exact(&mut len[if flags[0] & LONG == 0 { 7 } else { 0 }..])?;
    let len =
        Some(u64::from_be_bytes(len)).filter(|len| *len <= LONGEST_FRAME).ok_or(ErrorKind::InvalidData)?;
    let mut body = vec![0; len as usize];
    socket.read_exact(&mut body)?;
    Ok((flags[0], body))
}

fn write_frame(socket: &mut TcpStream, flags: u8, body: &[u8]) -> io::Result<()> {
    match u8::try_from(body.len()) {
        Ok(len) => socket.write_all(&[flags, len])?,
        Err(_) => socket.write_all(&[&[flags | LONG][..], &(body.len() as u64).to_be_bytes()].concat())?,
    }
    socket.write_all(body)
}

#[cfg(test)]
mod tests {
    use dot16_channel::{plain_radio, plain_world};
    use dot16_core::NodeId;
    use dot16_core::world::Role;

    use super::*;
    use crate::{Antennas, Side};

    #[test]
    fn a_reader_that_takes_nothing_loses_all_but_a_bounded_queue() {
        let world = plain_world(vec![plain_radio(NodeId(1), "car", Role::Mobile, 2.5e9)]);
        let probe = Probe::new(&world, &world.radios[0], Side::Sent, Antennas::One);
        let mut stream = Stream::bind(probe, "127.0.0.1:0").unwrap();
        let _stalled = TcpStream::connect(stream.address().unwrap()).unwrap();
        for round in 0..100 {
            let span = round * 10..round * 10 + 10;
            stream.round(&[Tapped { node: NodeId(1), span, sent: vec![], windows: vec![], heard: vec![] }]);
        }
        assert_eq!(stream.close(), Tally { queued: 320, dropped: 680, gaps: 1 });
    }
}
