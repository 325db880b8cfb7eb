//! One burst's HARQ in one direction: two processes, so that frame n repeats frame n - 2.

use dot16_core::{FrameCount, HarqCounters};
use dot16_dsp::Iq;
use dot16_fec::{BurstDecoder, EncodedBurst, SoftBurst};
use dot16_phy::aas::{Format, Iuc, SLOT_TONES, Symbols};

use crate::tunnel::{Receipts, Tunnel};

const MAX_TRANSMISSIONS: u8 = 5;
const PROCESSES: u32 = 2;

/// The HARQ process, 0 or 1, that a frame's burst belongs to.
pub fn harq_process(frame: FrameCount) -> usize {
    (frame.0 % PROCESSES) as usize
}

struct Sent {
    burst: EncodedBurst,
    format: Format,
    receipts: Receipts,
    transmissions: u8,
}

/// What a burst carries in one frame.
#[derive(Debug, Default)]
pub struct Transmission {
    /// Its symbols; none if there is nothing to send.
    pub symbols: Vec<Iq>,
    /// Whether it repeats that of two frames before.
    pub repeated: bool,
    /// Its PDUs, unless it is repeated.
    pub pdus: Vec<u8>,
}

/// The sending end.
#[derive(Default)]
pub struct HarqSender {
    processes: [Option<Sent>; PROCESSES as usize],
}

impl HarqSender {
    /// Whether something was sent in `frame`, and awaits its answer.
    pub fn awaits(&self, frame: FrameCount) -> bool {
        self.processes[harq_process(frame)].is_some()
    }

    /// Takes in the answer to what was sent in `frame`; `None` if none was heard.
    pub fn answer(
        &mut self,
        frame: FrameCount,
        ack: Option<bool>,
        tunnel: &mut Tunnel,
        counters: &mut HarqCounters,
    ) {
        let process = &mut self.processes[harq_process(frame)];
        let Some(sent) = process else { return };
        match ack {
            Some(true) => {
                counters.acks += 1;
                tunnel.settle(&sent.receipts, true);
                *process = None;
            }
            Some(false) => {
                counters.nacks += 1;
                counters.first_failed += u64::from(sent.transmissions == 1);
            }
            None => counters.nulls += 1,
        }
    }

    /// Fills the burst in `frame`. What was not acknowledged is repeated if `harq` is on and the format is the
    /// same, and is otherwise left to ARQ.
    pub fn send(
        &mut self,
        frame: FrameCount,
        format: Format,
        harq: bool,
        tunnel: &mut Tunnel,
        counters: &mut HarqCounters,
    ) -> Transmission {
        let spent = |sent: &Sent| !harq || sent.format != format || sent.transmissions == MAX_TRANSMISSIONS;
        if self.processes[harq_process(frame)].as_ref().is_some_and(spent) {
            self.give_up(frame, tunnel, counters);
        }
        let process = &mut self.processes[harq_process(frame)];
        let mut transmission = Transmission { repeated: process.is_some(), ..Transmission::default() };
        if let (None, Some(size)) = (&process, format.size()) {
            let receipts = tunnel.fill(size.payload_bytes(), &mut transmission.pdus);
            if !transmission.pdus.is_empty() {
                let burst = EncodedBurst::new(size, &transmission.pdus);
                *process = Some(Sent { burst, format, receipts, transmissions: 0 });
            }
        }
        if let Some(sent) = process {
            sent.transmissions += 1;
            counters.first += u64::from(!transmission.repeated);
            counters.retransmissions += u64::from(transmission.repeated);
            transmission.symbols.resize(format.slots * SLOT_TONES, Iq::ZERO);
            sent.burst.modulate(format.sub_packet(), &mut transmission.symbols);
        }
        transmission
    }

    /// Leaves to ARQ whatever the process of `frame` holds.
    pub fn give_up(&mut self, frame: FrameCount, tunnel: &mut Tunnel, counters: &mut HarqCounters) {
        if let Some(sent) = self.processes[harq_process(frame)].take() {
            counters.dropped += 1;
            tunnel.settle(&sent.receipts, false);
        }
    }

    /// Leaves everything to ARQ, as the burst is closed.
    pub fn close(mut self, tunnel: &mut Tunnel, counters: &mut HarqCounters) {
        (0..PROCESSES).for_each(|frame| self.give_up(FrameCount(frame), tunnel, counters));
    }
}

struct Held {
    soft: SoftBurst,
    format: Format,
    frame: FrameCount,
    transmissions: u8,
}

/// What came of one transmission.
#[derive(Debug)]
pub struct Reception {
    /// Its PDUs, if it was decoded.
    pub pdus: Option<Vec<u8>>,
    /// Whether it was taken for a first transmission.
    pub first: bool,
}

/// The receiving end.
#[derive(Default)]
pub struct HarqReceiver {
    processes: [Option<Held>; PROCESSES as usize],
}

impl HarqReceiver {
    /// Decodes the burst of `frame`, combined with that of two frames before if it `may_repeat` it.
    /// `None` if its slots are silent.
    pub fn receive(
        &mut self,
        frame: FrameCount,
        (iuc, symbols): (Iuc, &Symbols),
        may_repeat: bool,
        decoder: &mut BurstDecoder,
        counters: &mut HarqCounters,
    ) -> Option<Reception> {
        let format = Format { iuc, slots: symbols.points.len() / SLOT_TONES };
        let process = &mut self.processes[harq_process(frame)];
        let earlier = process.take().filter(|held| {
            may_repeat
                && held.format == format
                && held.frame + PROCESSES == frame
                && held.transmissions < MAX_TRANSMISSIONS
        });
        let size = format.size().filter(|_| symbols.occupied())?;
        let mut attempt = |soft: &mut SoftBurst| {
            soft.combine(format.sub_packet(), &symbols.points, &symbols.sinr);
            decoder.decode(soft)
        };
        let first = earlier.is_none();
        let mut held =
            earlier.unwrap_or_else(|| Held { soft: SoftBurst::new(size), format, frame, transmissions: 0 });
        // The sender may have given up unnoticed, and then what is held only spoils a new burst.
        let pdus =
            attempt(&mut held.soft).or_else(|| if first { None } else { attempt(&mut SoftBurst::new(size)) });
        counters.first += u64::from(first);
        counters.retransmissions += u64::from(!first);
        if pdus.is_some() {
            counters.acks += 1;
        } else {
            counters.nacks += 1;
            counters.first_failed += u64::from(first);
            *process = Some(Held { frame, transmissions: held.transmissions + 1, ..held });
        }
        Some(Reception { pdus, first })
    }
}
