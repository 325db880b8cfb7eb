//! Receives bursts of several streams, and precoded ones, by MMSE against every other stream and cell.

use std::ops::Range;

use dot16_dsp::Iq;

use super::{Air, Receiver};
use crate::downlink::bands::Bands;
use crate::downlink::beam::{Beam, MOST_USERS};
use crate::downlink::dedicated::{self, Filter, Pilots};
use crate::downlink::ie::MimoMode;
use crate::downlink::interference::Colour;
use crate::downlink::mapping::{DEDICATED_PAIRS, DEDICATED_SYMBOL, PRU_PAIRS, Part, Place, gathered};
use crate::downlink::matrix::{Matrix2x2, SILENT, complex, gather, turn};
use crate::downlink::scramble::dedicated_signs;
use crate::downlink::tree::Node;

/// How much of the interference keeps its direction where other cells have their pilots, which are not precoded.
const EXPOSED_COLOUR: f32 = 0.5;

/// What both antennas hear of one stream.
pub(super) type Column = [Iq; 2];
/// The wanted streams' columns, and then the others'.
type Streams = [Column; MOST_USERS];

/// The two columns of a 2x2 channel.
#[inline(always)]
pub(super) fn columns(links: Matrix2x2) -> [Column; 2] {
    let links = complex(links);
    [[links[0], links[2]], [links[1], links[3]]]
}

/// Noise and interference on both antennas, in units of about the noise: a Hermitian matrix.
#[derive(Debug, Clone, Copy)]
pub(super) struct Covariance {
    powers: [f32; 2],
    /// Antenna 0 times the conjugate of antenna 1.
    cross: Iq,
}

impl Covariance {
    pub fn of(colour: Colour) -> Self {
        Self { powers: colour.powers, cross: colour.cross }
    }

    /// With one more stream.
    #[inline(always)]
    pub fn with(self, stream: Column) -> Self {
        Self {
            powers: [self.powers[0] + stream[0].norm_sqr(), self.powers[1] + stream[1].norm_sqr()],
            cross: self.cross + stream[0] * stream[1].conj(),
        }
    }

    /// The unbiased MMSE weights for `stream`, and its SINR.
    #[inline(always)]
    pub fn combiner(&self, stream: Column) -> (Column, f32) {
        let [first, second] = self.powers;
        let rows =
            [stream[0] * second - self.cross * stream[1], stream[1] * first - self.cross.conj() * stream[0]];
        let gain = (rows[0].conj() * stream[0] + rows[1].conj() * stream[1]).re.max(0.0);
        // Rounding must not make it singular.
        let determinant = (first * second - self.cross.norm_sqr()).max(1e-6 * first * second);
        let scale = (gain + 1e-20).recip();
        ([rows[0].conj() * scale, rows[1].conj() * scale], gain / determinant)
    }
}

/// A burst's equalised symbols so far, and the SINR of each.
struct Output<'a> {
    symbols: &'a mut Vec<Iq>,
    snr: &'a mut Vec<f32>,
}

/// How some LRUs of a subframe are sent.
struct Run {
    subframe: usize,
    part: Part,
    lrus: Range<usize>,
    mode: MimoMode,
    /// The streams on them, the mobile's own included.
    streams: usize,
    /// The error of the streams' estimates, as a share of the noise.
    error: f32,
}

impl Receiver {
    /// As [`Self::equalise`], for two streams on the common ports.
    pub fn equalise_multiplexed(
        &self,
        subframe: usize,
        node: Node,
        symbols: &mut Vec<Iq>,
        snr: &mut Vec<f32>,
    ) {
        symbols.clear();
        snr.clear();
        let (air, mut out) = (&self.air, Output { symbols, snr });
        if !air.layout.places(air.frame, subframe, node.range()).is_empty() {
            for (part, lrus) in air.layout.parts(air.frame, subframe, node.range()) {
                on_ports(air, subframe, part, lrus, MimoMode::Multiplexed, &mut out);
            }
        }
        let each = 2 * air.layout.lru_tones(subframe);
        (*symbols, *snr) = (gathered(symbols, each), gathered(snr, each));
    }

