//! A parent's zone and its relays on the emulated channel, without their cells.
//!
//! No cell means no SCH, so each relay is handed the timing and tuning that its search would find, a little off.

use std::collections::BTreeMap;

use dot16_bs::relay_zone::RelayZone;
use dot16_channel::{Local, plain_radio, plain_world};
use dot16_core::config::CellConfig;
use dot16_core::relay::{
    LinkStatus, RelayConfig, RelayEvent, RelayState, RelayStatus, ZoneConfig, ZoneStatus,
};
use dot16_core::world::{Fading, LinkOverride, Radio, Role, Rounds, Strength, World, WorldChange};
use dot16_core::{
    Body, Core, Event, FlowId, FrameCount, Input, Mail, NodeId, Output, Packet, Routes, Signalling, Status,
    Telemetry,
};
use dot16_dsp::{Sample, stream};
use dot16_phy::aas::Zone;
use dot16_phy::numerology::{Bandwidth, Numerology};
use dot16_rs::{FoundParent, ZoneClient};

pub const PARENT: NodeId = NodeId(1);
pub const PACKET_BYTES: usize = 200;
pub const LOSS_DB: f64 = 112.0;
const CARRIER_HZ: f64 = 2.5e9;
const CELL_ID: u8 = 11;
/// The source keeps so many packets under way in a flow that is not paced.
const WINDOW: u32 = 200;

pub fn relay_id(index: usize) -> NodeId {
    NodeId(2 + index as u16)
}

/// A network to run.
pub struct Setup {
    pub seed: u64,
    pub numerology: Numerology,
    pub zone: ZoneConfig,
    pub antennas: u8,
    pub fading: Fading,
    pub loss_db: f64,
    pub relays: Vec<Radio>,
}

impl Setup {
    /// Relays 3 km from a parent of four antennas at 5 MHz, on these bearings. `DOT16_SEED` replaces the seed of 1.
    pub fn new(bearings_deg: &[f64]) -> Self {
        let relay = |(index, bearing): (usize, &f64)| Radio {
            parent: Some(PARENT),
            antennas: 2,
            noise_figure_db: 5.0,
            position: position(*bearing),
            clock_offset: 12_345 * (index as Sample + 1),
            ..plain_radio(relay_id(index), &format!("relay-{index}"), Role::Relay, CARRIER_HZ)
        };
        Self {
            seed: std::env::var("DOT16_SEED").map_or(1, |seed| seed.parse().expect("DOT16_SEED is a number")),
            numerology: Numerology { bandwidth: Bandwidth::Mhz5, ..Numerology::default() },
            zone: ZoneConfig::default(),
            antennas: 4,
            fading: Fading::Rician,
            loss_db: LOSS_DB,
            relays: bearings_deg.iter().enumerate().map(relay).collect(),
        }
    }

