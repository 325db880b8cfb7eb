//! A relay's access cell, which serves its mobiles: a base station's, moved onto the parent's frames and carrier.

use std::ops::Range;

use dot16_bs::Cell;
use dot16_core::config::CellConfig;
use dot16_core::relay::ZoneConfig;
use dot16_core::{
    Body, CellStatus, Command, Core, DropReason, Event, Input, Mail, NodeId, Output, Payload, Status,
    Telemetry,
};
use dot16_dsp::Sample;

use crate::client::ParentClock;

/// While more than this waits in the tunnel, mobiles are granted no room for best effort.
const BACK_PRESSURE_BYTES: usize = 24 << 10;
/// The timing error, in samples at 5 MHz, beyond which the cell's frames slip.
const SLIP_SAMPLES: Sample = 2;

/// What the cell must know of the link to the parent.
pub(crate) struct ParentState {
    pub clock: ParentClock,
    /// Whether the zone has slots of 1 bin by 6 symbols.
    pub narrow_slots: bool,
    /// Bytes that wait to go up the tunnel.
    pub queued_bytes: usize,
}

pub(crate) struct AccessCell {
    config: CellConfig,
    /// Made when it first goes on the air, as only then is the shape of the zone known.
    cell: Option<Cell>,
    on_air: bool,
    /// Whether the last round's windows were the cell's.
    listened: bool,
    /// What the relay's clock reads when the cell's reads 0.
    epoch: Sample,
    /// Mail that came while it waited for its first frame.
    early: Vec<Mail>,
    /// Changes of configuration, which wait until it is on the air.
    changes: Vec<Command>,
}

impl AccessCell {
    pub fn new(config: CellConfig) -> Self {
        Self {
            config,
            cell: None,
            on_air: false,
            listened: false,
            epoch: 0,
            early: Vec::new(),
            changes: Vec::new(),
        }
    }

    pub fn status(&self) -> CellStatus {
        match self.cell.as_ref().map(Core::status) {
            Some(Status::Cell(status)) => status,
            _ => CellStatus::default(),
        }
    }

    pub fn configure(&mut self, change: Command) {
        // They wait while it is off the air, and only a mobile's last weight counts.
        if let Command::SetWeight(mobile, direction, _) = change {
            self.changes
                .retain(|old| !matches!(*old, Command::SetWeight(m, d, _) if (m, d) == (mobile, direction)));
        }
        self.changes.push(change);
    }

    /// Takes it off the air.
    pub fn stop(&mut self, span: Range<Sample>, output: &mut Output) {
        let now = span.start;
        let mut unsent: Vec<Body> = self.early.drain(..).map(|mail| mail.body).collect();
        if std::mem::take(&mut self.on_air) {
            let mail = vec![command(Command::PowerOff, now)];
            let tunnelled = self.run(Input { span, heard: Vec::new(), mail }, 0.0, output);
            unsent.extend(tunnelled.into_iter().map(|(_, payload)| payload.into()));
        }
        for notice in unsent.into_iter().filter_map(|body| body.discarded(DropReason::LinkLost)) {
            output.send(NodeId::ORCHESTRATOR, now, notice);
        }
    }

    /// Runs a round, and returns the mail for the tunnel. A cell that is off the air starts with the next frame.
    pub fn step(
        &mut self,
        mut input: Input,
        parent: ParentState,
        output: &mut Output,
    ) -> Vec<(NodeId, Payload)> {
        let bandwidth = self.config.numerology.bandwidth;
        let next_frame = input.span.start
            + (parent.clock.epoch - input.span.start).rem_euclid(bandwidth.frame_len() as Sample);
        let starts_frame = input.span.contains(&next_frame);
        if !self.listened {
            input.heard.clear();
        }
        input.heard.iter_mut().for_each(|block| block.start -= self.epoch);
        if !self.on_air {
            self.early.append(&mut input.mail);
            if !starts_frame {
                return Vec::new();
            }
            input.mail.extend(self.cell.is_some().then(|| command(Command::PowerOn, input.span.start)));
            input.mail.append(&mut self.early);
            let relay_zone = Some(ZoneConfig { narrow_slots: parent.narrow_slots, ..ZoneConfig::default() });
            self.cell.get_or_insert_with(|| Cell::new(CellConfig { relay_zone, ..self.config.clone() }));
            self.on_air = true;
            self.epoch = parent.clock.epoch;
        }
        let now = input.span.start;
        input.mail.extend(self.changes.drain(..).map(|change| command(change, now)));
        // The frames slip a sample at a time, and not for the jitter of the timing loops.
        let error = parent.clock.epoch - self.epoch;
        if starts_frame && error.abs() > SLIP_SAMPLES * bandwidth.scale() as Sample {
            self.epoch += error.signum();
        }
        if let Some(cell) = &mut self.cell {
            cell.hold_uplink(parent.queued_bytes > BACK_PRESSURE_BYTES);
        }
        self.run(input, parent.clock.error, output)
    }

    /// Steps the cell, whose `heard` is already on its own clock.
    fn run(&mut self, mut input: Input, clock_error: f64, output: &mut Output) -> Vec<(NodeId, Payload)> {
        let (Some(cell), epoch) = (&mut self.cell, self.epoch) else { return Vec::new() };
        input.span = input.span.start - epoch..input.span.end - epoch;
        input.mail.iter_mut().for_each(|mail| mail.at -= epoch);
        let Output { bursts, windows, mail, .. } = cell.step(input);
        self.listened = !windows.is_empty();
        for mut burst in bursts {
            burst.samples.start += epoch;
            burst.frequency_hz *= 1.0 - clock_error;
            output.bursts.push(burst);
        }
        for mut window in windows {
            window.span = window.span.start + epoch..window.span.end + epoch;
            window.frequency_hz *= 1.0 - clock_error;
            output.windows.push(window);
        }
        let mut tunnelled = Vec::new();
        for Mail { peer, at, body } in mail {
            match Payload::try_from(body) {
                Ok(payload) => tunnelled.push((peer, payload)),
                // The relay's own power is another matter.
                Err(Body::Telemetry(Telemetry::Event(Event::PowerOn | Event::PowerOff))) => {}
                Err(telemetry) => output.send(peer, at + epoch, telemetry),
            }
        }
        tunnelled
    }
}

fn command(command: Command, at: Sample) -> Mail {
    Mail { peer: NodeId::ORCHESTRATOR, at, body: Body::Command(command) }
}