    /// As [`Self::equalise`], for a whole burst on the subbands within `bands`. Without a mode it is sent by SFBC.
    pub fn equalise_subbands(
        &self,
        subframes: Range<usize>,
        bands: Bands,
        mode: Option<MimoMode>,
        symbols: &mut Vec<Iq>,
        snr: &mut Vec<f32>,
    ) {
        symbols.clear();
        snr.clear();
        let (air, mut out) = (&self.air, Output { symbols, snr });
        if !air.layout.can_precode(air.frame, &subframes, bands, mode) {
            return;
        }
        for lrus in bands.iter().map(|band| air.layout.band(band).range()) {
            match mode {
                Some(mode) if mode.pilot_sets() > 0 => on_beams(air, subframes.clone(), lrus, mode, &mut out),
                Some(mode) => subframes
                    .clone()
                    .for_each(|at| on_ports(air, at, Part::Contiguous, lrus.clone(), mode, &mut out)),
                None => subframes.clone().for_each(|subframe| {
                    let (places, done) =
                        (air.layout.places(air.frame, subframe, lrus.clone()), out.snr.len());
                    out.symbols.resize(done + 2 * places.len(), Iq::ZERO);
                    out.snr.resize(done + 2 * places.len(), 0.0);
                    air.equalise(
                        subframe,
                        Part::Contiguous,
                        places,
                        &mut out.symbols[done..],
                        &mut out.snr[done..],
                    );
                }),
            }
        }
        (*symbols, *snr) = (gathered(symbols, Bands::STRIDE), gathered(snr, Bands::STRIDE));
    }
}

/// Streams whose channel follows from the common pilots.
fn on_ports(air: &Air, subframe: usize, part: Part, lrus: Range<usize>, mode: MimoMode, out: &mut Output) {
    // The channel's estimate is of half a tone's power on each port.
    let power = air.layout.power(part);
    let (streams, beams) = match mode {
        MimoMode::OneBeam(pmi) => (1, Some([Beam::on_ports(pmi).scaled(2.0); 2])),
        MimoMode::TwoBeams(pmi) | MimoMode::TwoUsers(pmi) => {
            (2, Some(Beam::opposites(pmi).map(|beam| beam.scaled(2.0))))
        }
        _ => (2, None),
    };
    let heard = air.subframe(subframe);
    detect(air, Run { subframe, part, lrus, mode, streams, error: 0.0 }, out, |place, scale| {
        let links = heard[place.symbol()].channel.pair(place.pair()).map(|link| link * scale * power.sqrt());
        let through = |beam: Beam| [0, 2].map(|row| beam.through(&complex(links)[row..row + 2]));
        let [first, second] = beams.map_or_else(|| columns(links), |beams| beams.map(through));
        [first, second, second, second]
    });
}

/// One band whose streams have dedicated pilots.
fn on_beams(air: &Air, subframes: Range<usize>, lrus: Range<usize>, mode: MimoMode, out: &mut Output) {
    let (layout, sets) = (&air.layout, mode.pilot_sets());
    let first_cru = layout.data_lrus().contiguous.start;
    let prus = &layout.partitions().contiguous[lrus.start - first_cru..lrus.end - first_cru];
    let colours = prus.iter().flat_map(|pru| air.estimator.interference.colours[*pru].powers);
    let noise = air.mean_noise(Part::Contiguous) * colours.sum::<f32>() / (2 * prus.len()) as f32;
    let of_set = |set: usize| {
        let times: Vec<_> =
            subframes.clone().map(|at| layout.data_symbols(at).start + DEDICATED_SYMBOL + set).collect();
        let pilots: Vec<_> =
            times.iter().flat_map(|&at| prus.iter().map(move |&pru| pilots(air, at, pru))).collect();
        (times, pilots)
    };
    let heard: Vec<_> = (0..sets).map(of_set).collect();
    let snrs: Vec<f32> = heard
        .iter()
        .flat_map(|(_, pilots)| dedicated::powers(pilots))
        .map(|power| power / noise - 1.0)
        .collect();
    let own =
        if let MimoMode::Dedicated { stream, .. } = mode { usize::from(stream) % snrs.len() } else { 0 };
    let filter =
        Filter::new(&heard[0].0, air.estimator.doppler(), air.estimator.class(), snrs[own].clamp(0.1, 1e5));
    let estimates: Vec<_> = heard.iter().map(|(_, pilots)| filter.run(prus, pilots)).collect();

    // Another stream counts once it stands clear of the noise in its estimate, which is all that an unused one has.
    let is_heard = |stream: usize| {
        stream < mode.streams() && mode.streams() > 1 || snrs[stream] > 2.0 * filter.noise_gain
    };
    let mut order = vec![own];
    order.extend((0..snrs.len()).filter(|&stream| stream != own && is_heard(stream)));
    let boost = (2 * sets) as f32;
    let (streams, error) = (order.len(), filter.noise_gain * order.len() as f32 / boost);
    for subframe in subframes {
        let symbols = layout.data_symbols(subframe);
        let run = Run { subframe, part: Part::Contiguous, lrus: lrus.clone(), mode, streams, error };
        detect(air, run, out, |place, scale| {
            let pru = prus.iter().position(|pru| *pru == place.pair() / PRU_PAIRS).unwrap_or(0);
            let symbol =
                symbols.start + if air.estimator.is_still() { DEDICATED_SYMBOL } else { place.symbol() };
            let by = air.estimator.turn(place.pair()) * (scale / boost.sqrt());
            let mut all = [[[Iq::ZERO; 2]; 2]; 2];
            for ((both, (times, _)), estimates) in all.iter_mut().zip(&heard).zip(&estimates) {
                let estimate = |at: usize| estimates[at * prus.len() + pru][place.pair() % PRU_PAIRS];
                *both = columns(turn(dedicated::at_symbol(times, symbol, estimate), [by; 2]));
            }
            std::array::from_fn(|index| all.as_flattened()[*order.get(index).unwrap_or(&own)])
        });
    }
}

