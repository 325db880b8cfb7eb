//! The scheduler: fills one frame's downlink, and grants its uplink.
//!
//! What cannot wait goes first: feedback and synchronous retransmissions, then broadcasts and the answers to
//! codes, then grants, so that their IEs find room, and last the downlink's bursts.

mod announce;
mod bands;
mod dl_harq;
mod downlink;
mod group;
mod persistent;
mod resources;
mod room;
mod selective;
mod spatial;
mod ul_harq;
mod uplink;

use dot16_access::{Air, Placement};
use dot16_core::config::CellConfig;
use dot16_core::{HarqCounters, NodeId, Region, RegionKind, Signal, Trace};
use dot16_dsp::Iq;
use dot16_fec::{BurstSize, EncodedBurst, Mcs, SubPacket};
use dot16_phy::downlink::{Beam, Ie, Transmitter};
use dot16_phy::numerology::SUPERFRAME;

pub(crate) use announce::Announcement;
pub(crate) use dl_harq::DlProcess;
pub(crate) use group::Membership;
pub(crate) use persistent::Persistent;
pub(crate) use ul_harq::{Contender, Outcome, Owner, UlProcess};

use crate::log::Log;
use resources::{Position, Resources};

/// The boost of IEs for a mobile whose channel is not known, or for all.
const COMMON_BOOST_DB: f32 = 8.0;
/// What a frame's service counts for in a mobile's average.
const FAIRNESS_WEIGHT: f32 = 0.02;

/// One frame in the making.
pub(crate) struct Scheduler<'a> {
    config: &'a CellConfig,
    air: &'a Air,
    /// The frame's number on the air.
    frame: u32,
    /// The cell's own count of frames, which does not wrap.
    count: u32,
    transmitter: &'a mut Transmitter,
    log: &'a mut Log,
    free: Resources<'a>,
    regions: Vec<Region>,
    symbols: Vec<Iq>,
}

impl<'a> Scheduler<'a> {
    pub fn new(
        config: &'a CellConfig,
        air: &'a Air,
        count: u32,
        transmitter: &'a mut Transmitter,
        log: &'a mut Log,
    ) -> Self {
        let frame = dot16_access::frame_number(count);
        transmitter.begin(frame);
        if frame.is_multiple_of(SUPERFRAME) {
            log.capture(|| signal(Signal::Pbch, 0, &transmitter.pbch()));
            log.capture(|| signal(Signal::Sbch, 0, &transmitter.sbch()));
        }
        let free = Resources::new(&air.dl, &air.timing, air.ul.ack_channels(), frame);
        Self { config, air, frame, count, transmitter, log, free, regions: Vec::new(), symbols: Vec::new() }
    }

    /// Counts the frame's overhead, and gives its map.
    pub fn finish(mut self) -> Trace {
        let (layout, numerology) = (&self.air.dl, self.config.numerology);
        for subframe in 0..layout.subframes() {
            let (first, end) = (layout.first_lru(self.frame, subframe), self.free.control_end(subframe));
            self.log.status.control_tones += (end * layout.lru_tones(subframe)) as u64;
            self.log.status.dl_tones += (layout.lrus_in(subframe) * layout.lru_tones(subframe)) as u64;
            self.mark(subframe, 0..first, RegionKind::Bch, None);
            self.mark(subframe, first..end, RegionKind::Control, None);
        }
        let (lrus, dl_subframes) = (numerology.bandwidth.prus(), numerology.dl_subframes());
        for subframe in self.air.ul.subframes() {
            let data = self.air.timing.ul_lrus()[subframe];
            let control = data + self.air.ul.control_subchannels().len();
            let ranging = control + self.air.ul.ranging_subchannels(subframe).len();
            self.mark(dl_subframes + subframe, data..control, RegionKind::Control, None);
            self.mark(dl_subframes + subframe, control..ranging, RegionKind::Ranging, None);
        }
        let zone_ul = dl_subframes + self.air.ul.subframes().end..dl_subframes + numerology.ul_subframes();
        if self.config.relay_zone.is_some() {
            for subframe in (layout.subframes()..dl_subframes).chain(zone_ul) {
                self.mark(subframe, 0..lrus, RegionKind::Relay, None);
            }
        }
        let (lrus, dl_subframes) = (lrus as u16, dl_subframes as u8);
        Trace::FrameMap { frame: self.frame, lrus, dl_subframes, regions: self.regions }
    }

