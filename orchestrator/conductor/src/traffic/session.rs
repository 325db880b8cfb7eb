//! An application over TCP: what it writes and when, and what its user sees. Times are in seconds.

use std::collections::VecDeque;

use bytes::Bytes;
use dot16_dsp::{Rng, stream};
use dot16_scenario::{Application, Flow, Plan};
use rand::RngCore;
use smoltcp::time::Instant;

use super::playout::Playout;
use super::tcp::{Connection, End};
use super::web::{Page, REQUEST_BYTES, exponential};

/// The latest transfers whose times are kept.
const KEPT_TRANSFERS: usize = 10_000;

pub(crate) struct Session {
    application: Application,
    mtu: usize,
    window: usize,
    warmup: f64,
    random: Rng,
    /// `None` between transfers.
    transfer: Option<Transfer>,
    /// When the next one begins; `None` while the flow does not run.
    next: Option<f64>,
    connections: u64,
    playout: Option<Playout>,
    pub completed: u64,
    pub retransmissions: u64,
    times: VecDeque<f64>,
}

/// One connection, and the exchanges that are left on it.
struct Transfer {
    connection: Connection,
    began: f64,
    exchanges: VecDeque<Exchange>,
    /// When the first of them may begin.
    resumes: f64,
}

/// A request, which may be empty, and its response. Each field counts the bytes that are left.
struct Exchange {
    request_to_write: u64,
    request_to_read: u64,
    to_write: u64,
    to_read: u64,
    /// The time between its end and the next.
    think: f64,
}

impl Exchange {
    fn new(request: u64, response: u64, think: f64) -> Self {
        Self {
            request_to_write: request,
            request_to_read: request,
            to_write: response,
            to_read: response,
            think,
        }
    }
}

fn instant(seconds: f64) -> Instant {
    Instant::from_micros((seconds * 1e6) as i64)
}

impl Session {
    pub fn new(plan: &Plan, flow: &Flow, application: Application, window: u32) -> Self {
        let warmup = plan.seconds(plan.warmup);
        Self {
            application,
            mtu: flow.packet_bytes as usize,
            window: window as usize,
            warmup,
            random: stream(plan.seed, &["traffic", &flow.name]),
            transfer: None,
            next: None,
            connections: 0,
            playout: match application {
                Application::Video { buffer_s, .. } => Some(Playout::new(buffer_s, warmup)),
                _ => None,
            },
            completed: 0,
            retransmissions: 0,
            times: VecDeque::new(),
        }
    }

    pub fn begin(&mut self, at: f64) {
        self.next = Some(at);
    }

    /// The mobile is off, and its connection gone.
    pub fn abort(&mut self) {
        self.transfer = None;
        self.next = None;
    }

    /// Whether it has written or asked for something that has not been read yet.
    pub fn is_waiting(&self, now: f64) -> bool {
        let transfer = self.transfer.as_ref().filter(|transfer| transfer.resumes <= now);
        transfer.and_then(|transfer| transfer.exchanges.front()).is_some_and(|exchange| exchange.to_read > 0)
    }

    /// A packet has reached `end`. Returns the bytes that the receiving application reads.
    pub fn arrive(&mut self, end: End, packet: Bytes, now: f64) -> u64 {
        let Some(transfer) = &mut self.transfer else { return 0 };
        transfer.connection.arrive(end, packet, instant(now));
        let (bytes, Some(exchange)) = (transfer.connection.read(end), transfer.exchanges.front_mut()) else {
            return 0;
        };
        if end == End::Sender {
            exchange.request_to_read = exchange.request_to_read.saturating_sub(bytes);
            return 0;
        }
        exchange.to_read = exchange.to_read.saturating_sub(bytes);
        if let (Some(playout), Application::Video { rate_bps, .. }) = (&mut self.playout, self.application) {
            playout.advance(now, 8.0 * bytes as f64 / rate_bps);
        } else if exchange.to_read == 0 && self.application != Application::Endless {
            transfer.resumes = now + exchange.think;
            transfer.exchanges.pop_front();
        }
        bytes
    }

