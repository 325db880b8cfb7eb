//! From logical resource units to tone pairs.

use std::ops::Range;

use super::info::{AmcZone, Partitioning, SystemInfo};
use super::scramble::{Purpose, word};

/// Tone pairs in a PRU.
pub(super) const PRU_PAIRS: usize = 9;
/// Of those, the ones that carry data in one symbol.
pub(super) const DATA_PAIRS: usize = 8;
/// PRUs in a subband.
pub const SUBBAND_PRUS: usize = 4;
/// The pairs of a PRU that carry its pilots in turn.
pub(super) const PILOT_PAIRS: [usize; 3] = [0, 8, 4];
/// The pairs of a CRU that hold a set of dedicated pilots.
pub(super) const DEDICATED_PAIRS: [usize; 2] = [1, 7];
/// The symbol of each subframe that holds set 0. The next holds set 1.
pub(super) const DEDICATED_SYMBOL: usize = 2;
/// Data pairs that a regular AMC subchannel has in a symbol: those of 3 bins.
pub(super) const SUBCHANNEL_PAIRS: usize = 12;
/// The eighths of its partition that a DRU's pairs lie in, so that neighbours in the order are far apart.
const STRATA: [usize; DATA_PAIRS] = [0, 4, 2, 6, 1, 5, 3, 7];

/// The pair of each PRU that holds a cell's pilots in `symbol` of the frame.
pub(super) fn pilot_pair(cell_id: u8, symbol: usize) -> usize {
    PILOT_PAIRS[(symbol + usize::from(cell_id)) % PILOT_PAIRS.len()]
}

/// Where a data pair lies within its subframe.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place(u16);

impl Place {
    /// The `index`-th data pair of `pru` in the subframe's `offset`-th symbol, which is the frame's `symbol`.
    fn new(cell_id: u8, symbol: usize, offset: usize, pru: usize, index: usize) -> Self {
        let pair = index + usize::from(index >= pilot_pair(cell_id, symbol));
        let exposure = (1..3).find(|shift| pilot_pair(cell_id, symbol + shift) == pair).unwrap_or(0);
        Self((exposure << 14 | offset << 11 | (pru * PRU_PAIRS + pair)) as u16)
    }

    /// The pair, from the lowest in the band.
    #[inline]
    pub fn pair(self) -> usize {
        usize::from(self.0 & 0x7ff)
    }

    /// The symbol, from the subframe's first without the SCH.
    #[inline]
    pub fn symbol(self) -> usize {
        usize::from(self.0 >> 11 & 7)
    }

    /// 1 or 2 if cells whose IDs are that much higher, modulo 3, have pilots here; otherwise 0.
    #[inline]
    pub fn exposure(self) -> usize {
        usize::from(self.0 >> 14)
    }

    /// In a precoded CRU, the set of dedicated pilots that this pair belongs to: 0 or 1.
    #[inline]
    pub fn dedicated_set(self) -> Option<usize> {
        let set = self.symbol().checked_sub(DEDICATED_SYMBOL)?;
        (set < 2 && DEDICATED_PAIRS.contains(&(self.pair() % PRU_PAIRS))).then_some(set)
    }
}

/// A set of PRUs with one power and one level of interference.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Part {
    Shared,
    Own,
    Foreign,
    Contiguous,
    Whole,
}

/// A carrier's PRUs by kind, each list rising.
#[derive(Debug, Clone, Default)]
pub(super) struct Partitions {
    pub shared: Vec<usize>,
    pub own: Vec<usize>,
    pub foreign: Vec<usize>,
    pub contiguous: Vec<usize>,
    /// Whether the foreign PRUs have LRU numbers: the cell uses them, or its AMC zones do.
    numbers_foreign: bool,
}

