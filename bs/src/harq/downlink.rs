//! Asynchronous downlink HARQ: one mobile's bursts, from their first transmission to their last answer.

use bytes::Bytes;
use dot16_access::{Placement, Receipts, retransmission_row};
use dot16_core::{FrameCount, HarqCounters};
use dot16_fec::{BurstSize, Mcs, SubPacket};
use dot16_phy::downlink::Beam;
use dot16_phy::uplink::Ack;

use crate::frame::Frame;
use crate::link_adaptation::{Basis, Partition, Shaping, mcs_carrying};

/// HARQ channels.
pub(crate) const ACIDS: usize = dot16_access::ACIDS as usize;
/// Frames that a retransmission may wait for room.
const STALLED_FRAMES: u32 = 5;
/// The rows of the retransmission table that step the modulation down and up. Each has one for every SPID.
const LOWER_MODULATION: u8 = 8;
const HIGHER_MODULATION: u8 = 12;
/// A smaller burst may be a call's, which has no time for a retransmission that falls short.
const LEAST_BULK_BYTES: usize = 100;
const SPIDS: u8 = 4;

/// A burst that is about to be sent for the first time.
pub(crate) struct NewBurst {
    pub payload: Bytes,
    pub receipts: Receipts,
    pub size: BurstSize,
    pub mcs: Mcs,
    pub placement: Placement,
    pub partition: Partition,
    /// Whether link adaptation allowed no faster MCS; `None` if it had no say.
    pub at_limit: Option<bool>,
    /// `None` unless it was fitted to reports on the own partition, bands or beams.
    pub shaping: Option<Shaping>,
    /// Whether it is of a persistent or group allocation.
    pub is_periodic: bool,
}

/// The uplink ACK channel on which an answer comes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct AckChannel {
    pub subframe: usize,
    pub index: u8,
}

/// One transmission of a burst, as the PHY needs it.
#[derive(Debug, Clone)]
pub(crate) struct Transmission {
    pub payload: Bytes,
    pub size: BurstSize,
    pub mcs: Mcs,
    pub sub_packet: SubPacket,
    pub beams: Vec<Beam>,
    /// Its HARQ channel, and the burst's transmissions with this one; `None` without HARQ.
    pub attempt: Option<(u8, u8)>,
    pub is_first: bool,
}

/// What an answer was to.
pub(crate) struct Answered {
    pub is_first: bool,
    pub is_periodic: bool,
    pub at_limit: Option<bool>,
    pub basis: Option<Basis>,
    /// What the burst held, if HARQ is done with it.
    pub ended: Option<Receipts>,
}

/// A burst that is not acknowledged yet.
pub(crate) struct DlProcess {
    burst: NewBurst,
    acid: u8,
    transmissions: u8,
    /// Transmissions since the mobile was last told its size. At 0 the next must tell it again.
    round: u8,
    /// The symbols of those.
    sent: usize,
    last_sent: FrameCount,
    /// `None` while it waits to be sent again.
    awaits: Option<AckChannel>,
}

impl DlProcess {
    /// Where it lay when the mobile was last told its size.
    pub fn placement(&self) -> &Placement {
        &self.burst.placement
    }

    pub fn mcs(&self) -> Mcs {
        self.burst.mcs
    }

    pub fn partition(&self) -> Partition {
        self.burst.partition
    }

    /// Whether it has failed once, as a bulk burst that was as fast as the link allowed, and so most likely narrowly.
    pub fn has_just_failed(&self) -> bool {
        self.round == 1 && self.burst.at_limit == Some(true) && self.burst.payload.len() >= LEAST_BULK_BYTES
    }

    /// Whether a cell that precodes sends it again in subbands: it lay there, or it has found no room elsewhere.
    pub fn wants_subbands(&self, frame: Frame) -> bool {
        self.burst.placement.bands.is_some() || frame.count.since(self.last_sent) > 1
    }

    /// Gives its next transmission these beams.
    pub fn steer(&mut self, beams: Vec<Beam>) {
        if let Some(shaping) = &mut self.burst.shaping {
            shaping.beams = beams;
        }
    }