    /// Goes on until `now`, and gives the packets that each end sends. Unless it `is_running`, it only finishes what it has begun.
    pub fn advance(&mut self, now: f64, is_running: bool) -> Vec<(End, Bytes)> {
        if let Some(done) = self.transfer.take_if(|transfer| transfer.exchanges.is_empty()) {
            self.complete(done.began, now);
        }
        if is_running && self.next.take_if(|next| *next <= now).is_some() {
            self.open(now);
        }
        let Some(transfer) = &mut self.transfer else { return Vec::new() };
        if let Some(exchange) = transfer.exchanges.front_mut().filter(|_| transfer.resumes <= now) {
            match (self.application, &mut self.playout) {
                (Application::Video { rate_bps, .. }, Some(playout)) if is_running => {
                    let made = |at: f64| ((at - transfer.began) * rate_bps / 8.0) as u64;
                    let new = made(now) - made(std::mem::replace(&mut transfer.resumes, now));
                    exchange.to_write += new;
                    exchange.to_read += new;
                    playout.advance(now, 0.0);
                }
                (Application::Video { .. }, playout) => playout.iter_mut().for_each(Playout::end),
                (Application::Endless, _) if !is_running => {
                    exchange.to_read -= std::mem::take(&mut exchange.to_write)
                }
                _ => {}
            }
            exchange.request_to_write -= transfer.connection.write(End::Receiver, exchange.request_to_write);
            if exchange.request_to_read == 0 {
                exchange.to_write -= transfer.connection.write(End::Sender, exchange.to_write);
            }
        }
        let packets = transfer.connection.poll(instant(now));
        self.retransmissions += transfer.connection.take_retransmissions();
        packets
    }

    fn open(&mut self, now: f64) {
        let exchanges = match self.application {
            Application::Endless => vec![Exchange::new(0, u64::MAX, 0.0)],
            Application::Files { bytes, .. } => vec![Exchange::new(0, bytes, 0.0)],
            Application::Video { .. } => vec![Exchange::new(0, 0, 0.0)],
            Application::Web { .. } => {
                let page = Page::random(&mut self.random);
                let main = Exchange::new(REQUEST_BYTES, page.main_bytes, page.parsing_s);
                let embedded = Exchange::new(page.embedded * REQUEST_BYTES, page.embedded_bytes, 0.0);
                std::iter::once(main).chain((page.embedded > 0).then_some(embedded)).collect()
            }
        };
        let opener =
            if matches!(self.application, Application::Web { .. }) { End::Receiver } else { End::Sender };
        let seed = self.random.next_u64();
        let connection =
            Connection::open(opener, self.connections, self.mtu, self.window, seed, instant(now));
        self.connections += 1;
        self.playout.iter_mut().for_each(|playout| playout.begin(now));
        self.transfer = Some(Transfer { connection, began: now, exchanges: exchanges.into(), resumes: now });
    }

    fn complete(&mut self, began: f64, now: f64) {
        self.completed += 1;
        if now >= self.warmup {
            self.times.truncate(KEPT_TRANSFERS - 1);
            self.times.push_front(now - began);
        }
        self.next = Some(match self.application {
            Application::Web { reading_s } => now + exponential(&mut self.random, reading_s),
            Application::Files { pause_s, .. } => now + pause_s,
            Application::Endless | Application::Video { .. } => now,
        });
    }

    /// The times of its files or pages, if it has such. One under way counts once it has taken longer than all others.
    pub fn transfer_times(&self, now: f64) -> Option<Vec<f64>> {
        let pending = self.transfer.as_ref().map(|transfer| now - transfer.began);
        let pending = pending.filter(|&pending| self.times.iter().all(|&time| time < pending));
        matches!(self.application, Application::Files { .. } | Application::Web { .. })
            .then(|| self.times.iter().copied().chain(pending).collect())
    }

    pub fn rebuffer_ratio(&self) -> Option<f64> {
        self.playout.as_ref()?.rebuffer_ratio()
    }
}