impl Partitions {
    pub fn new(info: &SystemInfo) -> Self {
        let (prus, subbands) = (info.numerology.bandwidth.prus(), usize::from(info.subbands));
        let groups = prus / SUBBAND_PRUS;
        // A precoding cell's few DRUs hold little but boosted IEs, which must not meet its neighbours'.
        let is_shifted = info.mimo.is_precoded() && !info.midamble && info.partitioning == Partitioning::One;
        let shift = if is_shifted { usize::from(info.cell_id) } else { 0 };
        let is_subband = |group| {
            (0..subbands).any(|band| ((2 * band + 1) * groups / (2 * subbands) + shift) % groups == group)
        };
        let (contiguous, distributed): (Vec<_>, Vec<_>) =
            (0..prus).partition(|pru| is_subband(pru / SUBBAND_PRUS));
        let count = distributed.len();
        let divided = 3 * match info.partitioning {
            Partitioning::One => 0,
            Partitioning::Three | Partitioning::Soft => count.saturating_sub((count / 8).max(6)) / 3,
            Partitioning::Fractional => 5 * count / 24,
        };
        // Channel estimates smooth over neighbouring PRUs, so partitions of unlike interference keep to two runs each.
        let run = |before: usize| {
            if info.partitioning == Partitioning::Soft { 6 * before / divided } else { before }
        };
        let numbers_foreign = info.partitioning == Partitioning::Soft || info.amc_zone != AmcZone::None;
        let mut partitions = Self { contiguous, numbers_foreign, ..Self::default() };
        for (index, pru) in distributed.into_iter().enumerate() {
            let before = index * divided / count;
            if (index + 1) * divided / count == before {
                partitions.shared.push(pru);
            } else if run(before) % 3 == usize::from(info.cell_id % 3) {
                partitions.own.push(pru);
            } else {
                partitions.foreign.push(pru);
            }
        }
        partitions
    }

    /// The PRUs of each kind of DRU, in the order of their LRUs.
    pub fn distributed(&self) -> [&[usize]; 3] {
        [&self.shared, &self.own, if self.numbers_foreign { &self.foreign } else { &[] }]
    }

    /// The PRUs of each [`Part`] but the whole.
    pub fn parts(&self) -> [&[usize]; 4] {
        [&self.shared, &self.own, &self.foreign, &self.contiguous]
    }

    /// Every PRU as a shared DRU, as in the BCH's subframe.
    pub fn plain(prus: usize) -> Self {
        Self { shared: (0..prus).collect(), ..Self::default() }
    }

    /// The data pairs of the frame's `symbols`: by LRU, then by symbol.
    pub fn places(&self, cell_id: u8, symbols: Range<usize>) -> Vec<Place> {
        let mut places = Vec::new();
        for prus in self.distributed().into_iter().filter(|prus| !prus.is_empty()) {
            let (count, stride) = (prus.len(), stride(prus.len()));
            for dru in 0..count {
                for (offset, symbol) in symbols.clone().enumerate() {
                    let shifts = word(Purpose::Permutation, cell_id.into(), symbol).to_le_bytes();
                    places.extend(STRATA.iter().zip(shifts).map(|(stratum, shift)| {
                        let index = stratum * count + (dru * stride + usize::from(shift)) % count;
                        Place::new(cell_id, symbol, offset, prus[index / DATA_PAIRS], index % DATA_PAIRS)
                    }));
                }
            }
        }
        for pru in &self.contiguous {
            places.extend(adjacent(cell_id, symbols.clone(), pru * DATA_PAIRS..(pru + 1) * DATA_PAIRS));
        }
        places
    }
}

/// The data pairs of an AMC zone whose columns have `width` of them in each symbol: by column, then by symbol.
pub(super) fn zone(cell_id: u8, prus: usize, symbols: Range<usize>, width: usize) -> Vec<Place> {
    let firsts = (0..prus * DATA_PAIRS).step_by(width);
    firsts.flat_map(|first| adjacent(cell_id, symbols.clone(), first..first + width)).collect()
}

/// The same run of data pairs, counted from the lowest in the band, in each of `symbols`.
fn adjacent(cell_id: u8, symbols: Range<usize>, run: Range<usize>) -> impl Iterator<Item = Place> {
    symbols.enumerate().flat_map(move |(offset, symbol)| {
        run.clone()
            .map(move |index| Place::new(cell_id, symbol, offset, index / DATA_PAIRS, index % DATA_PAIRS))
    })
}

/// Reads a table of rows of `width` column by column, which undoes [`dealt`].
pub(super) fn gathered<T: Copy>(table: &[T], width: usize) -> Vec<T> {
    let mut line = Vec::with_capacity(table.len());
    (0..width).for_each(|column| line.extend(table.iter().skip(column).step_by(width)));
    line
}

/// Writes a burst's symbols into a table of rows of `width`, column by column, so that no turbo block lies in one fade.
pub(super) fn dealt<T: Copy>(line: &[T], width: usize) -> Vec<T> {
    let (mut table, mut next) = (line.to_vec(), line.iter());
    for column in 0..width {
        table
            .iter_mut()
            .skip(column)
            .step_by(width)
            .zip(&mut next)
            .for_each(|(cell, symbol)| *cell = *symbol);
    }
    table
}

/// The least number above 3/8 of `count` that has no factor in common with it.
fn stride(count: usize) -> usize {
    let is_coprime =
        |step: &usize| (2..=*step).all(|by| !step.is_multiple_of(by) || !count.is_multiple_of(by));
    (3 * count / 8 + 1..count).find(is_coprime).unwrap_or(1)
}
