//! Downlink HARQ: a soft buffer for each ACID.

use dot16_fec::{BurstSize, Mcs, SoftBurst, SubPacket};
use dot16_phy::downlink::DlIe;

use super::Unusable;

const ACIDS: usize = dot16_access::ACIDS as usize;
/// Frames after which a cell has given up on a burst.
const STALE_FRAMES: u32 = 8;

#[derive(Default)]
pub(crate) struct DlHarq {
    processes: [Option<Process>; ACIDS],
}

struct Process {
    ai_sn: bool,
    mcs: Mcs,
    /// `None` once it has decoded.
    soft: Option<SoftBurst>,
    /// Frames since its last transmission.
    age: u32,
}

/// What one transmission led to.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Reception {
    Decoded(Vec<u8>),
    /// An earlier transmission was decoded, and the cell missed the ACK.
    Repeated,
    Failed,
}

impl DlHarq {
    pub fn tick(&mut self) {
        for slot in &mut self.processes {
            if let Some(process) = slot {
                process.age += 1;
            }
            slot.take_if(|process| process.age > STALE_FRAMES);
        }
    }

    /// Receives the transmission of so many tones that `ie` assigns. `decode` adds it to the soft buffer, and tries that.
    pub fn receive(
        &mut self,
        ie: &DlIe,
        tones: usize,
        decode: impl FnOnce(SubPacket, &mut SoftBurst) -> Option<Vec<u8>>,
    ) -> Result<Reception, Unusable> {
        let (process, sub_packet) = self.process(ie, tones)?;
        let Some(soft) = &mut process.soft else { return Ok(Reception::Repeated) };
        let Some(payload) = decode(sub_packet, soft) else { return Ok(Reception::Failed) };
        process.soft = None;
        Ok(Reception::Decoded(payload))
    }

    /// Finds or begins the process that an IE is about.
    fn process(&mut self, ie: &DlIe, tones: usize) -> Result<(&mut Process, SubPacket), Unusable> {
        let slot = self.processes.get_mut(usize::from(ie.acid)).ok_or(Unusable::OutOfRange)?;
        let known = slot.take().filter(|process| process.ai_sn == ie.ai_sn);
        if ie.attempt > 0 {
            let process = slot.insert(Process { age: 0, ..known.ok_or(Unusable::FirstIeMissed)? });
            let sub_packet = SubPacket::from_index(process.mcs.modulation(), ie.mcs);
            return Ok((process, sub_packet.ok_or(Unusable::OutOfRange)?));
        }
        // Even a burst that seems to have been decoded is decoded again. The MAC drops a duplicate,
        // but nothing would recover a new burst that was taken for an old one.
        let mcs = Mcs::new(ie.mcs).ok_or(Unusable::OutOfRange)?;
        let size = BurstSize::new(mcs, tones).ok_or(Unusable::OutOfRange)?;
        let soft = known.and_then(|process| process.soft).filter(|soft| soft.size() == size);
        let soft = Some(soft.unwrap_or_else(|| SoftBurst::new(size)));
        Ok((slot.insert(Process { ai_sn: ie.ai_sn, mcs, soft, age: 0 }), SubPacket::first(mcs)))
    }
}