    /// Sets it up to be sent again at `placement`, where the link allows `limit`, and gives its IE's MCS field.
    ///
    /// `None` if the mobile must be told its size again, and `tones` cannot hold it.
    pub fn refit(&mut self, placement: &Placement, tones: usize, limit: Mcs, is_cramped: bool) -> Option<u8> {
        if self.round > 0 {
            return Some(match limit.modulation().bits().cmp(&self.burst.mcs.modulation().bits()) {
                std::cmp::Ordering::Less if !is_cramped => LOWER_MODULATION + self.round % SPIDS,
                std::cmp::Ordering::Greater if is_cramped => HIGHER_MODULATION + self.round % SPIDS,
                // A short sub-packet's SPID counts in its own length, so a later one begins where the others ended.
                _ => match (2 * self.sent + tones) / (2 * tones.max(1)) {
                    spid if spid > self.round.into() && self.round == 1 => {
                        2 * spid.min(3) as u8 + self.round % 2
                    }
                    _ => retransmission_row(self.round),
                },
            });
        }
        let burst = &mut self.burst;
        if BurstSize::new(burst.mcs, tones) != Some(burst.size) {
            burst.mcs = mcs_carrying(burst.payload.len(), tones)?;
            burst.size = BurstSize::new(burst.mcs, tones)?;
        }
        burst.placement = placement.clone();
        Some(burst.mcs.index())
    }

    /// Transmissions since the mobile was last told its size.
    pub fn round(&self) -> u8 {
        self.round
    }

    /// Counts a transmission. `code` is the MCS in round 0, and else a row of the retransmission table.
    pub fn transmit(&mut self, code: u8, tones: usize, awaits: AckChannel, now: FrameCount) -> Transmission {
        let burst = &self.burst;
        let row = SubPacket::from_index(burst.mcs.modulation(), code).filter(|_| self.round > 0);
        let transmission = Transmission {
            payload: burst.payload.clone(),
            size: burst.size,
            mcs: burst.mcs,
            sub_packet: row.unwrap_or(SubPacket::first(burst.mcs)),
            beams: burst.shaping.as_ref().map(|shaping| shaping.beams.clone()).unwrap_or_default(),
            attempt: Some((self.acid, self.transmissions + 1)),
            is_first: self.transmissions == 0,
        };
        self.awaits = Some(awaits);
        self.sent = tones + if self.round == 0 { 0 } else { self.sent };
        self.transmissions += 1;
        self.round += 1;
        self.last_sent = now;
        transmission
    }
}

/// One mobile's HARQ channels.
#[derive(Default)]
pub(crate) struct DlHarq {
    processes: [Option<DlProcess>; ACIDS],
    ai_sn: [bool; ACIDS],
}

impl DlHarq {
    /// The first free channel under `kept_from`, where those of periodic flows begin.
    pub fn free_acid(&self, kept_from: usize) -> Option<usize> {
        self.processes[..kept_from].iter().position(Option::is_none)
    }

    /// How many of those there are.
    pub fn free_channels_under(&self, kept_from: usize) -> usize {
        self.processes[..kept_from].iter().filter(|process| process.is_none()).count()
    }

    /// The AI_SN of the channel's latest burst.
    pub fn ai_sn(&self, acid: usize) -> bool {
        self.ai_sn[acid]
    }

    /// Puts a burst on a free channel.
    pub fn begin(&mut self, acid: usize, ai_sn: bool, burst: NewBurst, now: FrameCount) {
        self.ai_sn[acid] = ai_sn;
        self.processes[acid] = Some(DlProcess {
            burst,
            acid: acid as u8,
            transmissions: 0,
            round: 0,
            sent: 0,
            last_sent: now,
            awaits: None,
        });
    }

    /// The burst on that channel, if it waits to be sent.
    pub fn pending(&mut self, acid: usize) -> Option<&mut DlProcess> {
        self.processes[acid].as_mut().filter(|process| process.awaits.is_none())
    }

    /// The same, to look at.
    pub fn waiting(&self, acid: usize) -> Option<&DlProcess> {
        self.processes[acid].as_ref().filter(|process| process.awaits.is_none())
    }

    /// Where the answer comes to the burst on that channel, if it has just been sent.
    pub fn awaited(&self, acid: usize) -> Option<AckChannel> {
        self.processes[acid].as_ref()?.awaits
    }