/// A PRU's dedicated pilots in one symbol, without their signs and the mean delay.
fn pilots(air: &Air, symbol: usize, pru: usize) -> Pilots {
    let mut pilots = [SILENT; DEDICATED_PAIRS.len()];
    for (pilot, pair) in pilots.iter_mut().zip(DEDICATED_PAIRS.map(|pair| pru * PRU_PAIRS + pair)) {
        let (signs, back) =
            (dedicated_signs(air.layout.info().cell_id, symbol, pair), air.estimator.turn(pair).conj());
        let by = [0, 1].map(|tone| air.estimator.centring[tone] * back * signs[tone]);
        *pilot = turn(gather(air.tones(symbol), pair), by);
    }
    pilots
}

/// Appends the wanted streams of each tone. `channel` gives a pair's streams, times a scale.
#[inline(always)]
fn detect(air: &Air, run: Run, out: &mut Output, channel: impl Fn(Place, f32) -> Streams) {
    let (heard, floors) = (air.subframe(run.subframe), air.floors(run.subframe, run.part));
    let (scale, wanted) = ((floors[0] * (1.0 + run.error)).sqrt().recip(), run.mode.streams());
    let (is_coloured, centring) =
        (air.is_coloured(run.subframe, run.part), air.estimator.centring.map(|half| half * scale));
    let combiners = |place: Place| {
        let mut noise = Covariance::of(Colour::WHITE);
        if is_coloured {
            let colour = air.estimator.interference.colours[place.pair() / PRU_PAIRS];
            let share = if place.exposure() == 0 { 0.0 } else { 1.0 - EXPOSED_COLOUR };
            noise = Covariance::of(colour.towards(Colour::WHITE, share));
        }
        noise.powers = noise.powers.map(|power| power + floors[place.exposure()] / floors[0] - 1.0);
        let streams = channel(place, scale);
        let rest = streams[wanted..run.streams].iter().fold(noise, |sum, other| sum.with(*other));
        match wanted {
            1 => [rest.combiner(streams[0]); 2],
            _ => [rest.with(streams[1]).combiner(streams[0]), rest.with(streams[0]).combiner(streams[1])],
        }
    };
    // A CRU has the same pairs in every symbol, so in a still channel their combiners last.
    let holds = run.part == Part::Contiguous && air.estimator.is_still();
    for lru in run.lrus.clone() {
        let mut held = [[None; 3]; PRU_PAIRS];
        for &place in air.layout.places(air.frame, run.subframe, lru..lru + 1) {
            if place.dedicated_set().is_some_and(|set| set < run.mode.pilot_sets()) {
                continue;
            }
            let slot = &mut held[place.pair() % PRU_PAIRS][place.exposure()];
            let both = *slot.insert(slot.filter(|_| holds).unwrap_or_else(|| combiners(place)));
            for tone in columns(turn(gather(heard[place.symbol()].tones, place.pair()), centring)) {
                for (weights, sinr) in &both[..wanted] {
                    let is_sound = *sinr > 0.0 && sinr.is_finite();
                    out.symbols.push(if is_sound {
                        weights[0] * tone[0] + weights[1] * tone[1]
                    } else {
                        Iq::ZERO
                    });
                    out.snr.push(if is_sound { *sinr } else { 0.0 });
                }
            }
        }
    }
}
