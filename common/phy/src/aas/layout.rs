//! Where the zone lies in the frame, and where each signal lies in a partition.

use std::ops::Range;

use dot16_dsp::{IqBlock, Sample};

use crate::numerology::{BIN_TONES, Numerology, UL_SYMBOLS};
use crate::ofdm::{Grid, Ofdm};

/// Orthogonal preambles in a partition.
pub const PREAMBLES: usize = 8;
/// Partitions in a group.
pub const PARTITIONS: usize = 24;
/// The partition of each group that carries ranging codewords, ULA and DLA messages.
pub const ACCESS_PARTITION: u8 = 0;
/// Data tones in a slot.
pub const SLOT_TONES: usize = 48;
/// Tones in a preamble.
pub(super) const PREAMBLE_TONES: usize = 18;
/// Tones in a partition of two bins.
pub(super) const MAX_WIDTH: usize = 18;
/// Symbols in the longest zone.
pub(super) const MAX_SYMBOLS: usize = 13;
/// The first symbol is a gap, in which a relay turns its radio round.
const GAP_SYMBOLS: usize = 1;

/// The relay zone of a frame.
#[derive(Debug, Clone)]
pub struct Zone {
    /// The frame's shape.
    pub numerology: Numerology,
    /// The downlink's part.
    pub downlink: Pattern,
    /// The uplink's part.
    pub uplink: Pattern,
}

/// One partition of one parent's carrier.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Place {
    /// The parent's cell ID, which scrambles what is sent there.
    pub cell_id: u8,
    /// The group.
    pub group: u8,
    /// The partition within the group.
    pub partition: u8,
}

impl Place {
    /// The partition's number within the carrier.
    pub(super) fn number(self) -> usize {
        usize::from(self.group) * PARTITIONS + usize::from(self.partition)
    }
}

/// One direction of the zone. A partition's cells are numbered tone by tone, then symbol by symbol.
#[derive(Debug, Clone)]
pub struct Pattern {
    pub(super) numerology: Numerology,
    /// Samples from the start of the frame to the gap symbol, at the parent.
    start: usize,
    pub(super) symbols: usize,
    pub(super) width: usize,
    pub(super) preamble: Vec<usize>,
    pub(super) data: Vec<usize>,
    pub(super) pilots: Vec<usize>,
    pub(super) cqich: Vec<usize>,
}

impl Zone {
    /// The zone with slots of 1 bin by 6 symbols if `narrow`, and else of 2 by 3.
    /// `None` if it would take the whole uplink.
    pub fn new(numerology: Numerology, narrow: bool) -> Option<Self> {
        let bins = if narrow { 1 } else { 2 };
        let ul_subframes = 2 / bins;
        let access_subframes =
            numerology.ul_subframes().checked_sub(ul_subframes).filter(|&left| left > 0)?;
        let first = numerology.dl_symbols(numerology.dl_subframes() - 2).start;
        let dl_slots = if narrow { 1 } else { 3 };
        let downlink = Pattern::new(numerology, first * numerology.symbol_len(), bins, dl_slots);
        let mut uplink = Pattern::new(numerology, numerology.ul_start(access_subframes), bins, 1);
        uplink.symbols = ul_subframes * UL_SYMBOLS;
        for (row, symbol) in (uplink.symbols - 2 / bins..uplink.symbols).enumerate() {
            let (pilots, tones) = uplink.split(symbol, row);
            uplink.pilots.extend(pilots);
            uplink.cqich.extend(tones);
        }
        Some(Self { numerology, downlink, uplink })
    }

    /// Groups of partitions in the carrier.
    pub fn groups(&self) -> usize {
        self.numerology.bandwidth.tones() / (PARTITIONS * self.uplink.width)
    }
}

