//! ZMTP 3.0 (ZeroMQ RFC 23), for every socket that listens or carries the nodes' samples.
//!
//! Strangers can reach the first, and the `zeromq` crate's sockets do not suit that: they allocate whatever a frame's
//! header announces, even before the handshake, queue without bound for a slow reader, and cannot close one
//! connection. Nor do they suit the second: they copy every frame that they send, and clear every buffer that they
//! read into. The orchestrator's socket is the crate's, which also checks this code against another's reading of the
//! RFC in every run.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io::{self, ErrorKind, IoSlice};
use std::ops::Deref;

use bytes::{Buf, BufMut, Bytes, BytesMut};
use tokio::io::Interest;
use tokio::sync::Notify;

use super::stream::Stream;

const GREETING_BYTES: usize = 64;
const MORE: u8 = 1;
const LONG: u8 = 2;
const COMMAND: u8 = 4;
/// What a frame costs beyond its bytes, so that endless empty frames meet the limit too.
const FRAME_OVERHEAD: usize = 64;
/// Headers and small frames come through a buffer of this size; samples go straight to their own memory.
const READ_AHEAD: usize = 4096;
const READY: &[u8] = b"\x05READY";
const PING: &[u8] = b"\x04PING";
const PONG: &[u8] = b"\x04PONG";
/// A PING's time to live, and the most of its context that a PONG gives back.
const PING_TTL_BYTES: usize = 2;
const PING_CONTEXT_BYTES: usize = 16;
const SOCKET_TYPE: &[u8] = b"Socket-Type";
/// Slices in one `writev`.
const WRITE_BATCH: usize = 128;

/// What each end says first, for the NULL mechanism.
pub fn greeting() -> Bytes {
    let mut bytes = b"\xff\0\0\0\0\0\0\0\0\x7f\x03\0NULL".to_vec();
    bytes.resize(GREETING_BYTES, 0);
    bytes.into()
}

/// The READY command of a socket of this type.
pub fn ready(socket_type: &str) -> Bytes {
    let len = (socket_type.len() as u32).to_be_bytes();
    command(&[READY, &[SOCKET_TYPE.len() as u8], SOCKET_TYPE, &len, socket_type.as_bytes()])
}

/// The frame of a command of under 256 bytes.
fn command(parts: &[&[u8]]) -> Bytes {
    let body = parts.concat();
    [&[COMMAND, body.len() as u8][..], &body].concat().into()
}

/// The socket type among a READY command's properties.
fn socket_type(mut properties: &[u8]) -> Option<&[u8]> {
    loop {
        let (len, rest) = properties.split_first()?;
        let (name, rest) = rest.split_at_checked(usize::from(*len))?;
        let (len, rest) = rest.split_first_chunk()?;
        let (value, rest) = rest.split_at_checked(u32::from_be_bytes(*len) as usize)?;
        if name.eq_ignore_ascii_case(SOCKET_TYPE) {
            return Some(value);
        }
        properties = rest;
    }
}

/// The header of a frame of `len` bytes.
pub fn header(len: usize, more: bool) -> Bytes {
    let flags = if more { MORE } else { 0 };
    match u8::try_from(len) {
        Ok(len) => vec![flags, len].into(),
        Err(_) => [&[flags | LONG][..], &(len as u64).to_be_bytes()].concat().into(),
    }
}

fn invalid(why: impl Into<String>) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, why.into())
}

/// A connection, and what waits to be written to it.
pub struct Connection {
    stream: Stream,
    outbox: RefCell<VecDeque<Bytes>>,
    backlogged: Notify,
}

impl Connection {
    /// Queues the greeting.
    pub fn new(stream: Stream) -> Self {
        Self { stream, outbox: RefCell::new([greeting()].into()), backlogged: Notify::new() }
    }

    pub fn stream(&self) -> &Stream {
        &self.stream
    }

    /// Ends this side of the handshake.
    pub fn announce(&self, socket_type: &str) {
        self.queue([ready(socket_type)]);
    }

    /// Sends a message without copying it. It starts to leave before this returns.
    pub fn send(&self, frames: Vec<Bytes>) {
        let last = frames.len().saturating_sub(1);
        let frames = frames.into_iter().enumerate();
        self.queue(frames.flat_map(|(index, frame)| [header(frame.len(), index < last), frame]));
    }

    /// Whether some of what was sent is still queued here.
    pub fn is_backlogged(&self) -> bool {
        !self.outbox.borrow().is_empty()
    }