    pub fn start(self) -> Bench {
        let numerology = self.numerology;
        let (rate, lead) = (numerology.bandwidth.sample_rate(), numerology.rtg() as Sample / 2);
        let cell = |id, power_dbm, antennas| CellConfig {
            id,
            numerology,
            frequency_hz: CARRIER_HZ,
            cell_id: CELL_ID,
            power_dbm,
            antennas,
            noise_figure_db: 5.0,
            capacity: 1,
            relay_zone: Some(self.zone.clone()),
            tracing: Default::default(),
            air: Default::default(),
            reuse: Default::default(),
            handover: Default::default(),
            backhaul_frames: 0,
            neighbours: Vec::new(),
        };
        let zone = RelayZone::new(&cell(PARENT, 43.0, self.antennas)).unwrap();
        let mut cores: Vec<(NodeId, Box<dyn Core>)> = vec![(PARENT, Box::new(zone))];
        for radio in &self.relays {
            let config = RelayConfig {
                cell: cell(radio.id, 36.0, 2),
                seed: self.seed,
                parent_cell_id: CELL_ID,
                parent_frequency_hz: CARRIER_HZ,
                starts_off: false,
            };
            let delay = radio.position[0].hypot(radio.position[1]) / 3e8 * f64::from(rate);
            let found = FoundParent {
                zone: Zone::new(numerology, self.zone.narrow_slots).unwrap(),
                frame: FrameCount(0),
                frame_start: radio.clock_offset + lead + delay as Sample - 1,
                offset_hz: 20.0 - radio.clock_error_ppm * 1e-6 * CARRIER_HZ,
            };
            let client = ZoneClient::new(&config, found, stream(self.seed, &[&radio.name]));
            cores.push((radio.id, Box::new(Endpoint { client, status: RelayStatus::default() })));
        }
        let parent = Radio {
            antennas: self.antennas,
            noise_figure_db: 5.0,
            clock_offset: -lead,
            ..plain_radio(PARENT, "parent", Role::Base, CARRIER_HZ)
        };
        let split = lead + (numerology.dl_len() + numerology.ttg() / 2) as Sample;
        let world = World {
            seed: self.seed,
            sample_rate: rate,
            occupied_bandwidth_hz: 4_725_000.0 * numerology.bandwidth.scale() as f64,
            rounds: Rounds { period: numerology.bandwidth.frame_len() as Sample, split },
            fading: self.fading,
            links: self.relays.iter().map(|radio| link(radio.id, self.loss_db)).collect(),
            ..plain_world([vec![parent], self.relays.clone()].concat())
        };
        let flows = self
            .relays
            .iter()
            .flat_map(|radio| [true, false].map(|down| ((radio.id, down), Flow::default())));
        Bench {
            flows: flows.collect(),
            net: Local::new(world, cores),
            events: Vec::new(),
            signals: Vec::new(),
        }
    }
}

fn position(bearing_deg: f64) -> [f64; 2] {
    [3000.0 * bearing_deg.to_radians().cos(), 3000.0 * bearing_deg.to_radians().sin()]
}

fn link(relay: NodeId, loss_db: f64) -> LinkOverride {
    LinkOverride { between: [PARENT, relay], strength: Some(Strength::LossDb(loss_db)), fading: None }
}

/// A relay whose tunnel ends at the orchestrator. It sends up the tunnel the packets that are mailed to it.
struct Endpoint {
    client: ZoneClient,
    status: RelayStatus,
}

impl Core for Endpoint {
    fn step(&mut self, input: Input) -> Output {
        let mut output = Output::default();
        self.status.link_losses +=
            u64::from(self.client.step(&input, &mut output, &mut self.status).is_err());
        for mail in input.mail {
            if let Ok(payload) = mail.body.try_into() {
                assert_eq!(self.client.push(mail.peer, payload, &mut self.status), None);
            }
        }
        while let Some((peer, payload)) = self.client.pop() {
            output.send(peer, input.span.start, payload.into());
        }
        output
    }

    fn status(&self) -> Status {
        Status::Relay(self.status.clone())
    }
}

/// Packets that must arrive whole, once and in order.
#[derive(Debug, Clone, Copy, Default)]
pub struct Flow {
    /// The most packets that it offers in a frame.
    pub pace: u32,
    pub sent: u32,
    pub received: u32,
}

fn payload(number: u32) -> Vec<u8> {
    number
        .to_le_bytes()
        .into_iter()
        .cycle()
        .zip(0_u8..)
        .map(|(byte, at)| byte ^ at)
        .take(PACKET_BYTES)
        .collect()
}

pub struct Bench {
    net: Local,
    /// By relay and by whether they go down.
    pub flows: BTreeMap<(NodeId, bool), Flow>,
    pub events: Vec<(NodeId, RelayEvent)>,
    /// Messages between cells that came down a tunnel.
    pub signals: Vec<Body>,
}

impl Bench {
    pub fn relay(&self, index: usize) -> RelayStatus {
        let Some(Status::Relay(status)) = self.net.status(relay_id(index)) else {
            panic!("no relay {index}")
        };
        status
    }

    pub fn zone(&self) -> ZoneStatus {
        let Some(Status::Cell(status)) = self.net.status(PARENT) else { panic!("no parent") };
        status.relay_zone.unwrap()
    }

    pub fn link(&self, index: usize) -> LinkStatus {
        self.zone().links.into_iter().find(|link| link.relay == relay_id(index)).unwrap()
    }

