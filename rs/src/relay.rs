//! A whole relay: it finds its parent, enters, and runs its cell for as long as the link lasts.

use dot16_core::relay::{RelayConfig, RelayEvent, RelayState, RelayStatus};
use dot16_core::{
    Body, Command, Core, DropReason, Event, FrameCount, FrameNumber, Input, Mail, NodeId, Output, Status,
    Window,
};
use dot16_dsp::{Sample, stream};
use dot16_phy::aas::Zone;
use dot16_phy::acquire::{Acquirer, Lock, Progress};
use dot16_phy::downlink::RelayZone;

use crate::cell::{AccessCell, ParentState};
use crate::client::{FoundParent, ZoneClient};

enum Phase {
    Off,
    Scanning(Box<Acquirer>),
    /// It has found its parent, and enters or is in service.
    Acquired(Box<ZoneClient>),
}

/// A half-duplex relay with a cell of its own.
pub struct Relay {
    config: RelayConfig,
    phase: Phase,
    cell: AccessCell,
    /// Whether its parent's zone has slots of 1 bin by 6 symbols.
    narrow_slots: bool,
    /// The last frame of the last link. Frames are counted on from it, so that the cell's time never runs back.
    last_frame: FrameCount,
    status: RelayStatus,
}

impl Relay {
    /// A relay that begins to search, unless it starts off.
    pub fn new(config: RelayConfig) -> Self {
        let mut relay = Self {
            cell: AccessCell::new(config.cell.clone()),
            config,
            phase: Phase::Off,
            narrow_slots: false,
            last_frame: FrameCount(0),
            status: RelayStatus::default(),
        };
        if !relay.config.starts_off {
            relay.scan();
        }
        relay
    }

    fn scan(&mut self) {
        let acquirer = Acquirer::new(self.config.cell.numerology.bandwidth, self.config.parent_frequency_hz);
        self.phase = Phase::Scanning(Box::new(acquirer.wanting(self.config.parent_cell_id)));
        self.status.state = RelayState::Scanning;
    }

    /// Ends the link, if there is one, and stops.
    fn stop(&mut self, reason: DropReason, now: Sample, output: &mut Output) {
        if let Phase::Acquired(client) = std::mem::replace(&mut self.phase, Phase::Off) {
            self.last_frame = client.frame();
            client
                .close(reason)
                .into_iter()
                .for_each(|notice| output.send(NodeId::ORCHESTRATOR, now, notice));
        }
        self.status = RelayStatus {
            state: RelayState::Off,
            partitions: 0,
            bursts: 0,
            open: Default::default(),
            queued_bytes: 0,
            timing_advance_us: None,
            frequency_error_hz: None,
            dl_sinr_db: None,
            dl_power_error_db: None,
            tx_power_dbm: None,
            ..std::mem::take(&mut self.status)
        };
    }

    fn obey(&mut self, command: Command, now: Sample, output: &mut Output) {
        match (command, &self.phase) {
            (Command::PowerOn, Phase::Off) => {
                output.log(now, Event::PowerOn);
                self.scan();
            }
            (Command::PowerOff, Phase::Scanning(_) | Phase::Acquired(_)) => {
                output.log(now, Event::PowerOff);
                self.stop(DropReason::PoweredOff, now, output);
            }
            (Command::Configure(_) | Command::SetWeight(..), _) => self.cell.configure(command),
            _ => {}
        }
    }

    fn search(&mut self, input: &Input, output: &mut Output) {
        let Phase::Scanning(acquirer) = &mut self.phase else { return };
        match acquirer.feed(&input.heard) {
            Progress::Pending | Progress::Nothing => {}
            Progress::Synced { cell_id, offset_hz } => {
                let (frequency_hz, frequency_error_hz) = (self.config.parent_frequency_hz, -offset_hz as f32);
                output.log(input.span.start, Event::Synced { cell_id, frequency_hz, frequency_error_hz });
            }
            Progress::Acquired(lock) => {
                let (cell_id, superframes) = (lock.info.cell_id, lock.superframes);
                output.log(input.span.start, Event::BchRead { cell_id, superframes });
                self.enter(&lock);
            }
        }
    }

    /// Begins to enter, if the cell that was found has a relay zone.
    fn enter(&mut self, lock: &Lock) {
        self.narrow_slots = lock.info.relay_zone == RelayZone::Narrow;
        let zone = Zone::new(lock.info.numerology, self.narrow_slots);
        let Some(zone) = zone.filter(|_| lock.info.relay_zone != RelayZone::None) else { return };
        let frame = self.last_frame + FrameNumber::new(lock.frame).since(self.last_frame.number());
        let found = FoundParent { zone, frame, frame_start: lock.frame_start, offset_hz: lock.offset_hz };
        let rng =
            stream(self.config.seed, &["relay", &self.config.cell.id.0.to_string(), &frame.0.to_string()]);
        self.phase = Phase::Acquired(Box::new(ZoneClient::new(&self.config, found, rng)));
        self.status.state = RelayState::Ranging;
    }

    /// Steps the cell, with the tunnel as its backhaul.
    fn serve(&mut self, input: Input, output: &mut Output) {
        let now = input.span.start;
        let client = match &mut self.phase {
            Phase::Acquired(client) if client.connected() => client,
            _ => return self.cell.stop(input.span, output),
        };
        let mail = std::iter::from_fn(|| client.pop())
            .map(|(peer, payload)| Mail { peer, at: now, body: payload.into() })
            .collect();
        let parent = ParentState {
            clock: client.parent_clock(),
            narrow_slots: self.narrow_slots,
            queued_bytes: client.queued_bytes(),
        };
        for (peer, payload) in self.cell.step(Input { mail, ..input }, parent, output) {
            if let Some(notice) = client.push(peer, payload, &mut self.status) {
                output.send(NodeId::ORCHESTRATOR, now, notice);
            }
        }
    }
}

impl Core for Relay {
    fn step(&mut self, input: Input) -> Output {
        let (mut output, now) = (Output::default(), input.span.start);
        self.search(&input, &mut output);
        for mail in &input.mail {
            if let Body::Command(command) = mail.body {
                self.obey(command, now, &mut output);
            }
        }
        if let Phase::Acquired(client) = &mut self.phase
            && let Err(lost) = client.step(&input, &mut output, &mut self.status)
        {
            if client.connected() {
                self.status.link_losses += 1;
                output.log(now, Event::Relay(RelayEvent::ParentLost { reason: lost.to_string() }));
            }
            self.stop(DropReason::LinkLost, now, &mut output);
            self.scan();
        }
        match &self.phase {
            Phase::Off => output.sleep_until = Some(Sample::MAX),
            Phase::Scanning(acquirer) => {
                output.windows.push(Window { frequency_hz: acquirer.window_hz(), span: input.span.clone() });
            }
            Phase::Acquired(_) => {}
        }
        self.serve(input, &mut output);
        output
    }

    fn status(&self) -> Status {
        Status::Relay(RelayStatus { cell: self.cell.status(), ..self.status.clone() })
    }
}
