//! The USCCH's assignments, and downlink HARQ.

use dot16_access::Placement;
use dot16_core::{Body, Trace};
use dot16_fec::{BurstSize, Mcs, SoftBurst, SubPacket};
use dot16_phy::downlink::{BandIe, DlIe, Ie, MimoIe};

use crate::group::AWAKE_FRAMES;
use crate::link::{Access, Link};
use crate::log::Log;
use crate::terminal::{Departure, Terminal};

const ACIDS: usize = dot16_access::ACIDS as usize;
/// Frames after which a cell has given up on a burst.
const STALE_FRAMES: u32 = 8;
/// Frames between constellations, when they are traced, and the points in one.
const SNAPSHOT_FRAMES: u32 = 50;
const SNAPSHOT_POINTS: usize = 256;

#[derive(Default)]
pub(crate) struct DlHarq {
    processes: [Option<Process>; ACIDS],
    /// The answers to send in this frame.
    pub answers: Vec<Answer>,
    since_snapshot: u32,
}

struct Process {
    ai_sn: bool,
    mcs: Mcs,
    /// `None` once it has decoded.
    soft: Option<SoftBurst>,
    age: u32,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Answer {
    pub subframe: usize,
    pub channel: u8,
    pub decoded: bool,
}

impl DlHarq {
    pub fn tick(&mut self) {
        self.answers.clear();
        self.since_snapshot += 1;
        for process in &mut self.processes {
            process.take_if(|process| {
                process.age += 1;
                process.age > STALE_FRAMES
            });
        }
    }

    /// Finds or begins the process that an IE is about. Without its first IE, a retransmission is of no use.
    fn process(&mut self, ie: &DlIe, tones: usize) -> Option<(&mut Process, SubPacket)> {
        let slot = self.processes.get_mut(usize::from(ie.acid))?;
        let known = slot.take().filter(|process| process.ai_sn == ie.ai_sn);
        if ie.attempt > 0 {
            let process = slot.insert(Process { age: 0, ..known? });
            let sub_packet = SubPacket::from_index(process.mcs.modulation(), ie.mcs)?;
            return Some((process, sub_packet));
        }
        // Even a burst that seems to have been decoded is decoded again. The MAC drops a duplicate,
        // but nothing would recover a new burst that was taken for an old one.
        let mcs = Mcs::new(ie.mcs)?;
        let size = BurstSize::new(mcs, tones)?;
        let soft = known.and_then(|process| process.soft).filter(|soft| soft.size() == size);
        let soft = Some(soft.unwrap_or_else(|| SoftBurst::new(size)));
        Some((slot.insert(Process { ai_sn: ie.ai_sn, mcs, soft, age: 0 }), SubPacket::first(mcs)))
    }
}

impl Terminal {
    /// Acts on every IE of the loaded frame that is for this mobile.
    pub fn read_uscch(&mut self, link: &mut Link, log: &mut Log) -> Result<(), Departure> {
        link.dl.tick();
        let was_served = link.served().is_some();
        self.read_assignments(link, log)?;
        if !was_served && link.served().is_some() {
            // The frame that gives a mobile its CID may use it already.
            self.read_assignments(link, log)?;
        }
        Ok(())
    }

    fn read_assignments(&mut self, link: &mut Link, log: &mut Log) -> Result<(), Departure> {
        let (own, common): (_, Vec<_>) = match &link.access {
            Access::Ranging(contention) => (None, contention.masks().collect()),
            Access::Served(served) => {
                (Some(served.cid.0), served.periodic.masks().chain(served.request.masks()).collect())
            }
            Access::Idle(_) => return Ok(()),
        };
        let mut grants = Vec::new();
        for subframe in 0..link.air.dl.subframes() {
            for (mask, ie) in link.tracker.receiver.assignments(subframe, own, &common) {
                log.status.assignments += 1;
                let is_own = Some(mask) == own;
                if let Some(served) = link.served().filter(|_| is_own) {
                    served.unaddressed = 0;
                    link.groups.awake_for = AWAKE_FRAMES;
                }
                match ie {
                    Ie::Dl(ie) if is_own => {
                        if ie.persistent {
                            link.hold_downlink(subframe, ie, log);
                        }
                        if let Some(placement) = Placement::downlink(&link.air.dl, subframe, &ie) {
                            self.receive(link, &ie, &placement, log);
                        }
                    }
                    Ie::Dl(ie) => {
                        for (cid, message) in link.tracker.read_announcement(subframe, &ie) {
                            self.take_ranging_response(link, mask, cid, &message, log)?;
                        }
                    }
                    Ie::Ul(ie) => grants.push((subframe, mask, ie)),
                    Ie::Mimo(MimoIe { assignment: ie, mode }) if is_own => {
                        if let Some(placement) = Placement::downlink(&link.air.dl, subframe, &ie) {
                            self.receive(link, &ie, &Placement { mimo: Some(mode), ..placement }, log);
                        }
                    }
                    Ie::Bands(BandIe { assignment: ie, bands }) if is_own => {
                        self.receive(link, &ie, &Placement::in_bands(&link.air.dl, subframe + 1, bands), log);
                    }
                    Ie::Mimo(_) | Ie::Bands(_) => {}
                }
            }
        }
        // A grant may come earlier in the frame than the RNG-RSP that makes it usable.
        for (subframe, mask, ie) in grants {
            if ie.persistent && Some(mask) == own {
                link.persistent.hold_uplink(subframe, ie, log);
            }
            link.take_grant(subframe, mask, &ie, &mut self.session);
        }
        self.read_groups(link, log);
        self.receive_persistent(link, log);
        self.use_persistent(link, log);
        Ok(())
    }

    /// Receives one transmission of a burst, and notes the answer. Says whether the burst is decoded.
    pub fn receive(
        &mut self,
        link: &mut Link,
        ie: &DlIe,
        placement: &Placement,
        log: &mut Log,
    ) -> Option<bool> {
        let (process, sub_packet) = link.dl.process(ie, placement.dl_tones(&link.air.dl))?;
        if ie.attempt == 0 {
            log.status.dl_mcs = Some(ie.mcs);
        }
        let payload = process.soft.as_mut().and_then(|soft| link.tracker.decode(placement, sub_packet, soft));
        if let Some(payload) = &payload {
            process.soft = None;
            self.session.take_burst(payload);
        }
        let (decoded, subframe) =
            (process.soft.is_none(), link.air.timing.answer(placement.subframes.end - 1));
        link.dl.answers.push(Answer { subframe, channel: ie.ack_channel, decoded });
        if payload.is_some() && self.config.tracing.snapshots && link.dl.since_snapshot >= SNAPSHOT_FRAMES {
            link.dl.since_snapshot = 0;
            let points =
                link.tracker.symbols.iter().take(SNAPSHOT_POINTS).map(|point| [point.re, point.im]).collect();
            let bits_per_symbol = sub_packet.modulation.bits() as u8;
            log.gateway(Body::Trace(Trace::Constellation { bits_per_symbol, points }));
        }
        Some(decoded)
    }
}
