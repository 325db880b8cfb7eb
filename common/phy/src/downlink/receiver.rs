//! Receives one cell's downlink, a frame at a time.

use std::f32::consts::TAU;

use dot16_dsp::{Iq, IqBlock, Sample};
use dot16_fec::cc;

use super::bands::Bands;
use super::bch::SoftBch;
use super::estimator::{Estimator, Slice};
use super::info::{Partitioning, Pbch};
use super::interference::{Colour, whiten};
use super::layout::{BCH_LRUS, Layout};
use super::mapping::{DATA_PAIRS, PRU_PAIRS, Part, Place};
use super::matrix::complex;
use super::sfbc::{self, Heard};
use super::tree::Node;
use crate::numerology::SUPERFRAME;
use crate::ofdm::{Grid, Ofdm};
use crate::sync::{SEGMENTS, is_primary};

mod control;
mod spatial;
mod survey;

pub use survey::Sounding;

/// The most symbols in a subframe.
const MOST_SYMBOLS: usize = 7;
/// Noise where other cells have their pilots counts once it is this many times the noise elsewhere.
const EXPOSED: f32 = 1.25;
/// A subframe with under this share of the frame's noise lacks the interference that gave the frame its colour.
const QUIET: f32 = 0.5;
/// The share of a run of PRUs whose estimates take in the noise of the runs beside it.
const RUN_EDGES: f32 = 0.25;
/// What a frame counts for in the usual colour, since other cells' beams change from one to the next.
const COLOUR_WEIGHT: f32 = 0.25;

/// What a frame's pilots show. Ratios are linear.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Reading {
    /// Whether the cell's pilots are there. If not, nothing else means anything.
    pub present: bool,
    /// Milliwatts per tone and antenna, at the nominal power.
    pub signal: f32,
    /// That over noise and interference, per tone and antenna, in the shared partition.
    pub sinr: f32,
    /// The SINR of a flat channel with the same capacity, after SFBC, both antennas and channel estimation, outside
    /// the reuse-3 partitions.
    pub effective_sinr: f32,
    /// The same in the cell's own reuse-3 partition, or in the shared one if it has none.
    pub own_effective_sinr: f32,
    /// The same in the other two, at their low power.
    pub foreign_effective_sinr: f32,
    /// Samples to add to the frame's start to put it at the paths' mean delay. It wraps at 5.7 µs either way.
    pub timing_error: f32,
    /// Hertz to add to the tuning. It wraps at 1.6 kHz either way.
    pub frequency_error_hz: f32,
}

/// A mobile's view of one cell, on two antennas.
///
/// Every method but [`Self::load`] works on the frame that was loaded last. Subframes, indices and LRUs come from the
/// air, so those that the cell does not have give nothing rather than a panic.
#[derive(Clone)]
pub struct Receiver {
    air: Air,
    ofdm: Ofdm,
    decoder: cc::Decoder,
    /// What the common positions have decoded to so far in this frame, by subframe and position.
    common: Vec<((usize, usize), Option<control::Fragment>)>,
}

/// One frame's tones and its channel.
#[derive(Clone)]
struct Air {
    layout: Layout,
    frame: u32,
    grids: [Grid; 2],
    estimator: Estimator,
    /// The recent power on each tone of the S-SCH's two other segments, once one has been heard.
    segments: Option<[f32; 2]>,
    /// The recent colour of each PRU's interference, if the cell precodes.
    usual: Vec<Colour>,
}

impl Receiver {
    /// A receiver that has heard nothing yet.
    pub fn new(layout: Layout) -> Self {
        let numerology = layout.info().numerology;
        let grids = [(); 2].map(|()| Grid::new(layout.symbols(), numerology.bandwidth.tones()));
        let usual = vec![
            Colour::WHITE;
            if layout.info().mimo.is_precoded() { numerology.bandwidth.prus() } else { 0 }
        ];
        let air = Air { estimator: Estimator::new(&layout), layout, frame: 0, grids, segments: None, usual };
        Self { air, ofdm: Ofdm::new(numerology), decoder: cc::Decoder::new(), common: Vec::new() }
    }

