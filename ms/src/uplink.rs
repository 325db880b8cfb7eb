//! Uplink HARQ: one synchronous process for each uplink subframe.

use dot16_access::{Placement, Receipts, retransmission_row};
use dot16_fec::{BurstSize, EncodedBurst, Mcs, SubPacket};
use dot16_phy::downlink::UlIe;

use crate::contention::ANSWER_FRAMES;
use crate::link::{Access, Link};
use crate::session::Session;

/// An ACK IE counts only if it stands so many standard deviations clear of the noise.
const CERTAIN: f32 = 2.5;
/// Frames after which a cell that has said nothing about a burst has given up on it.
const STALE_FRAMES: u32 = 3;
/// Frames that a mobile waits for its CID once the cell has its RNG-REQ: the cell may be fetching its context.
const ADMISSION_FRAMES: u32 = 36;

#[derive(Default)]
pub(crate) struct UlHarq {
    pub processes: [Option<Process>; 4],
    /// Frames since it last reported its power; `None` if it never has.
    pub since_power_report: Option<u32>,
}

pub(crate) struct Process {
    pub mask: u16,
    /// The downlink subframe that answers it.
    pub control: usize,
    pub ack_index: u8,
    pub ai_sn: bool,
    pub placement: Placement,
    pub mcs: Mcs,
    pub size: BurstSize,
    /// `None` until it is first sent. It is kept after an ACK, which may have been a NAK misread.
    pub burst: Option<EncodedBurst>,
    /// `None` once its fate has been passed on.
    pub receipts: Option<Receipts>,
    pub round: u8,
    /// What to send in this frame.
    pub due: Option<SubPacket>,
    pub awaits_answer: bool,
    /// Frames since it was last sent.
    pub age: u32,
}

impl Process {
    pub fn new(mask: u16, control: usize, ie: &UlIe, placement: Placement) -> Option<Self> {
        let mcs = Mcs::new(ie.mcs)?;
        Some(Self {
            mask,
            control,
            ack_index: ie.ack_index,
            ai_sn: ie.ai_sn,
            size: BurstSize::new(mcs, placement.ul_tones())?,
            placement,
            mcs,
            burst: None,
            receipts: None,
            round: 0,
            due: Some(SubPacket::first(mcs)),
            awaits_answer: false,
            age: 0,
        })
    }

    fn settle(&mut self, delivered: bool, session: &mut Session) {
        if let Some(receipts) = self.receipts.take() {
            session.settle(&receipts, delivered);
        }
    }
}

impl UlHarq {
    /// Puts a new process in the place of those that it overlaps.
    pub fn begin(&mut self, process: Process, session: &mut Session) {
        for slot in &mut self.processes {
            if let Some(mut old) = slot.take_if(|old| old.placement.overlaps(&process.placement.subframes)) {
                old.settle(false, session);
            }
        }
        let subframe = process.placement.subframes.start;
        self.processes[subframe] = Some(process);
    }
}

impl Link {
    /// Reads the answers to the last frame's bursts.
    pub fn read_feedback(&mut self, session: &mut Session) {
        self.ul.since_power_report = self.ul.since_power_report.map(|frames| frames + 1);
        let receiver = &self.tracker.receiver;
        for slot in &mut self.ul.processes {
            let Some(process) =
                slot.as_mut().filter(|p| self.air.dl.has_uscch(self.tracker.frame, p.control))
            else {
                continue;
            };
            process.age += 1;
            if std::mem::take(&mut process.awaits_answer) {
                let (control, index) = (process.control, usize::from(process.ack_index));
                receiver
                    .power_command(control, index)
                    .into_iter()
                    .for_each(|command| self.power.command(command));
                let answer = receiver.ack(control, index);
                if answer > CERTAIN {
                    process.settle(true, session);
                    match &mut self.access {
                        Access::Ranging(contention) => contention.hold(ADMISSION_FRAMES),
                        Access::Served(served) if served.cid.0 == process.mask => served.unaddressed = 0,
                        _ => {}
                    }
                } else if answer < -CERTAIN && process.round < self.air.profile.max_retransmissions {
                    process.round += 1;
                    process.due =
                        SubPacket::from_index(process.mcs.modulation(), retransmission_row(process.round));
                }
            }
            if let Some(mut stale) = slot.take_if(|process| process.age > STALE_FRAMES) {
                stale.settle(false, session);
            }
        }
    }

    /// Takes in the UL IE found in `subframe`.
    pub fn take_grant(&mut self, subframe: usize, mask: u16, ie: &UlIe, session: &mut Session) -> Option<()> {
        let placement = self.air.timing.uplink(subframe, ie)?;
        let slot = self.ul.processes.get_mut(placement.subframes.start)?;
        let known = slot.as_mut().filter(|process| process.mask == mask && process.ai_sn == ie.ai_sn);
        if ie.attempt > 0 {
            let process = known?;
            process.due = SubPacket::from_index(process.mcs.modulation(), ie.mcs);
            (process.placement, process.ack_index) = (placement, ie.ack_index);
            // The IE's count stops at 3.
            process.round = if ie.attempt < 3 { ie.attempt } else { process.round.saturating_add(1).max(3) };
            return Some(());
        }
        let mut process = Process::new(mask, subframe, ie, placement)?;
        if let Some(known) = known.filter(|known| known.size == process.size && known.burst.is_some()) {
            (process.burst, process.receipts) = (known.burst.take(), known.receipts.take());
        } else if !self.may_use(&process) {
            return None;
        }
        self.ul.begin(process, session);
        Some(())
    }

    /// A grant for a code is used only if the code is recent, its timing is right, and no other grant is in the way.
    fn may_use(&self, process: &Process) -> bool {
        let (contention, ready) = match &self.access {
            Access::Served(served) if served.cid.0 == process.mask => return true,
            Access::Served(served) => (&served.request, true),
            Access::Ranging(contention) => (contention, false),
            Access::Idle(_) => return false,
        };
        let mut codes =
            contention.sent.iter().filter(|sent| sent.age <= ANSWER_FRAMES && (ready || sent.accepted));
        let mut others = self
            .ul
            .processes
            .iter()
            .flatten()
            .filter(|other| other.due.is_some() || other.receipts.is_some());
        codes.any(|sent| sent.used.mask() == process.mask)
            && !others.any(|other| other.placement.overlaps(&process.placement.subframes))
    }
}