    /// Takes in the answer to the burst on that channel.
    pub fn answer(
        &mut self,
        acid: usize,
        answer: Ack,
        max_retransmissions: u8,
        counters: &mut HarqCounters,
    ) -> Option<Answered> {
        let process = self.processes[acid].as_mut()?;
        let is_first = process.transmissions == 1;
        process.awaits = None;
        match answer {
            Ack::Ack => counters.acks += 1,
            Ack::Nak => {
                counters.nacks += 1;
                counters.first_failed += u64::from(is_first);
            }
            Ack::Null => {
                counters.nulls += 1;
                counters.first_failed += u64::from(is_first);
                process.round = 0;
            }
        }
        let NewBurst { is_periodic, at_limit, .. } = process.burst;
        let basis = process.burst.shaping.as_ref().map(|shaping| shaping.basis);
        let ended = match answer {
            Ack::Ack => self.processes[acid].take().map(|process| process.burst.receipts),
            _ if process.transmissions > max_retransmissions => self.abandon(acid, counters),
            _ => None,
        };
        Some(Answered { is_first, is_periodic, at_limit, basis, ended })
    }

    /// The mobile may have a wrong idea of the burst's size, so the next transmission tells it again.
    pub fn restate(&mut self, acid: usize) {
        if let Some(process) = &mut self.processes[acid] {
            process.round = 0;
        }
    }

    /// Whether the burst on that channel has found no room for too long.
    pub fn is_stalled(&self, acid: usize, now: FrameCount) -> bool {
        self.processes[acid].as_ref().is_some_and(|process| now.since(process.last_sent) > STALLED_FRAMES)
    }

    /// Gives up on the burst on that channel, and says what it held.
    pub fn abandon(&mut self, acid: usize, counters: &mut HarqCounters) -> Option<Receipts> {
        let process = self.processes[acid].take()?;
        counters.dropped += 1;
        Some(process.burst.receipts)
    }
}

#[cfg(test)]
mod tests {
    use dot16_phy::downlink::Node;

    use super::*;

    const CHANNEL: AckChannel = AckChannel { subframe: 0, index: 0 };
    const TONES: usize = 400;

    fn placement() -> Placement {
        Placement::new(1..2, Node { first: 0, count: 4 })
    }

    fn sent_once(mcs: Mcs) -> DlHarq {
        let burst = NewBurst {
            payload: vec![0; 20].into(),
            receipts: Receipts::default(),
            size: BurstSize::new(mcs, TONES).unwrap(),
            mcs,
            placement: placement(),
            partition: Partition::Shared,
            at_limit: None,
            shaping: None,
            is_periodic: false,
        };
        let mut harq = DlHarq::default();
        harq.begin(0, true, burst, FrameCount(0));
        harq.pending(0).unwrap().transmit(mcs.index(), TONES, CHANNEL, FrameCount(0));
        harq
    }

    #[test]
    fn a_nak_gets_more_redundancy_and_silence_gets_the_size_again() {
        let mcs = Mcs::ALL[5];
        for (answer, code) in [(Ack::Nak, retransmission_row(1)), (Ack::Null, mcs.index())] {
            let mut harq = sent_once(mcs);
            assert!(harq.pending(0).is_none());
            harq.answer(0, answer, 4, &mut HarqCounters::default());
            assert_eq!(harq.pending(0).unwrap().refit(&placement(), TONES, mcs, false), Some(code));
        }
    }

    #[test]
    fn a_burst_is_given_up_after_its_last_retransmission() {
        let (mut harq, mut counters) = (sent_once(Mcs::ALL[5]), HarqCounters::default());
        assert!(harq.answer(0, Ack::Nak, 1, &mut counters).unwrap().ended.is_none());
        harq.pending(0).unwrap().transmit(retransmission_row(1), TONES, CHANNEL, FrameCount(1));
        assert!(harq.answer(0, Ack::Nak, 1, &mut counters).unwrap().ended.is_some());
        assert_eq!((counters.first_failed, counters.nacks, counters.dropped), (1, 2, 1));
        assert_eq!(harq.free_channels_under(ACIDS), ACIDS);
    }
}