    /// Where everything lies.
    pub fn layout(&self) -> &Layout {
        &self.air.layout
    }

    /// Demodulates the frame that begins at `frame_start`, and estimates its channel.
    ///
    /// Paths may lie from a quarter of the prefix before `frame_start` to three quarters after.
    pub fn load(&mut self, heard: &[IqBlock], frame_start: Sample, frame: u32) -> Reading {
        let (air, ofdm) = (&mut self.air, &mut self.ofdm);
        let numerology = air.layout.info().numerology;
        // Speed and delay spread change slowly, so a cell that is followed has them chosen once a superframe.
        let is_steady = frame == air.frame.wrapping_add(1) && !frame.is_multiple_of(SUPERFRAME);
        air.frame = frame;
        self.common.clear();
        for (antenna, grid) in air.grids.iter_mut().enumerate() {
            grid.claim();
            for symbol in 0..grid.symbols() {
                let start = frame_start + (symbol * numerology.symbol_len()) as Sample;
                ofdm.demodulate(heard, antenna, start, numerology.cp_len() / 4, grid.symbol_mut(symbol));
            }
        }
        if !air.estimator.run(&air.layout, &air.grids, is_steady) {
            air.grids.iter_mut().for_each(Grid::clear);
        }
        for (usual, now) in air.usual.iter_mut().zip(&air.estimator.interference.colours) {
            *usual = usual.towards(*now, COLOUR_WEIGHT);
        }
        if !is_primary(frame) {
            air.measure_segments();
        }
        air.reading()
    }

    /// Forgets the frame's tones, so that the next receiver on this thread can work where they lay.
    pub fn unload(&mut self) {
        self.air.grids.iter_mut().for_each(Grid::release);
    }

    /// The SCH symbol's tones on both antennas.
    pub fn sch(&self) -> [&[Iq]; 2] {
        self.air.tones(0)
    }

    /// The BCH's soft bits, if the frame begins a superframe.
    pub fn bch(&self) -> Option<SoftBch> {
        let air = &self.air;
        air.layout.has_bch(air.frame, 0).then(|| {
            let places = air.layout.places(air.frame, 0, 0..BCH_LRUS);
            let (mut symbols, mut snr) = (vec![Iq::ZERO; 2 * places.len()], vec![0.0; 2 * places.len()]);
            air.equalise(0, Part::Whole, places, &mut symbols, &mut snr);
            SoftBch::new(air.layout.info().cell_id, &symbols, &snr)
        })
    }

    /// The PBCH, if the frame begins a superframe and it decodes.
    pub fn read_pbch(&self) -> Option<Pbch> {
        self.bch()?.pbch()
    }

    /// As [`Self::equalise`], for `bands` of a band AMC zone.
    pub fn equalise_bands(&self, subframe: usize, bands: Bands, symbols: &mut Vec<Iq>, snr: &mut Vec<f32>) {
        let places = self.air.layout.band_places(self.air.frame, subframe, bands);
        symbols.resize(2 * places.len(), Iq::ZERO);
        snr.resize(2 * places.len(), 0.0);
        if !places.is_empty() {
            self.air.equalise(subframe, Part::Whole, &places, symbols, snr);
        }
    }

    /// Replaces `symbols` by those of an SFBC burst sent at its partition's power, and `snr` by the SINR of each.
    pub fn equalise(&self, subframe: usize, node: Node, symbols: &mut Vec<Iq>, snr: &mut Vec<f32>) {
        let air = &self.air;
        let tones = 2 * air.layout.places(air.frame, subframe, node.range()).len();
        symbols.resize(tones, Iq::ZERO);
        snr.resize(tones, 0.0);
        if tones == 0 {
            return;
        }
        let mut done = 0;
        for (part, lrus) in air.layout.parts(air.frame, subframe, node.range()) {
            let places = air.layout.places(air.frame, subframe, lrus);
            let run = done..done + 2 * places.len();
            done = run.end;
            air.equalise(subframe, part, places, &mut symbols[run.clone()], &mut snr[run]);
        }
    }
}

