//! Uplink HARQ: one synchronous process for each uplink subframe.

use std::sync::Arc;

use dot16_access::{Placement, Receipts, retransmission_row};
use dot16_fec::{BurstSize, EncodedBurst, Mcs, SubPacket};
use dot16_phy::downlink::UlIe;

use super::Unusable;

/// The most subframes that an uplink has.
const SUBFRAMES: usize = 4;
/// An ACK IE counts only if it stands so many standard deviations clear of the noise.
const CERTAIN: f32 = 2.5;
/// Frames after which a cell that has said nothing about a burst has given up on it.
const STALE_FRAMES: u32 = 3;
/// An IE's count of attempts stops here.
const LAST_COUNTED_ATTEMPT: u8 = 3;

/// Room in the uplink, from an IE or from a persistent or group allocation.
#[derive(Debug, Clone)]
pub(crate) struct Grant {
    /// The mobile's basic CID, or the mask of a code.
    pub mask: u16,
    /// The downlink subframe that gave it, and will answer it.
    pub control: usize,
    pub ie: UlIe,
    pub placement: Placement,
}

/// A first transmission that waits for its payload.
#[derive(Debug, Clone, Copy)]
pub(crate) struct EmptyBurst {
    pub mask: u16,
    pub mcs: Mcs,
    pub payload_bytes: usize,
}

#[derive(Default)]
pub(crate) struct UlHarq {
    /// By first subframe.
    processes: [Option<Process>; SUBFRAMES],
    /// What it is done with, and whether that was delivered.
    finished: Vec<(Receipts, bool)>,
}

struct Process {
    grant: Grant,
    mcs: Mcs,
    size: BurstSize,
    /// `None` until it is first sent. It is kept after an ACK, which may have been a NAK misread.
    burst: Option<Arc<EncodedBurst>>,
    /// `None` once its outcome has been passed on.
    receipts: Option<Receipts>,
    round: u8,
    /// What to send in this frame.
    due: Option<SubPacket>,
    awaits_answer: bool,
    /// Frames since it was last sent.
    age: u32,
}

impl Process {
    fn new(grant: Grant) -> Result<Self, Unusable> {
        let mcs = Mcs::new(grant.ie.mcs).ok_or(Unusable::OutOfRange)?;
        let size = BurstSize::new(mcs, grant.placement.ul_tones()).ok_or(Unusable::OutOfRange)?;
        let due = Some(SubPacket::first(mcs));
        Ok(Self {
            grant,
            mcs,
            size,
            burst: None,
            receipts: None,
            round: 0,
            due,
            awaits_answer: false,
            age: 0,
        })
    }

    fn is_due_in(&self, subframe: usize) -> bool {
        self.due.is_some() && self.grant.placement.subframes.contains(&subframe)
    }
}

impl UlHarq {
    /// Reads the answers to the last frame's bursts, and gives the masks of those that were acknowledged.
    ///
    /// `has_uscch` says whether a downlink subframe can answer in this frame. `answer` reads an ACK channel there.
    pub fn read_answers(
        &mut self,
        max_retransmissions: u8,
        has_uscch: impl Fn(usize) -> bool,
        mut answer: impl FnMut(usize, u8) -> f32,
    ) -> Vec<u16> {
        let mut acknowledged = Vec::new();
        for slot in &mut self.processes {
            let Some(process) = slot.as_mut().filter(|process| has_uscch(process.grant.control)) else {
                continue;
            };
            process.age += 1;
            if std::mem::take(&mut process.awaits_answer) {
                let answer = answer(process.grant.control, process.grant.ie.ack_index);
                if answer > CERTAIN {
                    self.finished.extend(process.receipts.take().map(|receipts| (receipts, true)));
                    acknowledged.push(process.grant.mask);
                } else if answer < -CERTAIN && process.round < max_retransmissions {
                    process.round += 1;
                    process.due =
                        SubPacket::from_index(process.mcs.modulation(), retransmission_row(process.round));
                } else if answer < -CERTAIN {
                    self.finished.extend(process.receipts.take().map(|receipts| (receipts, false)));
                }
            }
            if let Some(stale) = slot.take_if(|process| process.age > STALE_FRAMES) {
                self.finished.extend(stale.receipts.map(|receipts| (receipts, false)));
            }
        }
        acknowledged
    }

    /// Takes in a grant for the mobile's CID.
    pub fn take_grant(&mut self, grant: Grant) -> Result<(), Unusable> {
        if let Some(process) = self.continue_process(grant)? {
            self.begin(process);
        }
        Ok(())
    }

