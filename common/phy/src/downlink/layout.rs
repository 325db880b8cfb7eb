//! Where everything lies in a cell's downlink.

use std::ops::Range;
use std::sync::Arc;

use super::bands::{BANDS, Bands};
use super::ie::MimoMode;
use super::info::{AmcZone, RelayZone, SystemInfo};
use super::mapping::{
    self, DATA_PAIRS, DEDICATED_PAIRS, PRU_PAIRS, Part, Partitions, Place, SUBBAND_PRUS, SUBCHANNEL_PAIRS,
};
use super::scramble::{Purpose, word};
use super::track::CYCLE;
use super::tree::{Node, Tree};
use crate::numerology::{SUBFRAMES, SUPERFRAME};

/// LRUs in the BCH.
pub const BCH_LRUS: usize = 24;
/// The most DLACH positions that a mobile tries in a subframe.
pub const SEARCH_POSITIONS: usize = 12;
/// The first positions, which every mobile tries.
pub(super) const COMMON_POSITIONS: usize = 6;
/// Tone pairs in an assignment IE at rate 1/2.
pub(super) const IE_PAIRS: usize = 24;

/// A cell's LRUs by kind. The ranges follow one another from LRU 0.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DataLrus {
    /// DRUs of the reuse-1 partition. The BCH and the USCCH begin here.
    pub shared: Range<usize>,
    /// DRUs of the cell's own reuse-3 partition.
    pub own: Range<usize>,
    /// DRUs of the other two, if the cell or its AMC zones use them.
    pub foreign: Range<usize>,
    /// CRUs: four for each subband, rising in frequency.
    pub contiguous: Range<usize>,
}

/// The downlink of one cell. Clones share their tables.
///
/// In the BCH's subframe there are as many LRUs as in any other, but each is spread over the whole band.
#[derive(Debug, Clone)]
pub struct Layout {
    info: SystemInfo,
    tables: Arc<Tables>,
}

#[derive(Debug)]
struct Tables {
    partitions: Partitions,
    subframes: Vec<Subframe>,
    with_bch: Vec<Place>,
}

#[derive(Debug)]
struct Subframe {
    /// Without the SCH and any midamble.
    symbols: Range<usize>,
    zone: AmcZone,
    lru_pairs: usize,
    places: Vec<Place>,
}

impl Subframe {
    fn new(info: &SystemInfo, partitions: &Partitions, subframe: usize, is_last: bool) -> Self {
        let whole = info.numerology.dl_symbols(subframe);
        let symbols = whole.start.max(1)..whole.end - usize::from(is_last && info.midamble);
        let zone =
            if subframe.is_multiple_of(info.uscch.period.into()) { AmcZone::None } else { info.amc_zone };
        let (prus, pairs) = (info.numerology.bandwidth.prus(), symbols.len() * DATA_PAIRS);
        let (lru_pairs, places) = match zone {
            AmcZone::None => (pairs, partitions.places(info.cell_id, symbols.clone())),
            AmcZone::Band => (pairs, mapping::zone(info.cell_id, prus, symbols.clone(), 2 * DATA_PAIRS)),
            AmcZone::Regular => {
                let slots = symbols.start..symbols.end - symbols.len() % 2;
                (slots.len() * SUBCHANNEL_PAIRS, mapping::zone(info.cell_id, prus, slots, SUBCHANNEL_PAIRS))
            }
        };
        Self { symbols, zone, lru_pairs, places }
    }
}

impl Layout {
    /// Lays out a cell as mobiles will read it from the BCH.
    pub fn new(info: SystemInfo) -> Self {
        let info = info.as_broadcast();
        let partitions = Partitions::new(&info);
        let access = info.numerology.dl_subframes() - if info.relay_zone == RelayZone::None { 0 } else { 2 };
        let count = (access - usize::from(info.long_range)).max(2);
        let subframes: Vec<_> = (0..count)
            .map(|subframe| Subframe::new(&info, &partitions, subframe, subframe + 1 == count))
            .collect();
        let plain = Partitions::plain(info.numerology.bandwidth.prus());
        let with_bch = plain.places(info.cell_id, subframes[0].symbols.clone());
        Self { info, tables: Arc::new(Tables { partitions, subframes, with_bch }) }
    }

