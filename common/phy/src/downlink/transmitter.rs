//! Builds a cell's downlink, one frame at a time.

use std::f32::consts::{FRAC_1_SQRT_2, SQRT_2};
use std::ops::Range;

use dot16_dsp::{Iq, IqBlock, Sample, from_db};

use super::bands::Bands;
use super::bch::{PRIMARY, SECONDARY};
use super::beam::{Beam, midamble_antenna};
use super::block;
use super::group::FRAGMENT_BYTES;
use super::ie::{Ie, MimoMode};
use super::info::{PBCH_BYTES, SBCH_BYTES};
use super::layout::{BCH_LRUS, Layout};
use super::mapping::{PRU_PAIRS, Place, pilot_pair, transposed};
use super::scramble::{Purpose, chips, dedicated_signs, pilot_signs, signs};
use super::sfbc;
use super::tree::Node;
use crate::ofdm::{Grid, Ofdm};
use crate::sync;

/// What an I or Q value seldom exceeds, over the root of the cell's power: six standard deviations on two antennas.
const CREST: f32 = 3.0;

/// The downlink of one cell, without its relay zone.
///
/// A boost is in decibels above the nominal power of a tone, at which a full frame has the cell's power. Writing to
/// an IE, a position or LRUs that the subframe does not have is a fault of the scheduler, and panics.
#[derive(Clone)]
pub struct Transmitter {
    layout: Layout,
    short_bch: bool,
    /// Of a tone at the nominal power, over all antennas.
    amplitude: f32,
    frame: u32,
    /// The first and the last are the two ports. The antennas between them send only when the cell precodes.
    grids: Vec<Grid>,
    ofdm: Ofdm,
    /// One symbol.
    samples: Vec<Iq>,
}

impl Transmitter {
    /// `short_bch` chooses the BCH's repetitions for 95% coverage.
    pub fn new(layout: Layout, power_dbm: f32, short_bch: bool) -> Self {
        let info = *layout.info();
        let tones = info.numerology.bandwidth.tones();
        let antennas = if info.mimo.is_precoded() { info.antennas.into() } else { 2 };
        Self {
            short_bch,
            amplitude: (from_db(power_dbm) / tones as f32).sqrt(),
            frame: 0,
            grids: vec![Grid::new(layout.symbols(), tones); antennas],
            ofdm: Ofdm::new(info.numerology),
            samples: vec![Iq::ZERO; info.numerology.symbol_len()],
            layout,
        }
    }

    /// Where everything lies.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// Starts `frame` with its SCH, pilots, midamble and BCH.
    pub fn begin(&mut self, frame: u32) {
        let (info, last) = (*self.layout.info(), self.grids.len() - 1);
        self.frame = frame;
        self.grids.iter_mut().for_each(Grid::clear);
        let sch = self.grids[if frame.is_multiple_of(2) { 0 } else { last }].symbol_mut(0);
        sync::write(info.numerology.bandwidth, info.cell_id, frame, self.amplitude, sch);
        for (port, antenna) in [0, last].into_iter().enumerate() {
            for symbol in 1..self.layout.pilot_symbols() {
                let tones = &mut self.grids[antenna].symbol_mut(symbol)
                    [2 * pilot_pair(info.cell_id, symbol) + port..];
                for (tone, signs) in
                    tones.iter_mut().step_by(2 * PRU_PAIRS).zip(pilot_signs(info.cell_id, symbol))
                {
                    *tone = Iq::from(self.amplitude * signs[port]);
                }
            }
        }
        if let Some(symbol) = self.layout.midamble() {
            for (tone, sign) in
                signs(Purpose::Midamble, info.cell_id, 0).take(info.numerology.bandwidth.tones()).enumerate()
            {
                if let Some(antenna) = midamble_antenna(info.antennas, tone) {
                    self.grids[antenna].symbol_mut(symbol)[tone] = Iq::from(self.amplitude * sign);
                }
            }
        }
        if self.layout.has_bch(frame, 0) {
            for (format, bytes) in [(PRIMARY, &self.pbch()[..]), (SECONDARY, &self.sbch()[..])] {
                let symbols = format.modulate(info.cell_id, bytes, self.short_bch);
                let places = &self.layout.places(frame, 0, 0..BCH_LRUS)[format.first_pair..];
                spread(&mut self.grids, self.layout.data_symbols(0), places, &symbols, self.amplitude);
            }
        }
    }

