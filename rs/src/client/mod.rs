//! A relay's end of the relay zone, from the moment that it has found its parent until it loses it.

mod access;
mod grants;
mod radio;
mod receive;
mod transmit;

use std::collections::VecDeque;

use dot16_bs::relay::{Arrival, Journal, Settings, Tunnel, discarded};
use dot16_core::relay::{RelayConfig, RelayState, RelayStatus, ZoneConfig};
use dot16_core::{Body, DropReason, Input, NodeId, Output, Window};
use dot16_dsp::{Rng, Sample};
use dot16_fec::BurstDecoder;
use dot16_phy::aas::{ControlDecoder, Estimator, Place, Zone};
use dot16_phy::ofdm::{Grid, Ofdm};

use access::Access;
use grants::Grants;
use radio::Radio;

/// Frames without the parent's DLA preamble after which it is lost.
const PREAMBLE_TIMEOUT: u32 = 40;
/// Frames without a PMAP after which a relay in service has lost its parent. The parent waits longer.
const PMAP_TIMEOUT: u32 = 80;
const ANTENNAS: usize = 2;

/// What a search found of the parent.
#[derive(Debug, Clone)]
pub struct Found {
    /// Its relay zone.
    pub zone: Zone,
    /// One of its frames, in a count that does not wrap.
    pub frame: u32,
    /// When that frame's start arrived.
    pub frame_start: Sample,
    /// How far above its nominal carrier it was heard.
    pub offset_hz: f64,
}

/// Why a relay gave up its parent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Lost {
    /// Nothing of it is heard.
    #[error("its DLA preamble is not heard")]
    Silent,
    /// It is heard, but does not serve the relay.
    #[error("it sends no PMAP")]
    Unserved,
}

/// A relay's link to its parent.
pub struct Client {
    id: NodeId,
    parent_cell_id: u8,
    capture: bool,
    zone: Zone,
    group: u8,
    settings: Settings,
    radio: Radio,
    access: Access,
    grants: Grants,
    /// Its connections, from DLA message 1 on.
    tunnel: Option<Tunnel>,
    arrived: VecDeque<(NodeId, Body)>,
    /// The frame whose downlink zone comes next, or whose uplink zone does if that has been listened for.
    frame: u32,
    listening: bool,
    last_preamble: u32,
    last_pmap: u32,
    rng: Rng,
    ofdm: Ofdm,
    heard: Vec<Grid>,
    sent: Vec<Grid>,
    estimator: Estimator,
    control: ControlDecoder,
    decoder: BurstDecoder,
}

impl Client {
    /// A relay that is about to range.
    pub fn new(config: &RelayConfig, found: Found, rng: Rng) -> Self {
        Self {
            id: config.cell.id,
            parent_cell_id: config.parent_cell_id,
            capture: config.cell.tracing.capture,
            group: config.cell.cell_id % found.zone.groups() as u8,
            settings: Settings::of(&ZoneConfig::default()),
            radio: Radio::new(config, &found),
            access: Access::new(found.frame),
            grants: Grants::default(),
            tunnel: None,
            arrived: VecDeque::new(),
            frame: found.frame,
            listening: false,
            last_preamble: found.frame,
            last_pmap: found.frame,
            rng,
            ofdm: Ofdm::new(found.zone.numerology),
            heard: found.zone.downlink.grids(ANTENNAS),
            sent: found.zone.uplink.grids(1),
            estimator: Estimator::downlink(),
            control: ControlDecoder::default(),
            decoder: BurstDecoder::new(),
            zone: found.zone,
        }
    }

    fn place(&self, partition: u8) -> Place {
        Place { cell_id: self.parent_cell_id, group: self.group, partition }
    }

    /// Whether its entry is complete.
    pub fn connected(&self) -> bool {
        self.access.connected
    }

    /// The frame that it has come to.
    pub fn frame(&self) -> u32 {
        self.frame
    }