    /// What the cell broadcasts.
    pub fn info(&self) -> &SystemInfo {
        &self.info
    }

    /// Downlink subframes, without the relay zone and the one that long range leaves idle.
    pub fn subframes(&self) -> usize {
        self.tables.subframes.len()
    }

    /// The number that stands for the relay zone's subframes together, if the cell may lend them to its mobiles.
    /// The last access subframe assigns them, so it must have a USCCH.
    pub fn loan_subframe(&self) -> Option<usize> {
        let has_zone = self.info.relay_zone != RelayZone::None && !self.info.long_range;
        let is_assigned = (self.subframes() - 1).is_multiple_of(self.info.uscch.period.into());
        (has_zone && is_assigned).then_some(self.subframes())
    }

    /// The frame's symbols that it spans.
    pub fn loan_symbols(&self) -> Option<Range<usize>> {
        let numerology = self.info.numerology;
        self.loan_subframe().map(|_| self.symbols()..numerology.dl_symbols(numerology.dl_subframes() - 1).end)
    }

    /// The PRUs that the cell may use at its full power, rising: none of other cells' partitions.
    pub(crate) fn prus(&self) -> Vec<usize> {
        let Partitions { shared, own, contiguous, .. } = self.partitions();
        let mut prus = [&shared[..], own, contiguous].concat();
        prus.sort_unstable();
        prus
    }

    /// Symbols from the start of the frame to the end of the last access subframe.
    pub fn symbols(&self) -> usize {
        self.info.numerology.dl_symbols(self.subframes() - 1).end
    }

    /// The frame's symbols that a subframe's LRUs span.
    pub fn data_symbols(&self, subframe: usize) -> Range<usize> {
        self.tables.subframes.get(subframe).map_or(0..0, |subframe| subframe.symbols.clone())
    }

    /// The LRUs that the cell may use in a subframe.
    pub fn lrus(&self) -> usize {
        self.data_lrus().contiguous.end
    }

    /// The LRUs by kind.
    pub fn data_lrus(&self) -> DataLrus {
        let [shared, own, foreign] = self.partitions().distributed().map(<[usize]>::len);
        let drus = shared + own + foreign;
        DataLrus {
            shared: 0..shared,
            own: shared..shared + own,
            foreign: shared + own..drus,
            contiguous: drus..drus + self.partitions().contiguous.len(),
        }
    }

    /// The power of a burst on an LRU, over the nominal. It is 0 where the cell must be silent.
    pub fn lru_power(&self, frame: u32, subframe: usize, lru: usize) -> f32 {
        let part = self.parts(frame, subframe, lru..lru + 1).next().filter(|_| subframe < self.subframes());
        part.map_or(1.0, |(part, _)| self.power(part))
    }

    /// The CRUs of a subband, counted from the lowest in frequency.
    pub fn subband(&self, subband: usize) -> Node {
        let first = self.data_lrus().contiguous.start + subband * SUBBAND_PRUS;
        Node { first: first as u16, count: SUBBAND_PRUS as u16 }
    }

    /// The LRUs that a subframe has: [`Self::lrus`], or fewer in a regular AMC zone.
    pub fn lrus_in(&self, subframe: usize) -> usize {
        let Some(subframe) = self.tables.subframes.get(subframe) else { return 0 };
        self.lrus().min(subframe.places.len() / subframe.lru_pairs)
    }

    /// The LRUs of a subframe that keep to adjacent tones: all of an AMC zone, or else the CRUs.
    pub fn localised(&self, frame: u32, subframe: usize) -> Range<usize> {
        match self.tables.subframes.get(subframe).filter(|_| !self.has_bch(frame, subframe)) {
            None => 0..0,
            Some(Subframe { zone: AmcZone::None, .. }) => self.data_lrus().contiguous,
            Some(_) => 0..self.lrus_in(subframe),
        }
    }

