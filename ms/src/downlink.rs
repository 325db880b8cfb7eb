//! The mobile's own downlink bursts: from an assignment, however it was made, to a payload and an answer.

use dot16_access::{ACIDS, Air, Periodic, Placement};
use dot16_core::config::{Direction, MobileConfig};
use dot16_core::{Body, Telemetry, Trace};
use dot16_phy::downlink::{BandIe, DlIe, Ie, MimoMode, SubbandIe};

use crate::allocation::Persistent;
use crate::harq::{DlHarq, Reception, Unusable};
use crate::outbox::Outbox;
use crate::phy::CellReceiver;

/// Frames between constellations, when they are traced, and the points in one.
const SNAPSHOT_FRAMES: u32 = 50;
const SNAPSHOT_POINTS: usize = 256;

/// An ACK or a NAK to send in this frame.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Answer {
    pub subframe: usize,
    pub channel: u8,
    pub decoded: bool,
}

pub(crate) struct Downlink {
    harq: DlHarq,
    /// By the ACID of their IEs, which is how one replaces or ends another.
    persistent: [Persistent<DlIe>; ACIDS as usize],
    answers: Vec<Answer>,
    payloads: Vec<Vec<u8>>,
    /// Frames since the last constellation; `None` if they are not traced.
    since_snapshot: Option<u32>,
    snapshot_frames: u32,
}

impl Downlink {
    pub fn new(config: &MobileConfig) -> Self {
        let is_detailed = config.tracing.detail == Some(config.id);
        Self {
            harq: DlHarq::default(),
            persistent: std::array::from_fn(|_| Persistent::new(Direction::Down)),
            answers: Vec::new(),
            payloads: Vec::new(),
            since_snapshot: (config.tracing.snapshots || is_detailed).then_some(0),
            snapshot_frames: if is_detailed { 1 } else { SNAPSHOT_FRAMES },
        }
    }

    /// Forgets its bursts, as the mobile has given up its CID.
    pub fn restart(&mut self) {
        self.harq = DlHarq::default();
        self.answers.clear();
        self.since_snapshot = self.since_snapshot.map(|_| 0);
    }

    /// Counts a frame, whether or not the mobile was with its cell.
    pub fn begin_frame(&mut self) {
        self.persistent.iter_mut().for_each(Persistent::tick);
    }

    /// Counts a frame in which the cell could have addressed it.
    pub fn tick(&mut self) {
        self.answers.clear();
        self.since_snapshot = self.since_snapshot.map(|frames| frames + 1);
        self.harq.tick();
    }

    pub fn release_allocations(&mut self, out: &mut Outbox) {
        self.persistent.iter_mut().for_each(|held| held.release(out));
    }

    /// The answers to this frame's bursts.
    pub fn answers(&self) -> &[Answer] {
        &self.answers
    }

    /// The payloads decoded since the last call.
    pub fn take_payloads(&mut self) -> impl Iterator<Item = Vec<u8>> {
        self.payloads.drain(..)
    }

    /// Takes in an IE with the mobile's CID, found in `subframe`.
    pub fn handle(
        &mut self,
        subframe: usize,
        ie: Ie,
        air: &Air,
        receiver: &mut CellReceiver,
        out: &mut Outbox,
    ) {
        let (ie, placement) = match ie {
            Ie::Dl(ie) => {
                if ie.persistent {
                    self.take_persistent(subframe, ie, air, out);
                }
                (ie, Placement::downlink(&air.dl, subframe, &ie))
            }
            Ie::Multiplexed(ie) => {
                let (placement, mimo) =
                    (Placement::downlink(&air.dl, subframe, &ie), Some(MimoMode::Multiplexed));
                (ie, placement.map(|placement| Placement { mimo, ..placement }))
            }
            Ie::Subbands(SubbandIe { assignment, bands, mode }) => {
                let frame = receiver.tracker().frame().get();
                (assignment, Some(Placement::in_subbands(&air.dl, frame, bands, mode)))
            }
            Ie::Poll(poll) => return receiver.take_poll(&poll),
            Ie::Bands(BandIe { assignment, bands }) => {
                (assignment, Some(Placement::in_bands(&air.dl, subframe + 1, bands)))
            }
            Ie::Ul(_) => return,
        };
        if let Some(placement) = placement {
            // The cell takes silence on the ACK channel for a missed IE, and so learns of an unusable one.
            self.receive(&ie, &placement, air, receiver, out).ok();
        }
    }

    /// The empty assignment, which ends an allocation, is acknowledged as a burst would be.
    fn take_persistent(&mut self, subframe: usize, ie: DlIe, air: &Air, out: &mut Outbox) {
        let last = subframe + usize::from(ie.next_subframe);
        if ie.resource.is_none() && last < air.dl.subframes() {
            self.answers.push(Answer {
                subframe: air.timing.answer(last),
                channel: ie.ack_channel,
                decoded: true,
            });
        }
        self.persistent[usize::from(ie.acid % ACIDS)].handle(subframe, ie, out);
    }

    /// Receives this frame's occurrence of a flow's persistent allocation. Says whether one was decoded.
    pub fn receive_persistent(
        &mut self,
        periodic: Periodic,
        air: &Air,
        receiver: &mut CellReceiver,
        out: &mut Outbox,
    ) -> bool {
        let index = usize::from(periodic.first_acid);
        let Some((subframe, ie)) = self.persistent[index].due(periodic) else { return false };
        let Some(placement) = Placement::downlink(&air.dl, subframe, &ie) else { return false };
        let Ok(decoded) = self.receive(&ie, &placement, air, receiver, out) else { return false };
        self.persistent[index].note_use(decoded, out);
        decoded
    }

    /// Receives one transmission of a burst, and notes the answer. Says whether the burst is decoded.
    pub fn receive(
        &mut self,
        ie: &DlIe,
        placement: &Placement,
        air: &Air,
        receiver: &mut CellReceiver,
        out: &mut Outbox,
    ) -> Result<bool, Unusable> {
        let mut bits_per_symbol = 0;
        let reception = self.harq.receive(ie, placement.dl_tones(&air.dl), |sub_packet, soft| {
            bits_per_symbol = sub_packet.modulation.bits() as u8;
            receiver.decode(placement, sub_packet, soft)
        })?;
        if ie.attempt == 0 {
            out.counters().dl_mcs = Some(ie.mcs);
        }
        let decoded = reception != Reception::Failed;
        let subframe = air.timing.answer(placement.subframes.end - 1);
        self.answers.push(Answer { subframe, channel: ie.ack_channel, decoded });
        // In detail, a burst that fails is the one to look at.
        let is_shown = match reception {
            Reception::Decoded(payload) => {
                self.payloads.push(payload);
                true
            }
            _ => !decoded && self.snapshot_frames == 1,
        };
        if is_shown && self.since_snapshot.is_some_and(|frames| frames >= self.snapshot_frames) {
            self.since_snapshot = Some(0);
            let symbols = receiver.symbols().iter().take(SNAPSHOT_POINTS);
            let points = symbols.map(|point| [point.re, point.im]).collect();
            out.gateway(Body::Telemetry(Telemetry::Trace(Trace::Constellation { bits_per_symbol, points })));
        }
        Ok(decoded)
    }
}