impl Air {
    fn tones(&self, symbol: usize) -> [&[Iq]; 2] {
        [self.grids[0].symbol(symbol), self.grids[1].symbol(symbol)]
    }

    /// A subframe's symbols, the last repeated to fill the array.
    fn subframe(&self, subframe: usize) -> [Heard<'_>; MOST_SYMBOLS] {
        let symbols = self.layout.data_symbols(subframe);
        std::array::from_fn(|offset| {
            let symbol = (symbols.start + offset).min(symbols.end - 1);
            Heard { tones: self.tones(symbol), channel: self.estimator.symbol(symbol) }
        })
    }

    /// The PRUs that all cells use alike.
    fn reuse_1(&self) -> Part {
        if self.layout.partitions().own.is_empty() { Part::Whole } else { Part::Shared }
    }

    /// The error of the channel's estimate, as noise on a data tone.
    fn error(&self, part: Part) -> f32 {
        let is_in_runs = self.layout.info().partitioning == Partitioning::Soft;
        let own = if is_in_runs { self.mean_noise(part) / self.mean_noise(Part::Whole) } else { 1.0 };
        self.estimator.summary.error * self.layout.power(part) * (own + RUN_EDGES * (1.0 - own))
    }

    /// The noise that a data pair is expected to have, by [`Place::exposure`].
    fn floors(&self, subframe: usize, part: Part) -> [f32; 3] {
        self.exposures(self.estimator.noise(subframe, part)).map(|noise| noise + self.error(part))
    }

    fn is_coloured(&self, subframe: usize, part: Part) -> bool {
        self.estimator.noise(subframe, part) > QUIET * self.mean_noise(part)
    }

    fn equalise(&self, subframe: usize, part: Part, places: &[Place], symbols: &mut [Iq], snr: &mut [f32]) {
        let (pairs, levels) = (symbols.as_chunks_mut().0, snr.as_chunks_mut().0);
        let whiteners =
            if self.is_coloured(subframe, part) { &self.estimator.interference.whiteners[..] } else { &[] };
        sfbc::combine(&self.subframe(subframe), self.estimator.centring, whiteners, places, pairs, levels);
        sfbc::weigh(places, self.floors(subframe, part), levels);
        let power = self.layout.power(part);
        if power != 1.0 {
            let scale = if power > 0.0 { power.sqrt().recip() } else { 0.0 };
            symbols.iter_mut().for_each(|symbol| *symbol *= scale);
            snr.iter_mut().for_each(|snr| *snr *= power);
        }
    }

    /// What SFBC gathers of a pair's signal, once its interference is whitened.
    fn sfbc_gain(&self, channel: Slice, pair: usize) -> f32 {
        let whitener = self.estimator.interference.whiteners[pair / PRU_PAIRS];
        whiten(whitener, complex(channel.pair(pair))).iter().map(Iq::norm_sqr).sum()
    }

    /// The other two segments of the S-SCH show the cells whose pilots lie on this one's data, however they are loaded.
    fn measure_segments(&mut self) {
        let (tones, own) = (self.tones(0), usize::from(self.layout.info().cell_id));
        let (half, mut sums) = (tones[0].len() / 2, [0.0; SEGMENTS]);
        for antenna in tones {
            let (below, above) = antenna.split_at(half);
            // DC takes a place in segment 0.
            for (skipped, run) in [below, above].into_iter().enumerate() {
                for three in run.as_chunks::<SEGMENTS>().0 {
                    (0..SEGMENTS)
                        .for_each(|tone| sums[(tone + skipped) % SEGMENTS] += three[tone].norm_sqr());
                }
            }
        }
        let heard = [1, 2].map(|shift| sums[(own + shift) % SEGMENTS] * SEGMENTS as f32 / (4 * half) as f32);
        // The SCH changes antenna every frame, so each reading is only half of the story.
        let known = self.segments.unwrap_or(heard);
        self.segments =
            Some([0, 1].map(|at| (known[at] + heard[at]) / 2.0)).filter(|now| (now[0] + now[1]).is_finite());
    }