    /// Which of the [`BANDS`] a localised LRU lies in.
    pub fn band_of(&self, frame: u32, subframe: usize, lru: usize) -> Option<usize> {
        let places = self.places(frame, subframe, lru..lru + 1);
        let mean = places.iter().map(|place| place.pair()).sum::<usize>().checked_div(places.len())?;
        let band = mean * BANDS / (self.info.numerology.bandwidth.prus() * PRU_PAIRS);
        self.localised(frame, subframe).contains(&lru).then_some(band)
    }

    /// Whether the subframe is a band AMC zone.
    pub fn is_band_zone(&self, subframe: usize) -> bool {
        self.tables.subframes.get(subframe).is_some_and(|subframe| subframe.zone == AmcZone::Band)
    }

    /// The LRUs of one of the [`BANDS`]: in a band AMC zone if the cell has those, and else its CRUs, if any.
    pub fn band(&self, band: usize) -> Node {
        let count = self.info.numerology.bandwidth.prus() / BANDS;
        let (first_cru, crus) = (self.data_lrus().contiguous.start, &self.partitions().contiguous);
        let [first, end] = [band, band + 1].map(|edge| match self.info.amc_zone {
            AmcZone::Band => edge * count,
            _ => first_cru + crus.partition_point(|pru| *pru < edge * count),
        });
        Node { first: first as u16, count: (end - first) as u16 }
    }

    /// Whether the cell can send a burst in `mode` on the subbands within `bands`, in each of `subframes`.
    pub fn can_precode(
        &self,
        frame: u32,
        subframes: &Range<usize>,
        bands: Bands,
        mode: Option<MimoMode>,
    ) -> bool {
        let suits = |mode: MimoMode| {
            mode == MimoMode::Multiplexed || (mode.pilot_sets() > 0) == (self.info.antennas > 2)
        };
        self.info.mimo.is_precoded()
            && self.info.amc_zone == AmcZone::None
            && !subframes.is_empty()
            && subframes.end <= self.subframes()
            && !self.has_bch(frame, subframes.start)
            && bands.iter().all(|band| self.band(band).count > 0)
            && mode.is_none_or(suits)
    }

    /// The symbols that an LRU carries for one mobile under `mode`.
    pub fn mimo_symbols(&self, subframe: usize, mode: MimoMode) -> usize {
        self.lru_tones(subframe).saturating_sub(2 * DEDICATED_PAIRS.len() * mode.pilot_sets())
            * mode.streams()
    }

    /// Data tones in an LRU: 16 for each symbol, or 48 for each slot in a regular AMC zone.
    pub fn lru_tones(&self, subframe: usize) -> usize {
        2 * self.lru_pairs(subframe)
    }

    /// The channel tree of downlink assignments.
    pub fn dl_tree(&self) -> Tree {
        Tree::mirrored(self.lrus())
    }

    /// The node that a DL IE's resource index names.
    pub fn node(&self, index: u16) -> Option<Node> {
        self.dl_tree().node(index)
    }

    /// The resource index of `node`, if it is in the tree.
    pub fn index(&self, node: Node) -> Option<u16> {
        self.dl_tree().index(node)
    }

    /// Whether the subframe holds the BCH.
    pub fn has_bch(&self, frame: u32, subframe: usize) -> bool {
        frame.is_multiple_of(SUPERFRAME) && subframe == 0
    }

    /// The first LRU after the BCH; [`Self::lrus`] if it leaves none.
    pub fn first_lru(&self, frame: u32, subframe: usize) -> usize {
        if self.has_bch(frame, subframe) { BCH_LRUS.min(self.lrus()) } else { 0 }
    }

    /// Whether the subframe holds a USCCH: its turn has come, and there is room for an assignment.
    pub fn has_uscch(&self, frame: u32, subframe: usize) -> bool {
        self.position_count(frame, subframe) > 0
    }