    /// Takes in a grant for a code. A new burst needs a recent code, and a subframe that is free.
    pub fn take_code_grant(&mut self, grant: Grant, is_recent: bool) -> Result<(), Unusable> {
        let Some(process) = self.continue_process(grant)? else { return Ok(()) };
        let is_in_the_way = |other: &Process| {
            (other.due.is_some() || other.receipts.is_some())
                && other.grant.placement.overlaps(&process.grant.placement.subframes)
        };
        if process.burst.is_none() {
            if !is_recent {
                return Err(Unusable::StaleCode);
            }
            if self.processes.iter().flatten().any(is_in_the_way) {
                return Err(Unusable::SubframeBusy);
            }
        }
        self.begin(process);
        Ok(())
    }

    /// Takes in a grant that is always for a new burst, as a group's is.
    pub fn take_new_grant(&mut self, grant: Grant) -> Result<(), Unusable> {
        self.begin(Process::new(grant)?);
        Ok(())
    }

    /// Moves a retransmission as the grant says, or else gives the process that the grant begins.
    ///
    /// A first transmission that repeats a known one, which the cell did not hear, keeps its burst.
    fn continue_process(&mut self, grant: Grant) -> Result<Option<Process>, Unusable> {
        let slot = self.processes.get_mut(grant.placement.subframes.start).ok_or(Unusable::OutOfRange)?;
        let known = slot
            .as_mut()
            .filter(|known| known.grant.mask == grant.mask && known.grant.ie.ai_sn == grant.ie.ai_sn);
        if grant.ie.attempt > 0 {
            let process = known.ok_or(Unusable::FirstIeMissed)?;
            process.due = SubPacket::from_index(process.mcs.modulation(), grant.ie.mcs);
            process.round = match grant.ie.attempt {
                ..LAST_COUNTED_ATTEMPT => grant.ie.attempt,
                _ => process.round.saturating_add(1).max(LAST_COUNTED_ATTEMPT),
            };
            process.grant = Grant { control: process.grant.control, ..grant };
            return Ok(None);
        }
        let mut process = Process::new(grant)?;
        if let Some(known) = known.filter(|known| known.size == process.size && known.burst.is_some()) {
            process.burst = known.burst.take();
            process.receipts = known.receipts.take();
        }
        Ok(Some(process))
    }

    /// Puts a new process in the place of those that it overlaps.
    fn begin(&mut self, process: Process) {
        let subframes = process.grant.placement.subframes.clone();
        for slot in &mut self.processes {
            if let Some(old) = slot.take_if(|old| old.grant.placement.overlaps(&subframes)) {
                self.finished.extend(old.receipts.map(|receipts| (receipts, false)));
            }
        }
        self.processes[subframes.start] = Some(process);
    }

    /// The bursts that it is done with since the last call, and whether each was delivered.
    pub fn take_finished(&mut self) -> Vec<(Receipts, bool)> {
        std::mem::take(&mut self.finished)
    }

    fn due(&self) -> impl Iterator<Item = &Process> {
        self.processes.iter().flatten().filter(|process| process.due.is_some())
    }

    /// Whether it sends a burst in this frame.
    pub fn has_burst(&self) -> bool {
        self.due().next().is_some()
    }

    /// Whether a burst of this frame is still to be filled.
    pub fn has_empty_burst(&self) -> bool {
        self.due().any(|process| process.burst.is_none())
    }

    /// Where the burst lies that it sends in `subframe`.
    pub fn placement(&self, subframe: usize) -> Option<Placement> {
        self.due().find(|process| process.is_due_in(subframe)).map(|process| process.grant.placement.clone())
    }

    /// The burst to send in `subframe`. If it is a new one, `fill` gives its payload, and receipts for that.
    pub fn burst(
        &mut self,
        subframe: usize,
        fill: impl FnOnce(EmptyBurst) -> (Vec<u8>, Option<Receipts>),
    ) -> Option<(Arc<EncodedBurst>, SubPacket)> {
        let process = self.processes.iter_mut().flatten().find(|process| process.is_due_in(subframe))?;
        let burst = process.burst.get_or_insert_with(|| {
            let payload_bytes = process.size.payload_bytes();
            let (mut payload, receipts) =
                fill(EmptyBurst { mask: process.grant.mask, mcs: process.mcs, payload_bytes });
            payload.truncate(payload_bytes);
            process.receipts = receipts;
            Arc::new(EncodedBurst::new(process.size, &payload))
        });
        Some((burst.clone(), process.due?))
    }

    /// The frame's bursts are on the air.
    pub fn end_frame(&mut self) {
        for process in self.processes.iter_mut().flatten() {
            if process.due.take().is_some() {
                process.awaits_answer = true;
                process.age = 0;
            }
        }
    }
}