    /// The PBCH of the present superframe, without its CRC.
    pub fn pbch(&self) -> [u8; PBCH_BYTES] {
        self.layout.info().pbch(self.frame)
    }

    /// The SBCH of the present superframe, without its CRC.
    pub fn sbch(&self) -> [u8; SBCH_BYTES] {
        self.layout.info().sbch(self.frame)
    }

    /// Sends an ACK IE. IEs 2k and 2k + 1 share their tones, so their boosts should be alike.
    pub fn ack(&mut self, subframe: usize, index: usize, ack: bool, boost_db: f32) {
        let span = self.layout.ack_span(index).expect("the DLACKCH has this index");
        self.feedback(subframe, span, index, Iq::from(if ack { 1.0 } else { -1.0 }), boost_db);
    }

    /// Sends a power control IE: 0 to 3 for -0.5, 0, +0.5 and +1 dB.
    pub fn power_command(&mut self, subframe: usize, index: usize, command: u8, boost_db: f32) {
        let span = self.layout.pc_span(index).expect("the DLPCCH has this index");
        let part = |bit: u8| if command & bit == 0 { -FRAC_1_SQRT_2 } else { FRAC_1_SQRT_2 };
        self.feedback(subframe, span, index, Iq::new(part(1), part(2)), boost_db);
    }

    /// Sends an assignment IE at a position of the DLACH, with `mask` on its CRC.
    pub fn assignment(&mut self, subframe: usize, position: usize, mask: u16, ie: &Ie, boost_db: f32) {
        self.fragment(subframe, position, &block::seal(&ie.to_bytes(), mask), boost_db);
    }

    /// Sends what [`super::GroupIe::to_bytes`] made, from a common position on.
    pub fn group(&mut self, subframe: usize, position: usize, fragments: &[u8], boost_db: f32) {
        for (position, bytes) in (position..).zip(fragments.chunks_exact(FRAGMENT_BYTES)) {
            self.fragment(subframe, position, bytes, boost_db);
        }
    }

    /// Sends a burst by SFBC. Panics unless there is one symbol for each tone of `node`.
    pub fn burst(&mut self, subframe: usize, node: Node, symbols: &[Iq], boost_db: f32) {
        let (places, amplitude) =
            (self.layout.places(self.frame, subframe, node.range()), self.boosted(boost_db));
        assert_eq!(symbols.len(), 2 * places.len(), "a burst must fill LRUs that the subframe has");
        spread(&mut self.grids, self.layout.data_symbols(subframe), places, symbols, amplitude);
    }

    /// Sends a burst's part in one band AMC zone. Panics unless there is one symbol for each tone of `bands`.
    pub fn band_burst(&mut self, subframe: usize, bands: Bands, symbols: &[Iq]) {
        let places = self.layout.band_places(self.frame, subframe, bands);
        assert_eq!(symbols.len(), 2 * places.len(), "a burst must fill its bands");
        spread(&mut self.grids, self.layout.data_symbols(subframe), &places, symbols, self.amplitude);
    }

    /// Sends a burst that a DL MIMO IE assigns, with a beam for each of its streams unless it is open-loop.
    ///
    /// Panics unless there are [`Layout::mimo_symbols`] for each LRU.
    pub fn mimo_burst(
        &mut self,
        subframe: usize,
        node: Node,
        mode: MimoMode,
        beams: &[Beam],
        symbols: &[Iq],
    ) {
        let (places, streams) = (self.layout.places(self.frame, subframe, node.range()), mode.streams());
        let (first, last) = (self.layout.data_symbols(subframe).start, self.grids.len() - 1);
        assert_eq!(symbols.len(), node.range().len() * self.layout.mimo_symbols(subframe, mode));
        let (symbols, is_precoded) = (transposed(symbols, node.range().len()), mode != MimoMode::Multiplexed);
        assert!(
            !is_precoded || self.layout.can_precode(self.frame, subframe, node),
            "only CRUs are precoded"
        );
        for (antenna, grid) in self.grids.iter_mut().enumerate() {
            let weight = |stream: usize| match beams.get(stream).filter(|_| is_precoded) {
                Some(beam) => beam.0[antenna] * self.amplitude,
                None if !is_precoded && antenna == stream * last => Iq::from(self.amplitude * FRAC_1_SQRT_2),
                None => Iq::ZERO,
            };
            let (weights, mut data) = ([weight(0), weight(1)], symbols.chunks_exact(streams));
            for place in places {
                let tones = &mut grid.symbol_mut(first + place.symbol())[2 * place.pair()..][..2];
                let Some(set) = place.dedicated_set().filter(|_| is_precoded) else {
                    for (tone, symbols) in tones.iter_mut().zip(&mut data) {
                        *tone +=
                            symbols.iter().zip(weights).map(|(symbol, weight)| symbol * weight).sum::<Iq>();
                    }
                    continue;
                };
                // A pilot has its tone to itself, so it has twice the power of its stream's data.
                let signs = dedicated_signs(self.layout.info().cell_id, place.symbol(), place.pair())
                    .map(|sign| sign * SQRT_2);
                for (index, (tone, sign)) in tones.iter_mut().zip(signs).enumerate() {
                    *tone += match mode {
                        MimoMode::MultiUser(stream) if usize::from(stream) == 2 * set + index => {
                            weights[0] * sign
                        }
                        MimoMode::MultiUser(_) => Iq::ZERO,
                        _ => weights[index] * sign,
                    };
                }
            }
        }
    }

