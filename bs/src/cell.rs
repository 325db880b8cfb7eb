//! A cell as its shell sees it: power, and the rounds of virtual time.

use dot16_access::Air;
use dot16_core::config::{CellConfig, Change};
use dot16_core::{Body, CellStatus, Command, Core, DropReason, Event, Input, Mail, Output, Status};

use crate::backhaul::Backhaul;
use crate::log::Log;
use crate::service::Service;

/// The change count has 5 bits.
const CHANGE_COUNTS: u8 = 32;

/// One cell.
pub struct Cell {
    config: CellConfig,
    /// `None` while it is off.
    service: Option<Box<Service>>,
    /// Lasts through power cycles, for its counters' sake.
    log: Log,
}

impl Cell {
    /// A cell that is on the air from its first frame.
    ///
    /// One whose configuration [`Air::for_cell`] refuses stays off, and logs why.
    pub fn new(config: CellConfig) -> Self {
        let log = Log { tracing: config.tracing, ..Log::default() };
        let mut cell = Self { service: None, config, log };
        cell.start();
        cell
    }

    /// While `hold` is set, mobiles are granted only what their management messages need.
    ///
    /// A relay sets it when its tunnel is full, so that uplink packets wait in their mobiles.
    pub fn hold_uplink(&mut self, hold: bool) {
        self.service.iter_mut().for_each(|service| service.holds_uplink = hold);
    }

    fn start(&mut self) {
        match Air::for_cell(&self.config, 0) {
            Ok(air) => self.service = Some(Box::new(Service::new(self.config.clone(), air))),
            Err(error) => {
                self.log.event(Event::Configured { change_count: 0, refusal: Some(error.to_string()) })
            }
        }
    }

    /// A change that leaves the uplink no room is refused.
    fn configure(&mut self, change: Change) {
        let mut config = self.config.clone();
        change.apply(&mut config);
        let change_count = self.service.as_ref().map_or(0, |service| service.air.dl.info().change_count);
        match Air::for_cell(&config, (change_count + 1) % CHANGE_COUNTS) {
            Ok(air) => {
                self.service
                    .iter_mut()
                    .for_each(|service| service.change = Some((config.clone(), air.clone())));
                self.config = config;
            }
            Err(error) => {
                self.log.event(Event::Configured { change_count, refusal: Some(error.to_string()) })
            }
        }
    }

    fn take_mail(&mut self, Mail { peer, body, .. }: Mail) {
        match (body, &mut self.service) {
            (Body::Command(Command::PowerOn), None) => {
                self.start();
                self.log.event(Event::PowerOn);
            }
            (Body::Command(Command::PowerOff), service) => {
                if let Some(service) = service.take() {
                    service.shut_down(&mut self.log);
                    self.log.event(Event::PowerOff);
                }
            }
            (Body::Command(Command::Configure(change)), _) => self.configure(change),
            (Body::Packet(packet), Some(service)) => service.take_packet(packet, &mut self.log),
            (Body::Packet(packet), None) => {
                self.log.dropped(packet.flow, packet.bytes, DropReason::PoweredOff);
            }
            (Body::Backhaul(bytes), Some(service)) => service.take_backhaul(peer, &bytes, &mut self.log),
            (Body::Backhaul(bytes), None) => {
                if let Some((_, Backhaul::Context(context))) = Backhaul::read(&bytes) {
                    context.close(DropReason::PoweredOff, &mut self.log);
                }
            }
            _ => {}
        }
    }
}

impl Core for Cell {
    fn step(&mut self, input: Input) -> Output {
        self.log.now = input.span.start;
        if let Some(service) = &mut self.service {
            service.hear(input.heard, &mut self.log);
        }
        input.mail.into_iter().for_each(|mail| self.take_mail(mail));
        match &mut self.service {
            Some(service) => service.plan(input.span, &mut self.log),
            None => self.log.out.sleep_until = Some(i64::MAX),
        }
        std::mem::take(&mut self.log.out)
    }

    fn status(&self) -> Status {
        Status::Cell(CellStatus {
            on_air: self.service.is_some(),
            connected: self.service.as_ref().map_or(0, |service| service.connected()),
            ..self.log.status.clone()
        })
    }
}