impl Pattern {
    fn new(numerology: Numerology, start: usize, bins: usize, slots: usize) -> Self {
        let (width, preamble_symbols) = (bins * BIN_TONES, 2 / bins);
        let first_data = GAP_SYMBOLS + preamble_symbols;
        // Over two symbols the preamble zigzags, so that its elements still rise evenly in frequency.
        let element = |i: usize| (GAP_SYMBOLS + i % preamble_symbols) * width + i / preamble_symbols;
        let mut pattern = Self {
            numerology,
            start,
            symbols: first_data + slots * 6 / bins,
            width,
            preamble: (0..PREAMBLE_TONES).map(element).collect(),
            data: Vec::new(),
            pilots: Vec::new(),
            cqich: Vec::new(),
        };
        for (row, symbol) in (first_data..pattern.symbols).enumerate() {
            let (pilots, tones) = pattern.split(symbol, row);
            pattern.pilots.extend(pilots);
            pattern.data.extend(tones);
        }
        pattern
    }

    /// A symbol's pilots and other cells. Each bin has one pilot, which moves as in the AMC permutation.
    fn split(&self, symbol: usize, row: usize) -> (Vec<usize>, Vec<usize>) {
        (symbol * self.width..(symbol + 1) * self.width)
            .partition(|cell| cell % BIN_TONES == 1 + 3 * (row % 3))
    }

    /// Slots in a partition.
    pub fn slots(&self) -> usize {
        self.data.len() / SLOT_TONES
    }

    /// Subcarriers in a partition.
    pub fn width(&self) -> usize {
        self.width
    }

    /// The samples of its symbols after the gap, for a frame that starts at `frame_start`.
    pub fn span(&self, frame_start: Sample) -> Range<Sample> {
        self.symbol_start(frame_start, GAP_SYMBOLS)..self.symbol_start(frame_start, self.symbols)
    }

    fn symbol_start(&self, frame_start: Sample, symbol: usize) -> Sample {
        frame_start + (self.start + symbol * self.numerology.symbol_len()) as Sample
    }

    /// The first of a partition's tones in a grid.
    pub(super) fn first_tone(&self, place: Place) -> usize {
        place.number() * self.width
    }

    /// Silent grids of the zone's symbols, one for each antenna.
    pub fn grids(&self, antennas: usize) -> Vec<Grid> {
        vec![Grid::new(self.symbols, self.numerology.bandwidth.tones()); antennas]
    }

    /// The samples of `grids`, for a frame that starts at `frame_start`, from the first symbol in use to the last.
    /// `None` if they are silent.
    pub fn modulate(&self, ofdm: &mut Ofdm, grids: &[Grid], frame_start: Sample) -> Option<IqBlock> {
        let used = |&symbol: &usize| {
            grids.iter().any(|grid| grid.symbol(symbol).iter().any(|tone| tone.re != 0.0 || tone.im != 0.0))
        };
        let symbols = (0..self.symbols).find(used)?..(0..self.symbols).rfind(used)? + 1;
        let mut samples = Vec::with_capacity(grids.len() * symbols.len() * self.numerology.symbol_len());
        for grid in grids {
            ofdm.modulate_grid(grid, symbols.clone(), &mut samples);
        }
        let antenna_mask = u8::MAX >> (8 - grids.len());
        Some(IqBlock::pack(self.symbol_start(frame_start, symbols.start), antenna_mask, &samples))
    }

    /// Fills `grids`, one for each antenna, with what was heard of a frame that starts at `frame_start`.
    pub fn demodulate(&self, ofdm: &mut Ofdm, heard: &[IqBlock], frame_start: Sample, grids: &mut [Grid]) {
        // Timing follows the mean delay, so some paths come before it.
        let early = self.numerology.cp_len() * 3 / 8;
        for (antenna, grid) in grids.iter_mut().enumerate() {
            for symbol in GAP_SYMBOLS..self.symbols {
                let start = self.symbol_start(frame_start, symbol);
                ofdm.demodulate(heard, antenna, start, early, grid.symbol_mut(symbol));
            }
        }
    }

    /// The frequency offset that turns each symbol by `radians` against the one before.
    pub fn frequency_hz(&self, radians: f32) -> f32 {
        radians * self.numerology.symbol_rate() / std::f32::consts::TAU
    }
}
