//! A cell as its shell sees it: power, configuration, and the rounds of virtual time.

use std::ops::Range;

use dot16_access::scheduling;
use dot16_core::config::{CellConfig, Change};
use dot16_core::{
    Body, CellStatus, Command, Core, DropReason, Event, FrameCount, Input, Mail, Output, Signalling, Status,
};
use dot16_dsp::Sample;
use dot16_phy::downlink::SBCH_PERIOD;
use dot16_phy::numerology::SUPERFRAME;

use crate::backhaul::Backhaul;
use crate::outbox::Outbox;
use crate::stack::Stack;
use crate::weights::Weights;

/// The change count has 5 bits.
const CHANGE_COUNTS: u8 = 32;

/// One cell.
pub struct Cell {
    config: CellConfig,
    /// `None` while it is off.
    stack: Option<Box<Stack>>,
    /// One with a new configuration, which takes over with the SBCH's next period.
    successor: Option<Box<Stack>>,
    /// What its DCD has said since its last start; `None` before its first frame.
    restart_count: Option<u8>,
    /// Whether it has been powered on, and has not sent a frame since.
    is_starting: bool,
    weights: Weights,
    /// Lasts through power cycles, for its counters' sake.
    out: Outbox,
}

impl Cell {
    /// A cell that is on the air from its first frame.
    ///
    /// One whose configuration cannot work stays off, and logs why.
    pub fn new(config: CellConfig) -> Self {
        let out = Outbox::new(config.tracing);
        let mut cell = Self {
            stack: None,
            successor: None,
            restart_count: None,
            is_starting: true,
            weights: Weights::default(),
            out,
            config,
        };
        cell.start();
        cell
    }

    /// While `hold` is set, mobiles are granted nothing for best effort.
    ///
    /// A relay sets it when its tunnel is full, so that uplink packets wait in their mobiles.
    pub fn hold_uplink(&mut self, hold: bool) {
        self.stack.iter_mut().for_each(|stack| stack.hold_uplink(hold));
    }

    /// Lets its mobiles have those PRUs of the relay zone that are idle in the frame that its next step begins.
    pub(crate) fn lend(&mut self, idle_prus: &[bool]) {
        self.stack.iter_mut().for_each(|stack| stack.lend(idle_prus));
    }

    fn start(&mut self) {
        self.is_starting = true;
        match Stack::new(self.config.clone(), 0) {
            Ok(stack) => self.stack = Some(Box::new(stack)),
            Err(refusal) => self.out.event(Event::Configured { change_count: 0, refusal: Some(refusal) }),
        }
    }

    /// A change that leaves the uplink no room is refused.
    fn configure(&mut self, change: Change) {
        let mut config = self.config.clone();
        change.apply(&mut config, scheduling::NAMED);
        let change_count = self.stack.as_ref().map_or(0, |stack| stack.change_count());
        self.stack.iter_mut().chain(&mut self.successor).for_each(|stack| stack.adjust(&config));
        if !change.reshapes_frame() {
            self.config = config;
            return self.out.event(Event::Configured { change_count, refusal: None });
        }
        match Stack::new(config.clone(), (change_count + 1) % CHANGE_COUNTS) {
            Ok(successor) => {
                self.successor = self.stack.is_some().then(|| Box::new(successor));
                self.config = config;
            }
            Err(refusal) => self.out.event(Event::Configured { change_count, refusal: Some(refusal) }),
        }
    }

    fn take_mail(&mut self, Mail { peer, body, .. }: Mail) {
        let out = &mut self.out;
        match (body, &mut self.stack) {
            (Body::Command(Command::PowerOn), None) => {
                self.start();
                self.out.event(Event::PowerOn);
            }
            (Body::Command(Command::PowerOff), stack) => {
                self.successor = None;
                if let Some(stack) = stack.take() {
                    stack.shut_down(out);
                    out.event(Event::PowerOff);
                }
            }
            (Body::Command(Command::Configure(change)), _) => self.configure(change),
            (Body::Command(Command::SetWeight(mobile, direction, weight)), _) => {
                self.weights.set(mobile, direction, weight)
            }
            (Body::Packet(packet), Some(stack)) => stack.take_packet(peer, packet, out),
            (Body::Packet(packet), None) => out.discard(packet, DropReason::PoweredOff),
            (Body::Signalling(Signalling::CellFailed), Some(stack)) => stack.note_failure(),
            (Body::Signalling(Signalling::Superseded(mobile, generation)), Some(stack)) => {
                stack.supersede(mobile, generation, out)
            }
            (Body::Signalling(Signalling::Mobility(bytes) | Signalling::Transfer(bytes)), Some(stack)) => {
                stack.take_backhaul(peer, &bytes, out)
            }
            (Body::Signalling(Signalling::Mobility(bytes) | Signalling::Transfer(bytes)), None) => {
                if let Some((_, message)) = Backhaul::read(&bytes) {
                    message.discard(DropReason::PoweredOff, out);
                }
            }
            _ => {}
        }
    }

    /// Sends the frame that starts within `span`, if one does, and listens to its uplink.
    fn plan(&mut self, span: Range<Sample>) {
        let Some(stack) = &mut self.stack else { return self.out.sleep() };
        let frame_len = self.config.numerology.bandwidth.frame_len() as Sample;
        let frames = (span.start.max(0) + frame_len - 1) / frame_len;
        let (count, start) = (FrameCount(frames as u32), frames * frame_len);
        if span.contains(&start) {
            self.out.set_time(start);
            if std::mem::take(&mut self.is_starting) {
                let restart_count = next_restart_count(self.restart_count, count);
                self.restart_count = Some(restart_count);
                if count.0 > 0 {
                    stack.note_restart(restart_count, count);
                }
            }
            if let Some(successor) =
                self.successor.take_if(|_| count.0.is_multiple_of(SBCH_PERIOD * SUPERFRAME))
            {
                let old = std::mem::replace(stack, successor);
                stack.succeed(*old, count);
                self.out.event(Event::Configured { change_count: stack.change_count(), refusal: None });
            }
            stack.transmit(count, start, &self.weights, &mut self.out);
        }
        stack.listen(span.end, &mut self.out);
    }
}

/// A process that starts in the middle of a run remembers no count. It takes one from the time, out of the upper
/// half, which counting from 0 seldom reaches.
fn next_restart_count(last: Option<u8>, now: FrameCount) -> u8 {
    match last {
        Some(last) => last.wrapping_add(1),
        None if now.0 == 0 => 0,
        None => 0x80 + (now.0 % 0x7F) as u8,
    }
}

impl Core for Cell {
    fn step(&mut self, input: Input) -> Output {
        self.out.set_time(input.span.start);
        if let Some(stack) = &mut self.stack {
            stack.receive(input.heard, input.span.start, &mut self.out);
        }
        input.mail.into_iter().for_each(|mail| self.take_mail(mail));
        self.plan(input.span);
        self.out.take()
    }

    fn status(&self) -> Status {
        Status::Cell(CellStatus {
            on_air: self.stack.is_some(),
            connected: self.stack.as_ref().map_or(0, |stack| stack.connected()),
            contexts: self.stack.as_ref().map(|stack| stack.contexts()).unwrap_or_default(),
            uplinks: self.stack.as_ref().map(|stack| stack.uplinks()).unwrap_or_default(),
            ..self.out.counted().clone()
        })
    }
}