    fn queue(&self, parts: impl IntoIterator<Item = Bytes>) {
        self.outbox.borrow_mut().extend(parts);
        if self.write().is_err() || self.is_backlogged() {
            self.backlogged.notify_one();
        }
    }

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

    /// Waits until the kernel has taken all that is queued.
    pub async fn drain(&self) -> io::Result<()> {
        while !self.outbox.borrow().is_empty() {
            self.stream.ready(Interest::WRITABLE).await?;
            self.write()?;
        }
        Ok(())
    }

    /// Writes what could not be written at once, for ever. A peer that has gone may have left last words, so
    /// it is for the reader to end the connection.
    pub async fn keep_writing(&self) {
        loop {
            if self.drain().await.is_err() {
                self.outbox.borrow_mut().clear();
            }
            self.backlogged.notified().await;
        }
    }
}

/// Reads a peer's side of a connection, and answers its heartbeats.
pub struct Reader<C> {
    connection: C,
    ahead: BytesMut,
}

impl<C: Deref<Target = Connection>> Reader<C> {
    pub fn new(connection: C) -> Self {
        Self { connection, ahead: BytesMut::new() }
    }

    async fn fill(&mut self, len: usize) -> io::Result<()> {
        while self.ahead.len() < len {
            self.ahead.reserve(READ_AHEAD);
            self.connection.stream.read(&mut self.ahead).await?;
        }
        Ok(())
    }

    /// Reads the greeting and the READY command, of at most `limit` bytes. Returns the peer's socket type.
    pub async fn handshake(&mut self, mut limit: usize) -> io::Result<Vec<u8>> {
        self.fill(1).await?;
        if self.ahead[0] != 0xff {
            return Err(invalid("it does not speak ZeroMQ"));
        }
        self.fill(GREETING_BYTES).await?;
        let greeting = self.ahead.split_to(GREETING_BYTES);
        if greeting[9] & 1 == 0 || greeting[10] < 3 || &greeting[12..17] != b"NULL\0" {
            return Err(invalid("it does not speak ZMTP 3 with the NULL mechanism"));
        }
        match self.frame(&mut limit).await? {
            (flags, body) if flags & COMMAND != 0 && body.starts_with(READY) => {
                Ok(socket_type(&body[READY.len()..]).unwrap_or_default().to_ascii_uppercase())
            }
            _ => Err(invalid("its handshake has no READY command")),
        }
    }

    /// Reads the frames of one message, of at most `limit` bytes in all.
    pub async fn message(&mut self, limit: usize) -> io::Result<Vec<Bytes>> {
        let (mut frames, mut allowance) = (Vec::new(), limit);
        loop {
            let before = allowance;
            let (flags, body) = self.frame(&mut allowance).await?;
            if flags & COMMAND == 0 {
                frames.push(body);
                if flags & MORE == 0 {
                    return Ok(frames);
                }
            } else {
                self.answer(&body)?;
                allowance = before;
            }
        }
    }

    fn answer(&self, body: &[u8]) -> io::Result<()> {
        let ping = body.strip_prefix(PING).ok_or_else(|| invalid("it sent an unknown ZeroMQ command"))?;
        let context = ping.get(PING_TTL_BYTES..).unwrap_or_default();
        // Whatever is queued already will show as well that this end is alive.
        if !self.connection.is_backlogged() {
            self.connection.queue([command(&[PONG, &context[..context.len().min(PING_CONTEXT_BYTES)]])]);
        }
        Ok(())
    }

    async fn frame(&mut self, allowance: &mut usize) -> io::Result<(u8, Bytes)> {
        self.fill(1).await?;
        let flags = self.ahead.get_u8();
        if flags & !(MORE | LONG | COMMAND) != 0 {
            return Err(invalid("it sent a malformed ZeroMQ frame"));
        }
        let width = if flags & LONG == 0 { 1 } else { 8 };
        self.fill(width).await?;
        let announced = self.ahead.get_uint(width);
        let len = usize::try_from(announced).unwrap_or(usize::MAX);
        *allowance = allowance.checked_sub(len.saturating_add(FRAME_OVERHEAD)).ok_or_else(|| {
            invalid(format!("it announced a frame of {announced} bytes, where {allowance} is the limit"))
        })?;

        let mut body = Vec::new();
        body.try_reserve_exact(len)
            .map_err(|_| invalid(format!("there is no room for a frame of {len} bytes")))?;
        body.put((&mut self.ahead).take(len));
        while body.len() < len {
            let missing = len - body.len();
            self.connection.stream.read(&mut (&mut body).limit(missing)).await?;
        }
        Ok((flags, body.into()))
    }
}
