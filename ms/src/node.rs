//! A mobile as its shell sees it: power, mail and the rounds of virtual time.

use dot16_core::config::MobileConfig;
use dot16_core::{
    Body, Command, Core, DropReason, Event, Input, MobileState, MobileStatus, Output, Status, Telemetry,
};
use dot16_dsp::{Rng, Sample, stream};
use rand::SeedableRng;

use crate::mobile::Terminal;
use crate::outbox::Outbox;

/// One mobile.
pub struct Mobile {
    config: MobileConfig,
    /// Seeds each spell of being on.
    rng: Rng,
    /// `None` while it is off.
    terminal: Option<Box<Terminal>>,
    /// Lasts through power cycles, for its counters' sake.
    out: Outbox,
}

impl Mobile {
    /// A mobile that searches from its first round, unless it starts off.
    pub fn new(config: MobileConfig) -> Self {
        let out = Outbox::new(config.front_end.sample_rate());
        let mut mobile = Self { rng: stream(config.seed, &["mobile"]), config, terminal: None, out };
        if !mobile.config.starts_off {
            mobile.start(Sample::MIN);
        }
        mobile
    }

    fn start(&mut self, now: Sample) {
        self.terminal = Some(Box::new(Terminal::new(&self.config, Rng::from_rng(&mut self.rng), now)));
    }

    fn take_mail(&mut self, body: Body, now: Sample) {
        match (body, &mut self.terminal) {
            (Body::Command(Command::PowerOn), None) => {
                self.start(now);
                self.out.event(Event::PowerOn);
            }
            (Body::Command(Command::PowerOff), terminal) => {
                if let Some(terminal) = terminal.take() {
                    terminal.shut_down(&mut self.out);
                    self.out.event(Event::PowerOff);
                }
            }
            (Body::Command(Command::Handover(cell)), Some(terminal)) => {
                terminal.script_handover(cell, &mut self.out)
            }
            (Body::Command(Command::Idle), Some(terminal)) => terminal.script_idle(),
            (Body::Packet(packet), Some(terminal)) => terminal.take_packet(packet, &mut self.out),
            (Body::Packet(packet), None) => {
                let reason = DropReason::PoweredOff;
                self.out.gateway(Body::Telemetry(Telemetry::Dropped {
                    flow: packet.flow,
                    bytes: packet.bytes,
                    reason,
                }));
            }
            _ => {}
        }
    }
}

impl Core for Mobile {
    fn step(&mut self, input: Input) -> Output {
        let now = input.span.start;
        self.out.begin_step(now);
        input.mail.into_iter().for_each(|mail| self.take_mail(mail.body, now));
        match &mut self.terminal {
            Some(terminal) => terminal.step(input.heard, input.span, &mut self.out),
            None => self.out.sleep_until(Sample::MAX),
        }
        self.out.end_step()
    }

    fn status(&self) -> Status {
        let (state, serving) =
            self.terminal.as_ref().map_or((MobileState::Off, None), |terminal| terminal.standing());
        let mut status = MobileStatus { state, serving, ..self.out.status() };
        if state != MobileState::Connected {
            status = MobileStatus { dl_mcs: None, ul_mcs: None, timing_advance_us: None, ..status };
        }
        if let Some(terminal) = &self.terminal {
            status.neighbours = terminal.neighbour_levels();
            status.basic_cid = terminal.basic_cid().map(|cid| cid.0);
        }
        Status::Mobile(status)
    }
}