    /// When the parent's frame 0 started at the parent, on the relay's clock.
    pub fn epoch(&self) -> Sample {
        self.radio.epoch()
    }

    /// The relay's oscillator's error against its parent's, as a share of the carrier; positive if fast.
    pub fn clock_error(&self) -> f64 {
        self.radio.clock_error()
    }

    /// Queues mail for `peer`. Returns the gateway's notice if it is a packet and there is no tunnel.
    pub fn push(&mut self, peer: NodeId, body: Body, status: &mut RelayStatus) -> Option<Body> {
        let Some(tunnel) = self.tunnel.as_mut().filter(|_| self.access.connected) else {
            return discarded(body, DropReason::NoRoute);
        };
        status.tunnel_ul_bytes += tunnel.push(peer, &body) as u64;
        None
    }

    /// The next mail that has come down the tunnel, with its sender.
    pub fn pop(&mut self) -> Option<(NodeId, Body)> {
        self.arrived.pop_front()
    }

    /// Bytes that wait to go up the tunnel.
    pub fn queued_bytes(&self) -> usize {
        self.tunnel.as_ref().map_or(0, Tunnel::queued_bytes)
    }

    /// Ends the link. Returns the gateway's notices of the packets that it held.
    pub fn close(self, reason: DropReason) -> Vec<Body> {
        let mut notices = self.tunnel.map(|tunnel| tunnel.close(reason)).unwrap_or_default();
        notices.extend(self.arrived.into_iter().filter_map(|(_, body)| discarded(body, reason)));
        notices
    }

    /// Takes in the round that has ended, and adds the zone's part of the next to `output`.
    pub fn step(&mut self, input: &Input, output: &mut Output, status: &mut RelayStatus) -> Result<(), Lost> {
        if std::mem::take(&mut self.listening) {
            let mut journal =
                Journal { output, now: input.span.start, frame: self.frame, capture: self.capture };
            self.receive(&input.heard, &mut journal, status);
            self.deliver(&mut journal, status);
            if self.frame - self.last_preamble >= PREAMBLE_TIMEOUT {
                return Err(Lost::Silent);
            }
            if self.connected() && self.frame - self.last_pmap >= PMAP_TIMEOUT {
                return Err(Lost::Unserved);
            }
            self.transmit(&mut journal, status);
            self.describe(status);
            self.frame += 1;
        }
        let window = |client: &Self| client.zone.downlink.span(client.radio.downlink_start(client.frame));
        while window(self).start < input.span.start {
            self.frame += 1;
            self.last_preamble += 1;
        }
        let span = window(self);
        if span.start < input.span.end {
            self.listening = true;
            output.windows.push(Window { frequency_hz: self.radio.downlink_hz(), span });
        }
        Ok(())
    }

    fn deliver(&mut self, journal: &mut Journal, status: &mut RelayStatus) {
        while let Some(arrival) = self.tunnel.as_mut().and_then(Tunnel::pop) {
            match arrival {
                Arrival::Mail(peer, body) => self.arrived.push_back((peer, body)),
                Arrival::Message(dot16_mac::Message::RngRsp(response)) => {
                    self.ranged(&response, journal, status)
                }
                Arrival::Message(_) | Arrival::Backlog(_) => {}
            }
        }
        journal.report(self.tunnel.iter_mut().flat_map(Tunnel::take_dropped));
    }

    fn describe(&self, status: &mut RelayStatus) {
        status.state = if self.connected() { RelayState::Connected } else { RelayState::Ranging };
        status.open = std::array::from_fn(|burst| self.grants.open(burst));
        status.partitions = status.open.iter().map(|open| open.count_ones()).sum();
        status.bursts = status.open.iter().filter(|&&open| open != 0).count() as u32;
        status.queued_bytes = self.queued_bytes() as u32;
        status.timing_advance_us = Some(self.radio.advance_us());
        status.frequency_error_hz = Some(self.radio.frequency_error_hz());
    }
}
