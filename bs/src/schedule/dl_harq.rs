//! Asynchronous downlink HARQ: a burst from its first transmission to its last answer.

use dot16_access::{Placement, Receipts, retransmission_row};
use dot16_core::Trace;
use dot16_core::config::{Allocation, Direction};
use dot16_fec::{BurstSize, EncodedBurst, Mcs, SubPacket};
use dot16_phy::downlink::{BandIe, DlIe, Ie, MimoIe, MimoMode};
use dot16_phy::uplink::Ack;

use super::persistent::State as PersistentState;
use super::room::Room;
use super::{FAIRNESS_WEIGHT, Scheduler, count_transmission, mcs_carrying};
use crate::adaptation::{DlLink, Partition, mcs_for};
use crate::log::Log;
use crate::shaping::{Basis, Shaping};
use crate::station::{ACIDS, Station};

/// Frames that a retransmission may wait for room.
const STALLED_FRAMES: u32 = 5;
/// The rows of the retransmission table that step the modulation down and up.
const LOWER_MODULATION: u8 = 8;
const HIGHER_MODULATION: u8 = 12;

/// A downlink burst that is not acknowledged yet.
pub(crate) struct DlProcess {
    pub payload: Vec<u8>,
    pub receipts: Receipts,
    pub burst: EncodedBurst,
    pub mcs: Mcs,
    /// Where it was last sent as a first transmission.
    pub first: Placement,
    /// Whether link adaptation allowed no faster MCS; `None` if it had no say.
    pub at_limit: Option<bool>,
    /// `None` unless it was fitted to reports on the own partition, bands or beams.
    pub shaping: Option<Shaping>,
    /// Whether it is of a persistent or group allocation.
    pub is_periodic: bool,
    pub transmissions: u8,
    /// Transmissions since the mobile was last told its size. At 0 the next must tell it again.
    pub round: u8,
    pub last_sent: u32,
    /// The uplink subframe and channel on which the answer comes; `None` while it waits to be sent again.
    pub awaits: Option<(usize, u8)>,
}

