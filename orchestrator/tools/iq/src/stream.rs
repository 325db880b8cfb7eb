//! A live stream of samples for GNU Radio's ZeroMQ sources.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::time::Duration;

use bytes::Bytes;
use dot16_channel::Tapped;
use dot16_dsp::Sample;
use dot16_node::transport::Feed;

use crate::{CF32_BYTES, Probe, to_cf32};

/// Rounds that wait for one reader: 80 ms, which is 7 MB at 10 MHz.
const QUEUED_ROUNDS: usize = 32;
const MOST_READERS: usize = 8;
/// How long readers have, in all, to take what is queued when the run ends.
const FAREWELL: Duration = Duration::from_millis(500);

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
    feed: Feed,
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
                let feed = Feed::start(socket, QUEUED_ROUNDS, CF32_BYTES);
                self.clients.extend(feed.ok().map(|feed| Client { feed, behind: false }));
            }
        }
        let wanted = 0..if self.clients.is_empty() { 0 } else { Sample::MAX };
        let Some(stretch) = self.probe.round(taps, &wanted) else { return };
        let (bytes, samples) = (Bytes::from(to_cf32(&stretch.samples)), stretch.samples.len() as u64);
        self.clients.retain_mut(|client| {
            let Some(queued) = client.feed.offer(bytes.clone()) else { return false };
            let full = !queued;
            *(if full { &mut self.tally.dropped } else { &mut self.tally.queued }) += samples;
            self.tally.gaps += u64::from(full && !client.behind);
            client.behind = full;
            true
        });
    }

    /// Gives the readers a moment to take what is queued, and disconnects them.
    pub fn close(self) -> Tally {
        Feed::close_all(self.clients.into_iter().map(|client| client.feed), FAREWELL);
        self.tally
    }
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
        let _stalled = std::net::TcpStream::connect(stream.address().unwrap()).unwrap();
        for round in 0..100 {
            let span = round * 10..round * 10 + 10;
            stream.round(&[Tapped { node: NodeId(1), span, sent: vec![], windows: vec![], heard: vec![] }]);
        }
        assert_eq!(stream.close(), Tally { queued: 320, dropped: 680, gaps: 1 });
    }
}