    /// The DLACH positions that fit in the USCCH's greatest size.
    pub fn position_count(&self, frame: u32, subframe: usize) -> usize {
        if subframe >= self.subframes() || !subframe.is_multiple_of(self.info.uscch.period.into()) {
            return 0;
        }
        let drus = if self.has_bch(frame, subframe) { self.lrus() } else { self.data_lrus().own.end };
        let lrus = (drus - self.first_lru(frame, subframe)).min(self.info.uscch.max_lrus.into());
        (lrus * self.lru_pairs(subframe)).saturating_sub(self.feedback_pairs()) / self.ie_pairs()
    }

    /// The positions at which every mobile tries the common masks.
    pub fn common_positions(&self, frame: u32, subframe: usize) -> Range<usize> {
        0..self.position_count(frame, subframe).min(COMMON_POSITIONS)
    }

    /// The positions at which the mobile with `mask` looks, rising: the common ones, and one from each sixth of
    /// the rest.
    pub fn positions(&self, frame: u32, subframe: usize, mask: u16) -> impl Iterator<Item = usize> + use<> {
        let (common, count) = (self.common_positions(frame, subframe), self.position_count(frame, subframe));
        let (first, rest) = (common.end, count - common.end);
        let strata = rest.min(SEARCH_POSITIONS - COMMON_POSITIONS);
        let draws = word(Purpose::Positions, mask, (frame % SUPERFRAME) as usize * SUBFRAMES + subframe)
            .to_le_bytes();
        common.chain((0..strata).map(move |stratum| {
            let (from, to) = (stratum * rest / strata, (stratum + 1) * rest / strata);
            first + from + usize::from(draws[stratum]) % (to - from)
        }))
    }

    /// The first LRU that is free for data when the DLACH's positions from `positions_used` on are empty.
    pub fn control_end(&self, frame: u32, subframe: usize, positions_used: usize) -> usize {
        let pairs = self.feedback_pairs() + positions_used * self.ie_pairs();
        let lrus = if self.has_uscch(frame, subframe) { pairs.div_ceil(self.lru_pairs(subframe)) } else { 0 };
        self.first_lru(frame, subframe) + lrus
    }

    /// Tones in an assignment IE.
    pub fn ie_tones(&self) -> usize {
        2 * self.ie_pairs()
    }

    /// The symbol after the last that has pilots.
    pub(super) fn pilot_symbols(&self) -> usize {
        self.data_symbols(self.subframes() - 1).end
    }

    /// The symbols whose pilots come from the antennas between the ports. They lie late in the frame, but not last.
    pub(super) fn sounding_symbols(&self) -> Range<usize> {
        let (end, acquired) = (self.pilot_symbols(), self.data_symbols(1).end);
        let first = end.saturating_sub(3 * CYCLE).max(acquired).min(end - 2 * CYCLE);
        let sounds = self.info.mimo.is_precoded() && !self.info.midamble && self.info.antennas > 2;
        first..first + if sounds { CYCLE } else { 0 }
    }

    /// The two antennas that send the pilots of a symbol.
    pub(super) fn pilot_antennas(&self, symbol: usize) -> [usize; 2] {
        let (sounding, last) = (self.sounding_symbols(), usize::from(self.info.antennas) - 1);
        match sounding.contains(&symbol) {
            true => [1, 2].map(|antenna| antenna + 2 * (symbol - sounding.start) % (last - 1)),
            false => [0, last],
        }
    }

    /// Cuts `lrus` where the power or the interference may change.
    pub(super) fn parts(
        &self,
        frame: u32,
        subframe: usize,
        lrus: Range<usize>,
    ) -> impl Iterator<Item = (Part, Range<usize>)> + use<> {
        let DataLrus { shared, own, foreign, contiguous } = self.data_lrus();
        let is_plain = self.has_bch(frame, subframe) || self.localised(frame, subframe).contains(&0);
        [(Part::Shared, shared), (Part::Own, own), (Part::Foreign, foreign), (Part::Contiguous, contiguous)]
            .into_iter()
            .map(move |(part, all)| {
                (if is_plain { Part::Whole } else { part }, lrus.start.max(all.start)..lrus.end.min(all.end))
            })
            .filter(|(_, lrus)| !lrus.is_empty())
    }