    /// The frame's samples, to be sent from `start`.
    pub fn finish(&mut self, start: Sample) -> IqBlock {
        let Self { layout, grids, ofdm, samples, amplitude, .. } = self;
        let (info, last) = (layout.info(), 1 << (layout.info().antennas - 1));
        let mask = last | if grids.len() == 2 { 1 } else { last - 1 };
        let count = grids.len() * layout.symbols() * samples.len();
        let full_scale = CREST * *amplitude * (info.numerology.bandwidth.tones() as f32).sqrt();
        IqBlock::pack_runs(start, mask, count, full_scale, |take| {
            for (grid, symbol) in grids.iter().flat_map(|grid| (0..grid.symbols()).map(move |at| (grid, at)))
            {
                ofdm.modulate(grid.symbol(symbol), samples);
                take(samples);
            }
        })
    }

    fn boosted(&self, boost_db: f32) -> f32 {
        self.amplitude * from_db(boost_db).sqrt()
    }

    /// Sends 48 bits at a position.
    fn fragment(&mut self, subframe: usize, position: usize, bytes: &[u8], boost_db: f32) {
        let (coded, span) = (block::encode(bytes), self.layout.ie_span(position));
        let bits = coded.iter().copied().cycle().take(4 * span.len());
        let symbols =
            block::modulate(bits, signs(Purpose::Assignments, self.layout.info().cell_id, position));
        self.control(subframe, span, &symbols, boost_db);
    }

    fn feedback(&mut self, subframe: usize, span: Range<usize>, index: usize, value: Iq, boost_db: f32) {
        let cell_id = self.layout.info().cell_id;
        let symbols: Vec<Iq> =
            span.clone().flat_map(|pair| chips(cell_id, pair, index)).map(|chip| value * chip).collect();
        self.control(subframe, span, &symbols, boost_db);
    }

    fn control(&mut self, subframe: usize, span: Range<usize>, symbols: &[Iq], boost_db: f32) {
        let places =
            self.layout.uscch_places(self.frame, subframe).get(span).expect("the USCCH has room for the IE");
        let amplitude = self.boosted(boost_db);
        spread(&mut self.grids, self.layout.data_symbols(subframe), places, symbols, amplitude);
    }
}

/// Adds `symbols` to both ports by SFBC, in the subframe that spans `rows`.
fn spread(grids: &mut [Grid], rows: Range<usize>, places: &[Place], symbols: &[Iq], amplitude: f32) {
    let [first, .., last] = grids else { unreachable!("a cell has two ports") };
    let width = first.symbol(0).len() / 2;
    let mut ports =
        [first, last].map(|grid| &mut grid.cells_mut().as_chunks_mut::<2>().0[rows.start * width..]);
    for (place, pair) in places.iter().zip(symbols.as_chunks::<2>().0) {
        let sent = sfbc::encode(pair.map(|symbol| symbol * (amplitude * FRAC_1_SQRT_2)));
        for (port, sent) in ports.iter_mut().zip(sent) {
            let tones = &mut port[place.symbol() * width + place.pair()];
            *tones = [tones[0] + sent[0], tones[1] + sent[1]];
        }
    }
}