    /// Rate 1/4 gives IEs 3 dB, which their power need not.
    fn ie_boost_db(&self, boost_db: f32) -> f32 {
        boost_db - if self.config.air.dlach_quarter_rate { 3.0 } else { 0.0 }
    }

    fn send_ie(&mut self, position: Position, mask: u16, ie: Ie) {
        self.free.take_position(position);
        self.transmitter.assignment(position.subframe, position.index, mask, &ie, position.boost_db);
        self.log.status.assignment_ies += 1;
        self.log.capture(|| signal(Signal::Assignment, mask, &ie.to_bytes()));
    }

    fn send_burst(
        &mut self,
        placement: &Placement,
        burst: &EncodedBurst,
        sub_packet: SubPacket,
        beams: &[Beam],
    ) {
        let layout = &self.air.dl;
        self.log.status.data_tones += self.free.take_dl(placement) as u64;
        self.symbols.resize(placement.dl_tones(layout), Iq::ZERO);
        burst.modulate(sub_packet, &mut self.symbols);
        let mut rest = self.symbols.as_slice();
        for subframe in placement.dl_subframes(layout) {
            let (part, later) = rest.split_at(placement.dl_tones_in(layout, subframe));
            match (placement.mimo, placement.bands) {
                (Some(mode), _) => self.transmitter.mimo_burst(subframe, placement.node, mode, beams, part),
                (_, Some(bands)) => self.transmitter.band_burst(subframe, bands, part),
                _ => self.transmitter.burst(subframe, placement.node, part, 0.0),
            }
            rest = later;
        }
    }

    /// Notes a burst for the frame's map. `offset` is the number of the first subframe of its direction.
    fn mark_burst(&mut self, offset: usize, placement: &Placement, kind: RegionKind, node: Option<NodeId>) {
        let layout = &self.air.dl;
        for subframe in placement.dl_subframes(layout) {
            placement.dl_nodes(layout).for_each(|run| self.mark(offset + subframe, run.range(), kind, node));
        }
    }

    fn mark(
        &mut self,
        subframe: usize,
        lrus: std::ops::Range<usize>,
        kind: RegionKind,
        node: Option<NodeId>,
    ) {
        if self.log.tracing.snapshots && !lrus.is_empty() {
            let (subframe, first, count) = (subframe as u8, lrus.start as u16, lrus.len() as u16);
            self.regions.push(Region { subframe, first, count, kind, node });
        }
    }
}

fn signal(kind: Signal, address: u16, bytes: &[u8]) -> Trace {
    Trace::Signal { kind, address, bytes: bytes.to_vec().into() }
}

/// Counts a transmission that follows so many `earlier` ones, and says how the frame's map shows it.
fn count_transmission(counters: &mut HarqCounters, earlier: u8) -> RegionKind {
    if earlier == 0 {
        counters.first += 1;
        RegionKind::Data
    } else {
        counters.retransmissions += 1;
        RegionKind::Retransmission
    }
}

/// The bytes that `tones` carry at `mcs`; 0 if they are too few for any burst.
fn payload_bytes(mcs: Mcs, tones: usize) -> usize {
    BurstSize::new(mcs, tones).map_or(0, |size| size.payload_bytes())
}

/// The most robust MCS at which `tones` carry `bytes`.
fn mcs_carrying(bytes: usize, tones: usize) -> Option<Mcs> {
    let could = |mcs: &Mcs| mcs.efficiency() * tones as f32 >= (8 * bytes) as f32;
    Mcs::ALL.into_iter().filter(could).find(|&mcs| payload_bytes(mcs, tones) >= bytes)
}