    /// The power of data in `part`, over the nominal.
    pub(super) fn power(&self, part: Part) -> f32 {
        match part {
            Part::Own => self.info.partitioning.powers().0,
            Part::Foreign => self.info.partitioning.powers().1,
            _ => 1.0,
        }
    }

    pub(super) fn partitions(&self) -> &Partitions {
        &self.tables.partitions
    }

    /// The pairs of `lrus`, or none if the subframe lacks any of them.
    pub(super) fn places(&self, frame: u32, subframe: usize, lrus: Range<usize>) -> &[Place] {
        let Some(plain) = self.tables.subframes.get(subframe) else { return &[] };
        let places = if self.has_bch(frame, subframe) { &self.tables.with_bch } else { &plain.places };
        let pairs = self.lru_pairs(subframe);
        places.get(lrus.start * pairs..lrus.end * pairs).unwrap_or_default()
    }

    /// The pairs of `bands` in a band AMC zone. They go symbol by symbol, so that each turbo block meets every band.
    pub(super) fn band_places(&self, frame: u32, subframe: usize, bands: Bands) -> Vec<Place> {
        let runs = bands.iter().map(|band| self.places(frame, subframe, self.band(band).range()));
        let mut places = runs.collect::<Vec<_>>().concat();
        places.sort_by_key(|place| place.symbol());
        places
    }

    /// Which of the USCCH's pairs hold the copies of an ACK IE.
    pub(super) fn ack_span(&self, index: usize) -> Option<Range<usize>> {
        let (ies, copies) =
            (usize::from(self.info.uscch.ack_ies), usize::from(self.info.uscch.ack_repetition));
        (index < ies).then(|| index / 2 * copies..(index / 2 + 1) * copies)
    }

    /// Which of the USCCH's pairs hold the copies of a power control IE.
    pub(super) fn pc_span(&self, index: usize) -> Option<Range<usize>> {
        let (ies, copies) = (usize::from(self.info.uscch.pc_ies), usize::from(self.info.uscch.pc_repetition));
        let first = self.ack_pairs() + index / 2 * copies;
        (index < ies).then_some(first..first + copies)
    }

    /// Which of the USCCH's pairs hold a DLACH position.
    pub(super) fn ie_span(&self, position: usize) -> Range<usize> {
        let first = self.feedback_pairs() + position * self.ie_pairs();
        first..first + self.ie_pairs()
    }

    /// The pairs of the USCCH at its greatest size; none if the subframe has no USCCH.
    pub(super) fn uscch_places(&self, frame: u32, subframe: usize) -> &[Place] {
        let count = self.position_count(frame, subframe);
        let lrus = self.first_lru(frame, subframe)..self.control_end(frame, subframe, count);
        let places = self.places(frame, subframe, lrus);
        &places[..places.len().min(self.ie_span(count).start)]
    }

    fn lru_pairs(&self, subframe: usize) -> usize {
        let lent = || self.loan_symbols().filter(|_| subframe == self.subframes()).unwrap_or_default();
        self.tables.subframes.get(subframe).map_or_else(|| lent().len() * DATA_PAIRS, |it| it.lru_pairs)
    }

    fn ack_pairs(&self) -> usize {
        usize::from(self.info.uscch.ack_ies / 2 * self.info.uscch.ack_repetition)
    }

    fn feedback_pairs(&self) -> usize {
        self.ack_pairs() + usize::from(self.info.uscch.pc_ies / 2 * self.info.uscch.pc_repetition)
    }

    fn ie_pairs(&self) -> usize {
        IE_PAIRS << usize::from(self.info.uscch.quarter_rate)
    }
}