    /// The noise on data pairs by [`Place::exposure`], where the pilots have `noise`.
    fn exposures(&self, noise: f32) -> [f32; 3] {
        let Some(segments) = self.segments else { return [noise; 3] };
        let thermal = noise.min(segments[0]).min(segments[1]);
        let [first, second] = segments.map(|power| (power - thermal) / SEGMENTS as f32);
        // Where cells have their pilots they have no data, but the others' is still there.
        let under = |own: f32, other: f32| thermal + own + (noise - thermal) * other / (own + other);
        [noise, under(first, second), under(second, first)]
            .map(|hit| if hit > EXPOSED * noise { hit } else { noise })
    }

    fn mean_noise(&self, part: Part) -> f32 {
        let count = self.layout.subframes();
        (0..count).map(|subframe| self.estimator.noise(subframe, part)).sum::<f32>() / count as f32
    }

    /// The geometric mean over data pairs, with the channel estimate's error.
    fn data_noise(&self, part: Part) -> f32 {
        over_exposures(self.exposures(self.mean_noise(part)), f32::ln).exp() + self.error(part)
    }

    /// The SINR of a flat channel with the capacity of `parts` under SFBC, unless they are empty or silent.
    fn effective_sinr(&self, parts: &[Part]) -> Option<f32> {
        let (mut nats, mut count) = (0.0, 0);
        for &part in parts.iter().filter(|part| self.layout.power(**part) > 0.0) {
            let noises = self.exposures(self.mean_noise(part)).map(|noise| noise + self.error(part));
            for pru in self.layout.partitions().parts()[part as usize] {
                // A stride through the symbols samples time as well as frequency.
                let channel = self.estimator.symbol(1 + count * 13 % (self.layout.pilot_symbols() - 1));
                let gain = self.layout.power(part) * self.sfbc_gain(channel, pru * PRU_PAIRS + PRU_PAIRS / 2);
                nats += over_exposures(noises, |noise| (1.0 + gain / noise).ln());
                count += 1;
            }
        }
        (count > 0).then(|| (nats / count as f32).exp_m1())
    }

    fn reading(&self) -> Reading {
        let (summary, symbol_rate) = (self.estimator.summary, self.layout.info().numerology.symbol_rate());
        let effective_sinr = self.effective_sinr(&[Part::Shared, Part::Contiguous]).unwrap_or(0.0);
        Reading {
            present: summary.present,
            signal: summary.signal,
            sinr: summary.signal
                / over_exposures(self.exposures(self.mean_noise(self.reuse_1())), |noise| noise),
            effective_sinr,
            own_effective_sinr: self.effective_sinr(&[Part::Own]).unwrap_or(effective_sinr),
            foreign_effective_sinr: self.effective_sinr(&[Part::Foreign]).unwrap_or(0.0),
            timing_error: summary.delay,
            frequency_error_hz: summary.rotation / TAU * symbol_rate,
        }
    }
}

/// The mean over data pairs of `of` their noise: one pair in eight lies under each other set of pilots.
fn over_exposures([noise, exposed @ ..]: [f32; 3], of: impl Fn(f32) -> f32) -> f32 {
    let usual = of(noise);
    let excess: f32 = exposed.into_iter().filter(|hit| *hit > noise).map(|hit| of(hit) - usual).sum();
    usual + excess / DATA_PAIRS as f32
}
