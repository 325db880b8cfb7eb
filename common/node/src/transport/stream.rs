//! TCP and ipc connections behind one type.

use std::io::{self, ErrorKind, IoSlice};
use std::net::IpAddr;
use std::os::unix::fs::FileTypeExt;
use std::path::PathBuf;

use bytes::BufMut;
use rustix::net::sockopt::set_socket_send_buffer_size;
use tokio::io::Interest;
use tokio::net::{TcpListener, TcpStream, UnixListener, UnixStream};

use super::Endpoint;

/// Room for a round's samples, so that a write need not wait for its reader. The kernel may grant less.
const IPC_SEND_BUFFER: usize = 4 << 20;

pub enum Listener {
    Tcp(TcpListener),
    Ipc(UnixListener, Option<PathBuf>),
}

impl Listener {
    pub async fn bind(endpoint: &Endpoint) -> io::Result<Self> {
        Ok(match endpoint {
            Endpoint::Tcp { host, port } => Self::Tcp(TcpListener::bind((host.as_str(), *port)).await?),
            Endpoint::Abstract(name) => Self::Ipc(UnixListener::bind(Endpoint::abstract_path(name))?, None),
            Endpoint::File(path) => {
                let is_socket = path.symlink_metadata().is_ok_and(|file| file.file_type().is_socket());
                let refusal = UnixStream::connect(path).await.err().map(|error| error.kind());
                if is_socket && refusal == Some(ErrorKind::ConnectionRefused) {
                    // Its owner was killed.
                    std::fs::remove_file(path)?;
                }
                Self::Ipc(UnixListener::bind(path)?, Some(path.clone()))
            }
        })
    }

    pub async fn accept(&self) -> io::Result<Stream> {
        match self {
            Self::Tcp(listener) => Stream::Tcp(listener.accept().await?.0),
            Self::Ipc(listener, _) => Stream::Ipc(listener.accept().await?.0),
        }
        .tuned()
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Self::Ipc(_, Some(path)) = self {
            // If this fails, the next `bind` clears the file.
            let _ = std::fs::remove_file(path);
        }
    }
}

pub enum Stream {
    Tcp(TcpStream),
    Ipc(UnixStream),
}

macro_rules! either {
    ($stream:expr, $inner:ident => $call:expr) => {
        match $stream {
            Stream::Tcp($inner) => $call,
            Stream::Ipc($inner) => $call,
        }
    };
}

impl Stream {
    pub async fn connect(endpoint: &Endpoint) -> io::Result<Self> {
        match endpoint {
            Endpoint::Tcp { host, port } => Self::Tcp(TcpStream::connect((host.as_str(), *port)).await?),
            Endpoint::File(path) => Self::Ipc(UnixStream::connect(path).await?),
            Endpoint::Abstract(name) => Self::Ipc(UnixStream::connect(Endpoint::abstract_path(name)).await?),
        }
        .tuned()
    }

    fn tuned(self) -> io::Result<Self> {
        match &self {
            Self::Tcp(stream) => stream.set_nodelay(true)?,
            Self::Ipc(stream) => set_socket_send_buffer_size(stream, IPC_SEND_BUFFER)?,
        }
        Ok(self)
    }

    pub fn peer_ip(&self) -> Option<IpAddr> {
        match self {
            Self::Tcp(stream) => stream.peer_addr().ok().map(|address| address.ip()),
            Self::Ipc(_) => None,
        }
    }

    pub fn local_ip(&self) -> Option<IpAddr> {
        match self {
            Self::Tcp(stream) => stream.local_addr().ok().map(|address| address.ip()),
            Self::Ipc(_) => None,
        }
    }

    /// Reads at least one byte into `buffer`, which must have room.
    pub async fn read(&self, buffer: &mut impl BufMut) -> io::Result<()> {
        loop {
            match either!(self, stream => stream.try_read_buf(buffer)) {
                Ok(0) => return Err(io::Error::new(ErrorKind::UnexpectedEof, "the connection closed")),
                Ok(_) => return Ok(()),
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.ready(Interest::READABLE).await?,
                Err(error) => return Err(error),
            }
        }
    }

    pub fn try_write(&self, slices: &[IoSlice]) -> io::Result<usize> {
        either!(self, stream => stream.try_write_vectored(slices))
    }

    pub async fn ready(&self, interest: Interest) -> io::Result<()> {
        either!(self, stream => stream.ready(interest).await.map(drop))
    }
}