impl Scheduler<'_> {
    /// Fills a new burst from the mobile's connections.
    pub(super) fn begin(
        &mut self,
        station: &mut Station,
        acid: usize,
        placement: &Placement,
        mcs: Mcs,
        at_limit: Option<bool>,
    ) -> Option<()> {
        let size = BurstSize::new(mcs, placement.dl_tones(&self.air.dl))?;
        let mut payload = Vec::with_capacity(size.payload_bytes());
        let receipts = station.context.connections.fill(size.payload_bytes(), &mut payload);
        station.dl.average += FAIRNESS_WEIGHT * payload.len() as f32;
        self.log.status.dl_mcs[usize::from(mcs.index())] += 1;
        self.log.capture(|| Trace::Pdus { uplink: false, bytes: payload.clone().into() });
        let is_own =
            self.lrus_at(placement.subframes.start, Partition::Own).contains(&placement.node.range().start);
        station.dl.processes[acid] = Some(DlProcess {
            burst: EncodedBurst::new(size, &payload),
            payload,
            receipts,
            mcs,
            first: placement.clone(),
            at_limit,
            shaping: is_own.then(|| Basis::OwnPartition.into()),
            is_periodic: false,
            transmissions: 0,
            round: 0,
            last_sent: self.count,
            awaits: None,
        });
        Some(())
    }

    /// Fills a persistent or group burst, in place of whatever its HARQ channel still holds.
    pub(super) fn begin_periodic(
        &mut self,
        station: &mut Station,
        (acid, ai_sn): (usize, bool),
        placement: &Placement,
        mcs: Mcs,
        at_limit: bool,
    ) -> Option<()> {
        station.end_process(acid, false, self.log);
        station.dl.ai_sn[acid] = ai_sn;
        self.begin(station, acid, placement, mcs, Some(at_limit))?;
        station.dl.processes[acid].as_mut()?.is_periodic = true;
        Some(())
    }

    /// Sends a process's next transmission with an IE. `code` is the MCS in round 0, and else a row of the table.
    pub(super) fn assign(
        &mut self,
        station: &mut Station,
        acid: usize,
        room: &Room,
        code: u8,
        persistent: bool,
    ) -> Option<()> {
        let Room { position, placement, ack_channel } = room;
        let ie = DlIe {
            mcs: code,
            resource: self.air.dl.index(placement.node),
            next_subframe: placement.subframes.start != position.subframe,
            long_tti: placement.is_long(),
            persistent,
            acid: acid as u8,
            ai_sn: station.dl.ai_sn[acid],
            attempt: station.dl.processes[acid].as_ref()?.round.min(3),
            ack_channel: *ack_channel,
        };
        let ie = match (placement.mimo, placement.bands) {
            (Some(mode), _) => Ie::Mimo(MimoIe { assignment: ie, mode }),
            (_, Some(bands)) => Ie::Bands(BandIe { assignment: ie, bands }),
            _ => Ie::Dl(ie),
        };
        self.send_ie(*position, station.cid().0, ie);
        self.send_process(station, acid, placement, code, *ack_channel)
    }

    pub(super) fn send_process(
        &mut self,
        station: &mut Station,
        acid: usize,
        placement: &Placement,
        code: u8,
        ack_channel: u8,
    ) -> Option<()> {
        let process = station.dl.processes[acid].as_mut()?;
        let sub_packet = match process.round {
            0 => SubPacket::first(process.mcs),
            _ => SubPacket::from_index(process.mcs.modulation(), code)?,
        };
        let beams = process.shaping.as_ref().map_or(&[][..], |shaping| &shaping.beams);
        self.send_burst(placement, &process.burst, sub_packet, beams);
        let last = placement.subframes.end - 1;
        self.free.take_ack_channel(last, ack_channel);
        let kind = count_transmission(&mut self.log.status.dl_harq, process.transmissions);
        self.mark_burst(0, placement, kind, Some(station.mobile));
        process.awaits = Some((self.air.timing.answer(last), ack_channel));
        (process.transmissions, process.round) = (process.transmissions + 1, process.round + 1);
        process.last_sent = self.count;
        Some(())
    }

    pub(super) fn retransmit(&mut self, station: &mut Station, acid: usize) {
        let Some(process) = station.to_repeat(acid) else { return };
        let (subframes, tones) = (self.air.dl.subframes(), process.first.dl_tones(&self.air.dl));
        let long = process.first.is_long();
        let partition = self.partition_of(&process.first);
        let lrus = process.first.dl_nodes(&self.air.dl).map(|node| node.range().len()).sum();
        // A PMI may be what failed, so nothing is precoded again. Two streams' worth needs two streams.
        let streams = process.first.mimo.map_or(1, MimoMode::streams);
        let mimo = (streams == 2).then_some(MimoMode::Multiplexed);
        let rooms = (0..subframes).filter_map(|first| {
            let span = first..if long { subframes } else { first + 1 };
            let wanted = (tones * 5 / 6).div_ceil(streams * self.lru_tones(&span)).max(lrus);
            let room = self.room(station, span, self.lrus_at(first, partition), wanted)?;
            Some(Room { placement: Placement { mimo, ..room.placement }, ..room })
        });
        let shortfall = |room: &Room| tones.saturating_sub(room.placement.dl_tones(&self.air.dl));
        if let Some(room) = rooms.min_by_key(shortfall) {
            self.repeat(station, acid, &room, station.dl.link.sinr_db(partition));
        }
    }

    /// Sends a burst again in `room`, where the mobile has `sinr_db`, if that has half its tones or more.
    pub(super) fn repeat(
        &mut self,
        station: &mut Station,
        acid: usize,
        room: &Room,
        sinr_db: f32,
    ) -> Option<()> {
        let process = station.to_repeat(acid)?;
        let (had, has) = (process.first.dl_tones(&self.air.dl), room.placement.dl_tones(&self.air.dl));
        let code = match process.round {
            _ if 2 * has < had => return None,
            0 => self.restate(station, acid, &room.placement)?,
            _ => row_for(process, mcs_for(sinr_db).modulation().bits(), 4 * has < 3 * had),
        };
        self.assign(station, acid, room, code, false)
    }

    /// The mobile missed the IE that gave a burst's size, so the burst is coded anew for the room that it has now.
    fn restate(&self, station: &mut Station, acid: usize, placement: &Placement) -> Option<u8> {
        let process = station.dl.processes[acid].as_mut()?;
        let tones = placement.dl_tones(&self.air.dl);
        if BurstSize::new(process.mcs, tones) != Some(process.burst.size()) {
            process.mcs = mcs_carrying(process.payload.len(), tones)?;
            process.burst = EncodedBurst::new(BurstSize::new(process.mcs, tones)?, &process.payload);
        }
        process.first = placement.clone();
        Some(process.mcs.index())
    }
}

