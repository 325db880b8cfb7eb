//! Receives one cell's downlink, a frame at a time.

use std::f32::consts::TAU;
use std::ops::Range;

use dot16_dsp::{Iq, IqBlock, Sample};
use dot16_fec::cc;

use super::bch::SoftBch;
use super::estimator::{Estimator, Part};
use super::info::Pbch;
use super::layout::{BCH_LRUS, Layout};
use super::links::energy;
use super::mapping::{DATA_PAIRS, PRU_PAIRS, Place};
use super::sfbc::{self, Heard};
use super::tree::Node;
use crate::ofdm::{Grid, Ofdm};

mod control;
mod spatial;
mod survey;

pub use survey::Sounding;

/// The most symbols in a subframe.
const MOST_SYMBOLS: usize = 7;
/// Noise where other cells have their pilots counts once it is this many times the noise elsewhere.
const EXPOSED: f32 = 1.6;

/// What a frame's pilots show. Ratios are linear.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Reading {
    /// Whether the cell's pilots are there. If not, nothing else means anything.
    pub present: bool,
    /// Milliwatts per tone and antenna, at the nominal power.
    pub signal: f32,
    /// That over noise and interference, per tone and antenna, in the shared partition.
    pub sinr: f32,
    /// The SINR of a flat channel with the same capacity, after SFBC, both antennas and channel estimation, in the
    /// shared partition.
    pub effective_sinr: f32,
    /// The same in the cell's own reuse-3 partition, or in the shared one if it has none.
    pub own_effective_sinr: f32,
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
    /// The noise on pairs that other cells' pilots hit, by [`Place::exposure`]; 0 if it does not stand out.
    exposed: [f32; 3],
}

