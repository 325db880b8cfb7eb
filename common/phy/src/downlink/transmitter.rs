//! Builds a cell's downlink, one frame at a time.

use std::f32::consts::FRAC_1_SQRT_2;
use std::ops::Range;

use dot16_dsp::{Iq, IqBlock, Sample, from_db};

use super::bands::Bands;
use super::bch::{PRIMARY, SECONDARY};
use super::beam::Beam;
use super::block;
use super::group::FRAGMENT_BYTES;
use super::ie::{Ie, MimoMode};
use super::info::{PBCH_BYTES, SBCH_BYTES};
use super::layout::{BCH_LRUS, Layout};
use super::mapping::{PRU_PAIRS, Place, dealt, pilot_pair};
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

    /// Starts `frame` with its SCH, pilots and BCH.
    pub fn begin(&mut self, frame: u32) {
        let (info, last) = (*self.layout.info(), self.grids.len() - 1);
        self.frame = frame;
        self.grids.iter_mut().for_each(Grid::clear);
        let sch = self.grids[if frame.is_multiple_of(2) { 0 } else { last }].symbol_mut(0);
        sync::write(info.numerology.bandwidth, info.cell_id, frame, self.amplitude, sch);
        for symbol in 1..self.layout.pilot_symbols() {
            for (port, antenna) in self.layout.pilot_antennas(symbol).into_iter().enumerate() {
                let tones = &mut self.grids[antenna.min(last)].symbol_mut(symbol)
                    [2 * pilot_pair(info.cell_id, symbol) + port..];
                for (tone, signs) in
                    tones.iter_mut().step_by(2 * PRU_PAIRS).zip(pilot_signs(info.cell_id, symbol))
                {
                    *tone = Iq::from(self.amplitude * signs[port]);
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

    /// Sends a burst by SFBC, at its partition's power. Panics unless there is one symbol for each tone of `node`.
    pub fn burst(&mut self, subframe: usize, node: Node, mut symbols: &[Iq], boost_db: f32) {
        let tones = 2 * self.layout.places(self.frame, subframe, node.range()).len();
        assert_eq!(symbols.len(), tones, "a burst must fill LRUs that the subframe has");
        for (part, lrus) in self.layout.parts(self.frame, subframe, node.range()) {
            let (places, amplitude) =
                (self.layout.places(self.frame, subframe, lrus), self.boosted(boost_db));
            let (rows, amplitude) =
                (self.layout.data_symbols(subframe), amplitude * self.layout.power(part).sqrt());
            spread(&mut self.grids, rows, places, symbols, amplitude);
            symbols = &symbols[2 * places.len()..];
        }
    }

    /// Sends a burst's part in one band AMC zone. Panics unless there is one symbol for each tone of `bands`.
    pub fn band_burst(&mut self, subframe: usize, bands: Bands, symbols: &[Iq]) {
        let places = self.layout.band_places(self.frame, subframe, bands);
        assert_eq!(symbols.len(), 2 * places.len(), "a burst must fill its bands");
        spread(&mut self.grids, self.layout.data_symbols(subframe), &places, symbols, self.amplitude);
    }

    /// Sends two streams on the common ports. Panics unless there are two symbols for each tone of `node`.
    pub fn multiplexed_burst(&mut self, subframe: usize, node: Node, symbols: &[Iq]) {
        let each = 2 * self.layout.lru_tones(subframe);
        assert_eq!(symbols.len(), node.range().len() * each, "a burst must fill its LRUs");
        let mut rest = &dealt(symbols, each)[..];
        for (part, lrus) in self.layout.parts(self.frame, subframe, node.range()) {
            let beams = self.ports().map(|port| port.scaled(self.layout.power(part)));
            rest = self.precode(subframe, lrus, MimoMode::Multiplexed, &beams, rest);
        }
    }

    /// Sends a whole burst on the subbands within `bands`, by SFBC if it has no mode. If it is precoded, `beams` has one
    /// for each band and stream.
    ///
    /// Panics unless the cell [can](Layout::can_precode), and there are [`Layout::mimo_symbols`] for each LRU.
    pub fn subband_burst(
        &mut self,
        subframes: Range<usize>,
        bands: Bands,
        mode: Option<MimoMode>,
        beams: &[Beam],
        symbols: &[Iq],
    ) {
        assert!(self.layout.can_precode(self.frame, &subframes, bands, mode), "only subbands are precoded");
        let (ports, mut rest) = (self.ports(), &dealt(symbols, Bands::STRIDE)[..]);
        for (index, band) in bands.iter().enumerate() {
            let node = self.layout.band(band);
            for subframe in subframes.clone() {
                rest = match mode {
                    Some(mode @ MimoMode::Multiplexed) => {
                        self.precode(subframe, node.range(), mode, &ports, rest)
                    }
                    Some(mode) => {
                        let beams = &beams[index * mode.streams()..][..mode.streams()];
                        self.precode(subframe, node.range(), mode, beams, rest)
                    }
                    None => {
                        let (part, later) =
                            rest.split_at(node.range().len() * self.layout.lru_tones(subframe));
                        self.burst(subframe, node, part, 0.0);
                        later
                    }
                };
            }
        }
        assert!(rest.is_empty(), "a burst must fill its bands");
    }

    /// The two ports as beams, at half power each.
    fn ports(&self) -> [Beam; 2] {
        [0, self.grids.len() - 1].map(|port| {
            Beam(std::array::from_fn(|antenna| Iq::from(if antenna == port { FRAC_1_SQRT_2 } else { 0.0 })))
        })
    }

    /// Adds a stream on each of `beams` to `lrus`, with any dedicated pilots. Returns the symbols that are left.
    fn precode<'a>(
        &mut self,
        subframe: usize,
        lrus: Range<usize>,
        mode: MimoMode,
        beams: &[Beam],
        symbols: &'a [Iq],
    ) -> &'a [Iq] {
        let (symbols, rest) = symbols.split_at(lrus.len() * self.layout.mimo_symbols(subframe, mode));
        let (places, first) =
            (self.layout.places(self.frame, subframe, lrus), self.layout.data_symbols(subframe).start);
        let own = if let MimoMode::Dedicated { stream, .. } = mode { usize::from(stream) } else { 0 };
        // A pilot has its tone to itself, so it has the power of all the streams that there is room for.
        let boost = (2.0 * mode.pilot_sets() as f32).sqrt();
        let width = self.grids[0].symbol(0).len() / 2;
        for (stream, beam) in beams.iter().enumerate() {
            let mut data = symbols.iter().skip(stream).step_by(beams.len()).copied();
            let mut pair = |place: &Place| match place.dedicated_set().filter(|set| *set < mode.pilot_sets())
            {
                None => [(); 2].map(|()| data.next().unwrap_or_default()),
                Some(set) => {
                    let signs =
                        dedicated_signs(self.layout.info().cell_id, first + place.symbol(), place.pair());
                    [0, 1].map(|tone| {
                        Iq::from(if 2 * set + tone == own + stream { boost * signs[tone] } else { 0.0 })
                    })
                }
            };
            let sent: Vec<[Iq; 2]> = places.iter().map(&mut pair).collect();
            for (grid, weight) in self.grids.iter_mut().zip(beam.0).filter(|(_, weight)| *weight != Iq::ZERO)
            {
                let (pairs, weight) = (grid.cells_mut().as_chunks_mut::<2>().0, weight * self.amplitude);
                for (place, sent) in places.iter().zip(&sent) {
                    let tones = &mut pairs[(first + place.symbol()) * width + place.pair()];
                    *tones = [tones[0] + sent[0] * weight, tones[1] + sent[1] * weight];
                }
            }
        }
        rest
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
