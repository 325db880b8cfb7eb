//! A process's connection to the channel.

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::{Instant, Interval, sleep};

use crate::host::{Usage, ticker};
use crate::log;
use crate::transport::{CrateDealer, Dealer, Endpoint};
use crate::wire::{self, Claim, Down, Hello, SampleError, Samples, Up, WireError};

/// A wait is first reported when it has lasted this many seconds.
const FIRST_REMINDER_S: u32 = 2;
/// And then this often.
const REMINDER_PERIOD_S: u32 = 10;
/// The pause between attempts to connect starts short, for a channel that is just starting.
const RETRY: std::ops::RangeInclusive<Duration> = Duration::from_millis(2)..=Duration::from_millis(200);

/// Whether a wait that has lasted `seconds` is due to be reported.
pub fn reminder_due(seconds: u32) -> bool {
    seconds % REMINDER_PERIOD_S == FIRST_REMINDER_S
}

/// Why a process has no channel.
#[derive(Debug, thiserror::Error)]
pub enum SocketError {
    /// It never answered.
    #[error("gave up on the channel at {0} after {1} s: {2}")]
    Unreachable(Endpoint, u32, io::Error),
    /// It turned us away.
    #[error("the channel refused this process: {0}")]
    Refused(String),
    /// It went away.
    #[error("lost the channel: {0}")]
    Lost(io::Error),
    /// It stopped speaking.
    #[error("the channel has been silent for {0} s")]
    Silent(u32),
    /// It made no sense.
    #[error("cannot understand the channel: {0}")]
    Wire(WireError),
}

impl SocketError {
    /// Whether there was a channel, so that another may take its place.
    pub fn is_loss(&self) -> bool {
        matches!(self, Self::Lost(_) | Self::Silent(_))
    }
}

impl From<WireError> for SocketError {
    fn from(error: WireError) -> Self {
        match error {
            WireError::Refused(reason) => Self::Refused(reason),
            other => Self::Wire(other),
        }
    }
}

impl From<SampleError> for SocketError {
    fn from(error: SampleError) -> Self {
        Self::Wire(error.into())
    }
}

/// The socket that suits a process: `transport/zmtp.rs` says why there are two.
enum Either {
    Own(Dealer),
    Crate(CrateDealer),
}

impl Either {
    async fn connect(endpoint: &Endpoint, claim: &Claim) -> io::Result<Self> {
        match claim {
            Claim::Orchestrator => CrateDealer::connect(endpoint).await.map(Self::Crate),
            Claim::Nodes { .. } | Claim::Mixer => Dealer::connect(endpoint).await.map(Self::Own),
        }
    }

    async fn send(&mut self, frames: Vec<Bytes>) {
        match self {
            Self::Own(dealer) => dealer.send(frames),
            Self::Crate(dealer) => drop(dealer.send(frames).await),
        }
    }

    async fn receive(&mut self) -> io::Result<Vec<Bytes>> {
        match self {
            Self::Own(dealer) => dealer.receive().await,
            Self::Crate(dealer) => dealer.receive().await,
        }
    }
}

/// A connection to the channel, on which each end shows once a second that it is alive.
pub struct ChannelSocket {
    dealer: Either,
    ticker: Interval,
    silent_s: u32,
    patience_s: u32,
}

impl ChannelSocket {
    /// Connects, trying for `wait_s` seconds, and says hello. From then on the channel may be silent for
    /// `patience_s` seconds. `who` is the caller's name, for the lines that `remind` is given meanwhile.
    pub async fn open(
        endpoint: &Endpoint,
        hello: Hello,
        who: &str,
        wait_s: u32,
        patience_s: u32,
        remind: impl Fn(String),
    ) -> Result<Self, SocketError> {
        let (start, mut pause, mut counted_s) = (Instant::now(), *RETRY.start(), 0);
        let mut dealer = loop {
            let error = match Either::connect(endpoint, &hello.claim).await {
                Ok(dealer) => break dealer,
                Err(error) => error,
            };
            let waited_s = start.elapsed().as_secs() as u32;
            if waited_s >= wait_s {
                return Err(SocketError::Unreachable(endpoint.clone(), waited_s, error));
            }
            if (counted_s + 1..=waited_s).any(reminder_due) {
                remind(format!("{who} is waiting for the channel at {endpoint}: {error}"));
            }
            counted_s = waited_s;
            sleep(pause).await;
            pause = (pause * 3 / 2).min(*RETRY.end());
        };
        dealer.send(wire::encode(&hello, Samples::default())).await;
        Ok(Self { dealer, ticker: ticker(), silent_s: 0, patience_s })
    }

    /// The address that a mixer or a process of nodes connects from, if by TCP.
    pub fn local_ip(&self) -> Option<IpAddr> {
        match &self.dealer {
            Either::Own(dealer) => dealer.local_ip(),
            Either::Crate(_) => None,
        }
    }

    /// Queues a message. If the channel has gone, [`Self::receive`] says so, after its last words.
    pub async fn send(&mut self, message: &Up, samples: Samples) {
        self.dealer.send(wire::encode(message, samples)).await;
    }

    /// Waits for a message. It is safe to cancel.
    pub async fn receive(&mut self) -> Result<(Down, Samples), SocketError> {
        loop {
            tokio::select! {
                biased;
                _ = self.ticker.tick() => {
                    self.silent_s += 1;
                    if self.silent_s > self.patience_s {
                        return Err(SocketError::Silent(self.patience_s));
                    }
                    if reminder_due(self.silent_s - 1) {
                        log::warn!("waiting for the channel, silent for {} s", self.silent_s - 1);
                    }
                    self.send(&Up::Alive(Usage::now()), Samples::default()).await;
                }
                frames = self.dealer.receive() => {
                    self.silent_s = 0;
                    return Ok(wire::decode(frames.map_err(SocketError::Lost)?)?);
                }
            }
        }
    }
}
