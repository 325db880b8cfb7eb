//! The framing of ZMTP 3.0 (ZeroMQ RFC 23), with a bound on what a peer can make us allocate.

use std::io::{self, ErrorKind};

use bytes::{Buf, BufMut, Bytes, BytesMut};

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

/// What a ROUTER says first: its greeting, for the NULL mechanism, and its READY command.
pub fn opening() -> Bytes {
    let mut bytes = b"\xff\0\0\0\0\0\0\0\0\x7f\x03\0NULL".to_vec();
    bytes.resize(GREETING_BYTES, 0);
    let ready = [READY, b"\x0bSocket-Type\0\0\0\x06ROUTER"].concat();
    bytes.extend([COMMAND, ready.len() as u8]);
    bytes.extend(ready);
    bytes.into()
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

/// Reads a peer's side of a connection.
pub struct Reader<'a> {
    stream: &'a Stream,
    ahead: BytesMut,
}

impl<'a> Reader<'a> {
    pub fn new(stream: &'a Stream) -> Self {
        Self { stream, ahead: BytesMut::new() }
    }

    async fn fill(&mut self, len: usize) -> io::Result<()> {
        while self.ahead.len() < len {
            self.ahead.reserve(READ_AHEAD);
            self.stream.read(&mut self.ahead).await?;
        }
        Ok(())
    }

    /// Reads the greeting and the READY command, of at most `limit` bytes.
    pub async fn handshake(&mut self, mut limit: usize) -> io::Result<()> {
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
            (flags, body) if flags & COMMAND != 0 && body.starts_with(READY) => Ok(()),
            _ => Err(invalid("its handshake has no READY command")),
        }
    }

    /// Reads the frames of one message, of at most `limit` bytes in all.
    pub async fn message(&mut self, mut limit: usize) -> io::Result<Vec<Bytes>> {
        let mut frames = Vec::new();
        loop {
            let (flags, body) = self.frame(&mut limit).await?;
            if flags & COMMAND == 0 {
                frames.push(body);
                if flags & MORE == 0 {
                    return Ok(frames);
                }
            } else if !body.starts_with(PING) {
                return Err(invalid("it sent an unknown ZeroMQ command"));
            }
        }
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

        let mut body = Vec::with_capacity(len);
        body.put((&mut self.ahead).take(len));
        while body.len() < len {
            let missing = len - body.len();
            self.stream.read(&mut (&mut body).limit(missing)).await?;
        }
        Ok((flags, body.into()))
    }
}