/// The row of the retransmission table: a lower modulation if the link has worsened, a higher one if room is short.
fn row_for(process: &DlProcess, bits_now: usize, cramped: bool) -> u8 {
    let bits = process.mcs.modulation().bits();
    match bits_now.cmp(&bits) {
        std::cmp::Ordering::Less if !cramped => LOWER_MODULATION + process.round % 4,
        std::cmp::Ordering::Greater if cramped => HIGHER_MODULATION + process.round % 4,
        _ => retransmission_row(process.round),
    }
}

impl Station {
    /// The burst on that HARQ channel, if it waits to be sent again.
    pub(super) fn to_repeat(&self, acid: usize) -> Option<&DlProcess> {
        self.dl.processes[acid].as_ref().filter(|process| process.awaits.is_none())
    }

    /// The last HARQ channels are kept for a periodic flow.
    pub(super) fn free_acid(&self) -> Option<usize> {
        let kinds = [Allocation::Persistent, Allocation::Group];
        let kept = kinds.into_iter().find_map(|kind| self.periodic(Direction::Down, kind));
        self.dl.processes[..kept.map_or(ACIDS, |kept| kept.first_acid().into())]
            .iter()
            .position(Option::is_none)
    }

    /// Takes in the answer to a downlink burst.
    pub fn answer(&mut self, acid: usize, answer: Ack, max_retransmissions: u8, log: &mut Log) {
        let Some(process) = &mut self.dl.processes[acid] else { return };
        let counters = &mut log.status.dl_harq;
        self.dl.link.observe_assignment(answer != Ack::Null);
        let is_first = process.transmissions == 1;
        if let Some(at_limit) = process.at_limit.filter(|_| is_first && answer != Ack::Null) {
            let DlLink { outer, details, .. } = &mut self.dl.link;
            let outer = process.shaping.as_ref().map_or(outer, |shaping| details.outer(shaping.basis));
            outer.observe(answer == Ack::Ack, at_limit);
        }
        process.awaits = None;
        self.awake_for = u32::from(answer != Ack::Null);
        if let Some(held) = self.dl.membership.as_mut().filter(|_| is_first && process.is_periodic) {
            held.confirmed = answer != Ack::Null;
        }
        if let Some(held) =
            self.dl.persistent.as_mut().filter(|held| is_first && process.is_periodic && !held.is_ending())
        {
            match answer {
                Ack::Ack => held.state = PersistentState::Held,
                // A mobile that missed a replacement answers for the old place, where it knows another size.
                Ack::Nak if held.state == PersistentState::Offered => process.round = 0,
                Ack::Nak => {}
                Ack::Null => held.state = PersistentState::Offered,
            }
        }
        match answer {
            Ack::Ack => counters.acks += 1,
            Ack::Nak => {
                counters.nacks += 1;
                counters.first_failed += u64::from(is_first);
            }
            Ack::Null => {
                counters.nulls += 1;
                process.round = 0;
            }
        }
        if answer == Ack::Ack || process.transmissions > max_retransmissions {
            self.end_process(acid, answer == Ack::Ack, log);
        }
    }

    /// Gives up on bursts for which no room has been found again.
    pub fn expire_processes(&mut self, frame: u32, log: &mut Log) {
        for acid in 0..ACIDS {
            if self.dl.processes[acid]
                .as_ref()
                .is_some_and(|process| frame - process.last_sent > STALLED_FRAMES)
            {
                self.end_process(acid, false, log);
            }
        }
    }

    fn end_process(&mut self, acid: usize, delivered: bool, log: &mut Log) {
        if let Some(process) = self.dl.processes[acid].take() {
            self.context.connections.settle(&process.receipts, delivered);
            log.status.dl_harq.dropped += u64::from(!delivered);
        }
    }
}