impl Receiver {
    /// A receiver that has heard nothing yet.
    pub fn new(layout: Layout) -> Self {
        let numerology = layout.info().numerology;
        let grids = [(); 2].map(|()| Grid::new(layout.symbols(), numerology.bandwidth.tones()));
        let air = Air { estimator: Estimator::new(&layout), layout, frame: 0, grids, exposed: [0.0; 3] };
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
        air.frame = frame;
        self.common.clear();
        for (antenna, grid) in air.grids.iter_mut().enumerate() {
            for symbol in 0..grid.symbols() {
                let start = frame_start + (symbol * numerology.symbol_len()) as Sample;
                ofdm.demodulate(heard, antenna, start, numerology.cp_len() / 4, grid.symbol_mut(symbol));
            }
        }
        if !air.estimator.run(&air.layout, &air.grids) {
            air.grids.iter_mut().for_each(Grid::clear);
        }
        air.exposed = air.measure_exposure();
        air.reading()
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

    /// Replaces `symbols` by those of an SFBC burst sent at the nominal power, and `snr` by the SINR of each.
    pub fn equalise(&self, subframe: usize, node: Node, symbols: &mut Vec<Iq>, snr: &mut Vec<f32>) {
        let air = &self.air;
        let tones = 2 * air.layout.places(air.frame, subframe, node.range()).len();
        symbols.resize(tones, Iq::ZERO);
        snr.resize(tones, 0.0);
        if tones == 0 {
            return;
        }
        let mut done = 0;
        for (part, lrus) in air.parts(subframe, node.range()) {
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

    /// Cuts `lrus` where the interference may change.
    fn parts(&self, subframe: usize, lrus: Range<usize>) -> impl Iterator<Item = (Part, Range<usize>)> {
        let kinds = self.layout.data_lrus();
        let is_plain = self.layout.has_bch(self.frame, subframe)
            || self.layout.localised(self.frame, subframe).contains(&0);
        [(Part::Shared, kinds.shared), (Part::Own, kinds.own), (Part::Contiguous, kinds.contiguous)]
            .into_iter()
            .map(move |(part, all)| {
                (if is_plain { Part::Whole } else { part }, lrus.start.max(all.start)..lrus.end.min(all.end))
            })
            .filter(|(_, lrus)| !lrus.is_empty())
    }

    /// The noise that a data pair is expected to have, by [`Place::exposure`].
    fn floors(&self, subframe: usize, part: Part) -> [f32; 3] {
        let noise = self.estimator.noise(subframe, part) + self.estimator.summary.error;
        self.exposed.map(|exposed| exposed.max(noise))
    }

    fn equalise(&self, subframe: usize, part: Part, places: &[Place], symbols: &mut [Iq], snr: &mut [f32]) {
        let (symbols, levels) = (symbols.as_chunks_mut().0, snr.as_chunks_mut().0);
        sfbc::combine(&self.subframe(subframe), self.estimator.centring, places, symbols, levels);
        sfbc::weigh(places, self.floors(subframe, part), levels);
    }

    /// Looks at the first LRU of each USCCH or BCH, which is always SFBC.
    fn measure_exposure(&self) -> [f32; 3] {
        const PAIRS: usize = MOST_SYMBOLS * DATA_PAIRS;
        let (mut symbols, mut levels, mut sums) =
            ([[Iq::ZERO; 2]; PAIRS], [[0.0; 2]; PAIRS], [(0.0, 0.0); 3]);
        for subframe in (0..self.layout.subframes()).step_by(self.layout.info().uscch.period.into()) {
            let places = self.layout.places(self.frame, subframe, 0..1);
            sfbc::combine(
                &self.subframe(subframe),
                self.estimator.centring,
                places,
                &mut symbols,
                &mut levels,
            );
            for (total, (sum, count)) in sums.iter_mut().zip(sfbc::noise_by_exposure(places, &levels)) {
                *total = (total.0 + sum, total.1 + count);
            }
        }
        let [elsewhere, first, second] = sums.map(|(sum, count)| sum / count.max(1.0));
        let usual = elsewhere.max(self.mean_noise(Part::Shared));
        [0.0, first, second].map(|noise| if noise > EXPOSED * usual { noise } else { 0.0 })
    }

    fn mean_noise(&self, part: Part) -> f32 {
        let count = self.layout.subframes();
        (0..count).map(|subframe| self.estimator.noise(subframe, part)).sum::<f32>() / count as f32
    }

    /// With the channel estimate's error.
    fn data_noise(&self, part: Part) -> f32 {
        self.mean_noise(part) + self.estimator.summary.error
    }

    /// The mean over data pairs of `of` their noise: one pair in eight lies under each other set of pilots.
    fn over_exposures(&self, noise: f32, of: impl Fn(f32) -> f32) -> f32 {
        let usual = of(noise);
        let excess: f32 = self.exposed.iter().filter(|hit| **hit > noise).map(|hit| of(*hit) - usual).sum();
        usual + excess / DATA_PAIRS as f32
    }

    /// The SINR of a flat channel with the capacity of `prus` under SFBC.
    fn effective_sinr(&self, part: Part, prus: &[usize]) -> f32 {
        let noise = self.data_noise(part);
        let mut nats = 0.0;
        for (index, pru) in prus.iter().enumerate() {
            // A stride through the symbols samples time as well as frequency.
            let channel = self.estimator.symbol(1 + index * 13 % (self.layout.pilot_symbols() - 1));
            let gain = energy(&channel.pair(pru * PRU_PAIRS + PRU_PAIRS / 2));
            nats += self.over_exposures(noise, |noise| (1.0 + gain / noise).ln());
        }
        (nats / prus.len() as f32).exp_m1()
    }

    fn reading(&self) -> Reading {
        let (summary, partitions) = (self.estimator.summary, self.layout.partitions());
        let numerology = self.layout.info().numerology;
        let symbol_rate = numerology.bandwidth.sample_rate() as f32 / numerology.symbol_len() as f32;
        let effective_sinr = self.effective_sinr(Part::Shared, &partitions.shared);
        let has_own = !partitions.own.is_empty();
        Reading {
            present: summary.present,
            signal: summary.signal,
            sinr: summary.signal / self.over_exposures(self.mean_noise(Part::Shared), |noise| noise),
            effective_sinr,
            own_effective_sinr: if has_own {
                self.effective_sinr(Part::Own, &partitions.own)
            } else {
                effective_sinr
            },
            timing_error: summary.delay,
            frequency_error_hz: summary.rotation / TAU * symbol_rate,
        }
    }
}