    pub fn set_loss(&mut self, index: usize, loss_db: f64) {
        self.net.hub_mut().apply(WorldChange::SetLink(link(relay_id(index), loss_db)));
    }

    pub fn move_to(&mut self, index: usize, bearing_deg: f64) {
        self.net
            .hub_mut()
            .apply(WorldChange::Move { node: relay_id(index), position: position(bearing_deg) });
    }

    /// Sets every flow's packets a frame.
    pub fn offer(&mut self, down: u32, up: u32) {
        self.flows.iter_mut().for_each(|(&(_, is_down), flow)| flow.pace = if is_down { down } else { up });
    }

    /// Packets received in one direction, over all relays.
    pub fn received(&self, down: bool) -> u32 {
        self.flows.iter().filter(|((_, is_down), _)| *is_down == down).map(|(_, flow)| flow.received).sum()
    }

    /// Runs until every relay is in service.
    pub fn connect(mut self) -> Self {
        let relays = self.flows.len() / 2;
        for _ in 0..400 {
            if (0..relays).all(|index| self.relay(index).state == RelayState::Connected) {
                return self;
            }
            self.run(1);
        }
        panic!("not all relays entered: {:?}", self.events);
    }

    pub fn run(&mut self, frames: u32) {
        for _ in 0..frames {
            self.round(true, None);
            self.round(false, None);
        }
    }

    /// Runs a round. In the first of a frame the flows send. `extra` is mailed to the first relay.
    pub fn round(&mut self, first: bool, extra: Option<Body>) {
        let Self { net, flows, events, signals } = self;
        let mut extra = extra;
        let routes = Routes::new(NodeId::ORCHESTRATOR, flows.keys().map(|&(relay, _)| (relay, PARENT)));
        net.step_with(|mut input| {
            routes.receive(&mut input.mail);
            for mail in input.mail {
                match mail.body {
                    Body::Telemetry(Telemetry::Event(Event::Relay(event))) => events.push((mail.peer, event)),
                    Body::Packet(packet) => {
                        let flow = flows.get_mut(&(mail.peer, packet.flow.0 == 1)).unwrap();
                        assert_eq!(packet.bytes, payload(flow.received), "packet {}", flow.received);
                        flow.received += 1;
                    }
                    Body::Telemetry(Telemetry::Dropped { reason, .. }) => {
                        panic!("a packet was dropped: {reason:?}")
                    }
                    body @ Body::Signalling(Signalling::Mobility(_)) => signals.push(body),
                    _ => {}
                }
            }
            let (mut output, now) = (Output::default(), input.span.start);
            extra.take().into_iter().for_each(|body| output.send(relay_id(0), now, body));
            let mut upward = Vec::new();
            for (&(relay, down), flow) in flows.iter_mut().filter(|_| first) {
                let window = if down { WINDOW } else { WINDOW / 4 };
                for _ in 0..flow.pace.min(flow.received + window - flow.sent) {
                    let (id, bytes) = (FlowId(down.into()), payload(flow.sent).into());
                    let body = Body::Packet(Packet::new(NodeId(0), id, 0, bytes));
                    let mail = Mail { peer: relay, at: now, body };
                    if down {
                        output.mail.push(mail)
                    } else {
                        upward.push(mail)
                    }
                    flow.sent += 1;
                }
            }
            routes.send(&mut output.mail);
            output.mail.append(&mut upward);
            output
        });
    }

    /// Each direction's goodput over so many frames, in Mbit/s: down, then up.
    pub fn measure(&mut self, frames: u32) -> [f64; 2] {
        let before = [true, false].map(|down| self.received(down));
        self.run(frames);
        let rate = |packets: u32| f64::from(packets) * 8.0 * PACKET_BYTES as f64 / (f64::from(frames) * 5e3);
        [rate(self.received(true) - before[0]), rate(self.received(false) - before[1])]
    }

    /// Stops the flows, and checks that all that they sent arrives.
    pub fn drain(&mut self) {
        self.offer(0, 0);
        for _ in 0..600 {
            if self.flows.values().all(|flow| flow.received == flow.sent) {
                return;
            }
            self.run(1);
        }
        panic!("packets are missing: {:?}\n{:#?}", self.flows, self.zone());
    }
}
