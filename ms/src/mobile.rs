//! A mobile as its shell sees it: power, and the rounds of virtual time.

use dot16_core::config::MobileConfig;
use dot16_core::{
    Body, Command, Core, DropReason, Event, Input, Mail, MobileState, MobileStatus, Output, Status,
};
use dot16_dsp::{Rng, Sample, stream};
use rand::SeedableRng;

use crate::log::Log;
use crate::terminal::Terminal;

/// One mobile.
pub struct Mobile {
    config: MobileConfig,
    /// Seeds each spell of being on.
    rng: Rng,
    /// `None` while it is off.
    terminal: Option<Box<Terminal>>,
    /// Lasts through power cycles, for its counters' sake.
    log: Log,
}

impl Mobile {
    /// A mobile that searches from its first round, unless it starts off.
    pub fn new(config: MobileConfig) -> Self {
        let mut mobile =
            Self { rng: stream(config.seed, &["mobile"]), config, terminal: None, log: Log::default() };
        if !mobile.config.starts_off {
            mobile.start(Sample::MIN);
        }
        mobile
    }

    fn start(&mut self, now: Sample) {
        self.terminal = Some(Box::new(Terminal::new(self.config.clone(), Rng::from_rng(&mut self.rng), now)));
    }

    fn take_mail(&mut self, Mail { body, .. }: Mail) {
        match (body, &mut self.terminal) {
            (Body::Command(Command::PowerOn), None) => {
                self.start(self.log.now);
                self.log.event(Event::PowerOn);
            }
            (Body::Command(Command::PowerOff), terminal) => {
                if let Some(terminal) = terminal.take() {
                    terminal.shut_down(&mut self.log);
                    self.log.event(Event::PowerOff);
                }
            }
            (Body::Command(Command::Handover(cell)), Some(terminal)) => {
                terminal.script_handover(cell, &mut self.log)
            }
            (Body::Command(Command::Idle), Some(terminal)) => terminal.wants_idle = true,
            (Body::Packet(packet), Some(terminal)) => terminal.session.take_packet(packet, &mut self.log),
            (Body::Packet(packet), None) => {
                let reason = DropReason::PoweredOff;
                self.log.gateway(Body::Dropped { flow: packet.flow, bytes: packet.bytes, reason });
            }
            _ => {}
        }
    }
}

impl Core for Mobile {
    fn step(&mut self, input: Input) -> Output {
        self.log.now = input.span.start;
        input.mail.into_iter().for_each(|mail| self.take_mail(mail));
        match &mut self.terminal {
            Some(terminal) => terminal.step(input.heard, input.span, &mut self.log),
            None => self.log.out.sleep_until = Some(Sample::MAX),
        }
        std::mem::take(&mut self.log.out)
    }

    fn status(&self) -> Status {
        let (state, serving) =
            self.terminal.as_ref().map_or((MobileState::Off, None), |terminal| terminal.standing());
        Status::Mobile(MobileStatus { state, serving, ..self.log.status.clone() })
    }
}
